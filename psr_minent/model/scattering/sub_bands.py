"""Reduce a pulse to a few sub-bands of unit noise, which its models are fitted to."""

from dataclasses import dataclass

import numpy as np

from ...numerics.scan import add_bands
from ...numerics.wiener import wiener_gain
from ..pulse import Pulse

_USUAL_SUB_BANDS = 16
# A wide band gets more sub-bands, to keep each this narrow in ln f. τ changes by 16% within that.
_MAX_LOG_WIDTH = 0.04
# This limit on their number overrides that on their width.
_MAX_SUB_BANDS = 48
_MAX_HARMONICS = 512


@dataclass(frozen=True, eq=False)
class SubBands:
    """The spectra of a pulse's sub-bands, in rising frequency and dedispersed at `dm`.

    spectra: (nband, nharm), with noise of variance 1 in each real and imaginary part.
    freqs: (nband,) each sub-band's effective frequency for dispersion, in MHz.
    slopes: (nband,) each sub-band's delay in turns per unit DM.
    gain: (nharm,) each harmonic's Wiener gain, which is its weight in the fit.
    noise_correction: the factor on each harmonic of the pulse's `noise_spectrum` that gives the
        noise by which `spectra` were divided. It may cover more than nharm harmonics.
    is_upper: (nband,) true in the upper of two bands that have a delay between them.
    """

    spectra: np.ndarray
    freqs: np.ndarray
    slopes: np.ndarray
    dm: float
    gain: np.ndarray
    noise_correction: np.ndarray
    is_upper: np.ndarray

    @property
    def nharm(self) -> int:
        return len(self.gain)


def make_sub_bands(pulse: Pulse, nharm: int, split: float = np.inf) -> tuple[SubBands, np.ndarray]:
    """Add up the on-pulse band in sub-bands, and return them with the pulse's amplitude in each.

    No sub-band spans a gap, or the frequency `split` (MHz) between two bands.
    """
    freqs = pulse.on_pulse_band.freqs
    scan = pulse.on_pulse_band.matched_scan.lowpass(min(nharm, _MAX_HARMONICS))
    is_upper = freqs > split
    starts = _first_channels(freqs, is_upper)

    flux = add_bands(scan.flux, starts)
    mean_slopes = add_bands(scan.flux * scan.slopes, starts) / flux
    mean_inverse_squares = add_bands(scan.flux * freqs**-2.0, starts) / flux
    band_sigmas = np.sqrt(add_bands(scan.variance, starts) / 2)
    noise_sigmas = np.outer(band_sigmas, np.sqrt(pulse.noise_spectrum[: scan.nharm]))
    gain = np.zeros(scan.nharm)
    gain[: len(pulse.signal_power)] = wiener_gain(pulse.signal_power)[: scan.nharm]

    bands = SubBands(
        spectra=add_bands(scan.spectra, starts) / noise_sigmas,
        freqs=mean_inverse_squares**-0.5,
        slopes=mean_slopes,
        dm=scan.dm,
        gain=gain,
        noise_correction=np.ones(scan.nharm),
        is_upper=is_upper[starts],
    )
    return bands, flux / band_sigmas


def _first_channels(freqs: np.ndarray, is_upper: np.ndarray) -> np.ndarray:
    """The first channel of each sub-band, for sub-bands of equal width in ln f."""
    log_freqs = np.log(freqs / freqs[0])
    span_without_gaps = np.minimum(np.diff(log_freqs), _MAX_LOG_WIDTH).sum()
    log_width = min(span_without_gaps / _USUAL_SUB_BANDS, _MAX_LOG_WIDTH)
    log_width = max(log_width, span_without_gaps / _MAX_SUB_BANDS, 1e-12)
    # The factor just under 1 keeps the top channel from starting a sub-band of its own.
    band_numbers = (log_freqs * (1 - 1e-9) / log_width).astype(int) + is_upper
    _, starts = np.unique(band_numbers, return_index=True)
    return starts
