"""Put back what a zero-DM filter took from a pulse, if the data's owner applied one.

The filter subtracts the channels' mean from each spectrum. That is the joint fit's signal at DM 0,
but known to be there in every harmonic. See "Zero-DM filtered data" in docs/detection.md.
"""

from dataclasses import replace

import numpy as np

from ...model.pulse import Pulse
from ...model.trials import DmBounds, trial_grid
from ...numerics import fourier, stats
from ...numerics.peak import find_peak
from ...numerics.scan import Scan
from .zero_dm_fit import (
    MIN_SEPARATION,
    fit_jointly,
    unit_vector,
    whiten_channels,
    whitened_strengths,
)
from .zero_dm_subtraction import ZeroDmSubtraction, refit_strengths

# After the filter, the channels' sum has under this part of their noise power, by this many σ.
_MAX_NOISE_FRACTION = 0.5
_MIN_DEFICIT_SIGMAS = 5.0


def is_zero_dm_filtered(pulse: Pulse) -> bool:
    """Whether the noise cancels in the sum at DM 0, which it does only after such a filter."""
    channels = whiten_channels(pulse, pulse.scan.nharm)
    powers = fourier.power((channels.spectra * channels.to_zero_dm).sum(axis=0)) / len(pulse.freqs)
    # The median of noise powers is ln 2 times their mean, and is as sure as the mean of half.
    level = float(stats.median(powers)) / np.log(2)
    is_significant = stats.excess_sigma(level, len(powers) / 2) < -_MIN_DEFICIT_SIGMAS
    return bool(level < _MAX_NOISE_FRACTION and is_significant)


def undo_filter(filtered: Scan, guide: Pulse, bounds: DmBounds) -> ZeroDmSubtraction:
    """Give the `filtered` channels the mean that a pulse like `guide` has, at its likeliest DM."""
    nharm = len(guide.signal_power)
    # The filter takes most from the lowest harmonics, but a pulse has no less there than above.
    signal = np.maximum.accumulate(guide.signal_power[::-1])[::-1]
    channels = whiten_channels(replace(guide, scan=filtered), nharm)
    strengths = whitened_strengths(guide)
    fit = fit_jointly(channels, strengths, unit_vector(np.ones(len(strengths))))
    fit = refit_strengths(fit, channels) or fit

    # Take out all that a signal at DM 0 could explain. The pulse keeps `separation` of its power.
    common = fit.zero_dm_strengths[:, None] * channels.to_zero_dm.conj()
    removed = common * fit.zero_dm_sum.astype(np.complex64)
    remainder = replace(filtered, spectra=strengths[:, None] * (channels.spectra - removed))
    overlaps = replace(filtered, spectra=strengths[:, None] * common)

    def log_likelihood(dms: np.ndarray) -> np.ndarray:
        kept_signal = signal * np.maximum(1 - fourier.power(overlaps.summed(dms)), 0)
        powers = fourier.power(remainder.summed(dms)) * signal / (1 + kept_signal)
        return np.sum(powers - np.log1p(kept_signal), axis=1)

    dm = find_peak(log_likelihood, replace(trial_grid(guide, bounds, nharm), shown_dms=None)).dm
    overlap = overlaps.at(dm).spectra.sum(axis=0).conj()
    separation = np.maximum(1 - fourier.power(overlap), 1e-6)
    profile = remainder.at(dm).spectra.sum(axis=0) * signal / (1 + signal * separation)
    spectra = filtered.spectra.copy()
    scale = np.sqrt(np.outer(guide.variance, guide.noise_spectrum[:nharm]))
    spectra[:, :nharm] += scale * (common * (overlap * profile) - removed)

    # Part of a change of DM can pass for a change of the mean, and that information is gone.
    lever = unit_vector(strengths * (filtered.slopes - strengths**2 @ filtered.slopes))
    imitated = np.minimum(fourier.power(lever @ common) / separation, 1)
    information = signal * fourier.harmonic_numbers(nharm) ** 2
    kept = 1 - information @ imitated / information.sum()
    return ZeroDmSubtraction(
        replace(filtered, spectra=spectra).at(dm), 1 / max(kept, MIN_SEPARATION)
    )
