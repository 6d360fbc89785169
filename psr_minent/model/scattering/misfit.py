"""Test a fit against the data: do the sub-bands' shapes and arrival times follow it?"""

from dataclasses import dataclass

import numpy as np

from ...numerics import fourier, stats
from .evolution import Evolving
from .portrait import PortraitModel

_CHANCE_SIGMAS = 2.0  # a χ² within this many σ of the noise's counts as no misfit
_SHAPE_MODES = 20.0  # a change of shape counts as noise that is spread over this many modes
_TREND_ORDER = 2  # of the polynomial in ln f that a smooth change of shape follows


@dataclass(frozen=True)
class Misfit:
    """What the best model leaves unexplained. Each χ² is beyond that of the noise.

    shape_chi2: of the smooth change of shape across the band.
    shape_fraction: that change's rms, as a fraction of the pulse.
    arrival_chi2: of the sub-bands' arrival times.
    arrival_rms: their weighted rms about the model, in turns.
    shape_sigmas, arrival_sigmas: by how many σ each χ² exceeds the noise's.
    """

    shape_chi2: float
    shape_fraction: float
    shape_sigmas: float
    arrival_chi2: float
    arrival_rms: float
    arrival_sigmas: float

    @property
    def added_variance(self) -> float:
        """The change of shape as further noise, in units of the noise's variance."""
        return self.shape_chi2 / _SHAPE_MODES


def measure_misfit(fit: Evolving, steps: np.ndarray, scale: float) -> Misfit:
    """The misfit of `fit` after `steps` (p,). The noise has `scale` times its expected variance."""
    portrait, residuals = fit.portrait, fit.residuals(steps)
    shape_chi2, shape_sigmas = change_of_shape(portrait, residuals, scale)
    times, errs = portrait.lateness(residuals)
    chi2 = float(np.sum((times / errs) ** 2))
    freedom = len(times) - 2
    arrival_chi2, arrival_sigmas = _excess(chi2, scale * freedom, freedom)
    return Misfit(
        shape_chi2=shape_chi2,
        shape_fraction=float(np.sqrt(shape_chi2) / portrait.snr),
        shape_sigmas=shape_sigmas,
        arrival_chi2=arrival_chi2,
        arrival_rms=float(np.sqrt(chi2 / np.sum(errs**-2.0))),
        arrival_sigmas=arrival_sigmas,
    )


def change_of_shape(
    portrait: PortraitModel, residuals: np.ndarray, scale: float
) -> tuple[float, float]:
    """The χ² beyond the noise's of a smooth change across the band in `residuals`, and its σ."""
    trends, gain = _trends(portrait), portrait.bands.gain
    along = np.einsum("jnk,nk->jk", trends.conj(), residuals)
    chi2 = float(fourier.power(along).sum(axis=0) @ gain)
    freedom = 2 * len(trends) * gain.sum() ** 2 / (gain @ gain)
    return _excess(chi2, scale * 2 * len(trends) * gain.sum(), freedom)


def _trends(portrait: PortraitModel) -> np.ndarray:
    """Unit vectors (n, nband, nharm) for a change of each harmonic as ln f, and as its square."""
    logs = np.log(portrait.bands.freqs / portrait.broadening.freq)[:, None]
    trends = [portrait.directions]
    for _ in range(min(_TREND_ORDER, len(logs) - 1)):
        trend = trends[-1] * logs
        for other in trends:
            trend = trend - other * np.einsum("nk,nk->k", other.conj(), trend)
        trends.append(trend / np.sqrt(fourier.power(trend).sum(axis=0) + 1e-300))
    return np.array(trends)[1:]


def _excess(chi2: float, expected: float, freedom: float) -> tuple[float, float]:
    """The part of `chi2` that chance does not explain, and its σ above the `expected` value."""
    if freedom < 1:
        return 0.0, 0.0
    by_chance = expected * (1 + _CHANCE_SIGMAS * np.sqrt(2 / freedom))
    sigmas = stats.excess_sigma(np.array(chi2 / expected), freedom / 2)
    return float(max(chi2 - by_chance, 0)), float(sigmas)
