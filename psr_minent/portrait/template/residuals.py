"""What a template leaves of a pulse, in a few wide parts of the band.

The residuals show a change of shape, which widens the fit's errors, and baseline ripple, which is
weighted down. See "Changes of shape" in docs/series.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics import fourier, stats
from ...numerics.runs import running_sum
from ...numerics.scan import add_bands, band_starts
from ...numerics.wiener import log_blocks
from ..given_profile import GivenProfile
from ..model import real_products

# More parts of the band would add noise, and the channels' own noise covers what is finer.
_MAX_PARTS = 4
# White noise seldom reaches this many σ in any block of harmonics.
_MIN_RIPPLE_SIGMAS = 3.7
# A change of shape counts from this many σ.
_MIN_CHANGE_SIGMAS = 3.0
# The part of a change of shape that passes for a shift has this many times the χ² that shows.
_UNSEEN_CHANGE_RATIO = 2.0
# The spectral index of a change of shape usually differs from the pulse's by this much.
_SPECTRAL_INDEX_DIFFERENCE = 1.0
# The harmonics and phases that are compared hold this fraction of the template derivative's power.
_DERIVATIVE_POWER_FRACTION = 0.99


@dataclass(frozen=True)
class ShapeChange:
    """The χ² of a pulse's change of shape, beyond the noise's. It is 0 unless a change is clear.

    common: the χ² of the part that the whole band shares, which can move the phase.
    chromatic: the χ² of the part that changes sign across the band, which can move the DM.

    Each also has a part that looks just like a shift, and cannot be seen.
    """

    common: float = 0.0
    chromatic: float = 0.0

    @property
    def chi2(self) -> float:
        """The χ² of the two parts together."""
        return self.common + self.chromatic

    @property
    def unseen_sigmas(self) -> np.ndarray:
        """By how many errors (2,) the part that cannot be seen moves the DM, and the phase."""
        return np.sqrt(_UNSEEN_CHANGE_RATIO * np.array([self.chromatic, self.common]))


@dataclass(frozen=True, eq=False)
class Residuals:
    """A pulse less its fitted template, in a few parts of the band and in units of the noise.

    spectra: (npart, nharm) the data less the `model` (npart, nharm).
    noise_power: (npart, nharm) 1 for the data's noise, plus the power of the template's own.
    amplitudes: (npart,) the pulse's strength in each part, as a unit vector.
    log_freqs: (npart,) the log of each part's frequency.
    """

    spectra: np.ndarray
    model: np.ndarray
    noise_power: np.ndarray
    amplitudes: np.ndarray
    log_freqs: np.ndarray

    def misfit(self) -> float:
        """The fraction of the power in the pulse's derivative that the template misses.

        The derivative favours high harmonics, so baseline ripple hardly counts.
        """
        nharm = self._compared_harmonics
        weights = fourier.harmonic_numbers(self.model.shape[1]) ** 2
        excess = (fourier.power(self.spectra) - self.noise_power).sum(axis=0)
        missed = max(excess[:nharm] @ weights[:nharm], 0)
        return float(missed / (missed + fourier.power(self.model).sum(axis=0) @ weights + 1e-30))

    def misfit_sigma(self) -> float:
        """The significance of the `misfit`, in σ."""
        nharm = self._compared_harmonics
        powers = (fourier.power(self.spectra) / self.noise_power).mean(axis=0)[:nharm]
        shares = fourier.harmonic_numbers(len(powers)) ** 2
        shares /= shares.sum()
        independent_powers = len(self.spectra) / (shares @ shares)
        return float(stats.excess_sigma(shares @ powers, independent_powers))

    def ripple(self) -> np.ndarray:
        """Factors (nharm,) for the noise power, to cover noise that neighbouring channels share.

        They are 1 except where the parts clearly differ from each other by more than their noise.
        Noise from the differences between channels misses this, which moves the DM of a real
        archive of J1909-3744 by 10 errors.
        """
        npart, nharm = self.spectra.shape
        if npart < 2:
            return np.ones(nharm)
        common = np.outer(self.amplitudes, self.amplitudes @ self.spectra)
        scatter = fourier.power(self.spectra - common).sum(axis=0) / (npart - 1)
        powers = scatter / self.noise_power.mean(axis=0)

        starts, sizes, _ = log_blocks(nharm)
        block_powers = np.add.reduceat(powers, starts) / sizes
        is_ripple = stats.excess_sigma(block_powers, sizes * (npart - 1)) > _MIN_RIPPLE_SIGMAS
        return np.repeat(np.where(is_ripple, block_powers, 1), sizes)

    def shape_change(self) -> ShapeChange:
        """The change of shape at the phases where the template rises or falls."""
        nharm = self._compared_harmonics
        is_steep = self._steep_phases(nharm)
        # An amplitude and a phase were fitted.
        freedom = max(np.count_nonzero(is_steep) - 2.0, 1.0)

        def chi2(part_weights: np.ndarray) -> float:
            """The χ² of the parts' sum, with weights (npart,) that are a unit vector."""
            template_noise = abs(part_weights) @ np.sqrt(self.noise_power - 1)
            spectrum = part_weights @ self.spectra / np.sqrt(template_noise**2 + 1)
            profile = fourier.to_profiles(spectrum[:nharm], len(is_steep))
            return float(np.sum(profile[is_steep] ** 2) / len(is_steep))

        mean_log_freq = self.amplitudes**2 @ self.log_freqs
        levers = self.amplitudes * (self.log_freqs - mean_log_freq)
        rms_log_freq = float(np.linalg.norm(levers))
        common = chi2(self.amplitudes)
        chromatic = chi2(levers / max(rms_log_freq, 1e-30))
        if stats.excess_sigma(max(common, chromatic) / freedom, freedom / 2) < _MIN_CHANGE_SIGMAS:
            return ShapeChange()

        common = max(common - freedom, 0.0)
        # A change with a spectral index of its own has a chromatic part, which the noise may hide.
        usual_chromatic = common * (_SPECTRAL_INDEX_DIFFERENCE * rms_log_freq) ** 2
        hidden_chromatic = min(usual_chromatic, np.sqrt(2 * freedom))
        chromatic = float(max(chromatic - freedom, hidden_chromatic))
        return ShapeChange(common=common, chromatic=chromatic)

    @cached_property
    def _compared_harmonics(self) -> int:
        return fourier.sharp_harmonics(self.model, _DERIVATIVE_POWER_FRACTION)

    def _steep_phases(self, nharm: int) -> np.ndarray:
        """Which of 2 `nharm` + 2 phases hold nearly all of the power in the model's derivative."""
        derivatives = self.model[:, :nharm] * (1j * fourier.harmonic_numbers(nharm))
        powers = np.sum(fourier.to_profiles(derivatives, 2 * nharm + 2) ** 2, axis=0)
        powers = running_sum(powers, 1)
        rising = np.sort(powers)
        negligible = (1 - _DERIVATIVE_POWER_FRACTION) * powers.sum()
        return powers >= rising[np.searchsorted(np.cumsum(rising), negligible)]


def subtract_template(model: GivenProfile, template_variance: np.ndarray) -> Residuals:
    """Subtract a fitted model from its portrait, in a few parts of the band.

    template_variance: (nband, nharm) the template's noise power.
    """
    portrait = model.portrait
    used = np.flatnonzero(model.amplitudes)
    starts = band_starts(len(used), _MAX_PARTS)
    factors = model.template_factors[used]
    norms = np.sqrt(add_bands(factors**2, starts))
    # This matrix adds the sub-bands of each part for the highest S/N, and keeps their noise.
    to_parts = add_bands(np.diag(factors), starts) / norms[:, None]
    to_noise_power = np.sqrt(portrait.weights)

    aligned = portrait.spectra[used] * model.response[used].conj()
    data = to_parts @ aligned * to_noise_power
    fitted = (to_parts * factors) @ model.template[used] * to_noise_power
    template_noise = (to_parts * factors) @ np.sqrt(template_variance[used]) * to_noise_power
    fitted *= (real_products(fitted, data) / real_products(fitted, fitted))[:, None]
    return Residuals(
        spectra=data - fitted,
        model=fitted,
        noise_power=1 + template_noise**2,
        amplitudes=norms / np.linalg.norm(norms),
        log_freqs=to_parts**2 @ np.log(portrait.freqs[used]),
    )
