"""Folding periods from the phase predictors stored in PSRFITS: POLYCO and T2PREDICT."""

from decimal import Decimal

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .fitsfile import Hdu


class NotCovered(ValueError):
    """The predictor does not span an epoch."""


def polyco_periods(table: Hdu, day: int, fractions: np.ndarray) -> np.ndarray:
    """Periods (s) at MJD `day` + `fractions`, each from the nearest of the current blocks."""
    count = int(table.scalar("NPBLK", -1))
    rows = range(table.nrow)[-count:] if count > 0 else range(table.nrow)
    centres = np.round([table.scalar("REF_MJD", row) - day for row in rows], 10)
    nearest = np.array([np.argmin(abs(centres - fraction)) for fraction in fractions])
    spin = np.empty(len(fractions))
    for block in np.unique(nearest):
        row, chosen = rows[block], nearest == block
        minutes = (fractions[chosen] - centres[block]) * 1440
        if abs(minutes).max() > 0.55 * table.scalar("NSPAN", row):
            raise NotCovered("POLYCO")
        terms = table.cell("COEFF", row)[: max(int(table.scalar("NCOEF", row)), 1)]
        drift = polynomial.polyval(minutes, polynomial.polyder(terms.astype(float)))
        spin[chosen] = table.scalar("REF_F0", row) + drift / 60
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
