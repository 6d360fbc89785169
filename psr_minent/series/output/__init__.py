"""Print, draw and write a series. See docs/series.md and docs/timing.md.

- `text`: the table, and the rows of the CSV.
- `figures`: DM against time, and one epoch against the template.
- `page`: the rows and cards of the HTML report.
- `tim`: TOAs, as a .tim file.
- `template_file`: the template, as PSRFITS.
- `dmx`: the DMs, as DMX ranges in a par file. `dmx_tie` ties them to the file's own ranges, and
  `dmx_edit` makes the edit: `dmx_layout` gives each epoch a range, and `dmx_lines` its lines.
- `jumps`: the JUMP and DMJUMP lines that the TOAs need in that par file.
- `inputs`: what those files were made from.
"""
