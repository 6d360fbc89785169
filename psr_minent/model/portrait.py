"""Fit one free profile, dispersed and broadened, to a few sub-bands.

The model is X(n,k) = a_n S_k exp(-2πik φ_n) H_n(k), with H a `Broadening`. Harmonic k counts by
its Wiener gain, so that those with little signal add little noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics import fourier, stats
from ..numerics.scan import add_bands
from .broadening import Broadening
from .pulse import Pulse

INDEX, INDEX_SIGMA = -3.6, 0.7  # pulsars' scattering indices lie between about -2.3 and -4.4
LOG_SIGMA = 2.0  # how little the natural log of τ, or of the smearing, is known beforehand
_INDICES = (-6.0, -1.0)  # a fit beyond these is not of scattering
_LONGEST = 3.0  # turns; a longer tail leaves no pulse
_BANDS = 16
_WIDEST = 0.04  # in the log of frequency; τ then changes by 16% within a sub-band
_MOST_BANDS = 48
_MOST_HARMONICS = 512
_STEPS = 12
_SETTLED = 0.05  # fall in χ² that is not worth another step
_STRIDE = 1.0  # the longest step in the index, or in the log of a size


@dataclass(frozen=True, eq=False)
class Bands:
    """Sub-bands, dedispersed at `dm`.

    spectra: (nband, nharm), with noise of variance 1 in each real and imaginary part.
    freqs, slopes: (nband,) MHz, and turns per unit DM.
    gain: (nharm,) each harmonic's weight.
    noise: each harmonic's power, as a factor on the pulse's `colour`.
    """

    spectra: np.ndarray
    freqs: np.ndarray
    slopes: np.ndarray
    dm: float
    gain: np.ndarray
    noise: np.ndarray


def sub_bands(pulse: Pulse, nharm: int) -> tuple[Bands, np.ndarray]:
    """The lit channels in sub-bands that span no gap, and the pulse's amplitude in each."""
    lit = pulse.lit
    scan = lit.matched.lowpass(min(nharm, _MOST_HARMONICS))
    logs = np.log(lit.freqs / lit.freqs[0])
    covered = np.minimum(np.diff(logs), _WIDEST).sum()
    step = max(min(covered / _BANDS, _WIDEST), covered / _MOST_BANDS, 1e-12)
    starts = np.unique((logs * (1 - 1e-9) / step).astype(int), return_index=True)[1]
    flux, sigma = add_bands(scan.flux, starts), np.sqrt(add_bands(scan.variance, starts) / 2)
    slopes, inverse = (
        add_bands(scan.flux * values, starts) / flux for values in (scan.slopes, lit.freqs**-2.0)
    )
    noise = np.outer(sigma, np.sqrt(pulse.colour[: scan.nharm]))
    gain = np.zeros(scan.nharm)
    gain[: len(pulse.signal)] = stats.wiener_gain(pulse.signal)[: scan.nharm]
    spectra, amplitudes = add_bands(scan.spectra, starts) / noise, flux / sigma
    return Bands(spectra, inverse**-0.5, slopes, scan.dm, gain, np.ones(scan.nharm)), amplitudes


@dataclass(frozen=True, eq=False)
class Portrait:
    """The model at one DM, broadening and set of `amplitudes` (nband,), with its best profile."""

    bands: Bands
    dm: float
    broadening: Broadening
    amplitudes: np.ndarray

    @cached_property
    def shifts(self) -> np.ndarray:
        """The factor that dispersion puts on each harmonic, (nband, nharm)."""
        turns = self.bands.slopes * (self.dm - self.bands.dm)
        first = np.exp(-2j * np.pi * turns)[:, None]
        return np.cumprod(np.broadcast_to(first, self.bands.spectra.shape), axis=1)

    @cached_property
    def response(self) -> np.ndarray:
        """And the factor with broadening."""
        return self.shifts * self.broadening.kernel(self.bands.freqs, len(self.bands.gain))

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
    def chi2(self) -> float:
        """With that of the index's prior, if there is a tail."""
        prior = ((self.broadening.index - INDEX) / INDEX_SIGMA) ** 2 * bool(self.broadening.tau)
        return float(fourier.power(self.residuals).sum(axis=0) @ self.bands.gain + prior)

    @property
    def snr(self) -> float:
        """Of the whole model."""
        return float(np.sqrt(self.bands.gain @ fourier.power(self.summed)))

    def with_broadening(self, **changes: float) -> "Portrait":
        """With these fields of the broadening changed, and amplitudes to suit."""
        new = replace(self.broadening, **changes)
        power, nharm = fourier.power(self.profile) + 1e-300, len(self.bands.gain)
        before, after = (abs(one.kernel(self.bands.freqs, nharm)) for one in (self.broadening, new))
        scales = (before @ power) / (after @ power)
        return replace(self, broadening=new, amplitudes=self.amplitudes * scales).rescaled()

    def rescaled(self) -> "Portrait":
        """With the amplitudes that best fit this profile."""
        shape = self.response * self.profile
        match = (self.residuals * shape.conj()).real.sum(axis=1)
        step = match / (fourier.power(shape).sum(axis=1) + 1e-300)
        return replace(self, amplitudes=self.amplitudes + step)

    def lateness(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turns (nband,) by which `spectra` lag this model, if they are few, and their 1σ."""
        model = self.model
        slope = model * (-2j * np.pi * fourier.numbers(model.shape[1]))
        information = fourier.power(slope).sum(axis=1) + 1e-30
        return (spectra * slope.conj()).real.sum(axis=1) / information, information**-0.5

    def derivative(self, name: str) -> np.ndarray:
        """Of the model (nband, nharm), by the DM, the index, or the log of `tau` or `smear`."""
        freqs, nharm, broadening = self.bands.freqs, len(self.bands.gain), self.broadening
        model = self.model
        if name == "dm":
            return model * np.outer(-2j * np.pi * self.bands.slopes, fourier.numbers(nharm))
        tails = broadening.tails(freqs, nharm)
        if name == "smear":
            unsmeared = np.outer(self.amplitudes, self.profile) * self.shifts / (1 + tails)
            return unsmeared * np.cos(np.pi * broadening.cycles(freqs, nharm)) - model
        by_tau = -model * tails / (1 + tails)
        return by_tau if name == "tau" else by_tau * np.log(freqs / broadening.freq)[:, None]

    def across(self, changes: np.ndarray) -> np.ndarray:
        """The part of `changes` (..., nband, nharm) that another profile could not make."""
        along = np.einsum("nk,...nk->...k", self.directions.conj(), changes)
        return changes - self.directions * along[..., None, :]

    def equations(self, columns: np.ndarray) -> "Equations":
        """For small changes of the model by `columns` (n, nband, nharm)."""
        columns = self.across(columns)
        flat = columns.reshape(len(columns), -1).view(float)
        shape = self.response * self.profile
        own = np.diag(fourier.power(shape).sum(axis=1))
        shared = (self.directions.conj() * shape).view(float)
        own -= shared @ shared.T
        own += 1e-9 * (np.trace(own) + 1) * np.eye(len(own))  # their common scale is the profile's
        mixed = np.einsum("jnk,nk->nj", columns.view(float), shape.view(float))
        pull = (self.residuals * shape.conj()).real.sum(axis=1)
        solved = np.linalg.solve(own, np.column_stack([mixed, pull]))
        return Equations(
            flat @ flat.T - mixed.T @ solved[:, :-1],
            flat @ self.residuals.ravel().view(float) - mixed.T @ solved[:, -1],
            float(pull @ solved[:, -1]),
            solved,
        )

    def moved(self, names: Sequence[str], steps: np.ndarray, rescale: np.ndarray) -> "Portrait":
        """With `steps` in the parameters of these names, and `rescale` added to the amplitudes."""
        step, old = dict(zip(names, steps.tolist())), self.broadening
        new = Broadening(
            old.freq,
            min(old.tau * np.exp(step.get("tau", 0.0)), _LONGEST),
            float(np.clip(old.index + step.get("index", 0.0), *_INDICES)),
            old.smear * np.exp(step.get("smear", 0.0)),
        )
        return Portrait(self.bands, self.dm + step["dm"], new, self.amplitudes + rescale)

    def priors(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Each parameter's prior precision, and its offset from the prior's mean."""
        sigmas = {"dm": np.inf, "tau": LOG_SIGMA, "index": INDEX_SIGMA, "smear": LOG_SIGMA}
        offsets = [(self.broadening.index - INDEX) * (name == "index") for name in names]
        return np.array([sigmas[name] ** -2.0 for name in names]), np.array(offsets)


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
    longest = max((abs(step) for name, step in zip(names, steps) if name != "dm"), default=0.0)
    return _STRIDE / max(longest, _STRIDE)


def fitted(portrait: Portrait, names: Sequence[str]) -> Portrait:
    """The least χ² from this start, by Gauss-Newton steps in the named parameters."""
    for _ in range(_STEPS):
        equations = portrait.equations(np.array([portrait.derivative(name) for name in names]))
        precision, offsets = portrait.priors(names)
        pull = equations.pull - precision * offsets
        steps = np.linalg.solve(equations.matrix + np.diag(precision + 1e-300), pull)
        if steps @ pull + equations.slack < _SETTLED:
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
        if fall < _SETTLED:
            break
    return portrait
