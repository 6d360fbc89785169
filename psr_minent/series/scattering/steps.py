"""Give one receiver's alignment its tail, and align it again if τ changes between epochs.

The steps are numbered as in "Changing scattering" in docs/series.md.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...portrait.screens import SCREENS
from ..records import PulseSource, Record, in_order_of_time
from ..template.alignment import Alignment
from .candidates import TailCandidate, tails_in_sum, trial_tails
from .epoch_fit import ArchiveSample
from .hidden_delay import hidden_delay_error
from .refit_tail import refit_tail
from .tail import FREE_SPREAD, Tail
from .weighing import weigh_changes

# The tail is fitted again to this many epochs, which are those that changed most clearly.
_MAX_REFIT_EPOCHS = 8
# A template is not made again for a tail that has changed by fewer σ than this.
_MAX_SIGMAS = 2.0

# This fits the archives of an alignment again, with a tail.
Realign = Callable[[Alignment, Tail], Alignment]


def align_with_scattering(
    steady: Alignment, pulses: PulseSource, realign: Realign, always_free: bool
) -> Alignment:
    """Add a tail to an alignment, if the sum of the epochs or their changes show one.

    steady: the alignment in which every epoch has the template's scattering.
    always_free: leave each epoch's τ free, whatever the odds.
    """
    if not steady.fits:
        return steady

    # 1. Find the tails that the template may have.
    candidates = tails_in_sum(steady, pulses)[:1]
    is_established = bool(candidates)
    if not is_established:
        candidates = trial_tails(steady, pulses)

    # 2. Weigh whether τ changes, and keep the tail that makes a change likeliest.
    weighed = [
        weigh_changes(_samples(steady, pulses, steady.fits), candidate.to_tail(is_established))
        for candidate in candidates
    ]
    likeliest = max(range(len(weighed)), key=lambda index: weighed[index][1])
    tail, _ = weighed[likeliest]
    if always_free:
        tail = _free_tau(tail)
    if not tail.spread:
        return replace(steady, tail=tail) if is_established else steady

    # 3. Fit each epoch's τ.
    alignment = realign(steady, tail)

    # 4. Fit the tail again, to the changes. The screens are compared only the second time, when the
    # template is no longer a blend of tails.
    for max_screens in (1, len(SCREENS)):
        if not (tail.varies and alignment.fits):
            break
        tail = _refit_and_weigh(alignment, pulses, max_screens, fallback=candidates[likeliest])
        if always_free:
            tail = _free_tau(tail)
        # The last tail may be so like the one before it that the template can stay as it is.
        is_last = max_screens > 1 and _is_within_errors(alignment.tail, tail)
        alignment = replace(alignment, tail=tail) if is_last else realign(alignment, tail)

    # 5. Allow for a delay that follows τ.
    if alignment.fits:
        delay_err = _hidden_delay_error(alignment, tail)
        alignment = replace(
            alignment, tail=replace(tail, screen_err=max(delay_err, tail.screen_err))
        )
    return alignment


def align_with_saved_tail(
    alignment: Alignment, saved: Tail, pulses: PulseSource, realign: Realign, always_free: bool
) -> Alignment:
    """Do steps 2 and 3 with the tail of a saved template, which is not fitted again."""
    if not alignment.fits:
        return alignment
    tail, _ = weigh_changes(_samples(alignment, pulses, alignment.fits), saved, is_saved=True)
    if saved.varies:  # A few new epochs say less of that than the template's own did.
        tail = replace(tail, spread=max(tail.spread, saved.spread), varies=True)
    if always_free:
        tail = _free_tau(tail)
    if not tail.spread:
        return replace(alignment, tail=tail)
    return realign(alignment, tail)


def _is_within_errors(earlier: Tail | None, tail: Tail) -> bool:
    """Whether an `earlier` tail has this one's screen, and its τ and index within their errors."""
    if earlier is None or not tail.varies or earlier.broadening.screen != tail.broadening.screen:
        return False
    old, new = earlier.broadening, tail.broadening
    change = [np.log(new.tau / old.tau), new.index - old.index]
    return bool(np.linalg.norm(np.linalg.solve(tail.covariance_root, change)) < _MAX_SIGMAS)


def _free_tau(tail: Tail) -> Tail:
    return replace(tail, spread=FREE_SPREAD, varies=True)


def _samples(
    alignment: Alignment, pulses: PulseSource, records: Iterable[Record]
) -> Iterator[ArchiveSample]:
    """Load these archives one at a time, each with the template and its fit."""
    return (alignment.sample(record, pulses) for record in records)


def _refit_and_weigh(
    alignment: Alignment, pulses: PulseSource, max_screens: int, fallback: TailCandidate
) -> Tail:
    """Fit the sum's likeliest screens to the changes, and weigh the best with all the epochs.

    The `fallback` is fitted if the sum shows no tail.
    """
    fits = alignment.fits
    in_sum = tails_in_sum(alignment, pulses)
    by_change = sorted(fits, key=lambda record: -abs(fits[record].log_tau_ratio) * fits[record].snr)
    most_changed = list(_samples(alignment, pulses, by_change[:_MAX_REFIT_EPOCHS]))
    assert alignment.tail
    tail = refit_tail(most_changed, alignment.tail, in_sum[:max_screens] or [fallback])
    tail = replace(tail, is_established=bool(in_sum))
    tail, _ = weigh_changes(_samples(alignment, pulses, fits), tail)
    return tail


def _hidden_delay_error(alignment: Alignment, tail: Tail) -> float:
    """The DM's 1σ for each unit of ln τ, by how closely the barycentric DMs follow τ."""
    records = in_order_of_time(alignment.fits)
    fits = [alignment.fits[record] for record in records]
    dms = np.array([fit.dm for fit in fits]) / [record.doppler() for record in records]
    log_tau_ratios = np.array([fit.log_tau_ratio for fit in fits])
    return hidden_delay_error(dms, log_tau_ratios, tail.broadening, records[0].turn)
