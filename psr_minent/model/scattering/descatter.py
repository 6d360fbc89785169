"""Undo a known broadening with its matched filter, which unlike a division adds no noise."""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics import filters, fourier, stats
from ...numerics.dispersion import phase_ramp, phasors
from ...numerics.scan import Scan
from ..pulse import Pulse
from ..weighted import WeightedScan
from .fit import BroadeningEstimate


@dataclass(frozen=True, eq=False)
class DescatteredScan(WeightedScan):
    """Channels whose weights differ from one harmonic to the next.

    pivots: (nharm,) the slope about which each harmonic turns, so that it stays put.
    levers: (nharm,) the variance of the channels' slopes about that.
    """

    pivots: np.ndarray
    levers: np.ndarray

    def lowpass(self, nharm: int) -> "DescatteredScan":
        """As for any scan."""
        return replace(
            super().lowpass(nharm), pivots=self.pivots[:nharm], levers=self.levers[:nharm]
        )

    def at(self, dm: float) -> "DescatteredScan":
        """As for any scan."""
        return replace(self, spectra=self._unpivoted.at(dm).spectra * self._pivot(dm), dm=dm)

    def summed(self, dms: np.ndarray) -> np.ndarray:
        """As for any scan."""
        return self._unpivoted.summed(dms) * self._pivot(dms[:, None])

    @property
    def _unpivoted(self) -> Scan:
        return Scan(self.spectra, self.slopes, self.dm, self.nbin)

    def _pivot(self, dms: float | np.ndarray) -> np.ndarray:
        return phasors((self.dm - dms) * self.pivots * fourier.harmonic_numbers(self.nharm))


def descattered(pulse: Pulse, solution: BroadeningEstimate) -> tuple[Pulse, DescatteredScan]:
    """The pulse with the `solution`'s broadening undone, and its matched channels.

    All channels then have the phases of the profile before broadening. The solution may be that
    of a sum of which this pulse is one row.
    """
    pulse, bands = pulse.on_pulse_band, solution.portrait.bands
    shift = solution.dm - bands.dm
    kernel = solution.broadening.kernel(pulse.freqs, pulse.scan.nharm, np.float32)
    amplitudes = pulse.amplitudes / _dimming(pulse, kernel, shift)
    amplitudes /= amplitudes.max()
    share = amplitudes**2 / pulse.variance
    share = (share / share.sum()).astype(np.float32)
    passed = fourier.power(kernel)
    total = share @ passed + 1e-30

    scan = pulse.scan.at(pulse.dm + shift)
    spectra = scan.spectra * kernel.conj() * total**-0.5
    colour = pulse.noise_spectrum.copy()
    known = min(len(colour), len(bands.noise))
    colour[:known] *= bands.noise[:known]
    undone = replace(
        pulse, scan=replace(scan, spectra=spectra), amplitudes=amplitudes, noise_spectrum=colour
    )
    snr, width, phase = filters.best_match(undone.spectrum, colour)
    undone = replace(undone, snr=snr, width=width, phase=phase)

    slopes = undone.matched_scan.slopes
    pivots = (share * slopes) @ passed / total
    levers = np.maximum((share * slopes**2) @ passed / total - pivots**2, 0)
    return undone, DescatteredScan(**vars(undone.matched_scan), pivots=pivots, levers=levers)


def _dimming(pulse: Pulse, kernel: np.ndarray, shift: float) -> np.ndarray:
    """The factor (nchan,) by which broadening has lowered `pulse.amplitudes`."""
    count = min(len(pulse.signal_power), kernel.shape[1])
    seen = kernel[:, :count] * phase_ramp(-pulse.matched_scan.slopes * shift, count)
    power = (pulse.signal_power * stats.wiener_gain(pulse.signal_power))[:count]
    dimming = np.ones(len(seen))
    for _ in range(2):
        mean = (pulse.matched_scan.flux / dimming).astype(np.float32) @ seen
        dimming = (seen @ (power * mean.conj() / (fourier.power(mean) + 1e-30))).real
        dimming = np.maximum(dimming / dimming.max(), 0.01)
    return dimming
