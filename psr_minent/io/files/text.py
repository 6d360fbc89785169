"""Read text files as people save them: in UTF-8, UTF-16 or Latin-1, with any line ends."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

from ...errors import PathLike, file_error, system_error
from .limits import MAX_TEXT_BYTES

# A byte-order mark (BOM) at the start of a file names its encoding.
_ENCODINGS_BY_BOM = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
_COMMENT = re.compile(r"(^|\s)#.*")


@dataclass(frozen=True)
class DecodedText:
    """Decoded text, with the encoding and byte-order mark that turn it back into the same bytes."""

    content: str
    encoding: str = "utf-8"
    bom: bytes = b""

    def lines(self) -> list[str]:
        """Return the lines with their ends. Only CR and LF end a line."""
        return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", self.content)

    def encode(self, content: str) -> bytes:
        """Encode new `content` as this text was encoded."""
        return self.bom + content.encode(self.encoding)


def read_text(path: PathLike, kind: str, limit: int = MAX_TEXT_BYTES) -> DecodedText:
    """Read and decode a file. Errors say that it should be `kind`, such as "an ephemeris"."""
    return decode(read_bytes(path, limit), path, kind)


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


def decode(raw: bytes, name: PathLike, kind: str) -> DecodedText:
    """Decode a file's bytes. Errors say that it should be `kind`, such as "an ephemeris"."""
    bom = _leading_bom(raw)
    encoding = _ENCODINGS_BY_BOM.get(bom, "utf-8")
    body = raw[len(bom) :]
    try:
        text = DecodedText(body.decode(encoding), encoding, bom)
    except UnicodeDecodeError:
        text = DecodedText(body.decode("latin-1"), "latin-1", bom)
    if "\0" in text.content:
        raise file_error(name, f"is not text, so it is not {kind}", "check the name")
    return text


def decode_head(head: bytes) -> str:
    """Decode a file's first bytes, which may stop within a character."""
    bom = _leading_bom(head)
    encoding = _ENCODINGS_BY_BOM.get(bom, "utf-8")
    return head[len(bom) :].decode(encoding, "replace")


def looks_like_text(head: bytes) -> bool:
    """Whether a file's first bytes are text, in any encoding that `decode` reads."""
    if head.startswith((b"SIMPLE  =", b"EPN")):  # FITS and EPN data follow a header of text.
        return False
    return bool(_leading_bom(head)) or not _CONTROL_BYTE.search(head)


def _leading_bom(raw: bytes) -> bytes:
    """Return the byte-order mark that `raw` starts with, which is empty if there is none."""
    for bom in _ENCODINGS_BY_BOM:
        if raw.startswith(bom):
            return bom
    return b""


def read_entries(path: PathLike, kind: str) -> list[str]:
    """Read the lines of a list or a script, without blank lines and # comments."""
    lines = read_text(path, kind).lines()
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
