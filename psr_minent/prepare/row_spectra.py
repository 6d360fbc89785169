"""Transform one row to spectra in single precision, and measure the powers that show RFI in it."""

import numpy as np

from ..numerics import fourier
from ..observation import Observation
from .align import dedispersion_factors

_MIN_RELATIVE_RMS = 3e-7  # A profile that varies by less than this part of its level is constant.
_MAX_POWER = 1e26  # A power over this, or under its inverse, would leave single precision in sums.
_MIN_FINITE_FRACTION = 0.5  # More of a channel's samples than this have to be numbers.
_MAX_UNSCALED_EXPONENT = 14  # Samples within this many powers of two of 1 need no scaling.
_MAX_SCALE_EXPONENT = 120  # This keeps the scale itself inside single precision.
# The low harmonics are the first sixteenth, and at least four.
_HARMONICS_PER_LOW = 16
_MIN_LOW_HARMONICS = 4


@np.errstate(all="ignore")
def transform_row(samples: np.ndarray, sample_scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Transform a row (nchan, nbin) to spectra (nchan, nharm), and give their `mean_powers` too.

    Stray NaNs take their channel's median. Constant and mostly missing channels come out as zero.

    sample_scale: a factor for the samples, from `choose_sample_scale`.
    """
    nbin = samples.shape[1]
    if samples.dtype != np.float32:  # Take the baseline out while the precision lasts.
        baselines = np.nan_to_num(samples[:, :1].astype(float))
        samples = ((samples - baselines) * sample_scale).astype(np.float32)
    elif sample_scale != 1:
        samples = samples * np.float32(sample_scale)

    harmonics = np.fft.rfft(samples, norm="forward").astype(np.complex64, copy=False)
    for channel in np.flatnonzero(~np.isfinite(harmonics[:, 0])):
        harmonics[channel] = _transform_with_gaps(samples[channel])
    means = harmonics[:, 0].real
    spectra = harmonics[:, 1 : nbin // 2]

    powers = mean_powers(spectra)
    overall_power = powers[0]
    min_power = (_MIN_RELATIVE_RMS * means) ** 2 / nbin + 1 / _MAX_POWER
    is_dead = ~((overall_power > min_power) & (overall_power < _MAX_POWER))
    spectra[is_dead] = 0
    powers[:, is_dead] = 0
    return spectra, powers


def _transform_with_gaps(profile: np.ndarray) -> np.ndarray | float:
    """Transform a profile with its median in place of NaNs, or give 0 if they are too many."""
    is_finite = np.isfinite(profile)
    if is_finite.mean() <= _MIN_FINITE_FRACTION:
        return 0
    filled = np.where(is_finite, profile, np.median(profile[is_finite]))
    return np.fft.rfft(filled, norm="forward")


@np.errstate(all="ignore")
def choose_sample_scale(samples: np.ndarray) -> float | None:
    """A power of two that keeps the powers of `samples` (nchan, nbin) inside single precision.

    Returns None if no channel varies, so that there is nothing to judge by.
    """
    ranges = np.fmax.reduce(samples, axis=1).astype(float) - np.fmin.reduce(samples, axis=1)
    ranges = ranges[np.isfinite(ranges) & (ranges > 0)]
    if not ranges.size:
        return None
    exponent = float(np.rint(np.log2(np.median(ranges))))
    if abs(exponent) < _MAX_UNSCALED_EXPONENT:
        return 1.0
    return float(2.0 ** -np.clip(exponent, -_MAX_SCALE_EXPONENT, _MAX_SCALE_EXPONENT))


def mean_powers(spectra: np.ndarray) -> np.ndarray:
    """Each channel's mean power, (2, nchan): first in all harmonics, and then in the low ones."""
    low_harmonics = spectra[:, : count_low_harmonics(spectra.shape[1])]
    return np.array([fourier.mean_power(spectra), fourier.mean_power(low_harmonics)])


def count_low_harmonics(nharm: int) -> int:
    """How many harmonics count as low. RFI and baseline ripple gather there."""
    return min(nharm, max(_MIN_LOW_HARMONICS, nharm // _HARMONICS_PER_LOW))


def power_of_sum(spectra: np.ndarray, powers: np.ndarray, is_used: np.ndarray) -> float:
    """The mean power of the sum of a row's channels, scaled so that noise alone gives 1.

    powers: (nchan,) the mean power of each channel of `spectra` (nchan, nharm).
    is_used: (nchan,) whether each is in the sum.
    """
    scales = np.where(is_used, 1 / np.sqrt(powers + 1e-30), 0).astype(np.float32)
    return float(fourier.mean_power(scales @ spectra)) / max(int(is_used.sum()), 1)


def power_at_zero_dm(
    obs: Observation, row: int, spectra: np.ndarray, powers: np.ndarray, is_used: np.ndarray
) -> float:
    """The `power_of_sum` at DM 0 of a row's spectra, which are given as the file stores them."""
    if obs.removed_dm or obs.offsets[row].any():
        spectra = spectra * dedispersion_factors(obs, row, 0.0, spectra.shape[1])
    return power_of_sum(spectra, powers, is_used)
