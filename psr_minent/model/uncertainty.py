"""The errors of a DM: from the noise of the channels, and from the pulse's change of shape."""

import numpy as np

from ..numerics import fourier
from .pulse import Pulse
from .scattering.descatter import DescatteredScan
from .scattering.fit import ScatteringFit
from .scattering.weighing import error_about
from .weighted import WeightedScan

_BY_CHANCE = 2.0  # σ by which noise may set a less precise indicator apart from the best one


def optimum_error(
    pulse: Pulse, scan: WeightedScan, gradient: np.ndarray, curvature: float
) -> float:
    """The 1σ error of a smooth indicator's optimum: the noise in its slope over its curvature.

    The indicator changes by Re(conj(`gradient`) · dS) when the summed spectrum changes by dS.
    """
    if not curvature > 0:
        return np.inf
    rates = 2 * np.pi * fourier.harmonic_numbers(len(gradient))
    response = fourier.power(gradient) * rates**2 * pulse.noise_spectrum[: len(gradient)] / 2
    levers = scan.levers if isinstance(scan, DescatteredScan) else scan.slopes**2 @ scan.variance
    return float(pulse.error_scale * np.sqrt(np.sum(response * levers)) / curvature)


def systematic_error(diagnosis: ScatteringFit, dm: float, err: float) -> float:
    """The 1σ by which scattering and evolution may have moved a DM whose statistical 1σ is `err`.

    With `err`, it reaches the DM of every model that the data allow.
    """
    believed = diagnosis.adopted
    # An indicator that is noisier than the fit is excused the distance that its noise explains.
    by_chance = _BY_CHANCE**2 * max(err**2 - believed.err**2, 0)
    distance = np.sqrt(max((dm - believed.dm) ** 2 - by_chance, 0))
    total = error_about(
        believed.dm + np.copysign(distance, dm - believed.dm), diagnosis.dm_by_screen
    )
    beyond_noise = max(total**2 - min(err, believed.err) ** 2, 0)
    return float(np.sqrt(beyond_noise + diagnosis.err_unmodelled**2))
