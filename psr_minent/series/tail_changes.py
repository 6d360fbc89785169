"""Weigh whether the scattering time changes between epochs, and find the tail that changes.

The rules are under "Changing scattering" in docs/series.md.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.scattering.broadening import Broadening
from ..model.scattering.fit import ScatteringFit, estimate_broadening, likeliest_model
from ..model.scattering.portrait import INDEX_LIMITS, PRIOR_INDEX, PRIOR_SIGMAS
from ..model.scattering.screens import SCREENS
from ..model.template.fit import TemplateFit
from ..model.template.reduced_pulse import ReducedPulse
from .tails import (
    FREE,
    MAX_BROADENING,
    MAX_STEP,
    OWN,
    SHARED,
    SHIFTS,
    WIDTHS,
    Tail,
    Widths,
    linearise,
)

_SPREADS = np.append(0, np.geomspace(0.005, 0.8, 14))  # of x, which are equally likely but for 0
_OTHER_SPREADS = np.append(0, np.geomspace(0.005, 3.0, 12))
_VARIES_IF_SCATTERED = 0.4  # the prior probability that τ changes, if the sum shows a tail
_VARIES_IF_NOT = 0.03
_OTHER_CHANGES = 0.1  # and that the width changes alike at all frequencies
_MIN_VARIES_PROBABILITY = 0.9  # from which τ is said to change
_NEGLIGIBLE_SHIFT = 0.15  # errors by which changes of τ move a DM, which adds 1% to its error
_MIN_SUM_ERRORS = np.array([0.15, 0.3])  # of the sum's log τ and index, which evolution biases
_UNSEEN_TAUS = np.geomspace(0.1, 3, 4)  # in widths of the pulse, if the sum shows no tail
_UNSEEN_ERRORS = np.array([1.0, PRIOR_SIGMAS["index"]])
_MIN_PROBABILITY = 0.01  # of a screen, by the sum
_MAX_STEPS = 8
_SETTLED_CHI2 = 0.5

Sample = tuple[
    ReducedPulse, np.ndarray, TemplateFit
]  # with the template's shapes, and its fit to them


@dataclass(frozen=True, eq=False)
class Candidate:
    """A tail that the template may have, before its changes are seen.

    errors: (2,) of its log τ and its index.
    """

    template: Broadening
    errors: np.ndarray
    probability: float

    @property
    def is_flexible(self) -> bool:
        """Such a tail is not adopted, as its delay is known too roughly. It counts in the error."""
        return self.template.screen == "flexible"


def seen_in_sum(diagnosis: ScatteringFit) -> list[Candidate]:
    """Each screen as it fits the sum of the epochs. The likeliest of fixed shape is first."""
    found = []
    for screen in {one.fit.screen for one in diagnosis.models} - {None}:
        solution = estimate_broadening(likeliest_model(diagnosis.models, screen), 1.0)
        tail = replace(solution.broadening, smear=0.0)
        errors = np.hypot([solution.tau_err / tail.tau, solution.index_err], _MIN_SUM_ERRORS)
        # Evolution can mislead the sum's fit, but not that of the changes, so none is ruled out.
        allowed = diagnosis.dm_by_screen.get(screen)
        probability = max(allowed.probability if allowed else 0, _MIN_PROBABILITY)
        found.append(Candidate(tail, errors, np.sqrt(probability * SCREENS[tail.screen].prior)))
    found.sort(key=lambda one: (one.is_flexible, -one.probability, one.template.screen))
    return found


def unseen(width: float, freq: float) -> list[Candidate]:
    """Thin screens of several sizes, for a pulse whose σ is `width` turns at `freq` MHz."""
    tails = (Broadening(freq, tau * width, PRIOR_INDEX) for tau in _UNSEEN_TAUS)
    return [Candidate(tail, _UNSEEN_ERRORS, 1.0) for tail in tails]


def weigh(samples: Iterable[Sample], tail: Tail, saved: bool = False) -> tuple[Tail, float]:
    """The tail with the spreads that these epochs give, and the probability that τ changes.

    saved: the template is of earlier epochs, so a change that all of these share counts too.
    """
    each, shifts = [], []
    for band, shapes, fit in samples:
        linear = linearise(band, shapes, fit, tail)
        each.append(Widths.of(linear, fit))
        shifts.append(abs(linear.response(SHIFTS, WIDTHS)[1, 0]) / fit.err)
    logs = _log_likelihoods(each, shared_change=not saved)
    odds = np.exp(logs - np.max(logs))
    odds *= _priors(_SPREADS, _VARIES_IF_SCATTERED if tail.established else _VARIES_IF_NOT)[:, None]
    odds *= _priors(_OTHER_SPREADS, _OTHER_CHANGES)
    odds /= odds.sum()
    probability = float(odds[1:].sum())
    spread = _spread(_SPREADS, odds.sum(axis=1))
    other_spread = _spread(_OTHER_SPREADS, odds.sum(axis=0))
    varies = probability > _MIN_VARIES_PROBABILITY
    if not varies and spread * np.median(shifts) < _NEGLIGIBLE_SHIFT:
        spread = 0.0
    return replace(tail, spread=spread, other_spread=other_spread, varies=varies), probability


def _spread(spreads: np.ndarray, probabilities: np.ndarray) -> float:
    """Their rms if there is a change, times the probability that there is.

    A plain rms would be set by large changes that are unlikely.
    """
    return float(np.sqrt(probabilities[1:].sum() * probabilities @ spreads**2))


def _priors(spreads: np.ndarray, changing: float) -> np.ndarray:
    return np.where(spreads > 0, changing / (len(spreads) - 1), 1 - changing)


def _log_likelihoods(each: Sequence[Widths], shared_change: bool) -> np.ndarray:
    """The epochs' marginal log-likelihood for each pair of spreads, (nspread, nother).

    shared_change: they may all differ from the template alike, which is then its own fault.
    """
    sizes = np.stack(np.meshgrid(_SPREADS, _OTHER_SPREADS, indexing="ij"), axis=-1)[..., None]
    logs = np.zeros(sizes.shape[:2])
    shared_matrix = np.zeros((*logs.shape, 2, 2)) + np.eye(2) / FREE**2
    shared_gradient = np.zeros((*logs.shape, 2, 1))
    for widths in each:
        mixed = sizes * widths.matrix
        matrix = np.eye(2) + mixed * _transposed(sizes)
        gradient = sizes * widths.gradient[:, None]
        logs += _log_integral(matrix, gradient)
        solver = _transposed(mixed) @ np.linalg.inv(matrix)
        shared_matrix += widths.matrix - solver @ mixed
        shared_gradient += widths.gradient[:, None] - solver @ gradient
    return logs + _log_integral(shared_matrix, shared_gradient) if shared_change else logs


def _log_integral(matrix: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """ln ∫ exp(gradient · θ - θ · matrix θ / 2) dθ, to a constant. They are (..., 2, 2 or 1)."""
    peak = np.sum(gradient * np.linalg.solve(matrix, gradient), axis=(-2, -1))
    return (peak - np.linalg.slogdet(matrix)[1]) / 2


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return np.swapaxes(matrices, -1, -2)


@dataclass(frozen=True, eq=False)
class _Fitted:
    """One candidate after its fit to the changes, with each epoch's fit under it."""

    tail: Tail
    fits: Sequence[TemplateFit]
    chi2: float
    prior_cost: float


def fit_to_changes(samples: Sequence[Sample], candidates: Sequence[Candidate]) -> Tail:
    """The likeliest tail, given how these epochs differ from the template, with its errors."""
    # What the last fit left unexplained makes every tail less sure.
    inflation = 1 + float(np.mean([fit.shape_change.chi2 for *_, fit in samples]))
    found = [_fitted(samples, candidate, inflation) for candidate in candidates]
    costs = np.array([one.chi2 / inflation + one.prior_cost for one in found])
    probabilities = np.exp((costs.min() - costs) / 2)
    chosen = np.where([one.is_flexible for one in candidates], np.inf, costs).argmin()
    best = found[chosen]
    broadenings = np.array([fit.log_tau_ratio for fit in best.fits])
    dms = np.array([[fit.dm for fit in one.fits] for one in found])
    per_x = (dms - dms[chosen]) @ broadenings / (broadenings @ broadenings + 1e-300)
    screen_err = np.sqrt(np.average(per_x**2, weights=probabilities))
    return replace(best.tail, screen_err=float(screen_err))


def _fitted(samples: Sequence[Sample], candidate: Candidate, inflation: float) -> _Fitted:
    """Gauss-Newton steps in the tail's log τ and index, and in each epoch's own parameters."""
    start, precision = candidate.template, np.diag(candidate.errors**-2.0)
    offsets, fits = np.zeros(2), [fit for *_, fit in samples]
    for _ in range(_MAX_STEPS):
        index = float(np.clip(start.index + offsets[1], *INDEX_LIMITS))
        tail = Tail(replace(start, tau=float(start.tau * np.exp(offsets[0])), index=index))
        each = [linearise(band, shapes, fit, tail) for (band, shapes, _), fit in zip(samples, fits)]
        matrices, gradients = zip(*(linear.given(OWN, SHARED) for linear in each))
        matrix = np.sum(matrices, axis=0) / inflation + precision
        gradient = np.sum(gradients, axis=0) / inflation - precision @ offsets
        step = np.linalg.solve(matrix, gradient)
        step /= max(abs(step).max() / MAX_STEP, 1)
        offsets = offsets + step
        chi2, promise = 0.0, 0.0
        for number, (linear, (band, *_)) in enumerate(zip(each, samples)):
            own = np.linalg.pinv(linear.matrix[OWN, OWN], hermitian=True) @ linear.gradient[OWN]
            promise += own @ linear.gradient[OWN]
            chi2 += linear.chi2 - own @ linear.gradient[OWN]
            fits[number] = _moved(band, fits[number], own + linear.response(OWN, SHARED) @ step)
        if step @ gradient + promise / inflation < _SETTLED_CHI2:
            break
    prior_cost = offsets @ precision @ offsets - 2 * np.log(candidate.probability)
    root = np.linalg.cholesky(np.linalg.inv(matrix))
    return _Fitted(replace(tail, root=root), fits, chi2, float(prior_cost))


def _moved(band: ReducedPulse, fit: TemplateFit, steps: np.ndarray) -> TemplateFit:
    """After `steps` in the phase at the fit's frequency, the DM and x."""
    later, dm, broadening = steps / max(abs(steps[2]) / MAX_STEP, 1)
    phase = fit.phase + later - dm * band.slope_at(fit.freq)
    broadening = np.clip(fit.log_tau_ratio + broadening, -MAX_BROADENING, MAX_BROADENING)
    return replace(fit, phase=phase, dm=fit.dm + dm, log_tau_ratio=float(broadening))
