"""Weigh the rival models of a pulse by their likelihood, and say which DMs they allow.

The rules are under "Weighing the models" and "`err_sys`" in docs/scattering.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..pulse import Pulse
from .broadening import ChannelSmearing
from .evolution import Outcomes
from .misfit import Misfit, measure_misfit
from .rival_models import ModelFit, fit_thin_models, refined, through_screen
from .screens import SCREENS

_MAX_REFINED_COST = 15.0  # -2 ln of the odds within which a model is worth a closer fit
_SETTLED_INFLATION = 0.3  # a smaller change in the log of the noise's variance needs no new fits
_SOFTENING_COST = 10.0  # that evolution has to take off the cost, to weaken the odds of screens
_UNSURE_SHIFT = 2 / 3  # of the shift due to evolution: no one knows which phase truly stands still
_ALLOWED_SCREEN = 0.05  # the probability among screens from which the error reaches one in full
_ALLOWED_TAIL = 0.36  # and that from which it reaches a tail, or the lack of one, in full


@dataclass(frozen=True, eq=False)
class WeighedModel:
    """One model's fit, its outcomes under each strength of evolution, and their probabilities."""

    fit: ModelFit
    outcomes: Outcomes
    probabilities: np.ndarray

    @property
    def probability(self) -> float:
        """The model's probability, whatever the evolution."""
        return float(self.probabilities.sum())

    @property
    def cost(self) -> float:
        """-2 ln of the probability of its likeliest outcome, to a constant."""
        return float(self.outcomes.costs.min())


@dataclass(frozen=True)
class ScreenDm:
    """The DM and its 1σ that one screen gives, over all its models, and its probability."""

    probability: float
    dm: float
    err: float


def weigh_models(
    pulse: Pulse, channels: ChannelSmearing, split: float
) -> tuple[list[WeighedModel], Misfit]:
    """Every model with its probability, and what the best leaves unexplained.

    The first is the fit of a DM alone. `split` is as in `fit_thin_models`.
    """
    scale = pulse.error_scale**2
    fits = fit_thin_models(pulse, channels, split)
    # If even the best model is wrong, all are less sure. The thin ones give a first idea of that.
    first = _misfit_of_best([(fit, fit.outcomes(scale)) for fit in fits], scale)
    inflation = scale + first.added_variance
    judged = _judged(fits, inflation)
    thin = _worth_other_screens(judged)
    was_tried = [fit in thin for fit, _ in judged]
    others = [through_screen(fit, screen) for fit in thin for screen in SCREENS if screen != "thin"]
    judged += _judged(others, inflation, _least_cost(judged))

    misfit = _misfit_of_best(judged, scale)
    if abs(np.log((scale + misfit.added_variance) / inflation)) > _SETTLED_INFLATION:
        judged = _judged([fit for fit, _ in judged], scale + misfit.added_variance)

    costs = np.array([outcomes.costs for _, outcomes in judged])
    costs[[not fit.shows for fit, _ in judged]] = np.inf
    odds = np.exp((costs.min() - costs) / 2)
    # The other screens were not tried with every smearing. They get the same share from the rest.
    is_thin = [fit.screen == "thin" for fit, _ in judged]
    tried = odds[: len(fits)][was_tried].sum()
    if tried:
        odds[len(fits) :] *= odds[is_thin].sum() / tried
    odds /= odds.sum()
    return [WeighedModel(fit, outcomes, row) for (fit, outcomes), row in zip(judged, odds)], misfit


def _misfit_of_best(judged: Sequence[tuple[ModelFit, Outcomes]], scale: float) -> Misfit:
    """What the likeliest outcome of the likeliest model leaves unexplained."""
    best, outcomes = min(judged, key=lambda pair: _least_cost([pair]))
    return measure_misfit(best, outcomes.steps[outcomes.costs.argmin()], scale)


def _judged(
    fits: Sequence[ModelFit], inflation: float, to_beat: float = np.inf
) -> list[tuple[ModelFit, Outcomes]]:
    """Each fit with its outcomes. Those that come near the best, or `to_beat`, are refined."""
    judged = [(fit, fit.outcomes(inflation)) for fit in fits]
    limit = min(_least_cost(judged), to_beat) + _MAX_REFINED_COST
    for number, (fit, outcomes) in enumerate(judged):
        if fit.shows and outcomes.costs.min() < limit:
            judged[number] = refined(fit, outcomes, inflation)
    return judged


def _least_cost(judged: Sequence[tuple[ModelFit, Outcomes]]) -> float:
    """The least cost among the models whose tail shows, or that have none."""
    costs = [outcomes.costs.min() for fit, outcomes in judged if fit.shows]
    return float(min(costs, default=np.inf))


def _worth_other_screens(judged: Sequence[tuple[ModelFit, Outcomes]]) -> list[ModelFit]:
    """The unsmeared model with a thin screen, and the best smeared one if that is likelier."""
    tailed = [pair for pair in judged if pair[0].screen and pair[0].shows]
    tailed.sort(key=lambda pair: pair[1].costs.min())
    fits = [fit for fit, _ in tailed]
    return [fit for fit in fits if fit is fits[0] or not fit.portrait.broadening.smear]


def mean_and_error(models: Sequence[WeighedModel], name: str) -> tuple[float, float]:
    """The mean and 1σ of the parameter "dm" or "delay" over these models, by probability.

    The errors are averaged, and not their squares, which unlikely outcomes would dominate.
    """
    values, variances = [], []
    for one in models:
        column = one.fit.names.index(name)
        steps = one.outcomes.steps[:, column]
        by_evolution = _UNSURE_SHIFT * (steps - steps[0])
        values.append(getattr(one.fit.portrait, name) + steps)
        variances.append(one.outcomes.variances[:, column] + by_evolution**2)
    weights = np.array([one.probabilities for one in models])
    mean = float(np.average(values, weights=weights))
    errors = np.sqrt(np.add(variances, (np.array(values) - mean) ** 2))
    return mean, float(np.average(errors, weights=weights))


def by_screen(models: Sequence[WeighedModel]) -> dict[str | None, ScreenDm]:
    """What each screen gives, unless the data rule it out wholly. None stands for no tail."""
    allowed = {}
    for screen in (None, *SCREENS):
        own = [one for one in models if one.fit.screen == screen]
        if probability := sum(one.probability for one in own):
            allowed[screen] = ScreenDm(probability, *mean_and_error(own, "dm"))
    best = max(models, key=lambda one: one.probability)
    return _softened(allowed, best.outcomes.costs[0] - best.cost)


def _softened(allowed: dict[str | None, ScreenDm], evolution: float) -> dict[str | None, ScreenDm]:
    """With weaker odds between the screens, if evolution takes much off the best model's cost.

    Evolution is modelled only roughly, and what is left of it favours one screen by accident.
    """
    screens = [screen for screen in allowed if screen]
    if not screens:
        return allowed
    probabilities = np.array([allowed[screen].probability for screen in screens])
    priors = np.array([SCREENS[screen].prior for screen in screens])
    odds = priors * (probabilities / priors) ** (1 + evolution / _SOFTENING_COST) ** -0.5
    softened = dict(allowed)
    for screen, share in zip(screens, odds / odds.sum()):
        softened[screen] = replace(allowed[screen], probability=share * probabilities.sum())
    return softened


def error_about(dm: float, allowed: Mapping[str | None, ScreenDm]) -> float:
    """The 1σ about `dm` that reaches the DM of every screen which the data allow.

    A variance over all screens would cover the truth only as often as their priors are right.
    """
    tail = sum(one.probability for screen, one in allowed.items() if screen)
    reach, variance = 0.0, 0.0
    for screen, one in allowed.items():
        if screen is None:
            part = min(one.probability / _ALLOWED_TAIL, 1) ** 2
        else:
            part = min(tail / _ALLOWED_TAIL, 1) ** 2
            part *= min(one.probability / max(tail, 1e-300) / _ALLOWED_SCREEN, 1)
        reach = max(reach, part * abs(one.dm - dm))
        variance += one.probability * one.err**2
    return float(np.sqrt(reach**2 + variance))
