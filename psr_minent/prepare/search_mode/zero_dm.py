"""The zero-DM filter for search-mode data, which acts only where the channels rise together.

See "RFI" in docs/detection.md.
"""

import numpy as np

from ...numerics.compiled import compiled
from ...numerics.runs import clip_at_all_scales, dilate

_EVENT_SIGMAS = 5.0  # The channels' mean makes an event if it reaches this over any span of time.
_EVENT_MARGIN_SAMPLES = 2  # An event is widened by this on each side.
_MIN_CHANNELS = 8  # The mean of fewer channels is too much each one's own.
_MAX_SPARED_FRACTION = 0.6  # Where the pulse is in more of the channels, the rest give no mean.
# An event has a spectrum of its own if its channels' gains scatter by more than this reduced χ².
_MIN_GAIN_CHI2 = 2


def subtract_zero_dm(spectra: np.ndarray, is_live: np.ndarray, is_spared: np.ndarray) -> np.ndarray:
    """Take the channels' mean out of `spectra` in place, wherever that mean stands out.

    Returns the mean from before the subtraction, (time,), in units of its noise.

    spectra: (time, nchan), of unit noise.
    is_live: (nchan,) the channels with data.
    is_spared: (time, nchan) samples that may hold the pulse, and so are left out of the mean.
    """
    nlive = is_live.sum()
    sums, counts = sum_channels(spectra, is_live, is_spared)
    counts = np.maximum(counts, 1)
    has_enough_channels = counts > (1 - _MAX_SPARED_FRACTION) * nlive
    zero_dm_snr = sums * has_enough_channels / np.sqrt(counts)
    is_strong = zero_dm_snr != clip_at_all_scales(zero_dm_snr, _EVENT_SIGMAS)
    if nlive < _MIN_CHANNELS or not is_strong.any():
        return zero_dm_snr

    mean = (zero_dm_snr / np.sqrt(counts)).astype(np.float32)
    is_in_event = dilate(is_strong, _EVENT_MARGIN_SAMPLES)
    edges = np.flatnonzero(np.diff(is_in_event, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        event = slice(start, stop)
        _subtract_event(spectra[event], mean[event], is_live, is_spared[event])
    return zero_dm_snr


def sum_channels(
    spectra: np.ndarray, is_live: np.ndarray, is_left_out: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sum of each spectrum's live channels, and their number, both (time,).

    spectra, is_left_out: (time, nchan) the samples, and which of them are not to count.
    """
    sums, counts = np.empty((2, len(spectra)))
    _sum_channels(spectra, is_live, is_left_out, sums, counts)
    return sums, counts


def _subtract_event(
    spectra: np.ndarray, mean: np.ndarray, is_live: np.ndarray, is_spared: np.ndarray
) -> None:
    """Subtract one event's `mean` (time,) from its `spectra` (time, nchan).

    Each event has a spectrum of its own, so each channel's gain on the mean is fitted by least
    squares. The gains are shrunk towards 1, except so far as they stand out of the noise.
    """
    products, norms = np.zeros((2, len(is_live)), np.float32)
    _correlate(spectra, mean, is_spared, products, norms)
    excess_gains = (products - norms) / np.maximum(norms, 1e-12)  # Their variance is 1 / norms.
    chi2_red = float(np.mean((excess_gains**2 * norms)[is_live]))
    real_fraction = max(1 - _MIN_GAIN_CHI2 / max(chi2_red, 1e-12), 0)
    gains = 1 + excess_gains * real_fraction
    _subtract(spectra, mean, (gains * is_live).astype(np.float32))


@compiled
def _sum_channels(
    spectra: np.ndarray,
    is_live: np.ndarray,
    is_left_out: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill `sums` and `counts` (time,) with the sum and the number of the channels that count."""
    for time in range(len(spectra)):
        total = np.float32(0)
        count = np.float32(0)
        for channel in range(len(is_live)):
            weight = np.float32(is_live[channel] & (not is_left_out[time, channel]))
            total += weight * spectra[time, channel]
            count += weight
        sums[time] = total
        counts[time] = count


@compiled
def _correlate(
    spectra: np.ndarray,
    mean: np.ndarray,
    is_left_out: np.ndarray,
    products: np.ndarray,
    norms: np.ndarray,
) -> None:
    """Add up each channel's sample × `mean` in `products`, and `mean`² in `norms`."""
    for time in range(len(spectra)):
        for channel in range(len(norms)):
            weight = np.float32(not is_left_out[time, channel]) * mean[time]
            products[channel] += weight * spectra[time, channel]
            norms[channel] += weight * mean[time]


@compiled
def _subtract(spectra: np.ndarray, mean: np.ndarray, gains: np.ndarray) -> None:
    """Take `mean` (time,) × `gains` (nchan,) from `spectra`."""
    for time in range(len(spectra)):
        for channel in range(len(gains)):
            spectra[time, channel] -= mean[time] * gains[channel]
