"""When a PSRFITS archive's bins were recorded, by its own phase predictor."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import MinentError
from ..files.binary import BinaryFile
from ..formats import is_fits
from ..predictors.segments import Segment, chebyshev_segments, table_segments
from .common import Psrfits

_DAY = 86400
_MARGIN = 60.0  # seconds beyond a segment, for the sweep between bands
_MIN_LAG = 1e-6  # turns between rows; less is the rounding of their epochs


@dataclass(frozen=True, eq=False)
class Clock:
    """Times are seconds from MJD `day`. `zero` is the leading edge of bin 0 in the middle row."""

    day: int
    zero: float
    segments: tuple[Segment, ...]

    def segment(self, seconds: float) -> Segment | None:
        """The nearest segment, if it covers this time."""
        nearest = min(self.segments, key=lambda one: abs(seconds - one.middle))
        return nearest if abs(seconds - nearest.middle) <= nearest.reach + _MARGIN else None

    def phase(self, seconds: float) -> float | None:
        """The predicted phase, from 0 to 1."""
        found = self.segment(seconds)
        return None if found is None else float(found.phase(seconds - found.middle) % 1)

    def spin(self, seconds: float) -> float:
        """The predicted pulse frequency in Hz, or NaN."""
        found = self.segment(seconds)
        return np.nan if found is None else float(found.phase.deriv()(seconds - found.middle))

    def zero_of(self, other: "Clock") -> float:
        """The other's `zero` on this clock."""
        return (other.day - self.day) * _DAY + other.zero


@dataclass(frozen=True, eq=False)
class Timing:
    """When and with what an archive was recorded.

    span: the first and last MJD. lengths: (nrow,) the seconds that were integrated.
    zeros: (nrow,) seconds from the start of MJD `day` to the leading edge of each row's bin 0.
    untimed: why there are no `zeros`, and what to do.
    lags: (nrow,) seconds by which each row's pulse is later in its bins than the middle row's.
    """

    frontend: str = ""
    backend: str = ""
    span: tuple[float, float] | None = None
    lengths: np.ndarray | None = None
    day: int = 0
    zeros: np.ndarray | None = None
    untimed: str = "only PSRFITS gives its epoch exactly enough; convert it with pam -a PSRFITS"
    lags: np.ndarray | None = None
    clock: Clock | None = None


@np.errstate(all="ignore")
def read_timing(path: str) -> Timing:
    """As much as a file says: nothing unless it is PSRFITS, and no clock without a predictor."""
    try:
        file = BinaryFile(path)
        if not is_fits(file):
            return Timing()
        fits = Psrfits(file)
        day, start = fits.start
        middles, lengths = start + fits.subint.scalars("OFFS_SUB"), fits.subint.scalars("TSUBINT")
    except MinentError:
        return Timing()
    if not len(middles):
        return Timing()
    ends = float(np.min(middles - lengths / 2)), float(np.max(middles + lengths / 2))
    timing = Timing(
        frontend=fits.primary.text("FRONTEND"),
        backend=fits.primary.text("BACKEND"),
        span=(day + ends[0] / _DAY, day + ends[1] / _DAY) if day and lengths.any() else None,
        lengths=lengths,
        day=day,
        untimed="its predictor cannot say when bin 0 was; install an ephemeris with pam -E",
    )
    try:
        segments = _segments(fits)
    except (MinentError, ValueError, IndexError, ArithmeticError):  # an unreadable predictor
        return timing
    return _with_zeros(timing, fits, middles, segments)


def _with_zeros(
    timing: Timing, fits: Psrfits, middles: np.ndarray, segments: tuple[Segment, ...]
) -> Timing:
    """`timing` with the time of each row's bin 0, from the rows' epochs `middles` (nrow,)."""
    day, start = fits.start
    row, delay = len(middles) // 2, fits.primary.number("BE_DELAY")
    if not segments:
        return replace(timing, zeros=middles + delay)
    clock = Clock(day, float(middles[row]), segments)
    phases = np.array([clock.phase(epoch) for epoch in middles], float)  # NaN where not covered
    spins = np.array([clock.spin(epoch) for epoch in middles])
    zeros, lags = middles, None
    kind = fits.subint.text("EPOCHS")
    turns = (phases[row] - phases + 0.5) % 1 - 0.5  # by which each row lags the middle one
    if kind != "VALID" and fits.subint.scalars("TSUBINT")[row]:
        # The epochs are nominal. Bin 0 has phase 0, or else the phase of the start.
        origin = 0.0 if kind == "MIDTIME" else np.array(clock.phase(start), float)
        zeros = middles - (phases - origin) % 1 / spins
    elif abs(turns).max() > _MIN_LAG:
        lags = turns / spins
    if not np.isfinite(zeros).all():
        return timing
    timing = replace(timing, zeros=zeros + delay, lags=lags)
    if not np.isfinite(phases[row]):
        return timing
    return replace(timing, clock=replace(clock, zero=float(zeros[row] + delay)))


def _segments(fits: Psrfits) -> tuple[Segment, ...]:
    day, _ = fits.start
    if table := fits.table("POLYCO"):
        return tuple(table_segments(table, day))
    table = fits.table("T2PREDICT")
    segments = chebyshev_segments(table.lines(), day) if table else []
    if table and not segments and any("BEGIN" in line for line in table.lines()):
        raise ValueError("T2PREDICT")
    return tuple(segments)
