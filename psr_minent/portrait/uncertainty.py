"""The errors of a DM: from the noise of the channels, and from the pulse's change of shape."""

import numpy as np

from ..model.pulse import Pulse
from ..model.weighted_scan import WeightedScan
from ..numerics import fourier
from .scattering.descatter import DescatteredScan
from .scattering.fit import ScatteringFit
from .scattering.weighing import error_reaching_screens

# Noise may set a less precise indicator apart from the scattering fit by this many σ.
_CHANCE_SIGMAS = 2.0


def optimum_error(
    pulse: Pulse, scan: WeightedScan, gradient: np.ndarray, curvature: float
) -> float:
    """The 1σ error of the DM at a smooth indicator's optimum, by propagating the noise.

    It is the noise in the indicator's derivative by DM, over its `curvature` there. The indicator
    changes by Re(conj(Γ) · dS) when the summed spectrum changes by dS, where Γ is `gradient`
    (nharm,). So the derivative's variance is Σ |Γ_k|² (2πk)² N_k V_k / 2, where N is the noise
    spectrum and V the weighted variance of the channels' slopes.
    """
    if not curvature > 0:
        return np.inf
    if isinstance(scan, DescatteredScan):
        slope_variances = scan.slope_variances
    else:
        slope_variances = scan.slopes**2 @ scan.variance
    nharm = len(gradient)
    angular_rates = 2 * np.pi * fourier.harmonic_numbers(nharm)
    harmonic_terms = fourier.power(gradient) * angular_rates**2 * pulse.noise_spectrum[:nharm] / 2
    derivative_sigma = np.sqrt(np.sum(harmonic_terms * slope_variances))
    return float(pulse.error_inflation * derivative_sigma / curvature)


def systematic_error(scattering_fit: ScatteringFit, dm: float, err: float) -> float:
    """The 1σ by which scattering and evolution may have moved a DM whose statistical 1σ is `err`.

    Added to `err` in quadrature, it reaches the DM of every model that the data allow.
    See "`err_sys`" in docs/scattering.md.
    """
    adopted = scattering_fit.adopted
    # An indicator that is noisier than the fit is excused the distance that its noise explains.
    offset = dm - adopted.dm
    added_variance = max(err**2 - adopted.err**2, 0)
    distance = np.sqrt(max(offset**2 - _CHANCE_SIGMAS**2 * added_variance, 0))
    excused_dm = adopted.dm + np.copysign(distance, offset)

    # The screens' errors hold the noise, which `err` counts already.
    total_err = error_reaching_screens(excused_dm, scattering_fit.dm_by_screen)
    systematic_variance = max(total_err**2 - min(err, adopted.err) ** 2, 0)
    return float(np.sqrt(systematic_variance + scattering_fit.err_unmodelled**2))
