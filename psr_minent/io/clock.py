"""When a PSRFITS archive's bins were recorded, by its own phase predictor."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from ..errors import MinentError
from .binary import BinaryFile
from .fitsfile import Hdu
from .formats import is_fits
from .psrfits import Psrfits

_DAY = 86400
_POLYCO_REACH = 0.55  # of a block's span, on each side, as in PSRCHIVE
_MARGIN = 60.0  # seconds beyond a segment, for the sweep between bands


@dataclass(frozen=True, eq=False)
class Segment:
    """Pulse `phase` in turns, less a whole number, against seconds from `middle`, at `freq` MHz."""

    middle: float
    reach: float
    freq: float
    phase: Chebyshev | Polynomial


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

    def zero_of(self, other: "Clock") -> float:
        """The other's `zero` on this clock."""
        return (other.day - self.day) * _DAY + other.zero


@dataclass(frozen=True, eq=False)
class Timing:
    """`instrument` names the receiver and back end, and `span` is the first and last MJD."""

    instrument: str = ""
    span: tuple[float, float] | None = None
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
        " ".join(filter(None, map(fits.primary.text, ("FRONTEND", "BACKEND")))),
        (day + ends[0] / _DAY, day + ends[1] / _DAY) if day and lengths.any() else None,
    )
    try:
        row = len(middles) // 2
        return replace(timing, clock=_clock(fits, float(middles[row]), bool(lengths[row])))
    except (MinentError, ValueError, IndexError, ArithmeticError):  # an unreadable predictor
        return timing


def _clock(fits: Psrfits, epoch: float, integrated: bool) -> Clock | None:
    day, start = fits.start
    if table := fits.table("POLYCO"):
        segments = tuple(_polyco(table, day))
    else:
        table = fits.table("T2PREDICT")
        texts = " ".join(table.lines()).split("BEGIN")[1:] if table else []
        segments = tuple(_chebyshev(text.split(), day) for text in texts)
    if not segments:
        return None
    clock, kind = Clock(day, epoch, segments), fits.subint.text("EPOCHS")
    phase, segment = clock.phase(epoch), clock.segment(epoch)
    if phase is None or segment is None or not np.isfinite(phase):
        return None
    if integrated and kind != "VALID":  # the epoch is nominal, and bin 0 has the start's phase
        origin = 0.0 if kind == "MIDTIME" else clock.phase(start)
        if origin is None:
            return None
        epoch -= (phase - origin) % 1 / float(segment.phase.deriv()(epoch - segment.middle))
    return replace(clock, zero=epoch + fits.primary.number("BE_DELAY"))


def _polyco(table: Hdu, day: int) -> Iterator[Segment]:
    count = int(table.scalar("NPBLK", -1))
    for row in range(table.nrow)[-count:] if count > 0 else range(table.nrow):
        terms = table.cell("COEFF", row)[: max(int(table.scalar("NCOEF", row)), 1)].astype(float)
        steady = Polynomial([table.scalar("REF_PHS", row) % 1, table.scalar("REF_F0", row)])
        yield Segment(
            round(table.scalar("REF_MJD", row) - day, 10) * _DAY,
            _POLYCO_REACH * table.scalar("NSPAN", row) * 60,
            table.scalar("REF_FREQ", row) or np.inf,
            steady + Polynomial(terms / 60.0 ** np.arange(len(terms))),
        )


def _chebyshev(tokens: list[str], day: int) -> Segment:
    """One ChebyModel, in the middle of its band."""

    def after(key: str, count: int = 1) -> list[Decimal]:
        return [Decimal(word) for word in tokens[tokens.index(key) + 1 :][:count]]

    start, stop = (float((mjd - day) * _DAY) for mjd in after("TIME_RANGE", 2))
    freq = float(sum(after("FREQ_RANGE", 2)) / 2)
    body = tokens[tokens.index("COEFFS") : tokens.index("END")]
    numbers = [Decimal(word) for word in body if word not in ("COEFFS", "ChebyModel")]
    numbers[0] %= 4  # it is halved twice below, and holds too many turns for a float
    terms = np.array(numbers, float).reshape(int(after("NCOEFF_TIME")[0]), -1)
    terms[0] /= 2
    terms[:, 0] /= 2
    series = chebyshev.chebval(0.0, terms.T)
    series[0] += float(after("DISPERSION_CONSTANT")[0]) / freq**2
    reach = (stop - start) / 2
    return Segment(start + reach, reach, freq, Chebyshev(series, domain=[-reach, reach]))
