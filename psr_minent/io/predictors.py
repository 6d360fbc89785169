"""Folding periods from phase predictors: tempo's polycos, and tempo2's T2PREDICT."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .fitsfile import Hdu


class NotCovered(ValueError):
    """The predictor does not span an epoch."""


@dataclass(frozen=True)
class PolycoBlock:
    """Phase = 60 × `spin` × T + the polynomial of `terms` in T, the minutes from `centre`.

    centre: days after a whole MJD. span: minutes. spin: Hz.
    """

    centre: float
    span: float
    spin: float
    terms: Sequence[float]


def table_blocks(table: Hdu, day: int) -> list[PolycoBlock]:
    """The current blocks of a POLYCO table, with their times counted from MJD `day`."""
    count = int(table.scalar("NPBLK", -1))
    return [
        PolycoBlock(
            centre=float(np.round(table.scalar("REF_MJD", row) - day, 10)),
            span=table.scalar("NSPAN", row),
            spin=table.scalar("REF_F0", row),
            terms=table.cell("COEFF", row)[: max(int(table.scalar("NCOEF", row)), 1)].tolist(),
        )
        for row in (range(table.nrow)[-count:] if count > 0 else range(table.nrow))
    ]


def polyco_periods(blocks: Sequence[PolycoBlock], fractions: np.ndarray) -> np.ndarray:
    """Periods (s) at these `fractions` of the blocks' day, each from the nearest block."""
    if not blocks:
        raise NotCovered("POLYCO")
    centres = np.array([block.centre for block in blocks])
    nearest = np.array([np.argmin(abs(centres - fraction)) for fraction in fractions])
    spin = np.empty(len(fractions))
    for index in np.unique(nearest):
        block, chosen = blocks[index], nearest == index
        minutes = (fractions[chosen] - block.centre) * 1440
        if abs(minutes).max() > 0.55 * block.span:
            raise NotCovered("POLYCO")
        drift = polynomial.polyval(minutes, polynomial.polyder(np.array(block.terms, float)))
        spin[chosen] = block.spin + drift / 60
    return 1 / spin


def chebyshev_periods(lines: list[str], day: int, fractions: np.ndarray) -> np.ndarray | None:
    """Periods (s) from a tempo2 predictor, in the middle of its band; None if it is unreadable."""
    try:
        segments = [_segment(text.split(), day) for text in " ".join(lines).split("BEGIN")[1:]]
    except (ValueError, IndexError, ArithmeticError):
        return None
    if not segments:
        return None
    spans = np.array([span for span, _ in segments])
    periods = np.empty(len(fractions))
    for i, fraction in enumerate(fractions):
        inside = (spans[:, 0] <= fraction) & (fraction <= spans[:, 1])
        if not inside.any():
            raise NotCovered("T2PREDICT")
        best = np.argmin(np.where(inside, abs(spans.mean(axis=1) - fraction), np.inf))
        start, stop = spans[best]
        turns_per_x = chebyshev.chebval(
            2 * (fraction - start) / (stop - start) - 1, segments[best][1]
        )
        periods[i] = (stop - start) * 86400 / (2 * turns_per_x)
    return periods


def _segment(tokens: list[str], day: int) -> tuple[tuple[float, float], np.ndarray]:
    """A segment's span in days after `day`, and the Chebyshev series of its phase derivative."""
    at = tokens.index("TIME_RANGE")
    span = float(Decimal(tokens[at + 1]) - day), float(Decimal(tokens[at + 2]) - day)
    ntime, nfreq = (int(tokens[tokens.index(key) + 1]) for key in ("NCOEFF_TIME", "NCOEFF_FREQ"))
    body = tokens[tokens.index("COEFFS") : tokens.index("END")]
    numbers = [float(token) for token in body if token not in ("COEFFS", "ChebyModel")]
    terms = np.reshape(numbers, (ntime, nfreq))
    terms[:, 0] /= 2  # tempo2 halves the constant terms
    return span, chebyshev.chebder(chebyshev.chebval(0.0, terms.T))
