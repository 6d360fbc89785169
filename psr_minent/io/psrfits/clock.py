"""When a PSRFITS archive's bins were recorded, by its epochs and its own phase predictor.

TOAs and joined bands need these times. The time of a bin is that of its leading edge.
See "The time that is written" in docs/timing.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import MinentError
from ...numerics.units import SECONDS_PER_DAY
from ..files.binary import BinaryFile
from ..predictors.segments import Segment
from .fitsfile import is_fits
from .headers import Psrfits
from .predictor_tables import has_chebyshev_model, read_segments

# A segment is used this far beyond its span, to allow for the sweep between bands.
_SEGMENT_MARGIN_SECONDS = 60.0
# A smaller lag between rows is only the rounding of their epochs.
_MIN_LAG_TURNS = 1e-6


@dataclass(frozen=True, eq=False)
class PhaseClock:
    """An archive's phase predictor, which gives the pulse phase at any time that it covers.

    day: the MJD from whose start all times are counted, in seconds.
    bin0_time: the time of bin 0 in the middle row.
    """

    day: int
    bin0_time: float
    segments: tuple[Segment, ...]

    def segment(self, seconds: float) -> Segment | None:
        """The predictor's nearest segment, or None if it does not cover this time."""
        nearest = min(self.segments, key=lambda segment: abs(seconds - segment.middle))
        is_covered = abs(seconds - nearest.middle) <= nearest.half_span + _SEGMENT_MARGIN_SECONDS
        return nearest if is_covered else None

    def phase(self, seconds: float) -> float | None:
        """The predicted phase, from 0 to 1, or None if this time is not covered."""
        segment = self.segment(seconds)
        if segment is None:
            return None
        return float(segment.phase(seconds - segment.middle) % 1)

    def spin_freq(self, seconds: float) -> float:
        """The predicted spin frequency in Hz, or NaN if this time is not covered."""
        segment = self.segment(seconds)
        if segment is None:
            return np.nan
        return float(segment.phase.deriv()(seconds - segment.middle))

    def bin0_time_of(self, other: "PhaseClock") -> float:
        """The time of another archive's bin 0, counted from this clock's `day`."""
        return (other.day - self.day) * SECONDS_PER_DAY + other.bin0_time


@dataclass(frozen=True, eq=False)
class ArchiveTiming:
    """When an archive was recorded, and with what. Whatever its file does not say is left unset.

    span: the first and last MJD.
    lengths: (nrow,) the seconds that were integrated.
    bin0_times: (nrow,) seconds from the start of MJD `day` to each row's bin 0.
    untimed_reason: why there are no `bin0_times`, and what to do.
    lags: (nrow,) seconds by which each row's pulse is later in its bins than the middle row's.
    clock: its phase predictor, if that covers the middle row.
    """

    frontend: str = ""
    backend: str = ""
    span: tuple[float, float] | None = None
    lengths: np.ndarray | None = None
    day: int = 0
    bin0_times: np.ndarray | None = None
    untimed_reason: str = (
        "only PSRFITS gives its epoch exactly enough; convert it with pam -a PSRFITS"
    )
    lags: np.ndarray | None = None
    clock: PhaseClock | None = None


@np.errstate(all="ignore")
def read_timing(path: str) -> ArchiveTiming:
    """Read as much of an archive's timing as its file gives, which is none unless it is PSRFITS."""
    try:
        file = BinaryFile(path)
        if not is_fits(file):
            return ArchiveTiming()
        fits = Psrfits(file)
        day, start_seconds = fits.start
        epochs = start_seconds + fits.subint.scalars("OFFS_SUB")
        lengths = fits.subint.scalars("TSUBINT")
    except MinentError:
        return ArchiveTiming()
    if len(epochs) == 0:
        return ArchiveTiming()

    timing = ArchiveTiming(
        frontend=fits.primary.text("FRONTEND"),
        backend=fits.primary.text("BACKEND"),
        span=_mjd_span(day, epochs, lengths),
        lengths=lengths,
        day=day,
        untimed_reason="its predictor cannot say when bin 0 was; install an ephemeris with pam -E",
    )
    try:
        segments = tuple(read_segments(fits))
        if not segments and has_chebyshev_model(fits):
            return timing
    except (MinentError, ValueError, IndexError, ArithmeticError):  # The predictor is unreadable.
        return timing
    return _with_bin0_times(timing, fits, epochs, segments)


def _mjd_span(day: int, epochs: np.ndarray, lengths: np.ndarray) -> tuple[float, float] | None:
    """The first and last MJD of rows that are centred on `epochs`, in seconds from MJD `day`."""
    if day == 0 or not lengths.any():
        return None
    first = float(np.min(epochs - lengths / 2))
    last = float(np.max(epochs + lengths / 2))
    return day + first / SECONDS_PER_DAY, day + last / SECONDS_PER_DAY


def _with_bin0_times(
    timing: ArchiveTiming, fits: Psrfits, epochs: np.ndarray, segments: tuple[Segment, ...]
) -> ArchiveTiming:
    """Add the time of each row's bin 0 to `timing`, with its lags and clock, if they can be found.

    epochs: (nrow,) seconds from the start of `timing.day`. As in PSRCHIVE, the header's EPOCHS
        says whether they are the times of bin 0 already, or only nominal.
    """
    day, start_seconds = fits.start
    backend_delay = fits.primary.number("BE_DELAY")
    if not segments:
        return replace(timing, bin0_times=epochs + backend_delay)

    middle_row = len(epochs) // 2
    clock = PhaseClock(day=day, bin0_time=float(epochs[middle_row]), segments=segments)
    phases = np.array([clock.phase(epoch) for epoch in epochs], float)  # None becomes NaN.
    spin_freqs = np.array([clock.spin_freq(epoch) for epoch in epochs])

    epoch_kind = fits.subint.text("EPOCHS")
    is_nominal = epoch_kind != "VALID" and fits.subint.scalar("TSUBINT", middle_row) != 0
    if is_nominal:  # Bin 0 has phase 0, or else the phase of the start.
        bin0_phase = 0.0 if epoch_kind == "MIDTIME" else clock.phase(start_seconds)
        if bin0_phase is None:
            return timing
        bin0_times = epochs - (phases - bin0_phase) % 1 / spin_freqs
        lags = None
    else:
        bin0_times = epochs
        lag_turns = (phases[middle_row] - phases + 0.5) % 1 - 0.5
        lags = lag_turns / spin_freqs if abs(lag_turns).max() > _MIN_LAG_TURNS else None
    if not np.isfinite(bin0_times).all():
        return timing

    bin0_times = bin0_times + backend_delay
    timing = replace(timing, bin0_times=bin0_times, lags=lags)
    if not np.isfinite(phases[middle_row]):
        return timing
    return replace(timing, clock=replace(clock, bin0_time=float(bin0_times[middle_row])))
