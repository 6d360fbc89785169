"""Undo a known broadening with its matched filter, which unlike a division adds no noise.

That removes the tail's delay and its asymmetry, but does not restore the harmonics that it
weakened. So the profile stays wider than the intrinsic one, and serves only to find the DM.

See "Undoing it" in docs/scattering.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...model.pulse import Pulse
from ...model.weighted_scan import WeightedScan
from ...numerics import filters, fourier
from ...numerics.dispersion import phase_ramp, phasors
from ...numerics.scan import Scan
from ...numerics.wiener import wiener_gain
from .fit import BroadeningEstimate

_DIMMING_ITERATIONS = 2
# No channel is taken to be dimmed to less than this fraction of the least dimmed one.
_MIN_DIMMING = 0.01


@dataclass(frozen=True, eq=False)
class DescatteredScan(WeightedScan):
    """A scan whose channels' weights differ from one harmonic to the next.

    A tail takes the high harmonics from the bottom of the band, so each harmonic has its own
    centre of weight in the band, and its own lever arm on the DM.

    pivot_slopes: (nharm,) the weighted mean of the channels' slopes. Each harmonic is dedispersed
        about its own, so that it stays put as the DM changes.
    slope_variances: (nharm,) the weighted variance of the channels' slopes about that.
    """

    pivot_slopes: np.ndarray
    slope_variances: np.ndarray

    def lowpass(self, nharm: int) -> "DescatteredScan":
        """Keep only the first `nharm` harmonics."""
        return replace(
            super().lowpass(nharm),
            pivot_slopes=self.pivot_slopes[:nharm],
            slope_variances=self.slope_variances[:nharm],
        )

    def at(self, dm: float) -> "DescatteredScan":
        """Dedisperse the channels at `dm`, each harmonic about its own pivot."""
        spectra = self._unpivoted.at(dm).spectra * self._pivot_factors(dm)
        return replace(self, spectra=spectra, dm=dm)

    def summed(self, dms: np.ndarray) -> np.ndarray:
        """The spectra (ndm, nharm) of the summed profile at evenly spaced `dms`."""
        return self._unpivoted.summed(dms) * self._pivot_factors(dms[:, None])

    @property
    def _unpivoted(self) -> Scan:
        return Scan(self.spectra, self.slopes, self.dm, self.nbin)

    def _pivot_factors(self, dms: float | np.ndarray) -> np.ndarray:
        """The factors (..., nharm) that take back each pivot's own shift at `dms` (..., 1)."""
        return phasors((self.dm - dms) * self.pivot_slopes * fourier.harmonic_numbers(self.nharm))


def descatter_pulse(pulse: Pulse, estimate: BroadeningEstimate) -> tuple[Pulse, DescatteredScan]:
    """Undo the estimate's broadening, and return the pulse with its matched channels.

    Each channel is multiplied by the conjugate of its kernel, so all then have the phases of the
    profile before broadening. The estimate may be that of a sum of which this pulse is one row.
    """
    pulse = pulse.on_pulse_band
    dm_shift = estimate.model.value("dm")
    kernel = estimate.broadening.kernel(pulse.freqs, pulse.scan.nharm, np.float32)
    amplitudes = pulse.amplitudes / _dimming(pulse, kernel, dm_shift)
    amplitudes /= amplitudes.max()

    # Channel n has the weight shares[n] × kernel_power[n, k] in harmonic k of the sum.
    shares = amplitudes**2 / pulse.variance
    shares = (shares / shares.sum()).astype(np.float32)
    kernel_power = fourier.power(kernel)
    total_weights = shares @ kernel_power + 1e-30

    # Dividing by the root of the total weight leaves the sum with the noise that it had.
    scan = pulse.scan.at(pulse.dm + dm_shift)
    spectra = scan.spectra * kernel.conj() * total_weights**-0.5
    noise_spectrum = pulse.noise_spectrum.copy()
    correction = estimate.model.portrait.noise_correction[: len(noise_spectrum)]
    noise_spectrum[: len(correction)] *= correction
    undone = replace(
        pulse,
        scan=replace(scan, spectra=spectra),
        amplitudes=amplitudes,
        noise_spectrum=noise_spectrum,
    )
    snr, width, phase = filters.best_match(undone.spectrum, noise_spectrum)
    undone = replace(undone, snr=snr, width=width, phase=phase)

    slopes = undone.matched_scan.slopes
    pivot_slopes = (shares * slopes) @ kernel_power / total_weights
    mean_square_slopes = (shares * slopes**2) @ kernel_power / total_weights
    matched_scan = DescatteredScan(
        **vars(undone.matched_scan),
        pivot_slopes=pivot_slopes,
        slope_variances=np.maximum(mean_square_slopes - pivot_slopes**2, 0),
    )
    return undone, matched_scan


def _dimming(pulse: Pulse, kernel: np.ndarray, dm_shift: float) -> np.ndarray:
    """The factor (nchan,) by which a broadening's `kernel` has lowered `pulse.amplitudes`.

    Those come from matching each channel to the mean profile, at a DM that is `dm_shift` below the
    fit's. So the factor is the ratio of a channel's kernel to the band's mean kernel, averaged
    over the harmonics by their signal. That mean is weighted by the undimmed flux, so the two are
    found by iteration.
    """
    nharm = min(len(pulse.signal_power), kernel.shape[1])
    responses = kernel[:, :nharm] * phase_ramp(-pulse.matched_scan.slopes * dm_shift, nharm)
    weights = (pulse.signal_power * wiener_gain(pulse.signal_power))[:nharm]
    dimming = np.ones(len(responses))
    for _ in range(_DIMMING_ITERATIONS):
        mean_response = (pulse.matched_scan.flux / dimming).astype(np.float32) @ responses
        weights_over_mean = weights * mean_response.conj() / (fourier.power(mean_response) + 1e-30)
        dimming = (responses @ weights_over_mean).real
        dimming = np.maximum(dimming / dimming.max(), _MIN_DIMMING)
    return dimming
