"""Phase predictors in text files: tempo's polyco.dat, and tempo2's t2pred.dat.

See "Folding" in docs/pulses.md.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from ...errors import PathLike, damaged, file_error
from ...numerics.dispersion import K
from .. import names
from ..files.text import read_text, split_lines
from ..par.parfile import parse_number
from .segments import Segment, parse_chebyshev_segments, polyco_segment

_MAX_FILE_BYTES = 2**22
_MAX_COEFFICIENTS = 100  # A polyco block that claims more is taken for damage.
_MAX_LINE_CHARACTERS = 200  # and so is a longer line
# A polyco has room for this many characters of a name, after any J.
_NAME_CHARACTERS = 10
# No orbit changes a pulsar's spin frequency by this fraction.
_MAX_SPIN_SPREAD = 0.03

# A polyco's fields have columns of their own and no separator, so one that fills its columns
# touches the one before. Each is known by its form, as programs differ a little on the widths.
_FIRST_LINE = re.compile(
    r"""\s*(?:(?P<name>\S+?)\s*\d\d?-[A-Za-z]{3}-\d+ | (?P<other_name>\S+)\s+\S+)  # and the date
    \s+\S+                                # UTC
    \s+(?P<mjd>[\d.]+)
    \s+(?P<dm>[-+]?[\d.]+(?:[eE][-+]?\d+)?)""",
    re.VERBOSE,
)
_SECOND_LINE = re.compile(
    r"""\s*(?P<phase>\S+)
    \s+(?P<spin_freq>\d*\.?\d+(?:[eE][-+]\d+)?)
    (?:\s+|(?=[A-Za-z@]))(?P<site>\S+?)
    (?:\s+|(?=\d{5}\s))(?P<span>[\d.]+)
    \s+(?P<count>\d{1,3})
    \s+(?P<freq>\d+\.?\d{0,6})""",
    re.VERBOSE,
)
_COEFFICIENT = re.compile(r"[-+]?(?:[^\s+-]|(?<=[EeDd])[-+])+")


@dataclass(frozen=True, eq=False)
class Predictor:
    """The `segments` in the file `name`, and the `pulsar`, `site` and `dm` that they are for."""

    name: str
    pulsar: str
    site: str
    dm: float
    segments: list[Segment]

    @property
    def spin_freq(self) -> float:
        """The spin frequency in Hz, in the middle of the first segment."""
        return float(self.segments[0].phase.deriv()(0.0))


@np.errstate(all="ignore")
def read_predictor(path: PathLike, day: int, source: str = "") -> Predictor:
    """Read a predictor of either kind, with its times counted from MJD `day`.

    If the file has blocks of several pulsars, those of `source` are taken.
    """
    name = os.fspath(path)
    text = read_text(path, "a polyco or a predictor", _MAX_FILE_BYTES)
    if re.search(r"(?m)^\s*ChebyModel", text):
        blocks = [_parse_chebyshev_model(name, model, day) for model in text.split("BEGIN")[1:]]
    else:
        blocks = _parse_polycos(name, [line for line in split_lines(text) if line.strip()], day)
    if not blocks:
        cause = "is neither a tempo polyco nor a tempo2 predictor"
        raise file_error(name, cause, "give a file such as polyco_new.dat, or a par file with -E")
    blocks = _blocks_of_pulsar(name, blocks, source)
    return replace(blocks[0], segments=[block.segments[0] for block in blocks])


def _blocks_of_pulsar(name: str, blocks: list[Predictor], source: str) -> list[Predictor]:
    """Return the blocks that are of `source`, or all of them if they are of one pulsar."""
    by_cut_name = [
        replace(one, pulsar=source) for one in blocks if _is_cut_name(one.pulsar, source)
    ]
    by_name = [block for block in blocks if names.is_same_name(block.pulsar, source)]
    by_position = [block for block in blocks if names.may_be_same(block.pulsar, source)]
    chosen = by_cut_name or by_name or by_position or blocks
    first = chosen[0]
    is_one_name = all(names.may_be_same(block.pulsar, first.pulsar) for block in chosen)
    spin_freqs = [block.spin_freq for block in chosen]
    if not is_one_name or np.ptp(spin_freqs) > _MAX_SPIN_SPREAD * abs(first.spin_freq):
        listed = ", ".join(list(dict.fromkeys(block.pulsar for block in chosen))[:5])
        cause = f"is for several pulsars ({listed}), and the data's name does not choose one"
        raise file_error(name, cause, "keep only the blocks of the one to fold")
    return chosen


def _is_cut_name(pulsar: str, source: str) -> bool:
    """Whether a polyco's name for its `pulsar` is what fits into its columns of `source`."""
    if len(pulsar) != _NAME_CHARACTERS:
        return False
    return pulsar in (source[:_NAME_CHARACTERS], source.lstrip("PSRJB_ ")[:_NAME_CHARACTERS])


def _parse_chebyshev_model(name: str, model: str, day: int) -> Predictor:
    """Parse the text of one ChebyModel of a tempo2 predictor, from after its BEGIN."""
    segments = parse_chebyshev_segments(["BEGIN", model], day)
    if not segments:
        raise damaged(name, "its ChebyModel cannot be read")
    values = {words[0]: words[1] for words in map(str.split, split_lines(model)) if len(words) > 1}
    block = Predictor(name, values.get("PSRNAME", ""), values.get("SITENAME", ""), 0.0, segments)
    # DISPERSION_CONSTANT is the dispersion's phase at 1 MHz: -K × DM × the spin frequency.
    turns_at_1_mhz = parse_number(values.get("DISPERSION_CONSTANT", "")) or 0.0
    return replace(block, dm=float(np.divide(-turns_at_1_mhz / K, block.spin_freq)))


def _parse_polycos(name: str, lines: list[str], day: int) -> list[Predictor]:
    """Parse each block of tempo's polycos. There are none if the first is not one."""
    blocks: list[Predictor] = []
    remaining = (line[:_MAX_LINE_CHARACTERS] for line in lines)
    try:
        for first_line in remaining:
            blocks.append(_parse_polyco_block(name, first_line, remaining, day))
    except (ValueError, StopIteration, ArithmeticError):
        if blocks:
            raise damaged(name, f"its block {len(blocks) + 1} is not a polyco") from None
    return blocks


def _parse_polyco_block(name: str, first_line: str, lines: Iterator[str], day: int) -> Predictor:
    """Parse a block, which has two lines of facts and then its coefficients."""
    first = _FIRST_LINE.match(first_line)
    second = _SECOND_LINE.match(next(lines))
    if not (first and second and 0 < int(second["count"]) <= _MAX_COEFFICIENTS):
        raise ValueError(first_line)
    ncoeff = int(second["count"])
    coefficients: list[float] = []
    while len(coefficients) < ncoeff:
        coefficients += map(_parse_number, _COEFFICIENT.findall(next(lines)))
    if len(coefficients) != ncoeff:
        raise ValueError(first_line)
    segment = polyco_segment(
        middle_days=_parse_number(first["mjd"]) - day,
        span_minutes=_parse_number(second["span"]),
        freq=_parse_number(second["freq"]),
        ref_phase=float(Decimal(second["phase"]) % 1),  # It holds too many turns for a float.
        spin_freq=_parse_number(second["spin_freq"]),
        coefficients=coefficients,
    )
    pulsar = first["name"] or first["other_name"]
    return Predictor(name, pulsar, second["site"], _parse_number(first["dm"]), [segment])


def _parse_number(word: str) -> float:
    number = parse_number(word)
    if number is None:
        raise ValueError(word)
    return number
