"""Sphinx's settings for the manual: `sphinx-build -W docs build/site`."""

import re

from psr_minent import __version__ as release

project = "psr-minent"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # GitHub's anchors, so that a link works in both places
smartquotes = False  # flags and quoted values stay as they are typed
highlight_language = "text"
html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
default_role = "code"
autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
autodoc_typehints = "none"

_ENTRY = re.compile(r"^(\w+(?:,\s+\w+)*): ", re.MULTILINE)


def _list_arguments(app, what, name, obj, options, lines):
    """Turn a docstring's "name, name: meaning" lines into a definition list."""

    def term(entry):
        names = ", ".join(f"``{word}``" for word in re.findall(r"\w+", entry[1]))
        return f"\n{names}\n    "

    lines[:] = _ENTRY.sub(term, "\n".join(lines)).split("\n")


def setup(app):
    app.connect("autodoc-process-docstring", _list_arguments)
