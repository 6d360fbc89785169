"""The ways in which a profile may change with frequency by itself, and how likely each is.

They are a stretch about its middle, a widening of its components, and a spectral index that
varies along it. Each also moves the pulse, and that part looks just like a change of DM. So the
part that does show says how far the DM can be off.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..numerics import fourier
from .portrait import Equations, Portrait

# The 1σ of each index, and -2 ln of its prior probability.
_SIZES = {1e-4: 0.0, 0.2: 1.0}  # widths and spacings go as f⁰ to f^-0.3
_COLOURS = {1e-4: 0.0, 0.03: 4.0, 0.1: 3.0, 0.3: 2.0, 0.8: 4.0, 2.5: 12.0}  # the last is a burst's
_MOST_PATCHES = 24
_EDGE = 0.1  # of the peak, where the profile's extent is measured
_NOISE_SIGMAS = 3.0  # and the least height there


def resolution(portrait: Portrait) -> float:
    """σ in turns of the Gaussian that is as sharp as the profile before broadening."""
    power = fourier.power(portrait.profile) + 1e-300
    mean_square = power @ fourier.numbers(len(power)) ** 2 / power.sum()
    return float(1 / (2 * np.pi * np.sqrt(2 * mean_square)))


def modes(portrait: Portrait) -> np.ndarray:
    """Changes of the profile per unit ln f, (n, nharm): stretch, widening, then the patches."""
    spectrum, sigma = portrait.profile, resolution(portrait)
    nharm, size = len(spectrum), fourier.power_of_two(max(3 * len(spectrum), 64))
    rates = 2 * np.pi * fourier.numbers(nharm)
    profile = fourier.to_profiles(spectrum, size)
    noise = 2 * np.linalg.norm(portrait.bands.gain / portrait.norms)
    profile -= np.median(profile[profile < profile.min() + 2 * _NOISE_SIGMAS * noise])
    level = np.clip(_NOISE_SIGMAS * noise, _EDGE * profile.max(), profile.max() / 2)
    on = np.flatnonzero(profile >= level)
    gaps = np.diff(on, append=on[0] + size)
    extent = 1 - gaps.max() / size
    middle = on[gaps.argmax()] / size - extent / 2
    phases = (np.arange(size) / size - middle + 0.5) % 1 - 0.5
    reach = min(extent / 2 + 2 * sigma, 0.5)
    near = profile * np.exp(-0.5 * (np.maximum(abs(phases) - reach, 0) / sigma) ** 2)

    centres = np.linspace(-reach, reach, int(2 * reach / (1.5 * sigma)) + 2)
    patches = np.exp(-0.5 * ((phases - centres[:, None]) / sigma) ** 2)
    patches *= near / np.sqrt(np.sqrt(np.pi) * sigma / (centres[1] - centres[0]))
    patches = patches[np.argsort(-np.sum(patches**2, axis=1))[:_MOST_PATCHES]]
    stretch = -1j * rates * fourier.to_spectra(phases * near)[:nharm]
    widening = -((rates * sigma) ** 2) * spectrum
    return np.vstack([stretch, widening, fourier.to_spectra(patches)[:, :nharm]])


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A fit under each of n strengths of evolution. The first has none.

    costs: (n,) -2 ln of its probability, to a constant.
    steps: (n, p) from the portrait, in the named parameters and then in the modes.
    variances: (n, p) of those.
    """

    costs: np.ndarray
    steps: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True, eq=False)
class Evolving:
    """A portrait whose profile may evolve, with the parameters in `names` free."""

    portrait: Portrait
    names: Sequence[str]

    @cached_property
    def gradient(self) -> np.ndarray:
        """How a change of the profile per unit ln f shows in the data, (nband, nharm)."""
        portrait = self.portrait
        logs, share = np.log(portrait.bands.freqs), fourier.power(portrait.directions)
        logs = logs - logs @ share @ fourier.power(portrait.summed) / np.sum(
            fourier.power(portrait.summed)
        )
        return (portrait.amplitudes * logs)[:, None] * portrait.response

    @cached_property
    def equations(self) -> Equations:
        """For the named parameters and the modes."""
        portrait = self.portrait
        own = np.array([portrait.derivative(name) for name in self.names])
        return portrait.equations(np.vstack([own, modes(portrait)[:, None] * self.gradient]))

    def outcomes(self, doubt: float = 1.0) -> Outcomes:
        """With the noise's variance taken `doubt` times larger."""
        equations, count = self.equations, len(self.names)
        precision, offsets = self.portrait.priors(self.names)
        patches = len(equations.pull) - count - 2
        pairs = list(product(_SIZES, _COLOURS))
        priors = np.array(
            [[*precision, *[size**-2] * 2, *[colour**-2] * patches] for size, colour in pairs]
        )
        matrices = equations.matrix / doubt + priors[:, None] * np.eye(priors.shape[1])
        matrices[:, 0, 0] += 1e-300
        pull = equations.pull / doubt
        pull[:count] -= precision * offsets
        covariances = np.linalg.inv(matrices)
        steps = covariances @ pull
        on_prior = precision @ offsets**2
        costs = (self.portrait.chi2 - on_prior - equations.slack) / doubt + on_prior - steps @ pull
        costs += np.linalg.slogdet(matrices)[1] - np.log(priors[:, 1:]).sum(axis=1)
        costs += [_SIZES[size] + _COLOURS[colour] for size, colour in pairs]
        return Outcomes(costs, steps, np.einsum("hjj->hj", covariances))

    def misfit(self, steps: np.ndarray | None = None) -> float:
        """χ² of the smooth change across the band that `steps` leave, beyond the noise's."""
        portrait, gain = self.portrait, self.portrait.bands.gain
        logs = np.log(portrait.bands.freqs / portrait.broadening.freq)[:, None]
        trends, chi2 = [portrait.directions], 0.0
        for _ in range(min(2, len(logs) - 1)):
            trend = trends[-1] * logs
            for other in trends:
                trend = trend - other * np.einsum("nk,nk->k", other.conj(), trend)
            trends.append(trend / np.sqrt(fourier.power(trend).sum(axis=0) + 1e-300))
            chi2 += gain @ fourier.power(
                np.einsum("nk,nk->k", trends[-1].conj(), portrait.residuals)
            )
        if steps is not None:
            chi2 -= steps @ (2 * self.equations.pull - self.equations.matrix @ steps)
        count = len(trends) - 1
        return max(chi2 - 2 * count * gain.sum() - 2 * np.sqrt(4 * count * gain @ gain), 0.0)
