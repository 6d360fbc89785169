"""Make a template from one receiver's archives, or read one, and align the archives with it.

- alignment.py defines the result, an `Alignment`. It fits archives to a template that is given, and
  declines those that do not match.
- from_archives.py makes the template from the archives themselves, in rounds.
- portrait.py fits the smooth portrait of each round.
- half_turns.py settles which of two like peaks an archive is on.
- band_steps.py and modes.py allow for a step between bands, and for a faint change of mode.
- summed.py adds the aligned archives, for the zero point and the scattering fit.
- standard.py defines `SeriesTemplate`, which holds all receivers' portraits and their zero point.
- read.py reads one from a file, and saved_tables.py has the tables in which a series saves one.

The fit of one archive to a template is in portrait/template/. See "The template" in docs/series.md.
"""
