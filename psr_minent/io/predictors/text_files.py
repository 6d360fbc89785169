"""Phase predictors in text files: tempo's polyco.dat, and tempo2's t2pred.dat."""

import os
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from ...errors import PathLike, damaged, file_error
from ...numerics.dispersion import K
from ..files.text import read_text
from ..par.parfile import to_number
from .segments import Segment, chebyshev_segments, polyco_segment

_MAX_BYTES = 2**22
_MAX_TERMS = 100


@dataclass(frozen=True, eq=False)
class Predictor:
    """The `segments` in the file `name`, and the `pulsar`, `site` and `dm` that they are for."""

    name: str
    pulsar: str
    site: str
    dm: float
    segments: list[Segment]


@np.errstate(all="ignore")
def read_predictor(path: PathLike, day: int) -> Predictor:
    """The predictor in a file of either kind, with its times counted from MJD `day`."""
    lines = read_text(path, "a polyco or a predictor", _MAX_BYTES).lines()
    words = [line.split() for line in lines if line.strip()]
    if any(line[0].startswith("ChebyModel") for line in words):
        return _tempo2(os.fspath(path), lines, day)
    return _tempo(os.fspath(path), words, day)


def _tempo2(name: str, lines: list[str], day: int) -> Predictor:
    segments = chebyshev_segments(lines, day)
    if not segments:
        raise damaged(name, "its ChebyModel cannot be read")
    first = {words[0]: words[1] for words in map(str.split, reversed(lines)) if len(words) > 1}
    turns_at_1_mhz = to_number(first.get("DISPERSION_CONSTANT", "")) or 0.0
    dm = float(-turns_at_1_mhz / K / segments[0].phase.deriv()(0.0))
    return Predictor(name, first.get("PSRNAME", ""), first.get("SITENAME", ""), dm, segments)


def _tempo(name: str, lines: list[list[str]], day: int) -> Predictor:
    """A block has two lines of facts, and then its coefficients, three to a line."""
    segments: list[Segment] = []
    at = 0
    try:
        while at < len(lines) or not segments:
            first, second = lines[at : at + 2]
            count = int(second[4])
            if not 0 < count <= _MAX_TERMS:
                raise ValueError
            stop = at + 2 + -(-count // 3)
            terms = [_number(word) for line in lines[at + 2 : stop] for word in line]
            if len(terms) != count:
                raise ValueError
            segments.append(
                polyco_segment(
                    middle=_number(first[3]) - day,
                    span=_number(second[3]),
                    freq=_number(second[5]),
                    phase=float(Decimal(second[0]) % 1),
                    spin=_number(second[1]),
                    terms=terms,
                )
            )
            at = stop
        dm = _number(lines[0][4].partition("-")[0] or "0")  # the Doppler term may run into it
    except (ValueError, IndexError, ArithmeticError):
        if segments:
            raise damaged(name, f"its block {len(segments) + 1} is not a polyco") from None
        cause = "is neither a tempo polyco nor a tempo2 predictor"
        raise file_error(name, cause, "check the name, or give a par file with -E") from None
    return Predictor(name, lines[0][0], lines[1][2], dm, segments)


def _number(word: str) -> float:
    if (value := to_number(word)) is None:
        raise ValueError(word)
    return value
