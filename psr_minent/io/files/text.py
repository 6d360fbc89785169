"""Read text files as UTF-8, with any line ends. Bytes that are not UTF-8 are kept as they are."""

import io
import os
import re
from pathlib import Path

from ...errors import PathLike, file_error, system_error
from .limits import MAX_LIST_LINES, MAX_TEXT_BYTES

_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
_COMMENT = re.compile(r"(^|\s)#.*")


def decode(raw: bytes) -> str:
    """Return the text of these bytes, without a byte-order mark at its start."""
    return raw.decode("utf-8-sig", "surrogateescape")


def encode(text: str) -> bytes:
    """Return the bytes that `decode` would turn into `text`."""
    return text.encode("utf-8", "surrogateescape")


def split_lines(text: str) -> list[str]:
    """Return the lines with their ends. Only CR and LF end a line."""
    return io.StringIO(text, newline="").readlines()


def count_lines(raw: bytes) -> int:
    """Count the line ends in a file's bytes, whichever kind it uses."""
    return max(raw.count(b"\n"), raw.count(b"\r"))


def read_text(path: PathLike, kind: str, limit: int = MAX_TEXT_BYTES) -> str:
    """Read and decode a file. Errors say that it should be `kind`, such as "an ephemeris"."""
    return decode(check_text(read_bytes(path, limit), path, kind))


def check_text(raw: bytes, name: PathLike, kind: str) -> bytes:
    """Return a file's bytes, unless they cannot be text of this `kind` or have too many lines."""
    if b"\0" in raw:
        cause = f"is not text, or is in UTF-16, so it cannot be read as {kind}"
        raise file_error(name, cause, "check the name, or save it as UTF-8")
    if count_lines(raw) > MAX_LIST_LINES:
        cause = f"has more than the limit of {MAX_LIST_LINES} lines for {kind}"
        raise file_error(name, cause, "check the name, or split it")
    return raw


def read_bytes(path: PathLike, limit: int = MAX_TEXT_BYTES) -> bytes:
    """Read a whole file, and refuse it if it has more than `limit` bytes."""
    try:
        with open(path, "rb") as stream:
            if os.fstat(stream.fileno()).st_size <= limit:
                # A pipe states no size, so the bytes that arrive are counted too.
                raw = stream.read(limit + 1)
                if len(raw) <= limit:
                    return raw
    except OSError as error:
        raise system_error(path, error) from None
    raise file_error(path, f"is over the limit of {limit} bytes", "check the name")


def looks_like_text(head: bytes) -> bool:
    """Whether a file's first bytes are text."""
    if head.startswith((b"SIMPLE  =", b"EPN")):  # FITS and EPN data follow a header of text.
        return False
    return not _CONTROL_BYTE.search(head)


def read_entries(path: PathLike, kind: str) -> list[str]:
    """Read the lines of a list or a script, without blank lines and # comments."""
    lines = split_lines(read_text(path, kind))
    entries = (_COMMENT.sub("", line).strip() for line in lines)
    return [entry for entry in entries if entry]


def read_file_list(path: PathLike) -> list[str]:
    """Read the file names in a -M list. A file that is not found is looked for beside the list."""
    names = []
    for entry in read_entries(path, "a list of files"):
        is_quoted = len(entry) > 1 and entry[0] == entry[-1] and entry[0] in "'\""
        names.append(beside_if_missing(entry[1:-1] if is_quoted else entry, path))
    return names


def beside_if_missing(name: str, listed_in: PathLike) -> str:
    """Return `name`, or its path beside the file that lists it if it is found only there."""
    beside = str(Path(listed_in).parent / name)
    return beside if not os.path.exists(name) and os.path.exists(beside) else name
