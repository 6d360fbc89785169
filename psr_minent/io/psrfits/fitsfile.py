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

BLOCK = 2880
CARD = 80
_MAX_HEADER_BLOCKS = 1000
# A value in one of its usual forms: quoted ASCII, an integer, a real number, or unset.
_PLAIN = re.compile(
    r"= +(?:'([ -%(-~]*)'|([+-]?\d+)|([+-]?\d+\.\d*(?:E[+-]?\d+)?)|\*) *(?:/.*)?", re.A
)
_MAX_HDUS = 1000
_TYPES = {
    **{"L": "u1", "B": "u1", "X": "u1", "A": "S1", "I": ">i2", "J": ">i4", "K": ">i8"},
    **{"E": ">f4", "D": ">f8", "C": ">c8", "M": ">c16", "P": "V8", "Q": "V16"},
}


@dataclass(frozen=True)
class Column:
    """`count` items of `dtype`, `offset` bytes into a row; value = stored × scale + zero."""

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
    """One header and its data, which begins at byte `start` of `file`."""

    def __init__(self, file: BinaryFile, start: int) -> None:
        self.file, self.start = file, start
        self.cards: list[bytes] = []
        self.data_start = start + self._read_cards()
        self._index = {
            card[:8].decode("latin-1").strip().upper(): card for card in reversed(self.cards)
        }
        self.name = self.text("EXTNAME").upper()
        axes = [self.integer(f"NAXIS{i + 1}") for i in range(min(self.integer("NAXIS"), 999))]
        items = (math.prod(axes) + self.integer("PCOUNT")) * bool(axes)
        if min([*axes, items]) < 0:
            raise damaged(file.name, f"its {self.name or 'primary'} header has a negative size")
        self.data_size = items * (abs(self.integer("BITPIX")) // 8)
        self.row_size, self.nrow = axes if len(axes) == 2 else (0, 0)
        self.end = self.data_start + padded(self.data_size)
        if self.data_start + max(self.data_size, self.row_size * self.nrow) > file.size:
            raise file.truncated(self.data_start + max(self.data_size, self.row_size * self.nrow))

    def _read_cards(self) -> int:
        for number in range(_MAX_HEADER_BLOCKS):
            block = self.file.read(self.start + number * BLOCK, BLOCK)
            for at in range(0, BLOCK, CARD):
                if block[at : at + 8] == b"END     ":
                    return (number + 1) * BLOCK
                self.cards.append(block[at : at + CARD])
        raise damaged(self.file.name, "a FITS header has no END card")

    def __contains__(self, key: str) -> bool:
        return key in self._index

    def text(self, key: str) -> str:
        """A card's value as text; empty if missing, unreadable or PSRCHIVE's "unset" mark, *."""
        if key not in self._index:
            return ""
        image = self._index[key].decode("latin-1")
        if plain := _PLAIN.fullmatch(image, 8):
            quoted, whole, real = plain.groups()
            text = str(int(whole) if whole else float(real) if real else (quoted or "").strip())
            return "" if text == "*" else text
        from astropy.io import fits  # which takes longer to import than most files to measure

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                value = fits.Card.fromstring(image).value
        except (fits.VerifyError, ValueError):  # such as accents, which FITS forbids
            inside = re.match(r"=\s*'([^']*)'", image[8:])
            value = inside[1] if inside else ""
        text = str(value).strip() if isinstance(value, str | int | float) else ""
        return "" if text == "*" else text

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
        """A binary table's columns by name."""
        columns, offset = {}, 0
        for i in range(1, min(self.integer("TFIELDS"), 999) + 1):
            form = re.match(r"(\d{0,12})([A-Z])", self.text(f"TFORM{i}").upper())
            if not form or form[2] not in _TYPES:
                raise damaged(self.file.name, f"column {i} of {self.name} has no valid format")
            count = int(form[1] or 1)
            column = Column(
                offset,
                np.dtype(_TYPES[form[2]]),
                -(-count // 8) if form[2] == "X" else count,
                self.number(f"TSCAL{i}", 1.0),
                self.number(f"TZERO{i}"),
            )
            if count:
                columns[self.text(f"TTYPE{i}").upper()] = column
            offset = column.span.stop
        if offset != self.row_size or (self.nrow and not offset):
            what = f"{self.name}'s columns take {offset} bytes but its rows have {self.row_size}"
            raise damaged(self.file.name, what)
        return columns

    def column(self, name: str, kinds: str = "fiu") -> Column:
        """A column that has to exist, and to be of one of these numpy kinds."""
        column = self.columns.get(name)
        if column is None or column.dtype.kind not in kinds:
            raise damaged(self.file.name, f"its {self.name} table has no usable {name} column")
        return column

    def row_start(self, row: int) -> int:
        """Where a row begins in the file; negative rows count from the end."""
        return self.data_start + range(self.nrow)[row] * self.row_size

    def cell(self, name: str, row: int, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Items `start` to `stop` of a numeric cell."""
        column = self.column(name)
        offset = self.row_start(row) + column.offset + start * column.dtype.itemsize
        count = (column.count if stop is None else stop) - start
        values = self.file.array(offset, column.dtype, count)
        if (column.scale, column.zero) != (1.0, 0.0):
            return values * column.scale + column.zero
        return values

    def scalar(self, name: str, row: int, default: float = 0.0) -> float:
        """The first number in a cell, or `default` if it is not finite or not there."""
        value = float(self.cell(name, row, 0, 1)[0]) if name in self.columns else default
        return value if math.isfinite(value) else default

    def scalars(self, name: str) -> np.ndarray:
        """`scalar` of every row."""
        return np.array([self.scalar(name, row) for row in range(self.nrow)])

    def string(self, name: str, row: int) -> str:
        """A text cell; empty if there is no such column."""
        if name not in self.columns:
            return ""
        column = self.column(name, "S")
        raw = self.file.read(self.row_start(row) + column.offset, column.count)
        return raw.split(b"\0")[0].decode("latin-1").rstrip()

    def lines(self) -> list[str]:
        """The rows of a table that holds a text file in its first column."""
        return [self.string(name, r) for name in list(self.columns)[:1] for r in range(self.nrow)]


def padded(size: int) -> int:
    """`size` rounded up to whole FITS blocks."""
    return -(-size // BLOCK) * BLOCK


def read_hdus(file: BinaryFile) -> list[Hdu]:
    """Every HDU in order. Bytes after the last one are left alone."""
    hdus = [Hdu(file, 0)]
    while (start := hdus[-1].end) + 8 <= file.size and file.read(start, 8) == b"XTENSION":
        if len(hdus) == _MAX_HDUS:
            raise damaged(file.name, f"it has over {_MAX_HDUS} FITS extensions")
        hdus.append(Hdu(file, start))
    return hdus
