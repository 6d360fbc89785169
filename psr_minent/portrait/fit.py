"""The Gauss-Newton fit, and the least squares of a model that it is usually given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np

from .evidence import NormalEquations, Posterior, marginalise
from .model import AnyModel
from .terms import TERMS

_MAX_STEPS = 12
# No term of the shape, such as the index or ln τ, moves by more than this in one step.
_MAX_SHAPE_STEP = 1.0
# These fractions of a step are tried in turn, until one lowers χ².
_STEP_FRACTIONS = (1, 0.4, 0.1)

AnyFit = TypeVar("AnyFit", bound="Fit")


class Fit(Protocol):
    """A fit at one point on its way, which knows the step that its normal equations ask for."""

    @property
    def chi2(self) -> float:
        """What the fit minimises."""

    @property
    def predicted_drop(self) -> float:
        """By how much the whole step should lower that."""

    @property
    def negligible_chi2(self) -> float:
        """A drop that is not worth another step."""

    def after_step(self: AnyFit, fraction: float) -> AnyFit:
        """The fit after this `fraction` of the step."""


def gauss_newton(fit: AnyFit, max_steps: int = _MAX_STEPS) -> AnyFit:
    """Take steps for as long as they lower χ² by enough."""
    for _ in range(max_steps):
        if fit.predicted_drop < fit.negligible_chi2:
            break
        trials = (fit.after_step(fraction) for fraction in _STEP_FRACTIONS)
        better = next((trial for trial in trials if trial.chi2 < fit.chi2), fit)
        if fit.chi2 - better.chi2 < fit.negligible_chi2:
            return better
        fit = better
    return fit


@dataclass(frozen=True, eq=False)
class LeastSquares(Generic[AnyModel]):
    """The fit of a model's `free` terms, with their priors, to noise of this `variance`."""

    model: AnyModel
    free: Sequence[str]
    variance: float = 1.0

    @cached_property
    def equations(self) -> NormalEquations:
        return self.model.equations(self.model.derivatives(self.free))

    @cached_property
    def posterior(self) -> Posterior:
        return marginalise(
            self.equations.matrix / self.variance,
            self.equations.gradient / self.variance,
            sigmas=self.model.prior_sigmas(self.free),
            offsets=self.model.prior_offsets(self.free),
        )

    @cached_property
    def chi2(self) -> float:
        return self.model.data_chi2 / self.variance + self.model.prior_chi2(self.free)

    @property
    def predicted_drop(self) -> float:
        return float(self.posterior.drop) + self.equations.other_drop / self.variance

    @property
    def negligible_chi2(self) -> float:
        return self.model.negligible_chi2

    def after_step(self, fraction: float) -> "LeastSquares[AnyModel]":
        steps = self.posterior.steps
        fraction *= safe_fraction(self.free, steps)
        amplitude_steps = fraction * self.equations.other_steps(steps)
        trial = replace(
            self, model=self.model.after_steps(self.free, fraction * steps, amplitude_steps)
        )
        if trial.chi2 > self.chi2:
            return replace(self, model=trial.model.with_best_amplitudes())
        return trial


def fit_model(model: AnyModel, free: Sequence[str]) -> AnyModel:
    """The model whose `free` terms fit best, found from this one."""
    return gauss_newton(LeastSquares(model, free)).model


def safe_fraction(names: Sequence[str], steps: np.ndarray) -> float:
    """The fraction, at most 1, of `steps` in these terms that changes the shape little enough."""
    sizes = [abs(step) for name, step in zip(names, steps) if not TERMS[name].lever]
    return _MAX_SHAPE_STEP / max([*sizes, _MAX_SHAPE_STEP])
