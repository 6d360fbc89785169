"""The header of a SIGPROC file: a list of keys, each followed by a value of unstated size.

A key or a text is stored as a word: its length in four bytes, and then its characters.
"""

import re
import struct
from dataclasses import dataclass
from typing import Any

from ...errors import damaged
from ..files.binary import BinaryFile
from ..files.limits import MAX_CHANNELS

MAGIC = b"\x0c\x00\x00\x00HEADER_START"
_BIG_ENDIAN_MAGIC = b"\x00\x00\x00\x0cHEADER_START"

_INTEGER_KEYS = (
    "telescope_id machine_id data_type barycentric pulsarcentric nbits nsamples nchans nifs "
    "nbeams ibeam nbins"
)
_DOUBLE_KEYS = (
    "az_start za_start src_raj src_dej tstart tsamp fch1 foff refdm period fchannel gal_l gal_b"
)
# The `struct` format of each numeric key's value.
_NUMBER_FORMATS = {
    **dict.fromkeys(_INTEGER_KEYS.split(), "i"),
    **dict.fromkeys(_DOUBLE_KEYS.split(), "d"),
    "signed": "b",
}
_TEXT_KEYS = ("source_name", "rawdatafile")
_IGNORED_KEYS = ("FREQUENCY_START", "FREQUENCY_END", "npuls")
_KNOWN_KEYS = {*_NUMBER_FORMATS, *_TEXT_KEYS, *_IGNORED_KEYS}
_KEY_PATTERN = re.compile(rb"[A-Za-z_][ -~]*\0?")

_LENGTH_BYTES = 4
_MAX_VALUE_BYTES = 4096
_MAX_KEY_BYTES = 80
_MAX_KEYS = 1000  # The channels' frequencies do not count towards this.


@dataclass(frozen=True)
class SigprocHeader:
    """What a SIGPROC header says.

    keys: the value of each known key that it has.
    freqs: the channels' frequencies in MHz, if it lists them one by one.
    unknown_keys: those that were skipped.
    size: its length in bytes, after which the samples start.
    """

    is_big_endian: bool
    keys: dict[str, Any]
    freqs: list[float]
    unknown_keys: list[str]
    size: int


def recognises(head: bytes) -> bool:
    """Whether a file starts as SIGPROC's do, in either byte order."""
    return head.startswith((MAGIC, _BIG_ENDIAN_MAGIC))


def read_header(file: BinaryFile) -> SigprocHeader:
    """Parse the header. The value of an unknown key is taken to end where the next word starts."""
    is_big_endian = file.head(len(MAGIC)) != MAGIC
    cursor = _WordCursor(file, byte_order=">" if is_big_endian else "<", offset=len(MAGIC))
    keys: dict[str, Any] = {}
    freqs: list[float] = []
    unknown_keys: list[str] = []

    follows_unknown_key = False
    for nword in range(MAX_CHANNELS + _MAX_KEYS):
        word, nskipped = cursor.find_word()
        if word == "HEADER_END":
            return SigprocHeader(
                is_big_endian=is_big_endian,
                keys=keys,
                freqs=freqs,
                unknown_keys=unknown_keys,
                size=cursor.offset,
            )
        if nword - len(freqs) > _MAX_KEYS:
            break
        if word in _TEXT_KEYS:
            keys[word] = cursor.read_text()
        elif word == "fchannel":
            freqs.append(cursor.read_value("d"))
        elif word in _NUMBER_FORMATS:
            keys[word] = cursor.read_value(_NUMBER_FORMATS[word])

        # A word straight after an unknown key is that key's text.
        is_unknown_text = follows_unknown_key and nskipped == 0
        is_unknown_key = word not in _KNOWN_KEYS and not is_unknown_text
        if is_unknown_key:
            unknown_keys.append(word)
        follows_unknown_key = is_unknown_key
    raise damaged(file.name, "its header has no end")


@dataclass
class _WordCursor:
    """A place in a SIGPROC header, `offset` bytes into the file, which each read moves on."""

    file: BinaryFile
    byte_order: str
    offset: int

    def read_value(self, struct_format: str) -> Any:
        """Read one value in this `struct` format."""
        layout = struct.Struct(self.byte_order + struct_format)
        (value,) = layout.unpack(self.file.read(self.offset, layout.size))
        self.offset += layout.size
        return value

    def read_text(self) -> str:
        """Read the word that starts here."""
        length = self.read_value("i")
        if not 0 <= length <= _MAX_VALUE_BYTES:
            raise damaged(self.file.name, f"its header has a word {length} bytes long")
        return self.read_value(f"{length}s").decode("latin-1").strip("\0 ")

    def find_word(self) -> tuple[str, int]:
        """Read the next word that could be a key. Also return how many bytes came before it."""
        nbytes = min(_MAX_VALUE_BYTES + 2 * _MAX_KEY_BYTES, self.file.size - self.offset)
        ahead = self.file.read(self.offset, nbytes)
        for nskipped in range(nbytes - _LENGTH_BYTES):
            (length,) = struct.unpack_from(self.byte_order + "i", ahead, nskipped)
            word_start = nskipped + _LENGTH_BYTES
            word = ahead[word_start : word_start + length] if 1 < length <= _MAX_KEY_BYTES else b""
            if len(word) == length and _KEY_PATTERN.fullmatch(word):
                self.offset += word_start + length
                return word.decode().strip("\0 "), nskipped
        if nbytes < _MAX_VALUE_BYTES:
            raise self.file.truncation_error(self.offset + nbytes + 1)
        raise damaged(self.file.name, "its header has no end")
