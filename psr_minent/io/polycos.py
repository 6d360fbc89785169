"""tempo's polyco file: a pulsar's phase as a polynomial in time, in blocks of an hour or so."""

from ..errors import PathLike, damaged
from .parfile import to_number
from .predictors import PolycoBlock
from .text import read_text

_MAX_BYTES = 2**22
_MAX_TERMS = 100


def read_polycos(path: PathLike, day: int) -> list[PolycoBlock]:
    """The blocks in a file, with their times counted from MJD `day`.

    A block has two lines of facts, and then its coefficients, three to a line.
    """
    text = read_text(path, "a polyco file", _MAX_BYTES)
    lines = [line.split() for line in text.lines() if line.strip()]
    blocks, at = [], 0
    try:
        while at < len(lines):
            first, second = lines[at : at + 2]
            count = int(second[4])
            if not 0 < count <= _MAX_TERMS:
                raise ValueError
            stop = at + 2 + -(-count // 3)
            terms = [_number(word) for line in lines[at + 2 : stop] for word in line]
            if len(terms) != count:
                raise ValueError
            centre, spin, span = _number(first[3]), _number(second[1]), _number(second[3])
            blocks.append(PolycoBlock(centre - day, span, spin, terms))
            at = stop
    except (ValueError, IndexError):
        raise damaged(path, f"its block {len(blocks) + 1} is not a polyco") from None
    return blocks


def _number(word: str) -> float:
    if (value := to_number(word)) is None:
        raise ValueError(word)
    return value
