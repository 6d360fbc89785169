"""What a template leaves of a pulse, in a few wide parts of the band."""

from dataclasses import dataclass

import numpy as np

from ...numerics import fourier, stats
from ...numerics.scan import add_bands, band_starts

_PARTS = 4  # more would add noise, and the channels' own noise covers what is finer
_RIPPLE = 3.7  # σ that white noise seldom reaches in any block of harmonics
_CHANGED_SIGMAS = 3.0  # from which a change of shape counts
_INDEX_DIFFERENCE = 1.0  # in spectral index, that is usual between a change of shape and the pulse
_SHARP = 0.99  # of the template's slope power lies in the harmonics that are compared


@dataclass(frozen=True)
class ShapeChange:
    """The χ² beyond the noise's of a pulse's change of shape. Both are 0 unless one is clear.

    Each also has a part that looks just like a shift, and cannot be seen.

    common: of the part that the whole band shares, which can move the phase.
    chromatic: of the part that changes sign across the band, which can move the DM.
    """

    common: float = 0.0
    chromatic: float = 0.0

    @property
    def chi2(self) -> float:
        """Of the two parts together."""
        return self.common + self.chromatic


@dataclass(frozen=True, eq=False)
class Residuals:
    """`left` and `model` (part, nharm) in units of the noise, and the parts' `strengths` (part,).

    allowed: (part, nharm) the power that noise leaves, the template's own included.
    logs: (part,) the log of each part's frequency.
    """

    left: np.ndarray
    model: np.ndarray
    allowed: np.ndarray
    strengths: np.ndarray
    logs: np.ndarray

    @property
    def _slope_power(self) -> np.ndarray:
        """What each harmonic (nharm,) adds to the precision of a phase."""
        return (
            fourier.power(self.model).sum(axis=0)
            * fourier.harmonic_numbers(self.model.shape[1]) ** 2
        )

    @property
    def _sharp(self) -> slice:
        total = np.cumsum(self._slope_power)
        return slice(int(np.searchsorted(total, _SHARP * total[-1])) + 1)

    @property
    def misfit(self) -> float:
        """The fraction of the pulse's slope power that is missed. Baseline ripple hardly counts."""
        excess = (fourier.power(self.left) - self.allowed).sum(axis=0)[self._sharp]
        missed = max(float(excess @ fourier.harmonic_numbers(len(excess)) ** 2), 0.0)
        return missed / (missed + float(self._slope_power.sum()) + 1e-30)

    @property
    def misfit_sigma(self) -> float:
        """How far `misfit` stands out of the noise."""
        powers = (fourier.power(self.left) / self.allowed).mean(axis=0)[self._sharp]
        shares = fourier.harmonic_numbers(len(powers)) ** 2
        shares /= shares.sum()
        return float(stats.excess_sigma(shares @ powers, len(self.left) / (shares @ shares)))

    def ripple(self) -> np.ndarray:
        """Each harmonic's factor (nharm,) for noise that many neighbouring channels share."""
        parts, count = self.left.shape
        if parts < 2:
            return np.ones(count)
        apart = self.left - np.outer(self.strengths, self.strengths @ self.left)
        powers = fourier.power(apart).sum(axis=0) / (parts - 1) / self.allowed.mean(axis=0)
        starts, sizes, _ = stats.log_blocks(count)
        means = np.add.reduceat(powers, starts) / sizes
        clear = stats.excess_sigma(means, sizes * (parts - 1)) > _RIPPLE
        return np.repeat(np.where(clear, means, 1), sizes)

    def change(self) -> ShapeChange:
        """The change of shape at the phases where the template has a slope."""
        count = self._sharp.stop
        gate = self._steep(count)
        freedom = max(np.count_nonzero(gate) - 2.0, 1.0)  # an amplitude and a phase were fitted
        levers = self.strengths * (self.logs - self.strengths**2 @ self.logs)
        spread = float(np.linalg.norm(levers))  # the rms of the log of frequency

        def chi2(mix: np.ndarray) -> float:
            allowed = (abs(mix) @ np.sqrt(self.allowed - 1)) ** 2 + 1
            spectrum = (mix @ self.left / np.sqrt(allowed))[:count]
            profile = fourier.to_profiles(spectrum, len(gate))
            return float(np.sum(profile[gate] ** 2) / len(gate))

        common, chromatic = chi2(self.strengths), chi2(levers / max(spread, 1e-30))
        if stats.excess_sigma(max(common, chromatic) / freedom, freedom / 2) < _CHANGED_SIGMAS:
            return ShapeChange()
        common = max(common - freedom, 0.0)
        # A change with a spectrum of its own has a chromatic part, which the noise may hide.
        hidden = min(common * (_INDEX_DIFFERENCE * spread) ** 2, np.sqrt(2 * freedom))
        return ShapeChange(common, float(max(chromatic - freedom, hidden)))

    def _steep(self, count: int) -> np.ndarray:
        """Which of the 2 `count` + 2 bins of a turn hold nearly all of the template's slope."""
        slopes = self.model[:, :count] * (1j * fourier.harmonic_numbers(count))
        powers = np.sum(fourier.to_profiles(slopes, 2 * count + 2) ** 2, axis=0)
        powers = stats.running_sum(powers, 1)
        ordered = np.sort(powers)
        least = ordered[np.searchsorted(np.cumsum(ordered), (1 - _SHARP) * powers.sum())]
        return powers >= least


def residuals(
    aligned: np.ndarray,
    shapes: np.ndarray,
    variance: np.ndarray,
    weights: np.ndarray,
    amplitudes: np.ndarray,
    freqs: np.ndarray,
) -> Residuals:
    """Of `aligned` spectra (n, nharm) less `amplitudes` × `shapes`, which have this `variance`."""
    lit = np.flatnonzero(amplitudes)
    starts, factors = band_starts(len(lit), _PARTS), amplitudes[lit, None].astype(float)
    norms = np.sqrt(add_bands(factors**2, starts))
    data, model, leaked = (
        add_bands(factors * values, starts) / norms * np.sqrt(weights)
        for values in (aligned[lit], factors * shapes[lit], factors * np.sqrt(variance[lit]))
    )
    model *= ((data * model.conj()).real.sum(axis=1) / fourier.power(model).sum(axis=1))[:, None]
    logs = add_bands(factors[:, 0] ** 2 * np.log(freqs[lit]), starts) / norms[:, 0] ** 2
    return Residuals(data - model, model, 1 + leaked**2, norms[:, 0] / np.linalg.norm(norms), logs)
