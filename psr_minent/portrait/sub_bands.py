"""Choose the sub-bands and the harmonics of a portrait, for each kind of fit."""

from dataclasses import replace

import numpy as np

from ..model.pulse import Pulse, select_channels
from ..numerics.scan import band_starts, mean_bands
from .data import Portrait, make_portrait
from .noise import noise_without_evolution

# No portrait has more sub-bands. They are enough to follow scintles and a profile's evolution.
MAX_SUBBANDS = 64
# Harmonics beyond this one are dropped.
MAX_HARMONICS = 1023

# A free profile has its many models fitted in fewer sub-bands, and half as many harmonics.
_USUAL_SUBBANDS = 16
# A wide band gets more, to keep each this narrow in ln f. τ changes by 16% within that.
_MAX_LOG_WIDTH = 0.04
# This limit on their number overrides that on their width.
_MAX_FREE_SUBBANDS = 48

_SUB_BURST_SUBBANDS = 32
# Sub-bursts may have this many times the harmonics of their pile, up to a limit.
_SUB_BURST_SHARPNESS = 3
_MAX_SUB_BURST_HARMONICS = 192


def portrait_for_free_profile(pulse: Pulse, nharm: int, split: float = np.inf) -> Portrait:
    """The on-pulse band, in sub-bands of equal width in ln f.

    No sub-band spans a gap, or the frequency `split` (MHz) between two bands.
    """
    pulse = pulse.on_pulse_band
    log_freqs = np.log(pulse.freqs / pulse.freqs[0])
    span_without_gaps = np.minimum(np.diff(log_freqs), _MAX_LOG_WIDTH).sum()
    log_width = min(span_without_gaps / _USUAL_SUBBANDS, _MAX_LOG_WIDTH)
    log_width = max(log_width, span_without_gaps / _MAX_FREE_SUBBANDS, 1e-12)
    # The factor just under 1 keeps the top channel from starting a sub-band of its own.
    numbers = (log_freqs * (1 - 1e-9) / log_width).astype(int) + (pulse.freqs > split)
    _, starts = np.unique(numbers, return_index=True)
    portrait = make_portrait(pulse, starts, min(nharm, (MAX_HARMONICS + 1) // 2))
    return replace(_pivoted(portrait), split=split)


def portrait_for_sub_bursts(pulse: Pulse) -> Portrait:
    """The on-pulse band and as much again on each side, where fainter sub-bursts may lie."""
    low, high = pulse.on_pulse_band.freqs[[0, -1]]
    pulse = select_channels(pulse, abs(pulse.freqs - (low + high) / 2) <= 1.5 * (high - low))
    nharm = min(_SUB_BURST_SHARPNESS * len(pulse.signal_power), _MAX_SUB_BURST_HARMONICS)
    return _pivoted(make_portrait(pulse, band_starts(len(pulse.freqs), _SUB_BURST_SUBBANDS), nharm))


def _pivoted(portrait: Portrait) -> Portrait:
    """Pivot the slopes about the signal's centre, so the profile stays put as the DM changes."""
    pivot = np.average(portrait.slopes, weights=portrait.amplitudes**2)
    return replace(portrait, slopes=portrait.slopes - pivot)


def portrait_for_template(pulse: Pulse) -> Portrait:
    """The whole band, in sub-bands of equal width. Empty ones are left out."""
    freqs = pulse.freqs
    starts = np.arange(len(freqs))
    if len(freqs) > MAX_SUBBANDS:
        numbers = subband_indices(freqs, freqs[0], freqs[-1], MAX_SUBBANDS)
        _, starts = np.unique(numbers, return_index=True)
    variance = mean_bands(pulse.variance, pulse.amplitudes**2 / pulse.variance + 1e-300, starts)
    return noise_without_evolution(make_portrait(pulse, starts, MAX_HARMONICS), pulse, variance)


def subband_indices(freqs: np.ndarray, low: float, high: float, count: int) -> np.ndarray:
    """Which of `count` equal parts of `low` to `high` each frequency is in, or is nearest to."""
    positions = (np.asarray(freqs) - low) / max(high - low, 1e-9) * count
    return np.clip(positions, 0, count - 1).astype(int)
