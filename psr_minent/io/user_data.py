"""Stop an output from replacing a user's data. Every writer calls `check_output` first.

See "What an output replaces" in docs/writing.md.
"""

import os
import re
from collections.abc import Callable

from ..errors import PathLike, UsageError, printable
from .files.text import decode_head, looks_like_text

# A file is judged by this many bytes at its start.
_HEAD_BYTES = 2**16
# A possible list of files is judged by this many entries, and each by its last characters.
_MAX_LIST_ENTRIES = 100
_MAX_ENTRY_CHARACTERS = 300

# This matches the start of PNG, JPEG, PDF, PostScript, SVG and HTML.
_FIGURE_OR_PAGE = re.compile(rb"\x89PNG|\xff\xd8\xff|%PDF|%!PS|\s*<(\?xml|svg|!doctype|html)", re.I)
_EPHEMERIS_LINE = re.compile(r"(?im)^[ \t]*(PSR[JB]?|F0|P0?|DM)[ \t]+[JB]?[-+.\d]")
_ADJACENT_NUMBERS = re.compile(r"\d\"?[ \t,;|]{1,40}\"?[-+.]?\d")
# This matches a word that has an extension or a directory.
_FILE_NAME = re.compile(r"\S*(\w\.\w+|/\S+)")
# The output of --json and of --csv starts with one of these.
_RESULTS_STARTS = ("{", "file,source,")


def check_output(
    path: PathLike, overwrite: bool, earlier: str, is_earlier: Callable[[str], bool]
) -> None:
    """Refuse to write over the file at `path`, if there is one, unless that loses nothing.

    overwrite: allows an unrelated file to be replaced, but never one that holds data.
    earlier: what messages call this writer's own earlier output, such as "an earlier report".
    is_earlier: tests whether a file is such an output, which may always be replaced.
    """
    name = os.fspath(path)
    if not os.path.isfile(name) or os.path.getsize(name) == 0 or is_earlier(name):
        return
    kind = kind_of_data(name)
    if kind:
        raise UsageError(
            printable(f"{name} holds {kind} and is not {earlier}, so it stays even if you pass ")
            + "--overwrite; choose another name, or move it away"
        )
    if not overwrite:
        raise UsageError(
            printable(f"{name} exists and is not {earlier}; move it away, or pass --overwrite")
        )


def kind_of_data(name: str) -> str | None:
    """Describe the data in a file, or return None if it is a figure, a web page or prose.

    Observations come in more formats than are read here, so any other binary file counts as one.
    """
    try:
        with open(name, "rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except OSError:
        return "something that cannot be read"
    if _FIGURE_OR_PAGE.match(head):
        return None
    if not looks_like_text(head):
        return "an observation or other data"
    content = decode_head(head)
    if _EPHEMERIS_LINE.search(content):
        return "an ephemeris"
    if content.lstrip().startswith(_RESULTS_STARTS):
        return "saved results"
    if _is_list_of_files(content, os.path.dirname(name)):
        return "a list of files"
    if _ADJACENT_NUMBERS.search(content):
        return "a table of numbers"
    return None


def _is_list_of_files(content: str, folder: str) -> bool:
    """Whether every line looks like a file's name, or any names a file here or in `folder`."""
    lines = (line.partition("#")[0].strip().strip("'\"") for line in content.splitlines())
    entries = [line for line in lines if line][:_MAX_LIST_ENTRIES]
    if not entries:
        return False
    if all(_FILE_NAME.fullmatch(entry[-_MAX_ENTRY_CHARACTERS:]) for entry in entries):
        return True
    return any(
        os.path.isfile(entry) or os.path.isfile(os.path.join(folder, entry)) for entry in entries
    )


def resolve_output_path(path: PathLike, name: str) -> str:
    """Return `path`, or the file `name` inside it if it is a directory or ends with a slash."""
    path = os.fspath(path)
    is_directory = os.path.isdir(path) or not os.path.basename(path)
    return os.path.join(path, name) if is_directory else path
