"""Statistics of noise: its level and scatter despite outliers, and how far a power stands out.

SciPy has a running median and a median absolute deviation too, but importing it takes longer than
most measurements.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_SIGMA_PER_MAD = 1.4826  # A Gaussian's σ is this many median absolute deviations.
_MIN_TREND_CHANNELS = 8  # Fewer channels show no trend in their variances.
_TREND_HALF_WIDTH = 10  # The trend is the median of this many channels on each side.
_REAL_DEVIATION_SIGMAS = 4  # This far from the trend, a channel's variance is surely its own.


def median(values: np.ndarray) -> np.ndarray:
    """The median of finite values along the last axis. On small arrays NumPy's is far slower."""
    ordered = np.sort(values)
    size = ordered.shape[-1]
    return (ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2


def robust_std(deviations: np.ndarray) -> np.ndarray:
    """Estimate σ along the last axis from the median absolute deviation.

    The caller subtracts the centre: `deviations` are taken as they are.
    """
    return _SIGMA_PER_MAD * median(np.abs(deviations))


def running_median(values: np.ndarray, half: int) -> np.ndarray:
    """The median of each of `values` (n,) and `half` neighbours on each side. The ends reflect."""
    half = min(half, len(values) - 1)
    before = values[half:0:-1]
    after = values[-2 : -2 - half : -1]
    padded = np.concatenate([before, values, after])
    return median(sliding_window_view(padded, 2 * half + 1))


def excess_sigma(mean_power: np.ndarray | float, count: np.ndarray | float) -> np.ndarray:
    """The Gaussian σ by which a mean of `count` noise powers exceeds its expected value of 1.

    The mean is a reduced χ² with 2 × `count` degrees of freedom, so its cube root is nearly
    Gaussian (Wilson-Hilferty), with a mean of 1 − 1 / (9 count) and a variance of 1 / (9 count).
    """
    return 3 * np.sqrt(count) * (np.cbrt(mean_power) - 1 + 1 / (9 * count))


def scatter_factor(reduced_chi2: float, freedom: float, min_sigmas: float = 2.0) -> float:
    """The factor on errors that gives a reduced χ² of 1, if this one is `min_sigmas` too high."""
    is_scattered = freedom > 0 and excess_sigma(reduced_chi2, freedom / 2) > min_sigmas
    return float(reduced_chi2**0.5) if is_scattered else 1.0


def steady_variance(variance: np.ndarray, count: float) -> np.ndarray:
    """Take the scatter due to chance out of the channels' variances (nchan,).

    Each is a mean of `count` powers, so chance gives its logarithm a variance of 1 / `count`. The
    logarithms are shrunk towards their running median by the part of their scatter that chance
    explains. Clear outliers are left as they are.
    """
    if len(variance) < _MIN_TREND_CHANNELS:
        return variance
    logs = np.log(variance)
    trend = running_median(logs, _TREND_HALF_WIDTH)
    deviation = logs - trend
    scatter_over_chance = count * float(robust_std(deviation)) ** 2
    real_fraction = 1 - 1 / max(scatter_over_chance, 1)
    is_outlier = abs(deviation) * np.sqrt(count) > _REAL_DEVIATION_SIGMAS
    return np.exp(trend + deviation * np.where(is_outlier, 1, real_fraction))
