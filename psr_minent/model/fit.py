"""Describe the pulse in roughly dedispersed channels: its noise, strength, width and spectrum."""

from dataclasses import replace

import numpy as np

from ..numerics import filters, fourier, stats
from ..numerics.scan import Scan
from . import noise
from .pulse import Pulse

_FAINT = 1.5  # simulations show that filters fitted to the data cost this much error ÷ S/N
_EVEN = 1.5  # channels whose variances are within this factor need no choice of weights
_VISIBLE = 5.0  # the S/N below which there is no profile to fit amplitudes to
_FEWEST = 6  # channels from which the scatter of their arrival times can be told
_CLEAR = 2.0  # σ by which that scatter has to exceed the noise's to widen the errors
_FREEDOM_COST, _FIT_COST = 3, 20  # S/N² that fitted weights can draw from noise: each, and in all
_INDEPENDENT = 0.3  # independent powers in each of the overlapping differences between channels


def fit_pulse(
    scan: Scan,
    freqs: np.ndarray,
    weights: np.ndarray,
    inflation: np.ndarray | float = 1.0,
) -> Pulse:
    """Describe the pulse that `scan` is roughly dedispersed for.

    `inflation` (nchan,) is how much noisier interference makes each channel than it looks.
    """
    variance, residuals = noise.separate(scan.spectra)
    variance = variance * inflation
    colour = noise.noise_spectrum_of(residuals, variance)
    # The pulse may be equally strong in all channels, or scale with the noise as gain does.
    options = []
    for expected in (np.ones(len(variance)), np.sqrt(variance)):
        mix = expected / variance / np.sqrt(expected**2 @ (1 / variance))
        spectrum = mix.astype(np.float32) @ scan.spectra
        options.append((filters.best_match(spectrum, colour), expected, mix, spectrum))
        if variance.max() < _EVEN * variance.min():
            break
    (snr, width, phase), expected, mix, spectrum = max(options, key=lambda option: option[0][0])
    pulse = Pulse(scan, freqs, weights, variance, colour, expected, snr, width, phase)
    if snr < _VISIBLE:
        return pulse

    gain = stats.wiener_gain(noise.signal_of(spectrum, colour, width, snr))
    count = len(gain)
    template = (gain * spectrum[:count] / colour[:count]).conj()
    measured = (scan.spectra[:, :count] @ template.astype(np.complex64)).real
    measured = measured - gain.sum() * mix * variance  # each channel's noise is in the template too
    errors = np.sqrt(variance * (fourier.power(template) @ colour[:count]) / 2)
    amplitudes, freedom = noise.smooth_amplitudes(measured, errors, expected)
    # Weights fitted to the noise deepen the optimum without making it any surer.
    scale = 1 / max(1 - freedom / np.sum((amplitudes / errors) ** 2), 0.5) if freedom else 1.0
    scale *= _noise_on_pulse(residuals[:, :count], variance, colour[:count], template, amplitudes)
    scale *= 1 + _FAINT / snr
    pulse = replace(pulse, amplitudes=amplitudes / amplitudes.max(), error_scale=float(scale))
    if freedom:  # a patchy pulse stands out better once weighted, even after paying for the fit
        weighted, width, phase = filters.best_match(pulse.spectrum, colour)
        if (fair := weighted**2 - _FREEDOM_COST * freedom - _FIT_COST) > snr**2:
            return replace(pulse, snr=float(np.sqrt(fair)), width=width, phase=phase)
    return pulse


def _noise_on_pulse(
    residuals: np.ndarray,
    variance: np.ndarray,
    colour: np.ndarray,
    template: np.ndarray,
    amplitudes: np.ndarray,
) -> float:
    """How much more the channels' arrival times scatter than the noise predicts, if clearly so."""
    if len(variance) < _FEWEST:
        return 1.0
    derivative = template * fourier.harmonic_numbers(len(template))
    sigma = np.sqrt(variance * (fourier.power(derivative) @ colour) / 2)
    rough = noise.roughness((residuals @ derivative.astype(np.complex64)).imag / sigma)
    share = (amplitudes**2 / variance)[1:-1] + 1e-300
    share /= share.sum()
    ratio = share @ rough**2
    return (
        float(np.sqrt(ratio))
        if stats.excess_sigma(ratio, _INDEPENDENT / (share @ share)) > _CLEAR
        else 1.0
    )
