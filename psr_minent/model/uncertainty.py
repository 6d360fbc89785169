"""The errors of a DM: from the noise of the channels, and from the pulse's change of shape."""

import numpy as np

from ..numerics import fourier
from .descatter import Descattered
from .pulse import Pulse
from .scattering import Diagnosis
from .weighted import Weighted

_BY_CHANCE = 2.0  # σ by which noise may set a less precise indicator apart from the best one


def optimum_error(pulse: Pulse, scan: Weighted, gradient: np.ndarray, curvature: float) -> float:
    """The 1σ error of a smooth indicator's optimum: the noise in its slope over its curvature.

    The indicator changes by Re(conj(`gradient`) · dS) when the summed spectrum changes by dS.
    """
    if not curvature > 0:
        return np.inf
    rates = 2 * np.pi * fourier.numbers(len(gradient))
    response = fourier.power(gradient) * rates**2 * pulse.colour[: len(gradient)] / 2
    levers = scan.levers if isinstance(scan, Descattered) else scan.slopes**2 @ scan.variance
    return float(pulse.error_scale * np.sqrt(np.sum(response * levers)) / curvature)


def systematic_error(diagnosis: Diagnosis, dm: float, err: float) -> float:
    """The 1σ by which scattering and evolution may have moved a DM whose statistical 1σ is `err`.

    It is the DM's distance from the mean of all accounts of the pulse, and that mean's own doubt.
    """
    excess = err**2 - diagnosis.believed.err**2  # also the variance of that distance, by chance
    distance = max((dm - diagnosis.dm) ** 2 - _BY_CHANCE**2 * max(excess, 0), 0)
    return float(np.sqrt(diagnosis.spread**2 + max(-excess, 0) + distance))
