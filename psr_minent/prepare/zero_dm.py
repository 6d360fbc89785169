"""The zero-DM filter for search-mode data, which acts only where the channels rise together."""

import numpy as np

from ..numerics import stats
from ..numerics.compiled import compiled

_EVENT_SIGMAS = 5.0  # of the channels' mean, over any span of time
_MIN_CHANNELS = 8  # the mean of fewer is too much each one's own
_MAX_SPARED_FRACTION = 0.6  # of the channels: where the pulse is in more, the rest give no mean


def subtract_common(spectra: np.ndarray, live: np.ndarray, spared: np.ndarray) -> np.ndarray:
    """Take the channels' mean out of `spectra` (time, nchan), of unit noise, where it stands out.

    live: (nchan,) the channels with data. spared: (time, nchan) samples that may hold the pulse.
    Returns the mean as it was, (time,), in units of its noise.
    """
    sums, counts = sum_channels(spectra, live, spared)
    counts = np.maximum(counts, 1)
    common = sums * (counts > (1 - _MAX_SPARED_FRACTION) * live.sum()) / np.sqrt(counts)
    strong = common != stats.clip_at_all_scales(common, _EVENT_SIGMAS)
    if live.sum() < _MIN_CHANNELS or not strong.any():
        return common
    mean = (common / np.sqrt(counts)).astype(np.float32)
    edges = np.flatnonzero(np.diff(stats.dilate(strong, 2), prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        event = slice(start, stop)
        _subtract_event(spectra[event], mean[event], live, spared[event])
    return common


def sum_channels(
    spectra: np.ndarray, live: np.ndarray, left_out: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sum of each spectrum's `live` channels and their number, both (time,).

    spectra, left_out: (time, nchan) the samples, and which of them are not to count.
    """
    sums, counts = np.empty((2, len(spectra)))
    _sum_channels(spectra, live, left_out, sums, counts)
    return sums, counts


def _subtract_event(
    spectra: np.ndarray, mean: np.ndarray, live: np.ndarray, spared: np.ndarray
) -> None:
    """Subtract one event's `mean` (time,) from its `spectra` (time, nchan).

    Each event has a spectrum of its own, which is fitted as far as it stands out of the noise.
    """
    products, norms = np.zeros((2, len(live)), np.float32)
    _correlate(spectra, mean, spared, products, norms)
    change = (products - norms) / np.maximum(norms, 1e-12)
    scatter = float(np.mean((change**2 * norms)[live]))
    gains = 1 + change * max(1 - 2 / max(scatter, 1e-12), 0)
    _subtract(spectra, mean, (gains * live).astype(np.float32))


@compiled
def _sum_channels(
    spectra: np.ndarray,
    live: np.ndarray,
    left_out: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill `sums` and `counts`, as `sum_channels` returns them."""
    for time in range(len(spectra)):
        total = np.float32(0)
        count = np.float32(0)
        for channel in range(len(live)):
            weight = np.float32(live[channel] & (not left_out[time, channel]))
            total += weight * spectra[time, channel]
            count += weight
        sums[time] = total
        counts[time] = count


@compiled
def _correlate(
    spectra: np.ndarray,
    mean: np.ndarray,
    left_out: np.ndarray,
    products: np.ndarray,
    norms: np.ndarray,
) -> None:
    """Add up each channel's sample × `mean` in `products`, and `mean`² in `norms`."""
    for time in range(len(spectra)):
        for channel in range(len(norms)):
            weight = np.float32(not left_out[time, channel]) * mean[time]
            products[channel] += weight * spectra[time, channel]
            norms[channel] += weight * mean[time]


@compiled
def _subtract(spectra: np.ndarray, mean: np.ndarray, gains: np.ndarray) -> None:
    """Take `mean` (time,) × `gains` (nchan,) from `spectra`."""
    for time in range(len(spectra)):
        for channel in range(len(gains)):
            spectra[time, channel] -= mean[time] * gains[channel]
