"""Fit one free profile, dispersed and broadened, to a few sub-bands.

The model is X(n,k) = a_n S_k exp(-2πik φ_n) H_n(k), with H a `Broadening`. Harmonic k counts by
its Wiener gain, so that those with little signal add little noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...numerics import fourier
from .broadening import Broadening
from .screens import Shape
from .sub_bands import SubBands

PRIOR_INDEX = (
    -3.6
)  # the mean of the prior; pulsars' scattering indices lie between about -2.3 and -4.4
# The 1σ of each parameter's prior. Those of τ and of the smearing are of their natural logs.
PRIOR_SIGMAS = {
    "dm": np.inf,
    "delay": 0.3,
    "tau": 2.0,
    "index": 0.7,
    "smear": 2.0,
    "log_order": 0.7,
    "lag": 0.12,
}
INDEX_LIMITS = (-6.0, -1.0)  # a fit beyond these is not of scattering
_MAX_SHAPE_SIGMAS = 4.0  # of their priors, which the flexible tail's numbers stay within
_LONGEST = 3.0  # turns; a longer tail leaves no pulse
SHIFTS = ("dm", "delay")  # the parameters that move the pulse, and do not change its shape
_STEPS = 12
_SETTLED = 0.05  # fall in χ² that is not worth another step
_SETTLED_MISFIT = 0.003  # nor is this part of the χ² that noise does not explain
_STRIDE = 1.0  # the longest step in the index, or in the log of a size


@lru_cache(maxsize=4)
def _kernel(bands: SubBands, broadening: Broadening) -> np.ndarray:
    """The broadening's kernel in these sub-bands, which many steps of a fit have in common."""
    return broadening.kernel(bands.freqs, len(bands.gain))


@dataclass(frozen=True, eq=False)
class PortraitModel:
    """The model at one DM, broadening and set of `amplitudes` (nband,), with its best profile.

    delay: turns by which the upper band is late, if there are two.
    """

    bands: SubBands
    dm: float
    broadening: Broadening
    amplitudes: np.ndarray
    delay: float = 0.0

    @cached_property
    def shifts(self) -> np.ndarray:
        """The factor that dispersion puts on each harmonic, (nband, nharm)."""
        turns = self.bands.slopes * (self.dm - self.bands.dm) + self.bands.upper * self.delay
        first = np.exp(-2j * np.pi * turns)[:, None]
        return np.cumprod(np.broadcast_to(first, self.bands.spectra.shape), axis=1)

    @cached_property
    def kernel(self) -> np.ndarray:
        """The factor that broadening puts on each harmonic, (nband, nharm)."""
        return _kernel(self.bands, self.broadening)

    @cached_property
    def response(self) -> np.ndarray:
        """The factor of dispersion and broadening together, (nband, nharm)."""
        return self.shifts * self.kernel

    @cached_property
    def norms(self) -> np.ndarray:
        """How strongly each harmonic of the profile shows in all sub-bands, (nharm,)."""
        return np.sqrt(self.amplitudes**2 @ fourier.power(self.response)) + 1e-150

    @cached_property
    def directions(self) -> np.ndarray:
        """Each harmonic's unit vector across the sub-bands, (nband, nharm)."""
        return self.amplitudes[:, None] * self.response / self.norms

    @cached_property
    def summed(self) -> np.ndarray:
        """The data along those, (nharm,)."""
        return np.einsum("nk,nk->k", self.directions.conj(), self.bands.spectra)

    @cached_property
    def residuals(self) -> np.ndarray:
        """And the rest of the data, (nband, nharm)."""
        return self.bands.spectra - self.directions * self.summed

    @cached_property
    def model(self) -> np.ndarray:
        """The Wiener-filtered fit, (nband, nharm)."""
        return self.directions * (self.bands.gain * self.summed)

    @cached_property
    def profile(self) -> np.ndarray:
        """The harmonics S_k before broadening, Wiener-filtered."""
        return self.bands.gain * self.summed / self.norms

    @cached_property
    def data_chi2(self) -> float:
        """The χ² of the residuals, in which each harmonic counts by its gain."""
        return float(fourier.power(self.residuals).sum(axis=0) @ self.bands.gain)

    @cached_property
    def offsets(self) -> dict[str, float]:
        """How far each parameter of the tail is from the mean of its prior."""
        if not self.broadening.tau:
            return {}
        return {"index": self.broadening.index - PRIOR_INDEX, **vars(self.broadening.shape)}

    @property
    def prior_chi2(self) -> float:
        """The χ² of those offsets."""
        return sum((offset / PRIOR_SIGMAS[name]) ** 2 for name, offset in self.offsets.items())

    @property
    def chi2(self) -> float:
        """The χ² of the data and the priors together."""
        return self.data_chi2 + self.prior_chi2

    @property
    def snr(self) -> float:
        """Of the whole model."""
        return float(np.sqrt(self.bands.gain @ fourier.power(self.summed)))

    def with_broadening(self, new: Broadening) -> "PortraitModel":
        """With another broadening, and amplitudes to suit."""
        power = fourier.power(self.profile) + 1e-300
        kernel = _kernel(self.bands, new)
        scales = (abs(self.kernel) @ power) / (abs(kernel) @ power + 1e-300)
        return replace(self, broadening=new, amplitudes=self.amplitudes * scales).rescaled()

    def rescaled(self) -> "PortraitModel":
        """With the amplitudes that best fit this profile."""
        shape = self.by_amplitude
        match = (self.residuals * shape.conj()).real.sum(axis=1)
        step = match / (fourier.power(shape).sum(axis=1) + 1e-300)
        return replace(self, amplitudes=self.amplitudes + step)

    def lateness(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turns (nband,) by which `spectra` lag this model, if they are few, and their 1σ."""
        slope = self.by_lateness
        information = fourier.power(slope).sum(axis=1) + 1e-30
        return (spectra * slope.conj()).real.sum(axis=1) / information, information**-0.5

    @cached_property
    def by_lateness(self) -> np.ndarray:
        """The model's derivative (nband, nharm) by a delay in turns."""
        return self.model * (-2j * np.pi * fourier.harmonic_numbers(len(self.bands.gain)))

    @cached_property
    def by_tau(self) -> np.ndarray:
        """The model's derivative (nband, nharm) by the log of τ."""
        return self.model * self.broadening.slope(self.bands.freqs, len(self.bands.gain))

    def derivative(self, name: str) -> np.ndarray:
        """The model's derivative (nband, nharm) by a parameter, or the log of `tau` or `smear`."""
        freqs, nharm, broadening = self.bands.freqs, len(self.bands.gain), self.broadening
        if name == "dm":
            return self.by_lateness * self.bands.slopes[:, None]
        if name == "delay":
            return self.by_lateness * self.bands.upper[:, None]
        if name == "smear":
            unsmeared = np.outer(self.amplitudes, self.profile) * self.shifts
            unsmeared *= broadening.tail(freqs, nharm)
            return unsmeared * np.cos(np.pi * broadening.cycles(freqs, nharm)) - self.model
        if name == "index":
            return self.by_tau * np.log(freqs / broadening.freq)[:, None]
        if name == "tau":
            return self.by_tau
        return self.model * broadening.shape_slope(name, freqs, nharm)

    def across(self, changes: np.ndarray) -> np.ndarray:
        """The part of `changes` (..., nband, nharm) that another profile could not make."""
        along = np.einsum("nk,...nk->...k", self.directions.conj(), changes)
        return changes - self.directions * along[..., None, :]

    @cached_property
    def by_amplitude(self) -> np.ndarray:
        """Each sub-band's derivative (nband, nharm) by its own amplitude."""
        return self.response * self.profile

    def equations(self, columns: np.ndarray) -> "Equations":
        """The normal equations for small changes of the model by `columns` (n, nband, nharm)."""
        columns = self.across(columns)
        flat = columns.reshape(len(columns), -1).view(float)
        mixed = np.einsum("jnk,nk->nj", columns.view(float), self.by_amplitude.view(float))
        return self.with_amplitudes(flat @ flat.T, flat @ self.residuals.ravel().view(float), mixed)

    def with_amplitudes(
        self, matrix: np.ndarray, pull: np.ndarray, mixed: np.ndarray
    ) -> "Equations":
        """Normal equations in which the amplitudes are free too, from those in which they are not.

        `mixed` (nband, n) holds the product of each column with each amplitude's derivative.
        """
        shape = self.by_amplitude
        own = np.diag(fourier.power(shape).sum(axis=1))
        shared = (self.directions.conj() * shape).view(float)
        own -= shared @ shared.T
        own += 1e-9 * (np.trace(own) + 1) * np.eye(len(own))  # their common scale is the profile's
        own_pull = (self.residuals * shape.conj()).real.sum(axis=1)
        solved = np.linalg.solve(own, np.column_stack([mixed, own_pull]))
        return Equations(
            matrix - mixed.T @ solved[:, :-1],
            pull - mixed.T @ solved[:, -1],
            float(own_pull @ solved[:, -1]),
            solved,
        )

    def moved(
        self, names: Sequence[str], steps: np.ndarray, rescale: np.ndarray
    ) -> "PortraitModel":
        """With `steps` in the parameters of these names, and `rescale` added to the amplitudes."""
        step = dict.fromkeys(PRIOR_SIGMAS, 0.0) | dict(zip(names, steps.tolist()))
        old = self.broadening
        shape = {}
        for name, value in vars(old.shape).items():
            limit = _MAX_SHAPE_SIGMAS * PRIOR_SIGMAS[name]
            shape[name] = min(max(value + step[name], -limit), limit)
        new = replace(
            old,
            tau=min(old.tau * np.exp(step["tau"]), _LONGEST),
            index=min(max(old.index + step["index"], INDEX_LIMITS[0]), INDEX_LIMITS[1]),
            smear=old.smear * np.exp(step["smear"]),
            shape=Shape(**shape),
        )
        amplitudes = self.amplitudes + rescale
        return PortraitModel(
            self.bands, self.dm + step["dm"], new, amplitudes, self.delay + step["delay"]
        )

    def priors(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Each parameter's prior precision, and its offset from the prior's mean."""
        precision = [PRIOR_SIGMAS[name] ** -2.0 for name in names]
        offsets = [self.offsets.get(name, 0.0) for name in names]
        return np.array(precision), np.array(offsets)


@dataclass(frozen=True, eq=False)
class Equations:
    """Normal equations, `matrix` (n, n) × steps = `pull` (n,), with the amplitudes solved for.

    slack: the fall in χ² from the amplitudes alone.
    """

    matrix: np.ndarray
    pull: np.ndarray
    slack: float
    solved: np.ndarray

    def rescale(self, steps: np.ndarray) -> np.ndarray:
        """The change of the amplitudes that goes with these `steps`."""
        return self.solved[:, -1] - self.solved[:, :-1] @ steps


def stride(names: Sequence[str], steps: np.ndarray) -> float:
    """The part of these `steps` that is safe to take."""
    longest = max(
        (abs(step) for name, step in zip(names, steps) if name not in SHIFTS), default=0.0
    )
    return _STRIDE / max(longest, _STRIDE)


def fitted(portrait: PortraitModel, names: Sequence[str]) -> PortraitModel:
    """The least χ² from this start, by Gauss-Newton steps in the named parameters."""
    by_noise = 2 * len(portrait.amplitudes) * portrait.bands.gain.sum()
    for _ in range(_STEPS):
        settled = max(_SETTLED, _SETTLED_MISFIT * (portrait.chi2 - by_noise))
        equations = portrait.equations(np.array([portrait.derivative(name) for name in names]))
        precision, offsets = portrait.priors(names)
        pull = equations.pull - precision * offsets
        steps = np.linalg.solve(equations.matrix + np.diag(precision + 1e-300), pull)
        if steps @ pull + equations.slack < settled:
            break
        for part in stride(names, steps) * np.array([1, 0.4, 0.1]):
            trial = portrait.moved(names, part * steps, part * equations.rescale(steps))
            if trial.chi2 > portrait.chi2:
                trial = trial.rescaled()
            if trial.chi2 < portrait.chi2:
                break
        else:
            break
        fall, portrait = portrait.chi2 - trial.chi2, trial
        if fall < settled:
            break
    return portrait
