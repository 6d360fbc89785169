"""Widen the error of an epoch that may be in another mode, though its shape hardly shows that.

A component whose spectrum has changed moves the DM by several times the σ at which it can be seen.
So each epoch is weighed with and without evolution from the template. The evidence is both its
shape, and how far its DM stands out. See "Changes of shape" in docs/series.md.
"""

from dataclasses import replace

import numpy as np

from ...numerics import stats
from ...portrait.evidence import to_probabilities
from ...portrait.evolving import LEVEL_DEVIANCES, NO_EVOLUTION, EvolvingModel
from ...portrait.template.fit import free_delays
from ..records import PulseSource, in_order_of_time
from ..scattering.epoch_fit import ArchiveSample, epoch_model
from ..scattering.tail import Tail
from .alignment import Alignment

# This is the prior probability that an epoch is in another mode.
_PRIOR_OF_MODE = 0.03
# This is the prior if the shape in its whole band has clearly changed, by the second number of
# times the usual change.
_PRIOR_IF_CHANGED = 0.9
_MIN_CHANGE_OVER_MEDIAN = 4.0
# An epoch's DM is compared with the median of this many others, which are nearest in order.
_NEIGHBOURS = 4
# True DMs scatter about that as Student's t with these degrees of freedom, so they too may jump.
_JUMP_FREEDOM = 4
# Their scatter is taken to be at least this fraction of the usual error.
_MIN_SCATTER_FRACTION = 0.5


def allow_for_modes(alignment: Alignment, pulses: PulseSource) -> Alignment:
    """Give each fit the mean of its errors with and without a change of mode."""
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
        err = _mean_error(alignment.sample(record, pulses), alignment.tail, prior, jump, scatter)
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


def _mean_error(
    sample: ArchiveSample, tail: Tail | None, prior: float, jump: float, scatter: float
) -> float:
    """The rms by which an epoch's DM misses at each evolution level, averaged by their probability.

    It has this `prior` of being in another mode. Its DM is `jump` above its neighbours', from which true DMs differ by `scatter`.
    """
    err = sample.fit.err
    model = epoch_model(sample, tail)
    free = (*free_delays(model.portrait), *["tau"] * bool(tail and tail.spread))
    evolving = EvolvingModel(model, free)
    # Whatever has widened the error already counts as noise, but for its change of shape.
    noise_err = err / sample.fit.shape_change.dm_inflation
    variance = max(noise_err**2 / evolving.posterior(1.0).variances[NO_EVOLUTION, 0], 1)
    posterior = evolving.posterior(variance)
    shifts = posterior.steps[:, 0] - posterior.steps[NO_EVOLUTION, 0]
    variances = posterior.variances[:, 0]

    priors = np.append(1 - prior, prior * to_probabilities(LEVEL_DEVIANCES[1:]))
    jump_variances = variances + scatter**2
    jump_chi2s = (jump + shifts) ** 2 / jump_variances
    jump_deviances = (_JUMP_FREEDOM + 1) * np.log1p(jump_chi2s / _JUMP_FREEDOM)
    deviances = posterior.deviance + jump_deviances + np.log(jump_variances / priors**2)

    # In another mode, the true DM lies between the one that its shape gives and its neighbours'.
    neighbours_share = variances / jump_variances
    misses = shifts - neighbours_share * (jump + shifts)
    errors = np.maximum(np.sqrt(misses**2 + neighbours_share * scatter**2), err)
    errors[NO_EVOLUTION] = err
    return float(to_probabilities(deviances) @ errors)
