"""Find where a pulse shows: in which phases of the turn, and how strongly in each channel.

These are the gate G and the amplitudes a of "`entropy`" in docs/method.md.
"""

import numpy as np

from ..numerics import fourier
from ..numerics.runs import dilate
from ..numerics.wiener import estimate_signal_power, wiener_gain

# The gate is worked out on a profile with at least this many points in the pulse's width.
_POINTS_PER_WIDTH = 8
# Emission is sought after smoothing by each of these numbers of pulse widths.
_NARROW_SMOOTHING_WIDTHS = 0.7
_BROAD_SMOOTHING_WIDTHS = 3
# Noise seldom reaches these σ anywhere in a turn, after each kind of smoothing.
_MIN_NARROW_SIGMAS = 3.2
_MIN_BROAD_SIGMAS = 3.5
# The baseline's noise spans this many σ above the lowest eighth of the profile.
_BASELINE_SIGMAS = 4
# A gate that covers more of the turn than this leaves too little in which to find the baseline.
_MAX_DUTY_CYCLE = 0.7
# The gate is widened by a margin, and then tapered by a Gaussian. Both are in pulse widths.
_MARGIN_WIDTHS = 0.7
_TAPER_WIDTHS = 0.5

# A run of channels that are all over the first σ is on the pulse if one reaches the second.
_MIN_RUN_SIGMAS = 2
_MIN_RUN_PEAK_SIGMAS = 4


def on_pulse_gate(
    spectrum: np.ndarray, noise_spectrum: np.ndarray, width: float, nbin: int
) -> np.ndarray:
    """A gate (nbin,) that is 1 wherever the profile has emission, and falls smoothly to 0.

    `spectrum` and `noise_spectrum` are (nharm,), and `width` is the pulse's. The gate is 1
    everywhere if no emission shows, or if it fills most of the turn.
    """
    npoints = min(fourier.power_of_two(_POINTS_PER_WIDTH / width), fourier.power_of_two(2 * nbin))
    is_on = _find_emission(spectrum, noise_spectrum, width, npoints)
    if is_on.mean() > _MAX_DUTY_CYCLE or not is_on.any():
        return np.ones(nbin)

    boxcar = dilate(is_on, round(_MARGIN_WIDTHS * width * npoints)).astype(float)
    taper_width = max(_TAPER_WIDTHS * width, 1 / npoints)
    taper = fourier.gaussian(taper_width, fourier.harmonic_count(npoints))
    gate = boxcar.mean() + fourier.to_profiles(fourier.to_spectra(boxcar) * taper, npoints)
    return fourier.resample(np.clip(gate, 0, 1), nbin)


def _find_emission(
    spectrum: np.ndarray, noise_spectrum: np.ndarray, width: float, npoints: int
) -> np.ndarray:
    """Which of `npoints` phases have emission, or are next to it."""
    nharm = min(len(spectrum), fourier.harmonic_count(npoints))
    narrow_filter = fourier.gaussian(_NARROW_SMOOTHING_WIDTHS * width, nharm)
    profile = fourier.to_profiles(spectrum[:nharm] * narrow_filter, npoints)
    sigma = np.sqrt(2 * narrow_filter**2 @ noise_spectrum[:nharm])
    is_baseline = profile < np.sort(profile)[npoints // 8] + _BASELINE_SIGMAS * sigma
    profile -= profile[is_baseline].mean()
    is_on = dilate(profile > _MIN_NARROW_SIGMAS * sigma, round(width * npoints))
    if is_on.all():
        return is_on

    # The bright parts would hide faint, broad emission, so they are blanked first.
    remainder = np.where(is_on, 0, profile - profile[~is_on].mean())
    broad_width = _BROAD_SMOOTHING_WIDTHS * width
    broad_filter = fourier.gaussian(broad_width, nharm)
    smoothed = fourier.to_profiles(fourier.to_spectra(remainder)[:nharm] * broad_filter, npoints)
    broad_sigma = np.sqrt(2 * broad_filter**2 @ noise_spectrum[:nharm])
    is_broad = smoothed > _MIN_BROAD_SIGMAS * broad_sigma
    return is_on | dilate(is_broad, round(broad_width * npoints))


def smooth_amplitudes(
    measured: np.ndarray, errors: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, float]:
    """The pulse's amplitude in each channel, with only the structure that noise cannot explain.

    The `measured` amplitudes' departure from the `expected` shape is Wiener filtered across the
    band. All arrays are (nchan,). Also returns the degrees of freedom that were fitted, which are
    0 if the amplitudes have the expected shape.
    """
    nchan = len(measured)
    precision = errors**-2.0
    trend = expected * (precision @ (expected * measured)) / (precision @ expected**2)
    deviations = (measured - trend) / errors
    # The band does not wrap, so it is mirrored, which makes this a cosine transform.
    cosines = np.fft.rfft(np.concatenate([deviations, deviations[::-1]]))
    powers = fourier.power(cosines[1:nchan]) / (2 * nchan)
    signal_power = estimate_signal_power(powers, independent=0.5)
    if not signal_power.size:
        return (expected if trend.max() <= 0 else trend), 0.0

    gain = np.zeros(nchan + 1)
    gain[0] = 1
    gain[1 : len(signal_power) + 1] = wiener_gain(signal_power)
    smoothed = trend + errors * np.fft.irfft(cosines * gain)[:nchan]
    smoothed_errors = errors * np.sqrt(gain @ gain / nchan)
    amplitudes = _keep_on_pulse_band(smoothed, smoothed_errors)
    if np.count_nonzero(amplitudes) < 2:
        return expected, 0.0
    return amplitudes, float(gain[1:].sum() * np.mean(amplitudes > 0))


def _keep_on_pulse_band(amplitudes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Set the amplitudes (nchan,) to 0 where there is no clear signal, and shrink the faint ones.

    Such channels must get no weight: far from the pulse's band, noise has a long lever on the DM.
    """
    sigmas = amplitudes / errors
    run_numbers = np.cumsum(sigmas <= _MIN_RUN_SIGMAS)
    clear_runs = run_numbers[sigmas > _MIN_RUN_PEAK_SIGMAS]
    is_on = (sigmas > _MIN_RUN_SIGMAS) & np.isin(run_numbers, clear_runs)
    shrinkage = 1 - 2 / np.maximum(sigmas, _MIN_RUN_SIGMAS) ** 2
    return np.where(is_on, amplitudes * shrinkage, 0)
