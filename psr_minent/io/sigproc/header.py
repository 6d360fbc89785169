"""The header of a SIGPROC file: words, each followed by a value whose size it does not state."""

import re
import struct
from dataclasses import dataclass, field
from typing import Any

from ...errors import damaged
from ..files.binary import BinaryFile
from ..files.limits import MAX_CHANNELS

MAGIC = b"\x0c\x00\x00\x00HEADER_START"
_BIG_ENDIAN_MAGIC = b"\x00\x00\x00\x0cHEADER_START"
_INTEGERS = (
    "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans nifs "
    "nbeams ibeam nbins"
)
_DOUBLES = (
    "az_start za_start src_raj src_dej tstart tsamp fch1 foff refdm period fchannel gal_l gal_b"
)
_FORMATS = {
    **dict.fromkeys(_INTEGERS.split(), "i"),
    **dict.fromkeys(_DOUBLES.split(), "d"),
    "signed": "b",
}
_TEXTS = ("source_name", "rawdatafile")
_UNUSED = ("FREQUENCY_START", "FREQUENCY_END", "npuls")
_KNOWN = {*_FORMATS, *_TEXTS, *_UNUSED, "HEADER_END"}
_LONGEST_VALUE = 4096  # bytes
_LONGEST_KEY = 80
_MOST_KEYS = 1000  # other than the channels' frequencies


@dataclass
class SigprocHeader:
    """`freqs` are those listed one by one, `unknown` the keys skipped, `size` in bytes."""

    big_endian: bool
    keys: dict[str, Any] = field(default_factory=dict)
    freqs: list[float] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    size: int = len(MAGIC)


def recognises(head: bytes) -> bool:
    """Whether a file starts as SIGPROC's do, in either byte order."""
    return head.startswith((MAGIC, _BIG_ENDIAN_MAGIC))


def read_header(file: BinaryFile) -> SigprocHeader:
    """The header. The value of a key that we do not know ends where the next word starts."""
    header = SigprocHeader(file.head(len(MAGIC)) != MAGIC)
    order = ">" if header.big_endian else "<"

    def take(form: str) -> Any:
        size = struct.calcsize(order + form)
        header.size += size
        return struct.unpack(order + form, file.read(header.size - size, size))[0]

    def take_text() -> str:
        length = take("i")
        if not 0 <= length <= _LONGEST_VALUE:
            raise damaged(file.name, f"its header has a word {length} bytes long")
        return take(f"{length}s").decode("latin-1").strip("\0 ")

    def take_key() -> tuple[str, bool]:
        """The next word, and whether it came at once."""
        reach = min(_LONGEST_VALUE + 2 * _LONGEST_KEY, file.size - header.size)
        ahead = file.read(header.size, reach)
        for at in range(len(ahead) - 4):
            length = struct.unpack_from(order + "i", ahead, at)[0]
            word = ahead[at + 4 : at + 4 + length] if 1 < length <= _LONGEST_KEY else b""
            if len(word) == length and re.fullmatch(rb"[A-Za-z_][ -~]*\0?", word):
                header.size += at + 4 + length
                return word.decode().strip("\0 "), at == 0
        if reach < _LONGEST_VALUE:
            raise file.truncated(header.size + reach + 1)
        raise damaged(file.name, "its header has no end")

    after_unknown = False
    for count in range(MAX_CHANNELS + _MOST_KEYS):
        key, at_once = take_key()
        if key == "HEADER_END":
            return header
        if count - len(header.freqs) > _MOST_KEYS:
            break
        if key in _TEXTS:
            header.keys[key] = take_text()
        elif key == "fchannel":
            header.freqs.append(take("d"))
        elif key in _FORMATS:
            header.keys[key] = take(_FORMATS[key])
        # A word straight after an unknown key is that key's text.
        after_unknown = key not in _KNOWN and not (after_unknown and at_once)
        header.unknown += [key] * after_unknown
    raise damaged(file.name, "its header has no end")
