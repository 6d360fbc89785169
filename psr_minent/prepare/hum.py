"""Find birdies: lone, strong harmonics in the sum of the rows, such as mains hum."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics import fourier, stats
from ..numerics.scan import Scan

# A harmonic is compared with this many on each side. As many at the start are left to the pulse.
_NEIGHBOURS = 10
_MIN_HARMONICS = 16  # A shorter spectrum has no room for that comparison.
_MIN_BIRDIE_SIGMAS = 7.0  # Noise never reaches this, even among millions of harmonics.
# A birdie has this many times its neighbours' excess power. A pulse's harmonics differ less.
_MIN_CONTRAST = 8.0


def find_birdies(scan: Scan) -> np.ndarray:
    """The indices of the lone, strong harmonics in a scan. A pulse's spectrum has none.

    They are sought in the sum of the channels' powers, and in the power of their sum at DM 0.
    """
    nchan, nharm = scan.spectra.shape
    if nharm < _MIN_HARMONICS:
        return np.zeros(0, int)
    scales = (fourier.mean_power(scan.spectra) + 1e-30) ** -0.5
    incoherent_powers = scales**2 @ fourier.power(scan.spectra)
    zero_dm_powers = fourier.power(scales @ scan.at(0.0).spectra)
    is_birdie = _stands_alone(incoherent_powers, nchan) | _stands_alone(zero_dm_powers, 1)
    is_birdie[:_NEIGHBOURS] = False
    return np.flatnonzero(is_birdie)


def _stands_alone(powers: np.ndarray, nsummed: int) -> np.ndarray:
    """Which `powers` (nharm,) stand far above both the noise and their neighbours.

    nsummed: the number of independent powers that were added to make each.
    """
    powers = powers / (stats.median(powers) + 1e-30)
    windows = sliding_window_view(np.pad(powers, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    third_highest = np.sort(windows)[:, -3]  # A birdie may straddle two harmonics.
    is_strong = stats.excess_sigma(powers, nsummed) > _MIN_BIRDIE_SIGMAS
    is_lone = powers - 1 > _MIN_CONTRAST * np.maximum(third_highest - 1, 0)
    return is_strong & is_lone
