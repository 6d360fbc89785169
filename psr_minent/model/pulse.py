"""The pulse as data: aligned channels, their noise, and where the signal is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics import fourier, stats
from ..numerics.scan import Scan
from . import noise
from .weighted import WeightedScan, weigh

_BAND_SNR = 10.0  # a sub-band with this S/N shows the pulse clearly
_HALF_OPEN = 0.5  # where the gate's taper counts as off the pulse


@dataclass(frozen=True, eq=False)
class Pulse:
    """Channels in rising frequency, dedispersed at the pulse's rough DM, `scan.dm`.

    weights: (nchan,) the file's, after cleaning.
    variance × colour: noise power of each channel (nchan,) and harmonic (nharm,).
    amplitudes: (nchan,) relative strength of the pulse.
    snr, width, phase: of the best Gaussian matched filter; σ and centre in turns.
    error_scale: factor for errors, from noise that rises with the pulse and from fitted weights.
    effective_rows: how many rows were added up.

    The properties are the same data in other forms, each worked out once.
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
    error_scale: float = 1.0
    effective_rows: float = 1.0

    @property
    def dm(self) -> float:
        return self.scan.dm

    @property
    def nbin(self) -> int:
        return self.scan.nbin

    @cached_property
    def on_pulse_band(self) -> "Pulse":
        """Without the parts of the band in which the pulse is absent."""
        return self if self.amplitudes.all() else select_channels(self, self.amplitudes > 0)

    @cached_property
    def matched_scan(self) -> WeightedScan:
        """The channels weighted for the highest S/N."""
        return weighted(self, self.amplitudes / self.variance)

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The matched profile's harmonics (nharm,). Their noise power is `noise_spectrum`."""
        return self.matched_scan.spectra.sum(axis=0).astype(complex)

    @cached_property
    def signal_power(self) -> np.ndarray:
        """Smooth signal-to-noise power of the harmonics that hold signal."""
        return noise.signal_of(self.spectrum, self.noise_spectrum, self.width, self.snr)

    @cached_property
    def gate(self) -> np.ndarray:
        """1 on the pulse and 0 off it, (nbin,)."""
        return noise.on_pulse(self.spectrum, self.noise_spectrum, self.width, self.nbin)

    @property
    def has_off_pulse(self) -> bool:
        """Whether the gate leaves any phases off the pulse."""
        return bool(self.gate.min() < _HALF_OPEN)

    @cached_property
    def turns_per_dm(self) -> float:
        """Sweep in turns per unit DM across a uniform band as useful as the pulse's."""
        share = self.amplitudes**2 / self.variance
        return max(float(np.sqrt(12 * share @ self.matched_scan.slopes**2 / share.sum())), 1e-30)

    @property
    def fwhm_dm(self) -> float:
        """The DM that sweeps the band by the pulse's FWHM."""
        return fourier.FWHM * self.width / self.turns_per_dm

    @cached_property
    def rough_error(self) -> float:
        """Close to the least error that any indicator could have."""
        rates = 2 * np.pi * fourier.harmonic_numbers(len(self.signal_power))
        information = 2 * rates**2 @ (self.signal_power * stats.wiener_gain(self.signal_power))
        return float(np.sqrt(12 / information) / self.turns_per_dm)


def weighted(pulse: Pulse, weights: np.ndarray) -> WeightedScan:
    """The channels with these `weights` (nchan,), scaled so that their sum's noise is `colour`."""
    return weigh(pulse.scan, weights, pulse.amplitudes, pulse.variance)


def unit_bands(pulse: Pulse, fewest: int, most: int) -> WeightedScan:
    """Sub-bands of unit noise where the pulse is, few enough for each to show it clearly."""
    count = int(np.clip((pulse.snr / _BAND_SNR) ** 2, fewest, most))
    bands = pulse.on_pulse_band.matched_scan.subbands(count)
    return bands.scaled(bands.variance**-0.5)


def select_channels(pulse: Pulse, part: slice | np.ndarray) -> Pulse:
    """Only some channels."""
    scan = pulse.scan
    return replace(
        pulse,
        scan=replace(scan, spectra=scan.spectra[part], slopes=scan.slopes[part]),
        freqs=pulse.freqs[part],
        weights=pulse.weights[part],
        variance=pulse.variance[part],
        amplitudes=pulse.amplitudes[part],
    )
