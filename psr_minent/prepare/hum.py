"""Lone, strong harmonics in the sum of the rows, such as mains hum."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics import fourier, stats
from ..numerics.scan import Scan

_AROUND = 10  # harmonics on each side that a line is compared with; the first few are the pulse's
_FEWEST = 16  # harmonics in a spectrum that has room for that
_SIGMAS = 7.0  # never reached by noise, even among millions of harmonics
_CONTRAST = 8.0  # over its neighbours; a pulse's harmonics differ less from one to the next


def birdies(scan: Scan) -> np.ndarray:
    """Indices of lone, strong harmonics, such as mains hum. A pulse's spectrum has none."""
    nchan, nharm = scan.spectra.shape
    if nharm < _FEWEST:
        return np.zeros(0, int)
    scale = (fourier.mean_power(scan.spectra) + 1e-30) ** -0.5
    lone = np.zeros(nharm, bool)
    for powers, count in (
        (scale**2 @ fourier.power(scan.spectra), nchan),
        (fourier.power(scale @ scan.at(0.0).spectra), 1),
    ):
        powers = powers / (stats.median(powers) + 1e-30)
        around = sliding_window_view(np.pad(powers, _AROUND, "reflect"), 2 * _AROUND + 1)
        others = np.sort(around)[:, -3]  # a line may straddle two harmonics
        lone |= (stats.excess_sigma(powers, count) > _SIGMAS) & (
            powers - 1 > _CONTRAST * np.maximum(others - 1, 0)
        )
    return np.flatnonzero(lone & (np.arange(nharm) >= _AROUND))
