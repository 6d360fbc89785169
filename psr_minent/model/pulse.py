"""The pulse as data: dedispersed channels, their noise, and where the signal is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics import fourier
from ..numerics.scan import Scan, add_bands, band_starts, mean_bands
from ..numerics.wiener import wiener_gain
from . import noise
from .on_pulse import on_pulse_gate
from .weighted_scan import WeightedScan

# A sub-band with this S/N shows the pulse clearly.
_SUBBAND_SNR = 10.0
# A phase is off the pulse where the gate's taper has fallen below this.
_MAX_OFF_PULSE_GATE = 0.5
# This many sub-bands say well enough how a smooth delay would move the DM.
_SUMMARY_SUBBANDS = 16


@dataclass(frozen=True, eq=False)
class Pulse:
    """Channels in rising frequency, dedispersed at the pulse's rough DM. `fit_pulse` makes one.

    A turn is the length of a row. That is the period, unless the row is a window or a burst's.

    scan: the channels' spectra, unweighted.
    freqs: (nchan,) in MHz.
    weights: (nchan,) the file's, after cleaning.
    variance, noise_spectrum: (nchan,) and (nharm,). The noise power in channel n and harmonic k
        is variance[n] × noise_spectrum[k].
    amplitudes: (nchan,) the pulse's relative strength, which is 0 outside the on-pulse band.
    snr, width, phase: those of the best Gaussian matched filter. Its σ and centre are in turns.
    error_inflation: a factor on errors, for noise that rises with the pulse and fitted weights.
    effective_rows: how many rows were added up.

    The properties are the same data in other forms. The costly ones are worked out once.
    """

    scan: Scan
    freqs: np.ndarray
    weights: np.ndarray
    variance: np.ndarray
    noise_spectrum: np.ndarray
    amplitudes: np.ndarray
    snr: float
    width: float
    phase: float
    error_inflation: float = 1.0
    effective_rows: float = 1.0

    @property
    def dm(self) -> float:
        """The rough DM, at which the channels are dedispersed."""
        return self.scan.dm

    @property
    def nbin(self) -> int:
        """The number of bins in a turn."""
        return self.scan.nbin

    @cached_property
    def on_pulse_band(self) -> "Pulse":
        """This pulse without the channels in which it is absent."""
        if self.amplitudes.all():
            return self
        return select_channels(self, self.amplitudes > 0)

    @property
    def band_fraction(self) -> float:
        """The part of the band that it fills: its effective number of channels, (Σp)² / Σp²."""
        power = self.amplitudes**2 / self.variance
        return float(power.sum() ** 2 / (power @ power) / len(power))

    @cached_property
    def matched_scan(self) -> WeightedScan:
        """The channels, weighted for the highest S/N."""
        return weigh_channels(self, self.amplitudes / self.variance)

    @property
    def subband_shares(self) -> tuple[tuple[float, float], ...]:
        """The MHz of each of a few sub-bands, and its share of the S/N squared."""
        pulse = self.on_pulse_band
        shares = pulse.amplitudes**2 / pulse.variance
        shares = shares / shares.sum()
        starts = band_starts(len(shares), _SUMMARY_SUBBANDS)
        band_shares = add_bands(shares, starts)
        band_freqs = mean_bands(pulse.freqs, shares, starts)
        return tuple(zip(band_freqs.round(4).tolist(), band_shares.round(6).tolist()))

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The sum (nharm,) of `matched_scan`, whose noise power is `noise_spectrum`."""
        return self.matched_scan.spectra.sum(axis=0).astype(complex)

    @cached_property
    def signal_power(self) -> np.ndarray:
        """The smoothed signal-to-noise power in `spectrum`. It ends where the signal does."""
        return noise.profile_signal_power(self.spectrum, self.noise_spectrum, self.width, self.snr)

    @property
    def wiener_weights(self) -> np.ndarray:
        """The Wiener gain over the noise power, for each harmonic that holds signal.

        With these weights, Σ weight |S|² is the most precise statistic for a pulse of fixed shape.
        """
        return wiener_gain(self.signal_power) / self.noise_spectrum[: len(self.signal_power)]

    @cached_property
    def gate(self) -> np.ndarray:
        """A window (nbin,) that is 1 on the pulse and tapers to 0 off it."""
        return on_pulse_gate(self.spectrum, self.noise_spectrum, self.width, self.nbin)

    @property
    def has_off_pulse(self) -> bool:
        """Whether the gate leaves any phases off the pulse."""
        return bool(self.gate.min() < _MAX_OFF_PULSE_GATE)

    @cached_property
    def turns_per_dm(self) -> float:
        """The effective sweep, in turns per unit DM.

        It is that of a uniform band whose slopes have the same rms as the pulse's, when those are
        weighted by S/N². A uniform spread is √12 times as wide as its rms.
        """
        shares = self.amplitudes**2 / self.variance
        sweep = np.sqrt(12 * shares @ self.matched_scan.slopes**2 / shares.sum())
        return max(float(sweep), 1e-30)

    @property
    def fwhm_dm(self) -> float:
        """The DM whose sweep is the pulse's FWHM."""
        return fourier.FWHM * self.width / self.turns_per_dm

    @cached_property
    def rough_error(self) -> float:
        """About the least DM error that any indicator could have: the Cramér-Rao bound."""
        return self.rough_error_if_fainter(1.0)

    def rough_error_if_fainter(self, faintness: float) -> float:
        """The `rough_error` of this pulse in noise that is so many times stronger."""
        angular_freqs = 2 * np.pi * fourier.harmonic_numbers(len(self.signal_power))
        signal_power = self.signal_power / faintness**2
        usable_power = signal_power * wiener_gain(signal_power)
        phase_information = 2 * angular_freqs**2 @ usable_power
        return float(np.sqrt(12 / phase_information) / self.turns_per_dm)


def weigh_channels(pulse: Pulse, weights: np.ndarray) -> WeightedScan:
    """Give the channels these relative `weights` (nchan,).

    They are scaled so that the variances add up to 1, and so the sum's noise power is
    `pulse.noise_spectrum`.
    """
    unweighted = WeightedScan(
        spectra=pulse.scan.spectra,
        slopes=pulse.scan.slopes,
        dm=pulse.dm,
        nbin=pulse.nbin,
        flux=pulse.amplitudes,
        variance=pulse.variance,
    )
    return unweighted.scaled(weights / np.sqrt(weights**2 @ pulse.variance))


def unit_noise_subbands(pulse: Pulse, min_count: int, max_count: int) -> WeightedScan:
    """Sub-bands of unit variance in the on-pulse band, few enough for each to show the pulse."""
    count = int(np.clip((pulse.snr / _SUBBAND_SNR) ** 2, min_count, max_count))
    subbands = pulse.on_pulse_band.matched_scan.subbands(count)
    return subbands.scaled(subbands.variance**-0.5)


def select_channels(pulse: Pulse, channels: slice | np.ndarray) -> Pulse:
    """Keep only these `channels`. The S/N, width and phase are not refitted."""
    scan = pulse.scan
    return replace(
        pulse,
        scan=replace(scan, spectra=scan.spectra[channels], slopes=scan.slopes[channels]),
        freqs=pulse.freqs[channels],
        weights=pulse.weights[channels],
        variance=pulse.variance[channels],
        amplitudes=pulse.amplitudes[channels],
    )
