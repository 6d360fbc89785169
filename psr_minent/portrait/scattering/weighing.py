"""Give each rival model of a pulse its probability, and average their DMs by it.

This is Bayesian model averaging. See "Weighing the models" in docs/scattering.md, and "`err_sys`"
in docs/systematics.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..evidence import to_probabilities
from ..evolving import NO_EVOLUTION
from ..screens import REFERENCE_SCREEN, SCREENS
from .misfit import Misfit, measure_misfit
from .rival_models import ModelFit, fit_other_screen
from .scoring import ScoredFit, least_deviance, score_and_refine, score_fit

# The models are scored again only if the log of `inflated_scale` changes by more than this.
_MAX_LOG_SCALE_CHANGE = 0.3
# The odds between screens weaken once evolution takes about this much off the deviance.
_TEMPERING_DEVIANCE = 10.0
# This fraction of the shift due to evolution counts as an error, as no one knows which phase
# truly stands still.
_EVOLUTION_SHIFT_ERROR_FRACTION = 2 / 3
# From this probability among the screens, the error reaches a screen's DM in full.
_FULL_WEIGHT_SCREEN_PROBABILITY = 0.13
# From this probability, the error reaches the DM with a tail, or with none, in full.
_FULL_WEIGHT_TAIL_PROBABILITY = 0.25
# From these, a screen or a tail is still possible, and this weight keeps its DM within 4 errors.
_POSSIBLE_SCREEN_PROBABILITY = 0.03
_POSSIBLE_TAIL_PROBABILITY = 0.08
_POSSIBLE_WEIGHT = 0.25


@dataclass(frozen=True)
class ScreenDm:
    """One screen's probability, and the DM and its 1σ averaged over that screen's models."""

    probability: float
    dm: float
    err: float

    def near(self, other: "ScreenDm", reach: float) -> "ScreenDm":
        """This entry, with its DM and its error brought within `reach` of the `other`'s."""
        dm = float(np.clip(self.dm, other.dm - reach, other.dm + reach))
        return replace(self, dm=dm, err=min(self.err, float(np.hypot(other.err, reach))))


def fit_other_screens_and_weigh(
    thin_fits: Sequence[ModelFit], variance_scale: float
) -> tuple[list[ScoredFit], Misfit]:
    """Fit the other screens, and return every model with its probability, and the best's misfit.

    `thin_fits` are those of `fit_unscattered_and_thin`. They come first in the result, in order.
    """
    # If even the best model is wrong, all are less sure. The thin ones give a first idea of that.
    rough_scores = [score_fit(fit, variance_scale) for fit in thin_fits]
    inflated_scale = variance_scale + _misfit_of_best(rough_scores, variance_scale).added_variance
    thin_scores = score_and_refine(thin_fits, inflated_scale)

    starts = _starts_for_other_screens(thin_scores)
    is_start = [scored.fit in starts for scored in thin_scores]
    other_screens = [screen for screen in SCREENS if screen != REFERENCE_SCREEN]
    other_fits = [fit_other_screen(start, screen) for start in starts for screen in other_screens]
    scores = thin_scores + score_and_refine(other_fits, inflated_scale, least_deviance(thin_scores))

    misfit = _misfit_of_best(scores, variance_scale)
    final_scale = variance_scale + misfit.added_variance
    if abs(np.log(final_scale / inflated_scale)) > _MAX_LOG_SCALE_CHANGE:
        scores = score_and_refine([scored.fit for scored in scores], final_scale)

    probabilities = _probabilities(scores, is_start)
    return [replace(scored, probabilities=p) for scored, p in zip(scores, probabilities)], misfit


def _misfit_of_best(scores: Sequence[ScoredFit], variance_scale: float) -> Misfit:
    """What the likeliest model leaves unexplained at its likeliest evolution level."""
    eligible = [scored for scored in scores if not scored.fit.has_negligible_tail]
    best = min(eligible, key=lambda scored: scored.deviance)
    residuals = best.fit.residuals_after(best.posterior.steps[best.best_level])
    return measure_misfit(best.fit.model, residuals, variance_scale)


def _starts_for_other_screens(thin_scores: Sequence[ScoredFit]) -> list[ModelFit]:
    """The unsmeared model with a thin screen, and the best smeared one if that is likelier."""
    ranked = [scored.fit for scored in sorted(thin_scores, key=lambda scored: scored.deviance)]
    fits = [fit for fit in ranked if fit.screen and not fit.has_negligible_tail]
    return [fit for fit in fits if fit is fits[0] or not fit.model.broadening.smear]


def _probabilities(scores: Sequence[ScoredFit], is_start: list[bool]) -> np.ndarray:
    """Turn the deviances into probabilities (nmodel, nlevel) that add up to 1.

    `is_start` has an entry for each of the thin fits, which come first in `scores`. It says
    whether the other screens were fitted from that one.
    """
    deviances = np.array([scored.deviances for scored in scores])
    deviances[[scored.fit.has_negligible_tail for scored in scores]] = np.inf
    odds = to_probabilities(deviances)

    # The other screens were not fitted with every smearing. They are taken to gain as much from
    # the rest as the thin screen does.
    nthin = len(is_start)
    odds_of_starts = odds[:nthin][is_start].sum()
    if odds_of_starts:
        has_thin_screen = [scored.fit.screen == REFERENCE_SCREEN for scored in scores]
        odds[nthin:] *= odds[has_thin_screen].sum() / odds_of_starts
    return odds / odds.sum()


def average_by_screen(models: Sequence[ScoredFit]) -> dict[str | None, ScreenDm]:
    """The probability and DM of each screen that is not wholly ruled out. None is for no tail."""
    dm_by_screen = {}
    for screen in (None, *SCREENS):
        screen_models = [model for model in models if model.fit.screen == screen]
        probability = sum(model.probability for model in screen_models)
        if probability:
            dm, err = average_term(screen_models, "dm")
            dm += models[0].fit.model.portrait.dm
            dm_by_screen[screen] = ScreenDm(probability=probability, dm=dm, err=err)
    best = max(models, key=lambda model: model.probability)
    return _temper_screens(dm_by_screen, best.evolution_drop)


def average_term(models: Sequence[ScoredFit], name: str) -> tuple[float, float]:
    """The mean and 1σ of a delay over these models and all evolution levels.

    The errors are averaged, and not their squares, which unlikely levels would dominate.
    """
    values = []
    variances = []
    for model in models:
        column = model.fit.free.index(name)
        steps = model.posterior.steps[:, column]
        evolution_errs = _EVOLUTION_SHIFT_ERROR_FRACTION * (steps - steps[NO_EVOLUTION])
        values.append(model.fit.model.value(name) + steps)
        variances.append(model.posterior.variances[:, column] + evolution_errs**2)
    weights = np.array([model.probabilities for model in models])
    mean = float(np.average(values, weights=weights))
    errs_about_mean = np.sqrt(np.array(variances) + (np.array(values) - mean) ** 2)
    return mean, float(np.average(errs_about_mean, weights=weights))


def _temper_screens(
    dm_by_screen: dict[str | None, ScreenDm], evolution_drop: float
) -> dict[str | None, ScreenDm]:
    """Weaken the odds between screens, if evolution takes much off the best model's deviance.

    Evolution is modelled only roughly, and what is left of it favours one screen by accident. So
    the screens' likelihoods are raised to a power below 1. Their total probability is kept.
    """
    screens = [screen for screen in dm_by_screen if screen]
    if not screens:
        return dm_by_screen
    probabilities = np.array([dm_by_screen[screen].probability for screen in screens])
    priors = np.array([SCREENS[screen].prior for screen in screens])
    exponent = (1 + evolution_drop / _TEMPERING_DEVIANCE) ** -0.5
    odds = priors * (probabilities / priors) ** exponent

    tempered = dict(dm_by_screen)
    for screen, share in zip(screens, odds / odds.sum()):
        tempered[screen] = replace(dm_by_screen[screen], probability=share * probabilities.sum())
    return tempered


def error_reaching_screens(dm: float, dm_by_screen: Mapping[str | None, ScreenDm]) -> float:
    """The 1σ about `dm` that reaches the DM of every screen which the data allow.

    Its square is max [w (dm - D)]² + Σ p σ², over screens of probability p that give D ± σ. The
    weight w is 1 for a screen that is allowed in full. A plain variance over all screens would
    cover the truth only as often as their priors are right.
    """
    tail_probability = sum(entry.probability for screen, entry in dm_by_screen.items() if screen)
    tail_weight = _weight(tail_probability, _FULL_WEIGHT_TAIL_PROBABILITY)
    tail_reach = _reach(tail_probability, _FULL_WEIGHT_TAIL_PROBABILITY, _POSSIBLE_TAIL_PROBABILITY)
    distances = []
    probabilities = []
    for screen, entry in dm_by_screen.items():
        if screen is None:
            weight = _weight(entry.probability, _FULL_WEIGHT_TAIL_PROBABILITY)
            probabilities.append(entry.probability)
        else:
            share = entry.probability / tail_probability
            weight = _reach(share, _FULL_WEIGHT_SCREEN_PROBABILITY, _POSSIBLE_SCREEN_PROBABILITY)
            weight *= tail_reach
            probabilities.append(tail_weight * entry.probability)
        distances.append(weight * abs(entry.dm - dm))
    variances = [entry.err**2 for entry in dm_by_screen.values()]
    return float(np.sqrt(max(distances) ** 2 + np.average(variances, weights=probabilities)))


def _reach(probability: float, full: float, possible: float) -> float:
    """The part of the way to a DM that the error reaches, given these two limits on probability."""
    return max(_weight(probability, full), _POSSIBLE_WEIGHT * _weight(probability, possible))


def _weight(probability: float, full_probability: float) -> float:
    return min(probability / full_probability, 1) ** 4
