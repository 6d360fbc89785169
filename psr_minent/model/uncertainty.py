"""Carry the noise of the channels into the error of a DM."""

import numpy as np

from ..numerics import fourier
from .pulse import Pulse
from .weighted import Weighted


def optimum_error(pulse: Pulse, scan: Weighted, gradient: np.ndarray, curvature: float) -> float:
    """The 1σ error of a smooth indicator's optimum: the noise in its slope over its curvature.

    The indicator changes by Re(conj(`gradient`) · dS) when the summed spectrum changes by dS.
    """
    if not curvature > 0:
        return np.inf
    rates = 2 * np.pi * fourier.numbers(len(gradient))
    response = fourier.power(gradient) * rates**2 @ pulse.colour[: len(gradient)] / 2
    spread = np.sqrt(response * (scan.slopes**2 @ scan.variance))
    return float(pulse.error_scale * spread / curvature)
