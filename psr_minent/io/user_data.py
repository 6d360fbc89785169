"""The one guard of every writer: an output never takes the place of a user's data."""

import os
import re
from collections.abc import Callable

from ..errors import PathLike, UsageError, printable
from .files.text import decode_head, looks_like_text

_HEAD = 2**16  # bytes by which a file is judged
_PICTURE = re.compile(rb"\x89PNG|\xff\xd8\xff|%PDF|%!PS|\s*<(\?xml|svg|!doctype|html)", re.I)
_EPHEMERIS = re.compile(r"(?im)^[ \t]*(PSR[JB]?|F0|P0?|DM)[ \t]+[JB]?[-+.\d]")
_NUMBERS = re.compile(r"\d\"?[ \t,;|]{1,40}\"?[-+.]?\d")
_FILE_NAME = re.compile(r"\S*(\w\.\w+|/\S+)")


def check_output(
    path: PathLike, overwrite: bool, earlier: str, is_earlier: Callable[[str], bool]
) -> None:
    """Refuse to write over the file at `path`, if there is one, unless that loses nothing.

    overwrite: lets an unrelated file go, but never one that holds data.
    earlier, is_earlier: the name and the test of what an earlier run made, which may always go.
    """
    name = os.fspath(path)
    if not os.path.isfile(name) or not os.path.getsize(name) or is_earlier(name):
        return
    if kind := kind_of_data(name):
        raise UsageError(
            printable(f"{name} holds {kind} and is not {earlier}, so it stays even if you pass ")
            + "--overwrite; choose another name, or move it away"
        )
    if not overwrite:
        raise UsageError(
            printable(f"{name} exists and is not {earlier}; move it away, or pass --overwrite")
        )


def kind_of_data(name: str) -> str | None:
    """What the file holds, if it could be a user's data. A figure, a page or prose is not.

    Observations come in more formats than are read here, so any other binary file counts as one.
    """
    try:
        with open(name, "rb") as stream:
            head = stream.read(_HEAD)
    except OSError:
        return "something that cannot be read"
    if _PICTURE.match(head):
        return None
    if not looks_like_text(head):
        return "an observation or other data"
    content = decode_head(head)
    if _EPHEMERIS.search(content):
        return "an ephemeris"
    if content.lstrip().startswith(("{", "file,source,")):
        return "saved results"
    if _is_list_of_files(content, os.path.dirname(name)):
        return "a list of files"
    return "a table of numbers" if _NUMBERS.search(content) else None


def _is_list_of_files(content: str, folder: str) -> bool:
    lines = (line.partition("#")[0].strip().strip("'\"") for line in content.splitlines())
    entries = [line for line in lines if line][:100]
    if entries and all(_FILE_NAME.fullmatch(entry[-300:]) for entry in entries):
        return True
    return any(os.path.isfile(one) or os.path.isfile(os.path.join(folder, one)) for one in entries)


def in_directory(path: PathLike, name: str) -> str:
    """`path`, or the file `name` in it if it is a directory or ends as one does."""
    path = os.fspath(path)
    is_directory = os.path.isdir(path) or not os.path.basename(path)
    return os.path.join(path, name) if is_directory else path
