"""One archive's pulse, reduced to what a fit against a template needs."""

import math
from dataclasses import dataclass

import numpy as np

from ...numerics import dispersion, stats
from ...numerics.scan import add_bands
from ...numerics.wiener import block_smooth
from ..pulse import Pulse

# This many sub-bands are enough to follow scintles and a profile's evolution.
MAX_SUBBANDS = 64
# Harmonics beyond this one are dropped.
_MAX_HARMONICS = 1023
# A sum of many epochs shows this many times one epoch's harmonics, and at least the second number.
_USEFUL_HARMONICS_FACTOR = 6
_MIN_USEFUL_HARMONICS = 32
# Channels in which no pulse was seen are weighted as if it had this fraction of its mean amplitude.
_MIN_AMPLITUDE_FRACTION = 0.02

# From this S/N, profile evolution can pass for noise.
_MIN_EVOLUTION_SNR = 100.0
# Each principal component that is taken out needs this many sub-bands, to leave enough noise.
_SUBBANDS_PER_COMPONENT = 4
# A component counts if its singular value is this many times the largest that noise gives.
_MIN_SINGULAR_VALUE_RATIO = 1.1
# Residuals under this fraction of the supposed noise power are only rounding.
_MIN_NOISE_FRACTION = 1e-3
# A harmonic's noise is the mean of this many powers, which makes it good to 7%.
_MIN_POWERS_PER_BLOCK = 200


@dataclass(frozen=True, eq=False)
class ReducedPulse:
    """A pulse in sub-bands of equal noise and rising frequency, dedispersed at `dm`.

    spectra: (nsub, nharm).
    weights: (nharm,) 1 over the noise power, which is the same in every sub-band.
    freqs: (nsub,) in MHz, each at the centre of its sub-band's signal.
    slopes: (nsub,) in turns of delay per unit DM.
    err: the rough error of `dm`.
    turn: the seconds in one profile of `nbin` bins.
    useful_harmonics: how many harmonics could show in a sum of such pulses.
    snr, width, phase: as in `Pulse`.
    """

    spectra: np.ndarray
    weights: np.ndarray
    freqs: np.ndarray
    slopes: np.ndarray
    dm: float
    err: float
    turn: float
    nbin: int
    useful_harmonics: int
    snr: float
    width: float
    phase: float

    def slope_at(self, freq: float) -> float:
        """The delay at `freq` MHz, in turns per unit DM."""
        return float(self.slopes[0] + dispersion.K * (freq**-2 - self.freqs[0] ** -2) / self.turn)

    def aligned(self, phase: float, dm: float, nharm: int) -> np.ndarray:
        """The first `nharm` harmonics, dedispersed at `dm` and moved earlier by `phase` turns."""
        spectra = self.spectra[:, :nharm]
        delays = phase + (dm - self.dm) * self.slopes
        return spectra * dispersion.phase_ramp(delays, spectra.shape[1])


def reduce_pulse(pulse: Pulse) -> ReducedPulse:
    """Add a pulse's channels into sub-bands, with the weights that give the highest S/N."""
    nharm = min(pulse.scan.nharm, _MAX_HARMONICS)
    starts = _subband_starts(pulse.freqs)
    amplitudes = np.maximum(pulse.amplitudes, _MIN_AMPLITUDE_FRACTION * pulse.amplitudes.mean())
    channel_weights = amplitudes / pulse.variance
    # These are proportional to each channel's S/N², and are also its noise power once weighted.
    shares = channel_weights * amplitudes
    subband_shares = add_bands(shares, starts)

    def subband_means(values: np.ndarray) -> np.ndarray:
        return add_bands(shares * values, starts) / subband_shares

    spectra = add_bands(pulse.scan.spectra[:, :nharm] * channel_weights[:, None], starts)
    spectra = spectra / np.sqrt(subband_shares)[:, None]
    noise_spectrum = pulse.noise_spectrum[:nharm]
    if pulse.snr > _MIN_EVOLUTION_SNR and len(spectra) >= 2 * _SUBBANDS_PER_COMPONENT:
        variance = subband_means(pulse.variance)
        for _ in range(2):  # The fainter components show once the noise is nearer the truth.
            factors, noise_spectrum = _noise_without_evolution(spectra, variance, noise_spectrum)
            spectra = spectra / np.sqrt(factors)[:, None]
            variance = variance * factors

    useful_harmonics = max(
        _USEFUL_HARMONICS_FACTOR * len(pulse.signal_power), _MIN_USEFUL_HARMONICS
    )
    return ReducedPulse(
        spectra=spectra.astype(np.complex64),
        weights=spectra.any(axis=0) / noise_spectrum,  # Cleaning may have emptied some harmonics.
        freqs=subband_means(pulse.freqs**-2.0) ** -0.5,
        slopes=subband_means(pulse.scan.slopes),
        dm=float(pulse.dm),
        err=float(pulse.rough_error * pulse.error_inflation),
        turn=float(dispersion.K * np.ptp(pulse.freqs**-2.0) / np.ptp(pulse.scan.slopes)),
        nbin=pulse.nbin,
        useful_harmonics=min(useful_harmonics, nharm),
        snr=float(pulse.snr),
        width=float(pulse.width),
        phase=float(pulse.phase),
    )


def subband_indices(freqs: np.ndarray, low: float, high: float, count: int) -> np.ndarray:
    """Which of `count` equal parts of `low` to `high` each frequency is in, or is nearest to."""
    positions = (np.asarray(freqs) - low) / max(high - low, 1e-9) * count
    return np.clip(positions, 0, count - 1).astype(int)


def _subband_starts(freqs: np.ndarray) -> np.ndarray:
    """The first channel of each sub-band. They are equally wide, and empty ones are left out."""
    if len(freqs) <= MAX_SUBBANDS:
        return np.arange(len(freqs))
    indices = subband_indices(freqs, freqs[0], freqs[-1], MAX_SUBBANDS)
    _, starts = np.unique(indices, return_index=True)
    return starts


def _noise_without_evolution(
    spectra: np.ndarray, variance: np.ndarray, noise_spectrum: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Measure a bright pulse's noise again, as what its principal components leave.

    Scintillation makes its evolution look like noise between neighbouring channels. But the pulse
    is a blend of only a few shapes, so the noise is what those leave.

    `spectra` (nsub, nharm) are scaled so that their noise power is supposedly `noise_spectrum`.
    `variance` (nsub,) is that supposed of their channels. Returns factors (nsub,) for `variance`,
    and a new noise spectrum. Neither raises the noise.
    """
    nsub, nharm = spectra.shape
    whitened = (spectra / np.sqrt(noise_spectrum / 2)).view(float)
    u, singular_values, vt = np.linalg.svd(whitened, full_matrices=False)
    # An m × n matrix of unit noise has singular values up to √m + √n (Marchenko and Pastur).
    threshold = _MIN_SINGULAR_VALUE_RATIO * (np.sqrt(nsub) + np.sqrt(2 * nharm))
    max_rank = min(nsub, nharm) // _SUBBANDS_PER_COMPONENT
    rank = min(int(np.count_nonzero(singular_values > threshold)), max_rank)
    is_white = noise_spectrum.max() == noise_spectrum.min()
    if rank < 2 and is_white:
        return np.ones(nsub), noise_spectrum
    rank = min(rank + 1, max_rank)  # The supposed noise spectrum may hide the next component.

    def add_real_and_imaginary(values: np.ndarray) -> np.ndarray:
        return values.reshape(nsub, nharm, 2).sum(axis=2)

    residuals = (u[:, rank:] * singular_values[rank:]) @ vt[rank:]
    squares = add_real_and_imaginary(residuals**2)
    # The components take some noise with them. This is what they would leave of unit noise.
    kept_by_subband = 1 - np.sum(u[:, :rank] ** 2, axis=1)
    kept_by_harmonic = 1 - np.sum(vt[:rank] ** 2, axis=0)
    expected = add_real_and_imaginary(np.outer(kept_by_subband, kept_by_harmonic))

    upper_half = slice(nharm // 2, None)
    factors = squares[:, upper_half].sum(axis=1) / expected[:, upper_half].sum(axis=1)
    factors = np.maximum(factors, _MIN_NOISE_FRACTION)
    factors = stats.steady_variance(factors * variance, nharm / 2) / variance
    factors = np.minimum(factors, 1)

    ratios = (squares / factors[:, None]).sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-9)
    min_block_size = min(math.ceil(_MIN_POWERS_PER_BLOCK / nsub), max(nharm // 4, 1))
    smoothed = block_smooth(ratios * noise_spectrum, min_block_size)
    return factors, np.clip(smoothed, min(noise_spectrum.min(), 1), noise_spectrum)
