"""Widen the error of an epoch that may be in another mode, though its shape hardly shows that.

A component whose spectrum has changed moves the DM by several times the σ at which it can be seen.
So each epoch is weighed with and without evolution from the template. The evidence is both its
shape, and how far its DM stands out. See "Changes of shape" in docs/series.md.
"""

from dataclasses import replace

import numpy as np

from ...numerics import stats
from ...portrait.evidence import marginalise, to_probabilities
from ...portrait.evolving import LEVEL_DEVIANCES, NO_EVOLUTION, EvolvingModel
from ...portrait.template.fit import free_delays
from ..records import PulseSource, in_order_of_time
from ..scattering.epoch_fit import ArchiveSample, epoch_model
from ..scattering.tail import Tail
from .alignment import Alignment

# This is the prior probability that an epoch is in another mode.
_PRIOR_OF_MODE = 0.06
# This is the prior if the shape in its whole band has clearly changed, by the second number of
# times the usual change.
_PRIOR_IF_CHANGED = 0.9
_MIN_CHANGE_OVER_MEDIAN = 4.0
# A mode that moves the DM by more errors than this shows plainly, and is allowed for already.
_MAX_HIDDEN_ERRORS = 15.0
# From this probability of another mode, the error is that of the mode in full.
_FULL_WEIGHT_PROBABILITY = 0.25
# An epoch's DM is compared with the median of this many others, which are nearest in order.
_NEIGHBOURS = 4
# True DMs scatter about that as Student's t with 4 degrees of freedom. A true event, as near the
# Sun, may be far larger. So these are factors on the scatter, with the probability of each.
_EVENT_FACTORS = np.array([[1], [10], [100]])
_EVENT_PRIORS = np.array([[0.98], [0.01], [0.01]])
# Their scatter is taken to be at least this fraction of the usual error.
_MIN_SCATTER_FRACTION = 0.5


def allow_for_modes(alignment: Alignment, pulses: PulseSource) -> Alignment:
    """Widen each fit's error towards that of another mode, as far as that is likely."""
    records = in_order_of_time(alignment.fits)
    if len(records) <= _NEIGHBOURS:
        return alignment
    fits = dict(alignment.fits)
    jumps = _jumps(np.array([fits[record].dm / record.doppler() for record in records]))
    usual_err = np.median([fit.err for fit in fits.values()])
    true_variance = stats.robust_std(jumps) ** 2 - usual_err**2
    scatter = np.sqrt(max(true_variance, (_MIN_SCATTER_FRACTION * usual_err) ** 2))
    usual_change = np.median([fit.shape_change.common / fit.snr**2 for fit in fits.values()])

    for record, jump in zip(records, jumps):
        fit = fits[record]
        has_changed = fit.shape_change.common > _MIN_CHANGE_OVER_MEDIAN * usual_change * fit.snr**2
        prior = _PRIOR_IF_CHANGED if has_changed else _PRIOR_OF_MODE
        err = _widened_error(
            alignment.sample(pulses[record], fit), alignment.tail, prior, jump, scatter
        )
        fits[record] = replace(fit, err=err, mode_inflation=err / fit.err)
    return replace(alignment, fits=fits)


def _jumps(dms: np.ndarray) -> np.ndarray:
    """Each of these DMs, which are in order of time, less the median of its neighbours."""
    jumps = np.zeros(len(dms))
    for index, dm in enumerate(dms):
        first = np.clip(index - _NEIGHBOURS // 2, 0, len(dms) - _NEIGHBOURS - 1)
        neighbours = np.delete(dms[first : first + _NEIGHBOURS + 1], index - first)
        jumps[index] = dm - stats.median(neighbours)
    return jumps


def _widened_error(
    sample: ArchiveSample, tail: Tail | None, prior: float, jump: float, scatter: float
) -> float:
    """The error of an epoch's DM, from the probability and the rms miss of each evolution level.

    It has this `prior` of being in another mode. Its DM is `jump` above its neighbours', from
    which true DMs differ by `scatter`.
    """
    err = sample.fit.err
    model = epoch_model(sample, tail)
    free = (*free_delays(model.portrait), *["tau"] * bool(tail and tail.spread))
    evolving = EvolvingModel(model, free)
    # Whatever has widened the error already counts as noise, but for its change of shape.
    noise_err = err / np.hypot(1, sample.fit.shape_change.unseen_sigmas[0])
    matrix = evolving.equations.matrix[: len(free), : len(free)]
    steady = marginalise(matrix, np.zeros(len(free)), model.prior_sigmas(free))
    posterior = evolving.posterior(max(noise_err**2 / steady.variances[0], 1))
    shifts = posterior.steps[:, 0] - posterior.steps[NO_EVOLUTION, 0]
    variances = posterior.variances[:, 0]

    # From here, arrays are (size of event, evolution level).
    level_priors = np.append(1 - prior, prior * to_probabilities(LEVEL_DEVIANCES[1:]))
    event_variances = (_EVENT_FACTORS * scatter) ** 2
    jump_variances = variances + event_variances
    deviances = posterior.deviance - 2 * np.log(_EVENT_PRIORS * level_priors)
    deviances += np.log(jump_variances) + 5 * np.log1p((jump + shifts) ** 2 / jump_variances / 4)
    is_hidden = variances < _MAX_HIDDEN_ERRORS**2 * variances[NO_EVOLUTION]
    probabilities = to_probabilities(np.where(is_hidden, deviances, np.inf))[:, 1:] + 1e-300

    # In another mode, the true DM lies between the one that its shape gives and its neighbours'.
    neighbours_share = variances / jump_variances
    misses = shifts - neighbours_share * (jump + shifts)
    errors = np.sqrt(misses**2 + neighbours_share * event_variances)[:, 1:]
    weight = min(probabilities.sum() / _FULL_WEIGHT_PROBABILITY, 1) ** 2
    return float(err + weight * max(np.average(errors, weights=probabilities) - err, 0))
