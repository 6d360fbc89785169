"""Text files as people save them: any line ends, a byte-order mark, UTF-8, UTF-16 or Latin-1."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

from ...errors import PathLike, file_error, system_error
from .limits import MAX_TEXT_BYTES

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


@dataclass(frozen=True)
class Text:
    """Decoded text that can be encoded back to the same bytes."""

    content: str
    encoding: str = "utf-8"
    mark: bytes = b""

    def lines(self) -> list[str]:
        """The lines with their ends. Only CR and LF end a line."""
        return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", self.content)

    def encode(self, content: str) -> bytes:
        """`content` in this file's encoding."""
        return self.mark + content.encode(self.encoding)


def _mark_of(raw: bytes) -> bytes:
    """The byte-order mark that `raw` starts with; empty if it has none."""
    return next((mark for mark in _MARKS if raw.startswith(mark)), b"")


def looks_like_text(head: bytes) -> bool:
    """Whether a file's first bytes are text, in any encoding that `decode` reads."""
    if head.startswith((b"SIMPLE  =", b"EPN")):  # FITS and EPN data follow a header of text
        return False
    return bool(_mark_of(head)) or not re.search(rb"[\x00-\x08\x0e-\x19]", head)


def decode_head(head: bytes) -> str:
    """The text in a file's first bytes, which may stop within a character."""
    mark = _mark_of(head)
    return head[len(mark) :].decode(_MARKS.get(mark, "utf-8"), "replace")


def decode(raw: bytes, name: PathLike, kind: str) -> Text:
    """Decode the bytes of a file that should be `kind`, such as "an ephemeris"."""
    mark = _mark_of(raw)
    body = raw[len(mark) :]
    try:
        text = Text(body.decode(_MARKS.get(mark, "utf-8")), _MARKS.get(mark, "utf-8"), mark)
    except UnicodeDecodeError:
        text = Text(body.decode("latin-1"), "latin-1", mark)
    if "\0" in text.content:
        raise file_error(name, f"is not text, so it is not {kind}", "check the name")
    return text


def read_bytes(path: PathLike, limit: int = MAX_TEXT_BYTES) -> bytes:
    """A whole file, refused if it has more than `limit` bytes."""
    try:
        with open(path, "rb") as stream:
            raw = (
                b""
                if (size := os.fstat(stream.fileno()).st_size) > limit
                else stream.read(limit + 1)
            )
    except OSError as error:
        raise system_error(path, error) from None
    if max(size, len(raw)) > limit:
        raise file_error(path, f"is over the limit of {limit} bytes", "check the name")
    return raw


def read_text(path: PathLike, kind: str, limit: int = MAX_TEXT_BYTES) -> Text:
    """Read and decode a file that should be `kind`."""
    return decode(read_bytes(path, limit), path, kind)


def read_entries(path: PathLike, kind: str) -> list[str]:
    """The lines of a list or script, without blank lines and # comments."""
    lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in read_text(path, kind).lines())
    return [line for line in lines if line]


def read_file_list(path: PathLike) -> list[str]:
    """The names in a -M list. One that is not found is looked for beside the list."""
    names = []
    for entry in read_entries(path, "a list of files"):
        quoted = len(entry) > 1 and entry[0] == entry[-1] and entry[0] in "'\""
        name = entry[1:-1] if quoted else entry
        beside = str(Path(path).parent / name)
        names.append(beside if not os.path.exists(name) and os.path.exists(beside) else name)
    return names
