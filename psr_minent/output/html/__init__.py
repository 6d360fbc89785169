"""The HTML report: one page for a whole run. See docs/report.md.

Python formats the numbers, and the page's scripts, the .js files here, lay them out.

- `content`: the types that are handed to the scripts as JSON.
- `results`: fill those from the main command's results. A series has `series/output/page.py`.
- `pictures`: turn a figure into a small PNG.
- `page`: gather rows and pictures during the run, and write the page at its end.
"""
