"""Phase predictors in text files: tempo's polyco.dat, and tempo2's t2pred.dat.

See "Folding" in docs/pulses.md.
"""

import math
import os
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from ...errors import PathLike, damaged, file_error
from ...numerics.dispersion import K
from ..files.text import read_text
from ..par.parfile import parse_number
from .segments import Segment, parse_chebyshev_segments, polyco_segment

_MAX_FILE_BYTES = 2**22
_MAX_COEFFICIENTS = 100  # A polyco block that claims more is taken for damage.
_COEFFICIENTS_PER_LINE = 3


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
    """Read a predictor of either kind, with its times counted from MJD `day`."""
    lines = read_text(path, "a polyco or a predictor", _MAX_FILE_BYTES).lines()
    split_lines = [line.split() for line in lines if line.strip()]
    if any(words[0].startswith("ChebyModel") for words in split_lines):
        return _parse_tempo2(os.fspath(path), lines, day)
    return _parse_polycos(os.fspath(path), split_lines, day)


def _parse_tempo2(name: str, lines: list[str], day: int) -> Predictor:
    """Parse a tempo2 predictor. The pulsar, site and DM are those of its first ChebyModel."""
    segments = parse_chebyshev_segments(lines, day)
    if not segments:
        raise damaged(name, "its ChebyModel cannot be read")
    first_values: dict[str, str] = {}
    for words in map(str.split, lines):
        if len(words) > 1:
            first_values.setdefault(words[0], words[1])

    # DISPERSION_CONSTANT is the dispersion's phase at 1 MHz: -K × DM × the spin frequency.
    turns_at_1_mhz = parse_number(first_values.get("DISPERSION_CONSTANT", "")) or 0.0
    spin_freq = segments[0].phase.deriv()(0.0)
    return Predictor(
        name=name,
        pulsar=first_values.get("PSRNAME", ""),
        site=first_values.get("SITENAME", ""),
        dm=float(-turns_at_1_mhz / K / spin_freq),
        segments=segments,
    )


def _parse_polycos(name: str, lines: list[list[str]], day: int) -> Predictor:
    """Parse tempo's polycos from the words of each line. The first block names the pulsar."""
    segments: list[Segment] = []
    next_line = 0
    try:
        while next_line < len(lines) or not segments:
            segment, next_line = _parse_polyco_block(lines, next_line, day)
            segments.append(segment)
        pulsar, _date, _utc, _mjd, dm_word, *_ = lines[0]
        _phase, _spin_freq, site, *_ = lines[1]
        dm_text, _, _ = dm_word.partition("-")  # The Doppler term may run into the DM.
        dm = _parse_number(dm_text) if dm_text else 0.0
    except (ValueError, IndexError, ArithmeticError):
        if segments:
            raise damaged(name, f"its block {len(segments) + 1} is not a polyco") from None
        cause = "is neither a tempo polyco nor a tempo2 predictor"
        raise file_error(name, cause, "check the name, or give a par file with -E") from None
    return Predictor(name=name, pulsar=pulsar, site=site, dm=dm, segments=segments)


def _parse_polyco_block(lines: list[list[str]], start: int, day: int) -> tuple[Segment, int]:
    """Parse the block that begins at line `start`. Also return the index of the line after it.

    A block has two lines of facts, and then its coefficients, three to a line.
    """
    _pulsar, _date, _utc, mjd, *_ = lines[start]
    phase, spin_freq, _site, span, count, freq, *_ = lines[start + 1]
    ncoeff = int(count)
    if not 0 < ncoeff <= _MAX_COEFFICIENTS:
        raise ValueError(count)
    stop = start + 2 + math.ceil(ncoeff / _COEFFICIENTS_PER_LINE)
    coefficients = [_parse_number(word) for words in lines[start + 2 : stop] for word in words]
    if len(coefficients) != ncoeff:
        raise ValueError(count)
    segment = polyco_segment(
        middle_days=_parse_number(mjd) - day,
        span_minutes=_parse_number(span),
        freq=_parse_number(freq),
        ref_phase=float(Decimal(phase) % 1),  # It holds too many turns for a float.
        spin_freq=_parse_number(spin_freq),
        coefficients=coefficients,
    )
    return segment, stop


def _parse_number(word: str) -> float:
    number = parse_number(word)
    if number is None:
        raise ValueError(word)
    return number
