"""Describe the pulse in roughly dedispersed channels: its noise, S/N, width and amplitudes."""

from dataclasses import replace

import numpy as np

from ..numerics import filters, fourier, stats
from ..numerics.scan import Scan
from ..numerics.wiener import wiener_gain
from . import noise
from .on_pulse import smooth_amplitudes
from .pulse import Pulse

# Channels whose variances are all within this factor need no choice of weights.
_MAX_EVEN_VARIANCE_RATIO = 1.5
# Below this S/N there is no profile to which amplitudes could be fitted.
_MIN_SNR_FOR_AMPLITUDES = 5.0
# Fitted weights can draw this much S/N² from noise: for each degree of freedom, and once in all.
_SNR2_PER_FREEDOM = 3
_SNR2_PER_FIT = 20

# Simulations show that filters fitted to the data widen the errors by 1 + this / (S/N).
_FILTER_ERROR_SNR = 1.5
# Weights fitted to the noise widen the errors by at most this factor.
_MAX_WEIGHTS_INFLATION = 2
# The scatter of the channels' arrival times can be measured from this many channels.
_MIN_CHANNELS_FOR_SCATTER = 6
# The differences between channels overlap, so each has only this many degrees of freedom.
_FREEDOM_PER_DIFFERENCE = 0.6


def fit_pulse(
    scan: Scan,
    freqs: np.ndarray,
    weights: np.ndarray,
    inflation: np.ndarray | float = 1.0,
) -> Pulse:
    """Describe the pulse for which `scan` is roughly dedispersed.

    freqs, weights: (nchan,) the channels' MHz, and the file's weights.
    inflation: (nchan,) the factor by which RFI makes each channel's variance more than it looks.
    """
    variance, residuals = noise.separate(scan.spectra)
    variance = variance * inflation
    noise_spectrum = noise.noise_spectrum_of(residuals, variance)

    def guess(amplitudes: np.ndarray) -> Pulse:
        _, spectrum = _first_sum(scan, amplitudes, variance)
        snr, width, phase = filters.best_match(spectrum, noise_spectrum)
        return Pulse(scan, freqs, weights, variance, noise_spectrum, amplitudes, snr, width, phase)

    # The pulse may be equally strong in all channels, or scale with the noise, as a gain does.
    pulse = guess(np.ones(len(variance)))
    if variance.max() >= _MAX_EVEN_VARIANCE_RATIO * variance.min():
        pulse = max(pulse, guess(np.sqrt(variance)), key=lambda pulse: pulse.snr)
    return pulse if pulse.snr < _MIN_SNR_FOR_AMPLITUDES else _fit_amplitudes(pulse, residuals)


def _first_sum(
    scan: Scan, amplitudes: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best weights (nchan,) for a guess at the amplitudes, and the sum (nharm,) with those."""
    weights = amplitudes / variance / np.sqrt(amplitudes**2 @ (1 / variance))
    return weights, weights.astype(np.float32) @ scan.spectra


def _fit_amplitudes(pulse: Pulse, residuals: np.ndarray) -> Pulse:
    """Give `pulse` the amplitudes that its channels show, and the error inflation that follows.

    Each channel is correlated with the Wiener-filtered sum of all. The inflation is the ε of
    "The statistical error" in docs/method.md.
    """
    weights, spectrum = _first_sum(pulse.scan, pulse.amplitudes, pulse.variance)
    signal_power = noise.profile_signal_power(
        spectrum, pulse.noise_spectrum, pulse.width, pulse.snr
    )
    gain = wiener_gain(signal_power)
    nharm = len(gain)
    noise_spectrum = pulse.noise_spectrum[:nharm]
    matched_filter = (gain * spectrum[:nharm] / noise_spectrum).conj()

    correlations = (pulse.scan.spectra[:, :nharm] @ matched_filter.astype(np.complex64)).real
    # Each channel's noise is in the filter too, and correlates with itself.
    noise_bias = gain.sum() * weights * pulse.variance
    errors = np.sqrt(pulse.variance * (fourier.power(matched_filter) @ noise_spectrum) / 2)
    amplitudes, freedom = smooth_amplitudes(correlations - noise_bias, errors, pulse.amplitudes)

    inflation = _weights_inflation(amplitudes / errors, freedom)
    inflation *= _arrival_time_inflation(pulse, residuals[:, :nharm], matched_filter, amplitudes)
    inflation *= 1 + _FILTER_ERROR_SNR / pulse.snr
    pulse = replace(
        pulse, amplitudes=amplitudes / amplitudes.max(), error_inflation=float(inflation)
    )
    return _match_weighted_sum(pulse, freedom) if freedom else pulse


def _weights_inflation(channel_snrs: np.ndarray, freedom: float) -> float:
    """The error inflation from amplitudes that were fitted with these degrees of `freedom`.

    Weights that are fitted to the noise deepen the optimum without making it any surer.
    """
    if not freedom:
        return 1.0
    signal_fraction = 1 - freedom / np.sum(channel_snrs**2)
    return 1 / max(signal_fraction, 1 / _MAX_WEIGHTS_INFLATION)


def _arrival_time_inflation(
    pulse: Pulse, residuals: np.ndarray, matched_filter: np.ndarray, amplitudes: np.ndarray
) -> float:
    """How much more the channels' arrival times scatter than the noise predicts, if clearly so.

    This allows for noise that rises with the pulse.
    """
    if len(pulse.variance) < _MIN_CHANNELS_FOR_SCATTER:
        return 1.0
    nharm = len(matched_filter)
    derivative = matched_filter * fourier.harmonic_numbers(nharm)
    errors = np.sqrt(
        pulse.variance * (fourier.power(derivative) @ pulse.noise_spectrum[:nharm]) / 2
    )
    delay_sigmas = (residuals @ derivative.astype(np.complex64)).imag / errors
    differences = noise.channel_differences(delay_sigmas)

    shares = (amplitudes**2 / pulse.variance)[1:-1] + 1e-300
    shares /= shares.sum()
    return stats.scatter_factor(
        shares @ differences**2, _FREEDOM_PER_DIFFERENCE / (shares @ shares)
    )


def _match_weighted_sum(pulse: Pulse, freedom: float) -> Pulse:
    """Take the S/N, width and phase from the sum with the fitted weights, if that is stronger.

    A patchy pulse stands out better once weighted, even after paying for the fit's `freedom`.
    """
    snr, width, phase = filters.best_match(pulse.spectrum, pulse.noise_spectrum)
    fair_snr_squared = snr**2 - _SNR2_PER_FREEDOM * freedom - _SNR2_PER_FIT
    if fair_snr_squared > pulse.snr**2:
        return replace(pulse, snr=float(np.sqrt(fair_snr_squared)), width=width, phase=phase)
    return pulse
