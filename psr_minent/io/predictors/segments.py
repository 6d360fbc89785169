"""Phase predictors as segments, each a polynomial that gives the phase over a span of time.

Times are in seconds from the start of a chosen MJD, as a whole MJD in one float is too coarse.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from ...numerics.units import SECONDS_PER_DAY

# A polyco block holds for this part of its span on each side of its middle, as in PSRCHIVE.
_POLYCO_HALF_SPAN_FRACTION = 0.55
# An MJD in double precision is rounded by about this much.
_MJD_ROUNDING_SECONDS = 1e-6


class NotCovered(ValueError):
    """The predictor does not span an epoch."""


@dataclass(frozen=True, eq=False)
class Segment:
    """One polyco block, or one ChebyModel of a tempo2 predictor.

    middle: seconds from the start of the chosen MJD.
    half_span: the seconds on each side of `middle` for which it holds.
    freq: the observing frequency in MHz at which it gives the phase.
    phase: the phase in turns, less a whole number, as a function of seconds from `middle`.
    """

    middle: float
    half_span: float
    freq: float
    phase: Chebyshev | Polynomial


def apparent_periods(segments: Sequence[Segment], seconds: np.ndarray) -> np.ndarray:
    """Predict the periods (n,) at the times `seconds` (n,). Both are in seconds."""
    nearest = nearest_segments(segments, seconds)
    spin_freqs = np.empty(len(seconds))
    for index in np.unique(nearest):
        segment = segments[index]
        is_in_segment = nearest == index
        spin_freqs[is_in_segment] = segment.phase.deriv()(seconds[is_in_segment] - segment.middle)
    return 1 / spin_freqs


def nearest_segments(segments: Sequence[Segment], seconds: np.ndarray) -> np.ndarray:
    """Find the index of the nearest segment that spans each of the times `seconds` (n,).

    Raise `NotCovered` if there is a time that none spans.
    """
    nearest = np.full(len(seconds), -1)
    min_distances = np.full(len(seconds), np.inf)
    for index, segment in enumerate(segments):
        distances = abs(seconds - segment.middle)
        is_spanned = distances <= segment.half_span + _MJD_ROUNDING_SECONDS
        is_nearer = is_spanned & (distances < min_distances)
        nearest[is_nearer] = index
        min_distances[is_nearer] = distances[is_nearer]
    if np.any(nearest < 0):
        raise NotCovered
    return nearest


def polyco_segment(
    *,
    middle_days: float,
    span_minutes: float,
    freq: float,
    ref_phase: float,
    spin_freq: float,
    coefficients: Sequence[float],
) -> Segment:
    """Convert a polyco block, whose phase is ref_phase + 60 spin_freq T + Σ coefficients[i] T^i.

    T is in minutes from `middle_days`, which counts from the start of the chosen MJD. `spin_freq`
    is in Hz. `freq` is in MHz, and 0 stands for infinite frequency.
    """
    in_seconds = np.array(coefficients, float) / 60.0 ** np.arange(len(coefficients))
    return Segment(
        middle=middle_days * SECONDS_PER_DAY,
        half_span=_POLYCO_HALF_SPAN_FRACTION * span_minutes * 60,
        freq=np.inf if freq == 0 else freq,
        phase=Polynomial([ref_phase % 1, spin_freq]) + Polynomial(in_seconds),
    )


def parse_chebyshev_segments(lines: Sequence[str], day: int) -> list[Segment]:
    """Parse the ChebyModels in a tempo2 predictor, with times counted from MJD `day`.

    The list is empty if any of them is unreadable.
    """
    models = " ".join(lines).split("BEGIN")[1:]
    try:
        return [_parse_chebyshev_model(model.split(), day) for model in models]
    except (ValueError, IndexError, ArithmeticError):
        return []


def _parse_chebyshev_model(words: list[str], day: int) -> Segment:
    """Parse one ChebyModel, and evaluate it in the middle of its band.

    Its phase is Σ c_ij T_i(x) T_j(y) + DISPERSION_CONSTANT / freq², where x and y run from -1 to 1
    over TIME_RANGE and FREQ_RANGE.
    """

    def numbers_after(key: str, count: int) -> list[Decimal]:
        first = words.index(key) + 1
        return [Decimal(word) for word in words[first : first + count]]

    start_mjd, stop_mjd = numbers_after("TIME_RANGE", 2)
    start = float((start_mjd - day) * SECONDS_PER_DAY)
    stop = float((stop_mjd - day) * SECONDS_PER_DAY)
    freq = float(sum(numbers_after("FREQ_RANGE", 2)) / 2)
    (ntime,) = numbers_after("NCOEFF_TIME", 1)
    (dispersion_constant,) = numbers_after("DISPERSION_CONSTANT", 1)

    body = words[words.index("COEFFS") : words.index("END")]
    numbers = [Decimal(word) for word in body if word not in ("COEFFS", "ChebyModel")]
    numbers[0] %= 4  # It is halved twice below, and holds too many turns for a float.
    coefficients = np.array(numbers, float).reshape(int(ntime), -1)
    coefficients[0] /= 2  # tempo2 halves the constant terms.
    coefficients[:, 0] /= 2
    time_coefficients = chebyshev.chebval(0.0, coefficients.T)
    time_coefficients[0] += float(dispersion_constant) / freq**2

    half_span = (stop - start) / 2
    if not 0 < half_span < np.inf:
        raise ValueError("TIME_RANGE")
    return Segment(
        middle=start + half_span,
        half_span=half_span,
        freq=freq,
        phase=Chebyshev(time_coefficients, domain=[-half_span, half_span]),
    )
