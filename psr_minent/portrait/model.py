"""The model of a portrait: a profile, delayed and broadened by the terms of terms.py.

In units of the noise, harmonic k of sub-band n is

    X_nk = a_n S_k R_nk + noise,    R_nk = B_nk exp(-2πik φ_n),

where a is the amplitude, S the profile, B the kernel of a `Broadening` and φ the delay in turns.
The profile is either projected out, in free_profile.py, or given, in given_profile.py.
See "The model" in docs/scattering.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np

from ..numerics import fourier
from .broadening import Broadening
from .data import Portrait
from .evidence import MIN_SIGMA, NormalEquations
from .terms import TERMS, TermPrior, delay_turns

AnyModel = TypeVar("AnyModel", bound="PortraitModel")


@dataclass(frozen=True, eq=False, kw_only=True)
class PortraitModel(ABC):
    """The model at one value of each term.

    amplitudes: (nband,) a_n.
    values: those of the terms that are not fields of `broadening`. Any that is missing is 0.
    priors: any that take the place of a term's own.
    """

    portrait: Portrait
    amplitudes: np.ndarray
    broadening: Broadening
    values: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, TermPrior] = field(default_factory=dict)

    # The terms

    @property
    def dm(self) -> float:
        return self.portrait.dm + self.value("dm")

    def value(self, name: str) -> float:
        """The value of a term, as it is fitted."""
        value = getattr(self.broadening, name, self.values.get(name, 0.0))
        return float(np.log(value)) if TERMS[name].is_log else value

    def prior(self, name: str) -> TermPrior:
        return self.priors.get(name, TERMS[name].prior)

    def prior_sigmas(self, names: Sequence[str]) -> np.ndarray:
        return np.array([self.prior(name).sigma for name in names])

    def prior_offsets(self, names: Iterable[str]) -> list[float]:
        """How far each of these terms is from the mean of its prior."""
        means = ((name, self.prior(name).mean) for name in names)
        return [0.0 if mean is None else self.value(name) - mean for name, mean in means]

    def prior_chi2(self, names: Collection[str] = TERMS) -> float:
        """The χ² of these terms, or of all, about the means of their priors."""
        offsets = zip(names, self.prior_offsets(names))
        return sum((x / max(self.prior(name).sigma, MIN_SIGMA)) ** 2 for name, x in offsets)

    def after_steps(
        self: AnyModel,
        names: Sequence[str],
        steps: np.ndarray,
        amplitude_steps: np.ndarray | float = 0.0,
    ) -> AnyModel:
        """The model after one step in each of these terms, kept within their limits."""
        values = dict(self.values)
        fields: dict[str, Any] = {}
        for name, step in zip(names, steps.tolist()):
            low, high = self.prior(name).limits
            value = min(max(self.value(name) + step, low), high)
            if hasattr(self.broadening, name):
                fields[name] = float(np.exp(value)) if TERMS[name].is_log else value
            else:
                values[name] = value
        return replace(
            self,
            amplitudes=self.amplitudes + amplitude_steps,
            broadening=replace(self.broadening, **fields) if fields else self.broadening,
            values=values,
        )

    # What they do to the profile

    @cached_property
    def response(self) -> np.ndarray:
        """The factor R_nk of all the terms together, (nband, nharm)."""
        fundamental = np.exp(-2j * np.pi * delay_turns(self.portrait, self.values))[:, None]
        response = fundamental.repeat(self.portrait.nharm, axis=1).cumprod(axis=1)
        if self.broadening.tau or self.broadening.smear:
            response *= self.kernel
        for name, value in self.values.items():
            if TERMS[name].derivative:
                response *= np.exp(value * self.log_derivative(name))
        return response

    @property
    def kernel(self) -> np.ndarray:
        """The factor B_nk of the broadening, (nband, nharm)."""
        return kernel_in(self.portrait, self.broadening)

    def log_derivative(self, name: str) -> np.ndarray:
        """The derivative of ln R by a term, which broadcasts to (nband, nharm)."""
        term = TERMS[name]
        if term.lever:
            return term.lever(self.portrait)[:, None] * self._by_delay
        assert term.derivative
        return term.derivative(self.broadening, self.portrait)

    def derivatives(self, names: Sequence[str]) -> np.ndarray:
        """The derivatives (n, nband, nharm) of `spectra` by these terms, at a fixed profile."""
        derivatives = np.empty((len(names), *self.spectra.shape), complex)
        for derivative, name in zip(derivatives, names):
            np.multiply(self.spectra, self.log_derivative(name), out=derivative)
        return derivatives

    @property
    def _by_delay(self) -> np.ndarray:
        return -2j * np.pi * fourier.harmonic_numbers(self.portrait.nharm)

    # The model against the data

    @cached_property
    def chi2(self) -> float:
        """The χ² of the data and the priors together."""
        return self.data_chi2 + self.prior_chi2()

    def arrival_lags(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The turns (nband,) by which each sub-band of `spectra` lags the model, and their 1σ.

        The fit is linear, so it holds only for lags well under the pulse's width. `spectra`
        (nband, nharm) may be data or residuals, as the model has no lag from itself.
        """
        derivative = self.spectra * self._by_delay
        information = real_products(derivative, derivative) + 1e-30
        return real_products(derivative, spectra) / information, information**-0.5

    def equations(self, derivatives: np.ndarray) -> NormalEquations:
        """The normal equations for n terms that have these `derivatives` (n, nband, nharm)."""
        projected = self.project_out_profile(derivatives)
        jacobian = projected.reshape(len(projected), -1).view(float)
        return self.eliminate_amplitudes(
            matrix=jacobian @ jacobian.T,
            gradient=jacobian @ self.residuals.ravel().view(float),
            cross_terms=real_products(projected, self.amplitude_derivative).T,
        )

    # What depends on whether the profile is given

    @property
    @abstractmethod
    def spectra(self) -> np.ndarray:
        """The model itself, in units of the noise, (nband, nharm)."""

    @property
    @abstractmethod
    def data_chi2(self) -> float:
        """The χ² of the residuals."""

    @property
    @abstractmethod
    def profile(self) -> np.ndarray:
        """The spectrum S_k of the profile, (nharm,)."""

    @property
    @abstractmethod
    def amplitude_derivative(self) -> np.ndarray:
        """Each sub-band's derivative (nband, nharm) by its own amplitude."""

    @abstractmethod
    def eliminate_amplitudes(
        self, matrix: np.ndarray, gradient: np.ndarray, cross_terms: np.ndarray
    ) -> NormalEquations:
        """Free the amplitudes in equations for n terms, with which they have `cross_terms`."""

    # These hold for a profile that is given, and a free one has its own

    @cached_property
    def residuals(self) -> np.ndarray:
        """What the model leaves of the data, (nband, nharm)."""
        return self.portrait.whitened - self.spectra

    @property
    def negligible_chi2(self) -> float:
        """A drop in χ² that is not worth another step. This is that of a fortieth of an error."""
        return 6e-4

    @property
    def profile_sigma(self) -> float:
        """The 1σ of the noise in one bin of the `profile`."""
        return 0.0

    def project_out_profile(self, changes: np.ndarray) -> np.ndarray:
        """The part of `changes` (..., nband, nharm) that a change of profile could not absorb."""
        return changes

    def with_best_amplitudes(self: AnyModel) -> AnyModel:
        """The model with any amplitudes that it fits at their best for the present profile."""
        return self


@lru_cache(maxsize=4)
def kernel_in(portrait: Portrait, broadening: Broadening) -> np.ndarray:
    """A broadening's kernel in a portrait's sub-bands, which many steps of a fit have in common."""
    return broadening.kernel(portrait.freqs, portrait.nharm)


def real_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Re Σ conj(x) y along the last axis of two complex arrays.

    Their `view(float)` holds real and imaginary parts in turn, so that is a plain dot product.
    """
    return np.einsum("...k,...k->...", first.view(float), second.view(float))
