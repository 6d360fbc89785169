"""The DM at which the dedispersed profile has the least Shannon entropy.

A wrong DM smears a pulse, and a smeared profile has more entropy. But in a noisy profile the bins
near zero would dominate p log p, and clipping them throws information away. So the profile is
prepared first. The steps and symbols are those of "`entropy`" in docs/method.md, where k is a
harmonic, j a phase and D the trial DM.

1. Descatter the channels if they are broadened, or set any drifting sub-bursts apart.
2. Weight and add them. Their sum has the spectrum S_k(D), and the noise power c_k.
3. Filter it, with the Wiener gain g_k:   y_j(D) = 2 Re Σ_k √(g_k / c_k) S_k(D) exp(2πi jk / M)
4. Gate it with G_j, above its off-pulse mean b.
5. Raise it on a pedestal h:              F_j(D) = G_j [y_j(D) - b] + h

The DM is then the one that minimises

    H(D) = -Σ_j p_j log₂ p_j,   where p_j = F_j / Σ_i F_i.

The weights, filter, gate and pedestal come from the data, and are the same for every trial DM.
"""

from dataclasses import dataclass

import numpy as np

from ..model.pulse import Pulse
from ..model.refine_dm import gated_signal_power
from ..numerics import fourier
from ..numerics.peak import find_peak
from ..numerics.wiener import wiener_gain
from ..portrait.drift.separate import separate_sub_bursts
from ..portrait.scattering.descatter import descatter_pulse
from .base import Indicator, IndicatorFit, IndicatorSettings, optimum_error

# The pedestal clears this many σ of noise, which does not reach so far below the baseline.
_PEDESTAL_SIGMAS = 5.0
# It is higher again by this many times the profile's peak. A lower one costs precision, above all
# on microstructure. See "The pedestal" in docs/method.md.
_PEDESTAL_PEAKS = 1.0
# A bin that still falls below this fraction of the pedestal is clipped, so that it has a logarithm.
_MIN_FLUX = 1e-3
# The number of phases, M, is the first power of two that reaches both of these.
_MIN_PHASES_PER_HARMONIC = 3
_MIN_PHASES = 64


def fit(
    pulse: Pulse, settings: IndicatorSettings, pedestal_peaks: float = _PEDESTAL_PEAKS
) -> IndicatorFit:
    """Find the DM of least entropy, and its error.

    `pedestal_peaks` is the pedestal's height above the noise, in units of the profile's peak.
    """
    # Steps 1 and 2: the scan gives S_k(D).
    err_shared = 0.0
    if settings.drift:
        pulse = separate_sub_bursts(settings.drift.model)
        scan = pulse.matched_scan
    elif settings.to_undo:
        pulse, scan = descatter_pulse(pulse, settings.to_undo)
        err_shared = settings.to_undo.err_shared
    else:
        scan = pulse.matched_scan

    # Steps 3 to 5 are set up once, at the DM where the most structure shows.
    sharpest_dm, signal_power = gated_signal_power(pulse)
    scan = scan.lowpass(len(signal_power))
    preparation = _choose_preparation(
        pulse,
        spectrum=scan.at(sharpest_dm).spectra.sum(axis=0),
        gain=wiener_gain(signal_power),
        pedestal_peaks=pedestal_peaks,
    )

    # With this added, a flat profile has log₂(nbin) bits, whatever M is.
    extra_bits = np.log2(pulse.nbin / preparation.nphase)

    def minus_entropy(dms: np.ndarray) -> np.ndarray:
        return -(preparation.entropy(scan.summed(dms)) + extra_bits)

    peak = find_peak(minus_entropy, settings.grid(pulse, scan.nharm))

    # See "The statistical error" in docs/method.md.
    gradient = preparation.gradient(scan.at(peak.dm).spectra.sum(axis=0))
    err = optimum_error(pulse, scan, gradient, peak.curvature)
    if settings.drift:
        err = max(err, settings.drift.err_noise)
    return IndicatorFit(
        peak=peak, err=err, details={"harmonics": scan.nharm}, err_shared=err_shared
    )


@dataclass(frozen=True, eq=False)
class Preparation:
    """The filter, gate and pedestal that turn a summed spectrum S into a positive profile F.

    response: (nharm,) the filter, √(g / c).
    gate: (M,) G, which is 1 on the pulse and tapers to 0 off it.
    baseline: b, the filtered profile's level off the pulse.
    pedestal: h.
    """

    response: np.ndarray
    gate: np.ndarray
    baseline: float
    pedestal: float

    @property
    def nphase(self) -> int:
        """The number of phases, M, at which the profile is sampled."""
        return len(self.gate)

    def flux(self, spectra: np.ndarray) -> np.ndarray:
        """The prepared profiles (..., M) of summed `spectra` (..., nharm).

        They are F / h = G y / h + 1 - G b / h. The entropy does not depend on their scale.
        """
        flux = fourier.to_profiles(spectra * (self.response / self.pedestal), self.nphase)
        flux *= self.gate
        flux += 1 - self.gate * (self.baseline / self.pedestal)
        return np.maximum(flux, _MIN_FLUX, out=flux)

    def entropy(self, spectra: np.ndarray) -> np.ndarray:
        """The entropy (...) in bits of summed `spectra` (..., nharm).

        H = -Σ p log₂ p = log₂ ΣF - Σ(F log₂ F) / ΣF.
        """
        flux = self.flux(spectra)
        total = flux.sum(axis=-1)
        sum_of_flux_log_flux = np.einsum("...j,...j->...", flux, np.log2(flux))
        return np.log2(total) - sum_of_flux_log_flux / total

    def gradient(self, spectrum: np.ndarray) -> np.ndarray:
        """The gradient Γ (nharm,) of -H by the summed `spectrum`: -dH = Re Σ conj(Γ_k) dS_k.

        It follows by the chain rule from -∂H/∂F_j = (log₂ F_j - Σ_i p_i log₂ F_i) / ΣF.
        """
        flux = self.flux(spectrum)
        total = flux.sum()
        log_flux = np.log2(flux)
        mean_log_flux = flux @ log_flux / total
        by_phase = self.gate * (log_flux - mean_log_flux) / (total * self.pedestal)  # -∂H/∂y_j
        nharm = len(self.response)
        return 2 * self.nphase * self.response * fourier.to_spectra(by_phase)[:nharm]


def _choose_preparation(
    pulse: Pulse, spectrum: np.ndarray, gain: np.ndarray, pedestal_peaks: float
) -> Preparation:
    """Choose the filter, gate and pedestal from a pulse's summed `spectrum` (nharm,)."""
    # Step 3: the filter.
    nharm = len(gain)
    response = np.sqrt(gain / pulse.noise_spectrum[:nharm])
    nphase = fourier.power_of_two(max(_MIN_PHASES_PER_HARMONIC * nharm, _MIN_PHASES))
    filtered = fourier.to_profiles(spectrum * response, nphase)

    # Step 4: the gate and the baseline.
    gate = fourier.resample(pulse.gate, nphase)
    if pulse.has_off_pulse:
        off_pulse = 1 - gate
        baseline = float(filtered @ off_pulse / off_pulse.sum())
    else:
        baseline = float(filtered.min())
    gated = gate * (filtered - baseline)

    # Step 5: the pedestal.
    noise_sigma = np.sqrt(2 * gain.sum())
    deepest_dip = -min(gated.min(), 0)
    pedestal = _PEDESTAL_SIGMAS * noise_sigma + pedestal_peaks * gated.max() + deepest_dip
    return Preparation(response=response, gate=gate, baseline=baseline, pedestal=float(pedestal))


INDICATOR = Indicator(fit, label="entropy (bits)", sign=-1)
