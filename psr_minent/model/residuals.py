"""What a template leaves of a pulse, in a few wide parts of the band."""

from dataclasses import dataclass

import numpy as np

from ..numerics import fourier, stats
from ..numerics.scan import add_bands, band_starts

_PARTS = 4  # more would add noise, and the channels' own noise covers what is finer
_RIPPLE = 3.7  # σ that white noise seldom reaches in any block of harmonics
_JITTER = 3.0  # σ from which a change of shape widens the phase's error
_SHARP = 0.99  # of the template's slope power lies in the harmonics that are compared


@dataclass(frozen=True, eq=False)
class Residuals:
    """`left` and `model` (part, nharm) in units of the noise, and the parts' `strengths` (part,).

    allowed: (part, nharm) the power that noise leaves, the template's own included.
    """

    left: np.ndarray
    model: np.ndarray
    allowed: np.ndarray
    strengths: np.ndarray

    @property
    def _slope_power(self) -> np.ndarray:
        """What each harmonic (nharm,) adds to the precision of a phase."""
        return fourier.power(self.model).sum(axis=0) * fourier.numbers(self.model.shape[1]) ** 2

    @property
    def _sharp(self) -> slice:
        total = np.cumsum(self._slope_power)
        return slice(int(np.searchsorted(total, _SHARP * total[-1])) + 1)

    @property
    def misfit(self) -> float:
        """The fraction of the pulse's slope power that is missed. Baseline ripple hardly counts."""
        excess = (fourier.power(self.left) - self.allowed).sum(axis=0)[self._sharp]
        missed = max(float(excess @ fourier.numbers(len(excess)) ** 2), 0.0)
        return missed / (missed + float(self._slope_power.sum()) + 1e-30)

    @property
    def misfit_sigma(self) -> float:
        """How far `misfit` stands out of the noise."""
        powers = (fourier.power(self.left) / self.allowed).mean(axis=0)[self._sharp]
        return _excess(powers, fourier.numbers(len(powers)) ** 2, len(self.left))[1]

    def ripple(self) -> np.ndarray:
        """Each harmonic's factor (nharm,) for noise that many neighbouring channels share."""
        parts, count = self.left.shape
        if parts < 2:
            return np.ones(count)
        apart = self.left - np.outer(self.strengths, self.strengths @ self.left)
        powers = fourier.power(apart).sum(axis=0) / (parts - 1) / self.allowed.mean(axis=0)
        starts, sizes, _ = stats.log_blocks(count)
        means = np.add.reduceat(powers, starts) / sizes
        clear = stats.excess_sigma(means, sizes * (parts - 1)) > _RIPPLE
        return np.repeat(np.where(clear, means, 1), sizes)

    def jitter(self) -> float:
        """The factor for the phase's error, from a change of shape that the whole band shares."""
        allowed = (self.strengths @ np.sqrt(self.allowed - 1)) ** 2 + 1
        powers = fourier.power(self.strengths @ self.left) / allowed
        ratio, sigma = _excess(powers, self._slope_power + 1e-30, 1)
        return float(np.sqrt(ratio)) if sigma > _JITTER else 1.0


def _excess(powers: np.ndarray, weights: np.ndarray, repeats: int) -> tuple[float, float]:
    """The weighted mean of `powers`, each a mean of `repeats`, and its σ above 1."""
    shares = weights / weights.sum()
    ratio = shares @ powers
    return float(ratio), float(stats.excess_sigma(ratio, repeats / (shares @ shares)))


def residuals(
    aligned: np.ndarray,
    shapes: np.ndarray,
    variance: np.ndarray,
    weights: np.ndarray,
    amplitudes: np.ndarray,
) -> Residuals:
    """Of `aligned` spectra (n, nharm) less `amplitudes` × `shapes`, which have this `variance`."""
    lit = np.flatnonzero(amplitudes)
    starts, factors = band_starts(len(lit), _PARTS), amplitudes[lit, None].astype(float)
    norms = np.sqrt(add_bands(factors**2, starts))
    data, model, leaked = (
        add_bands(factors * values, starts) / norms * np.sqrt(weights)
        for values in (aligned[lit], factors * shapes[lit], factors * np.sqrt(variance[lit]))
    )
    model *= ((data * model.conj()).real.sum(axis=1) / fourier.power(model).sum(axis=1))[:, None]
    return Residuals(data - model, model, 1 + leaked**2, norms[:, 0] / np.linalg.norm(norms))
