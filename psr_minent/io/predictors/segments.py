"""Phase predictors: tempo's polycos and tempo2's Chebyshev series, as segments of phase."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from ..psrfits.fitsfile import Hdu

_DAY = 86400
_POLYCO_REACH = 0.55  # of a block's span, on each side, as in PSRCHIVE
_ROUNDING_SECONDS = 1e-6  # of an MJD in double precision


class NotCovered(ValueError):
    """The predictor does not span an epoch."""


@dataclass(frozen=True, eq=False)
class Segment:
    """Pulse `phase` in turns, less a whole number, against seconds from `middle`, at `freq` MHz.

    middle: seconds from the start of a chosen MJD. reach: seconds on each side for which it holds.
    """

    middle: float
    reach: float
    freq: float
    phase: Chebyshev | Polynomial


def polyco_segment(
    middle: float, span: float, freq: float, phase: float, spin: float, terms: Sequence[float]
) -> Segment:
    """A polyco block, whose phase is `phase` + 60 × `spin` × T + the polynomial of `terms` in T.

    T is in minutes from `middle`, which is in days from the chosen MJD. `span` is in minutes.
    """
    in_seconds = Polynomial(np.array(terms, float) / 60.0 ** np.arange(len(terms)))
    return Segment(
        middle=middle * _DAY,
        reach=_POLYCO_REACH * span * 60,
        freq=freq or np.inf,
        phase=Polynomial([phase % 1, spin]) + in_seconds,
    )


def table_segments(table: Hdu, day: int) -> list[Segment]:
    """The current blocks of a POLYCO table, with their times counted from MJD `day`."""
    count = int(table.scalar("NPBLK", -1))
    return [
        polyco_segment(
            middle=float(np.round(table.scalar("REF_MJD", row) - day, 10)),
            span=table.scalar("NSPAN", row),
            freq=table.scalar("REF_FREQ", row),
            phase=table.scalar("REF_PHS", row),
            spin=table.scalar("REF_F0", row),
            terms=table.cell("COEFF", row)[: max(int(table.scalar("NCOEF", row)), 1)].tolist(),
        )
        for row in (range(table.nrow)[-count:] if count > 0 else range(table.nrow))
    ]


def chebyshev_segments(lines: Sequence[str], day: int) -> list[Segment]:
    """The ChebyModels in a tempo2 predictor, each in the middle of its band; none if unreadable."""
    try:
        return [_chebyshev(text.split(), day) for text in " ".join(lines).split("BEGIN")[1:]]
    except (ValueError, IndexError, ArithmeticError):
        return []


def _chebyshev(words: list[str], day: int) -> Segment:
    def after(key: str, count: int = 1) -> list[Decimal]:
        return [Decimal(word) for word in words[words.index(key) + 1 :][:count]]

    start, stop = (float((mjd - day) * _DAY) for mjd in after("TIME_RANGE", 2))
    freq = float(sum(after("FREQ_RANGE", 2)) / 2)
    body = words[words.index("COEFFS") : words.index("END")]
    numbers = [Decimal(word) for word in body if word not in ("COEFFS", "ChebyModel")]
    numbers[0] %= 4  # it is halved twice below, and holds too many turns for a float
    terms = np.array(numbers, float).reshape(int(after("NCOEFF_TIME")[0]), -1)
    terms[0] /= 2  # tempo2 halves the constant terms
    terms[:, 0] /= 2
    series = chebyshev.chebval(0.0, terms.T)
    series[0] += float(after("DISPERSION_CONSTANT")[0]) / freq**2
    reach = (stop - start) / 2
    if not 0 < reach < np.inf:
        raise ValueError("TIME_RANGE")
    return Segment(start + reach, reach, freq, Chebyshev(series, domain=[-reach, reach]))


def nearest_segments(segments: Sequence[Segment], seconds: np.ndarray) -> np.ndarray:
    """For each of the `seconds` (n,), the index of the nearest of the segments that span it."""
    nearest, least = np.full(len(seconds), -1), np.full(len(seconds), np.inf)
    for index, segment in enumerate(segments):
        distance = abs(seconds - segment.middle)
        better = (distance <= segment.reach + _ROUNDING_SECONDS) & (distance < least)
        nearest[better], least[better] = index, distance[better]
    if np.any(nearest < 0):
        raise NotCovered
    return nearest


def periods(segments: Sequence[Segment], seconds: np.ndarray) -> np.ndarray:
    """The apparent periods (n,) at `seconds` (n,). Both are in seconds."""
    nearest = nearest_segments(segments, seconds)
    spins = np.empty(len(seconds))
    for index in np.unique(nearest):
        segment, chosen = segments[index], nearest == index
        spins[chosen] = segment.phase.deriv()(seconds[chosen] - segment.middle)
    return 1 / spins
