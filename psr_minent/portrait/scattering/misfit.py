"""Test whether the sub-bands' shapes and arrival times follow a fit.

See "Testing the fit" in docs/scattering.md.
"""

from dataclasses import dataclass

import numpy as np

from ...numerics import fourier, stats
from ..evidence import MISFIT_DEGREES_OF_FREEDOM
from ..free_profile import FreeProfile

# A χ² within this many σ of the noise's counts as no misfit.
_CHANCE_SIGMAS = 2.0
# A smooth change of shape follows a polynomial in ln f of this order.
_TREND_ORDER = 2


@dataclass(frozen=True)
class Misfit:
    """What the best model leaves unexplained. Each χ² is the excess over what noise may give.

    shape_chi2: the χ² of the smooth change of shape across the band.
    shape_fraction: that change's rms, as a fraction of the pulse.
    arrival_chi2: the χ² of the sub-bands' arrival times.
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
        """The variance that the change of shape adds to the noise's, if it is counted as noise."""
        return self.shape_chi2 / MISFIT_DEGREES_OF_FREEDOM


def measure_misfit(model: FreeProfile, residuals: np.ndarray, variance_scale: float) -> Misfit:
    """Measure the change of shape and the scatter of arrival times in a model's `residuals`.

    They are (nband, nharm), and may have had a model of evolution taken out too.
    """
    shape_chi2, shape_sigmas = change_of_shape(model, residuals, variance_scale)
    lags, lag_errs = model.arrival_lags(residuals)
    lag_chi2 = float(np.sum((lags / lag_errs) ** 2))
    dof = len(lags) - 2  # The phase and the DM were fitted.
    arrival_chi2, arrival_sigmas = _excess_chi2(lag_chi2, expected=variance_scale * dof, dof=dof)
    return Misfit(
        shape_chi2=shape_chi2,
        shape_fraction=float(np.sqrt(shape_chi2) / model.snr),
        shape_sigmas=shape_sigmas,
        arrival_chi2=arrival_chi2,
        arrival_rms=float(np.sqrt(lag_chi2 / np.sum(lag_errs**-2.0))),
        arrival_sigmas=arrival_sigmas,
    )


def change_of_shape(
    model: FreeProfile, residuals: np.ndarray, variance_scale: float
) -> tuple[float, float]:
    """The `_excess_chi2` of the part of `residuals` (nband, nharm) that is smooth in frequency."""
    trends = _trend_vectors(model)
    gain = model.portrait.gain
    coefficients = np.einsum("jnk,nk->jk", trends.conj(), residuals)
    chi2 = float(fourier.power(coefficients).sum(axis=0) @ gain)
    expected = variance_scale * 2 * len(trends) * gain.sum()
    # The harmonics have unequal weights, so this is Satterthwaite's effective number.
    dof = 2 * len(trends) * gain.sum() ** 2 / (gain @ gain)
    return _excess_chi2(chi2, expected, dof)


def _trend_vectors(model: FreeProfile) -> np.ndarray:
    """Unit vectors (ntrend, nband, nharm) for a change of each harmonic as powers of ln f.

    The Gram-Schmidt process makes them orthogonal to each other and to the profile.
    """
    log_freqs = np.log(model.portrait.freqs / model.broadening.freq)[:, None]
    basis = [model.unit_vectors]
    for _ in range(min(_TREND_ORDER, len(log_freqs) - 1)):
        trend = basis[-1] * log_freqs
        for earlier in basis:
            trend = trend - earlier * np.einsum("nk,nk->k", earlier.conj(), trend)
        basis.append(trend / np.sqrt(fourier.power(trend).sum(axis=0) + 1e-300))
    return np.array(basis)[1:]


def _excess_chi2(chi2: float, expected: float, dof: float) -> tuple[float, float]:
    """The part of `chi2` that chance does not explain, and the whole one's significance in σ."""
    if dof < 1:
        return 0.0, 0.0
    max_by_chance = expected * (1 + _CHANCE_SIGMAS * np.sqrt(2 / dof))
    sigmas = stats.excess_sigma(np.array(chi2 / expected), dof / 2)
    return float(max(chi2 - max_by_chance, 0)), float(sigmas)
