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

from ...numerics import fourier, stats
from .portrait import Equations, PortraitModel

# The 1σ of each index, and -2 ln of its prior probability.
_SIZES = {1e-4: 0.0, 0.2: 1.0}  # widths and spacings go as f⁰ to f^-0.3
_COLOURS = {1e-4: 0.0, 0.03: 4.0, 0.1: 3.0, 0.3: 2.0, 0.8: 4.0, 2.5: 12.0}  # the last is a burst's
# Each pair of the two: the 1σ of the sizes' index, that of the spectral index, and their cost.
_STRENGTHS = np.array(
    [(size, colour, _SIZES[size] + _COLOURS[colour]) for size, colour in product(_SIZES, _COLOURS)]
)
_MOST_PATCHES = 24
_PATCH_REACH = 8.0  # σ; beyond it a Gaussian is nothing, and slow to work out
_EDGE = 0.1  # of the peak, where the profile's extent is measured
_NOISE_SIGMAS = 3.0  # and the least height there


def resolution(portrait: PortraitModel) -> float:
    """σ in turns of the Gaussian that is as sharp as the profile before broadening."""
    power = fourier.power(portrait.profile) + 1e-300
    mean_square = power @ fourier.harmonic_numbers(len(power)) ** 2 / power.sum()
    return float(1 / (2 * np.pi * np.sqrt(2 * mean_square)))


def modes(portrait: PortraitModel) -> np.ndarray:
    """Changes of the profile per unit ln f, (n, nharm): stretch, widening, then the patches."""
    spectrum, sigma = portrait.profile, resolution(portrait)
    nharm, size = len(spectrum), fourier.power_of_two(max(2.3 * len(spectrum), 64))
    rates = 2 * np.pi * fourier.harmonic_numbers(nharm)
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
    overlap = np.sqrt(np.pi) * sigma / (centres[1] - centres[0])
    power = stats.running_sum(near**2, round(sigma * size))
    strengths = power[np.rint((centres + middle) * size).astype(int) % size]
    centres = centres[np.argsort(-strengths)[:_MOST_PATCHES]]
    distances = np.minimum(abs(phases - centres[:, None]) / sigma, _PATCH_REACH)
    patches = np.exp(-0.5 * distances**2) * (near / np.sqrt(overlap))
    stretch = -1j * rates * fourier.to_spectra(phases * near)[:nharm]
    widening = -((rates * sigma) ** 2) * spectrum
    return np.vstack([stretch, widening, fourier.to_spectra(patches)[:, :nharm]])


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A fit under each of n strengths of evolution. The first has none.

    costs: (n,) -2 ln of its probability, to a constant.
    steps: (n, p) from the portrait, in the named parameters and then in the modes.
    covariances: (n, len(names), len(names)) of the named parameters.
    """

    costs: np.ndarray
    steps: np.ndarray
    covariances: np.ndarray

    @property
    def variances(self) -> np.ndarray:
        """The variance of each named parameter, (n, len(names))."""
        return np.einsum("hjj->hj", self.covariances)


@dataclass(frozen=True, eq=False)
class Evolving:
    """A portrait whose profile may evolve, with the parameters in `names` free."""

    portrait: PortraitModel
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
    def columns(self) -> np.ndarray:
        """The model's derivatives (n, nband, nharm) by the named parameters."""
        return np.array([self.portrait.derivative(name) for name in self.names])

    @cached_property
    def modes(self) -> np.ndarray:
        """The ways in which this profile may evolve, (nmode, nharm)."""
        return modes(self.portrait)

    @cached_property
    def equations(self) -> Equations:
        """The normal equations for the named parameters and then the modes.

        A mode's column is its spectrum times the `gradient`, so it need never be written out.
        """
        portrait, count = self.portrait, len(self.names)
        columns, gradient = portrait.across(self.columns), portrait.across(self.gradient)
        targets = np.vstack([columns, portrait.residuals[None]])
        on_gradient = np.einsum("jnk,nk->jk", targets, gradient.conj())
        by_columns = _products(columns.reshape(count, -1), targets.reshape(count + 1, -1))
        by_modes = _products(self.modes, on_gradient)
        among_modes = _products(self.modes * fourier.power(gradient).sum(axis=0), self.modes)
        matrix = np.block(
            [[by_columns[:, :-1], by_modes[:, :-1].T], [by_modes[:, :-1], among_modes]]
        )
        pull = np.concatenate([by_columns[:, -1], by_modes[:, -1]])

        shape = portrait.by_amplitude
        mixed_columns = np.einsum("jnk,nk->nj", columns.view(float), shape.view(float))
        mixed_modes = _products(shape * gradient.conj(), self.modes)
        return portrait.with_amplitudes(matrix, pull, np.hstack([mixed_columns, mixed_modes]))

    def residuals(self, steps: np.ndarray) -> np.ndarray:
        """What is left of the data (nband, nharm) after `steps` in the parameters and the modes."""
        portrait, count = self.portrait, len(self.names)
        change = np.tensordot(steps[:count], self.columns, 1)
        change += steps[count:] @ self.modes * self.gradient
        change += self.equations.rescale(steps)[:, None] * portrait.by_amplitude
        return portrait.residuals - portrait.across(change)

    def outcomes(self, inflation: float = 1.0) -> Outcomes:
        """The fit under each strength of evolution, with `inflation` times the noise's variance."""
        equations, count = self.equations, len(self.names)
        precision, offsets = self.portrait.priors(self.names)
        priors = np.empty((len(_STRENGTHS), len(equations.pull)))
        priors[:, :count] = precision
        priors[:, count : count + 2] = _STRENGTHS[:, :1] ** -2
        priors[:, count + 2 :] = _STRENGTHS[:, 1:2] ** -2
        matrices = equations.matrix / inflation + priors[:, None] * np.eye(priors.shape[1])
        matrices[:, 0, 0] += 1e-300
        pull = equations.pull / inflation
        pull[:count] -= precision * offsets
        # Only the named parameters' variances are needed, which saves most of a full inverse.
        wanted = np.column_stack([pull, np.eye(len(pull), count)])
        solved = np.linalg.solve(matrices, wanted[None])
        steps = solved[:, :, 0]

        costs = (self.portrait.data_chi2 - equations.slack) / inflation - steps @ pull
        costs += self.portrait.prior_chi2 + _STRENGTHS[:, 2]
        costs += np.linalg.slogdet(matrices)[1] - np.log(priors[:, 1:]).sum(axis=1)
        return Outcomes(costs, steps, solved[:, :count, 1:])


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The real scalar product of each complex row of `left` (m, k) with each of `right` (n, k)."""
    return np.ascontiguousarray(left).view(float) @ np.ascontiguousarray(right).view(float).T
