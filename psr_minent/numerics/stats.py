"""Small statistical tools: what stands out from noise, and weighted means.

scipy.ndimage has the running filters too, but importing it takes longer than most measurements.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_BLOCK_RATIO = 1.3
_FEWEST = 8  # channels that show a trend in their variances
_OWN = 4  # σ from the trend at which a channel's variance is surely its own
_WEAK = 1.5  # σ from which a block next to the signal is more likely signal than noise
_GAP = 3  # blocks of noise that set a strong block apart from the signal


def median(values: np.ndarray) -> np.ndarray:
    """Median along the last axis of finite values; far quicker than numpy's on small arrays."""
    ordered = np.sort(values)
    size = ordered.shape[-1]
    return (ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2


def robust_std(deviations: np.ndarray) -> np.ndarray:
    """σ along the last axis from the median of |deviations|."""
    return 1.4826 * median(np.abs(deviations))


def running_median(values: np.ndarray, half: int) -> np.ndarray:
    """Median of each value and its `half` neighbours on each side, reflected at the ends."""
    half = min(half, len(values) - 1)
    padded = np.concatenate([values[half:0:-1], values, values[-2 : -2 - half : -1]])
    return median(sliding_window_view(padded, 2 * half + 1))


def running_sum(values: np.ndarray, half: int) -> np.ndarray:
    """Sum of each value and its `half` neighbours on each side, around the last axis."""
    wrapped = values.take(np.arange(-half - 1, values.shape[-1] + half), axis=-1, mode="wrap")
    sums = wrapped.cumsum(axis=-1)
    return sums[..., 2 * half + 1 :] - sums[..., : -2 * half - 1]


def dilate(mask: np.ndarray, reach: int) -> np.ndarray:
    """Widen a mask by `reach` on each side, around the last axis."""
    return running_sum(mask, reach) > 0


def excess_sigma(mean_power: np.ndarray | float, count: np.ndarray | float) -> np.ndarray:
    """Gaussian σ by which a mean of `count` noise powers exceeds 1 (Wilson and Hilferty)."""
    return 3 * np.sqrt(count) * (np.cbrt(mean_power) - 1 + 1 / (9 * count))


def steady_variance(variance: np.ndarray, count: float) -> np.ndarray:
    """Channel variances, each a mean of `count` powers, without the scatter due to chance."""
    if len(variance) < _FEWEST:
        return variance
    logs = np.log(variance)
    trend = running_median(logs, 10)
    deviation = logs - trend
    real = 1 - 1 / max(count * float(robust_std(deviation)) ** 2, 1)
    return np.exp(trend + deviation * np.where(abs(deviation) * np.sqrt(count) > _OWN, 1, real))


@functools.lru_cache(maxsize=256)
def log_blocks(count: int, smallest: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Starts, sizes and centres of ever wider blocks that cover `count` items."""
    edges = [0]
    while edges[-1] < count:
        edges.append(max(edges[-1] + smallest, round(edges[-1] * _BLOCK_RATIO)))
    if len(edges) > 2 and 2 * (count - edges[-2]) < edges[-1] - edges[-2]:
        del edges[-2]
    edges[-1] = count
    sizes = np.diff(edges)
    return np.array(edges[:-1]), sizes, edges[:-1] + (sizes - 1) / 2


def block_smooth(values: np.ndarray, smallest: int) -> np.ndarray:
    """A spectrum (n,) averaged in `log_blocks` and interpolated back."""
    starts, sizes, centres = log_blocks(len(values), smallest)
    return np.interp(np.arange(len(values)), centres, np.add.reduceat(values, starts) / sizes)


def signal_power(
    powers: np.ndarray, independent: float = 1.0, sure: float = 3.7, lone: float = 0.0
) -> np.ndarray:
    """The smooth signal-to-noise power in a spectrum (n,) whose noise has a mean power of 1.

    The result ends where the signal does, so it may be empty. That is after the last block which
    stands `sure` σ high (and `lone` σ, if only noise leads up to it), and the run of weaker ones
    that follows it. `independent` is the number of independent values per item.
    """
    starts, sizes, centres = log_blocks(len(powers), max(1, round(0.5 / independent)))
    means = np.add.reduceat(powers, starts) / sizes
    sigmas = excess_sigma(means, np.maximum(sizes * independent, 0.5))
    strong = np.flatnonzero(sigmas > sure)
    if not strong.size:
        return np.zeros(0)
    last = strong[-1]
    if sigmas[last] < lone and len(strong) > 1 and last > strong[-2] + _GAP:
        gap = slice(last - _GAP, last)
        size = sizes[gap].sum()
        if excess_sigma(means[gap] @ sizes[gap] / size, size * independent) < _WEAK:
            last = strong[-2]
    while last + 1 < len(starts) and sigmas[last + 1] > _WEAK:
        last += 1
    levels = np.maximum(means[: last + 2] - 1, 0)
    levels[last + 1 :] = 0
    stop = int(centres[last + 1]) + 1 if last + 1 < len(starts) else len(powers)
    # The interpolation is of the Wiener gain, which stays smooth where the power falls steeply.
    return 1 / np.interp(np.arange(stop), centres[: last + 2], 1 / (1 + levels)) - 1


def log_likelihood_ratio(powers: np.ndarray, independent: float) -> np.ndarray:
    """Log-likelihood (...) of smooth signal in each spectrum (..., n), against noise of power 1."""
    starts, sizes, _ = log_blocks(powers.shape[-1], max(1, round(0.5 / independent)))
    means = np.maximum(np.add.reduceat(powers, starts, axis=-1) / sizes, 1)
    return np.maximum(sizes * independent * (means - 1 - np.log(means)) - 1, 0).sum(axis=-1)


def wiener_gain(signal: np.ndarray) -> np.ndarray:
    """The Wiener gain of a signal-to-noise power."""
    return signal / (1 + signal)


@dataclass(frozen=True)
class Mean:
    """A weighted mean. `err` has been scaled up by √chi2_red where that is over 1."""

    value: float
    err: float
    chi2_red: float | None


def weighted_mean(values: np.ndarray, errors: np.ndarray) -> Mean:
    """The inverse-variance mean, with an error that allows for the scatter."""
    weights = np.asarray(errors, float) ** -2
    value = float(weights @ values / weights.sum())
    chi2 = float(weights @ (values - value) ** 2 / (len(values) - 1)) if len(values) > 1 else None
    return Mean(value, float(np.sqrt(max(chi2 or 1, 1) / weights.sum())), chi2)


def clip_at_all_scales(values: np.ndarray, level: float) -> np.ndarray:
    """`values` (..., n) of unit noise, with no run of 1, 2, 4, ... of them over `level` σ."""
    kept = np.clip(values, -level, level)
    means, cuts, size = kept, [], 1
    while means.shape[-1] >= _FEWEST:
        pairs, size = means.shape[-1] // 2, 2 * size
        whole = (means[..., : 2 * pairs : 2] + means[..., 1 : 2 * pairs : 2]) / 2
        means = np.clip(whole, -level / size**0.5, level / size**0.5)
        cuts.append(whole - means)
    for coarse, fine in zip(cuts[::-1], [*cuts[-2::-1], None]):
        spread = np.repeat(coarse, 2, axis=-1)
        if fine is None:
            kept[..., : spread.shape[-1]] -= spread
        else:
            fine[..., : spread.shape[-1]] += spread
    return kept


def peak_at_any_scale(values: np.ndarray, longest: float = np.inf) -> np.ndarray:
    """The most σ (...) in any run of 1, 2, 4, ... `longest` of unit-noise `values` (..., n)."""
    peak = abs(values).max(axis=-1)
    while values.shape[-1] >= 2 * _FEWEST and longest > 1:
        pairs, longest = values.shape[-1] // 2, longest / 2
        values = (values[..., : 2 * pairs : 2] + values[..., 1 : 2 * pairs : 2]) * 0.5**0.5
        peak = np.maximum(peak, abs(values).max(axis=-1))
    return peak
