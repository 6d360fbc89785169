"""The layout of a FITS file: where each header, row and column lies.

astropy parses unusual cards. Cells are read straight from the file, one at a time, so that no table
is mapped or held whole and a writer can copy every byte that it does not mean to change.
"""

import math
import re
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import damaged
from ..files.binary import BinaryFile

BLOCK_BYTES = 2880  # Headers and data are padded to a multiple of this many bytes.
CARD_BYTES = 80  # A header is a list of cards of this many bytes.
_KEY_BYTES = 8  # A card starts with its key, padded to this length.
_MAX_INDEX = 999  # FITS allows no more axes or columns than this.
_MAX_HEADER_BLOCKS = 1000
_MAX_HDUS = 1000
_UNSET = "*"  # PSRCHIVE writes this for a value that it does not have.
# What follows the key, in the usual forms of card. astropy is needed only for the others.
_USUAL_VALUE = re.compile(
    r"= +(?:"
    r"'(?P<quoted>[ -%(-~]*)'"  # printable ASCII but for & and ', which have special meanings
    r"|(?P<integer>[+-]?\d+)"
    r"|(?P<real>[+-]?\d+\.\d*(?:E[+-]?\d+)?)"
    r"|\*"  # unset
    r") *(?:/.*)?",  # an optional comment
    re.ASCII,
)
# The NumPy type for each letter that a column's TFORM may have.
_DTYPES = {
    "L": "u1",  # logical
    "B": "u1",
    "X": "u1",  # bits, eight to an item
    "A": "S1",
    "I": ">i2",
    "J": ">i4",
    "K": ">i8",
    "E": ">f4",
    "D": ">f8",
    "C": ">c8",
    "M": ">c16",
    "P": "V8",  # P and Q point to arrays of variable length, which are not read.
    "Q": "V16",
}


def is_fits(file: BinaryFile) -> bool:
    """Whether the file starts as FITS does."""
    return file.head(9) == b"SIMPLE  ="


def read_hdus(file: BinaryFile) -> list["Hdu"]:
    """Read the header of every HDU, in order. Bytes after the last HDU are left alone."""
    hdus = [Hdu(file, 0)]
    while _is_extension_at(file, hdus[-1].end):
        if len(hdus) == _MAX_HDUS:
            raise damaged(file.name, f"it has over {_MAX_HDUS} FITS extensions")
        hdus.append(Hdu(file, hdus[-1].end))
    return hdus


def _is_extension_at(file: BinaryFile, offset: int) -> bool:
    return offset + _KEY_BYTES <= file.size and file.read(offset, _KEY_BYTES) == b"XTENSION"


def padded_size(size: int) -> int:
    """Round a `size` in bytes up to whole FITS blocks."""
    return (size + BLOCK_BYTES - 1) // BLOCK_BYTES * BLOCK_BYTES


@dataclass(frozen=True)
class Column:
    """A column of a binary table: `count` items of `dtype`, `offset` bytes into each row.

    An item's value is stored × `scale` + `zero`. These are the column's TSCAL and TZERO.
    """

    offset: int
    dtype: np.dtype
    count: int
    scale: float
    zero: float

    @property
    def span(self) -> slice:
        """The column's bytes within a row."""
        return slice(self.offset, self.offset + self.count * self.dtype.itemsize)


class Hdu:
    """A FITS header and data unit (HDU). Only its header is held in memory.

    start, data_start, end: the offsets in `file` of its header, its data and the next HDU.
    cards: the header's cards, without END.
    name: its EXTNAME, in upper case.
    data_size: the bytes of data, with any heap and without the padding.
    row_size, nrow: the bytes in a row, and the number of rows. Both are 0 unless it has two axes.
    """

    def __init__(self, file: BinaryFile, start: int) -> None:
        self.file = file
        self.start = start
        self.cards = _read_cards(file, start)
        header_bytes = (len(self.cards) + 1) * CARD_BYTES  # END is a card too.
        self.data_start = start + padded_size(header_bytes)
        self._cards_by_key = {  # Reversed, so that the first card with a key is the one kept.
            card[:_KEY_BYTES].decode("latin-1").strip().upper(): card
            for card in reversed(self.cards)
        }
        self.name = self.text("EXTNAME").upper()

        naxis = min(self.integer("NAXIS"), _MAX_INDEX)
        axes = [self.integer(f"NAXIS{number}") for number in range(1, naxis + 1)]
        nitem = math.prod(axes) + self.integer("PCOUNT") if axes else 0
        if min([*axes, nitem]) < 0:
            raise damaged(file.name, f"its {self.name or 'primary'} header has a negative size")
        self.data_size = nitem * (abs(self.integer("BITPIX")) // 8)
        self.row_size, self.nrow = axes if len(axes) == 2 else (0, 0)
        self.end = self.data_start + padded_size(self.data_size)

        data_stop = self.data_start + max(self.data_size, self.row_size * self.nrow)
        if data_stop > file.size:
            raise file.truncation_error(data_stop)

    def __contains__(self, key: str) -> bool:
        return key in self._cards_by_key

    def text(self, key: str) -> str:
        """A card's value as text. It is empty if the card is missing, unreadable or unset."""
        if key not in self._cards_by_key:
            return ""
        text = _parse_value(self._cards_by_key[key].decode("latin-1"))
        return "" if text == _UNSET else text

    def number(self, key: str, default: float = 0.0) -> float:
        """A card's value as a finite number, quoted or not, or else `default`."""
        try:
            value = float(self.text(key))
        except ValueError:
            return default
        return value if math.isfinite(value) else default

    def integer(self, key: str) -> int:
        """A card's value as an integer, or else 0."""
        return int(self.number(key))

    @cached_property
    def columns(self) -> dict[str, Column]:
        """A binary table's columns by name, without any that hold no items."""
        columns = {}
        offset = 0
        for number in range(1, min(self.integer("TFIELDS"), _MAX_INDEX) + 1):
            column = self._parse_column(number, offset)
            if column.count:
                columns[self.text(f"TTYPE{number}").upper()] = column
            offset = column.span.stop
        if offset != self.row_size or (self.nrow > 0 and offset == 0):
            cause = f"{self.name}'s columns take {offset} bytes but its rows have {self.row_size}"
            raise damaged(self.file.name, cause)
        return columns

    def _parse_column(self, number: int, offset: int) -> Column:
        """Describe column `number`, counted from 1, which lies `offset` bytes into a row."""
        tform = re.match(r"(\d{0,12})([A-Z])", self.text(f"TFORM{number}").upper())
        if not tform or tform[2] not in _DTYPES:
            raise damaged(self.file.name, f"column {number} of {self.name} has no valid format")
        digits, letter = tform.groups()
        count = int(digits) if digits else 1
        if letter == "X":  # The count is of bits.
            count = (count + 7) // 8
        return Column(
            offset=offset,
            dtype=np.dtype(_DTYPES[letter]),
            count=count,
            scale=self.number(f"TSCAL{number}", 1.0),
            zero=self.number(f"TZERO{number}"),
        )

    def column(self, name: str, kinds: str = "fiu") -> Column:
        """Look up a column that has to exist, and to be of one of these NumPy `kinds`."""
        column = self.columns.get(name)
        if column is None or column.dtype.kind not in kinds:
            raise damaged(self.file.name, f"its {self.name} table has no usable {name} column")
        return column

    def row_start(self, row: int) -> int:
        """The offset of a row in the file. Negative rows count from the end."""
        return self.data_start + range(self.nrow)[row] * self.row_size

    def cell(self, name: str, row: int, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Read items `start` to `stop` of a numeric cell, with TSCAL and TZERO applied."""
        column = self.column(name)
        if stop is None:
            stop = column.count
        offset = self.row_start(row) + column.offset + start * column.dtype.itemsize
        values = self.file.read_array(offset, column.dtype, stop - start)
        if column.scale != 1 or column.zero != 0:
            return values * column.scale + column.zero
        return values

    def scalar(self, name: str, row: int, default: float = 0.0) -> float:
        """Read the first number in a cell, or give `default` if it is not finite or not there."""
        value = float(self.cell(name, row, 0, 1)[0]) if name in self.columns else default
        return value if math.isfinite(value) else default

    def scalars(self, name: str) -> np.ndarray:
        """Read a column's first number in every row, (nrow,), with 0 for any that is unusable."""
        return np.array([self.scalar(name, row) for row in range(self.nrow)])

    def string(self, name: str, row: int) -> str:
        """Read a text cell. It is empty if there is no such column."""
        if name not in self.columns:
            return ""
        column = self.column(name, "S")
        raw = self.file.read(self.row_start(row) + column.offset, column.count)
        return raw.split(b"\0")[0].decode("latin-1").rstrip()

    def lines(self) -> list[str]:
        """Read a table that holds a text file in its first column, one line to a row."""
        if not self.columns:
            return []
        first_column = next(iter(self.columns))
        return [self.string(first_column, row) for row in range(self.nrow)]


def _read_cards(file: BinaryFile, start: int) -> list[bytes]:
    """Read the cards that come before END, in the header that begins at byte `start`."""
    cards: list[bytes] = []
    for block_index in range(_MAX_HEADER_BLOCKS):
        block = file.read(start + block_index * BLOCK_BYTES, BLOCK_BYTES)
        for offset in range(0, BLOCK_BYTES, CARD_BYTES):
            card = block[offset : offset + CARD_BYTES]
            if card.startswith(b"END     "):
                return cards
            cards.append(card)
    raise damaged(file.name, "a FITS header has no END card")


def _parse_value(card: str) -> str:
    """Return a card's value as text, which is empty if it cannot be read."""
    match = _USUAL_VALUE.fullmatch(card, _KEY_BYTES)
    if match is None:
        return _parse_unusual_value(card)
    if match["integer"]:
        return str(int(match["integer"]))
    if match["real"]:
        return str(float(match["real"]))
    return (match["quoted"] or "").strip()


def _parse_unusual_value(card: str) -> str:
    """Return a card's value as astropy reads it, or else whatever lies between its quotes."""
    from astropy.io import fits  # It takes longer to import than most files take to measure.

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = fits.Card.fromstring(card).value
    except (fits.VerifyError, ValueError):  # For example, FITS forbids accents.
        quoted = re.match(r"=\s*'([^']*)'", card[_KEY_BYTES:])
        value = quoted[1] if quoted else ""
    return str(value).strip() if isinstance(value, str | int | float) else ""
