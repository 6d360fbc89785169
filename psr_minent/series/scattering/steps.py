"""Give one receiver's alignment its tail, and align it again if τ changes between epochs.

The steps are numbered as in "Changing scattering" in docs/series.md.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...portrait.screens import SCREENS
from ..records import PulseSource
from ..template.alignment import Alignment
from .candidates import tails_in_sum, trial_tails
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
    candidates = tails_in_sum(steady, pulses)[:1] or trial_tails(steady, pulses)

    # 2. Weigh whether τ changes, and keep the tail that makes a change likeliest.
    weighed = [weigh_changes(steady.samples(pulses), candidate) for candidate, _ in candidates]
    first_tail, _ = max(weighed, key=lambda candidate: candidate[1])
    tail = first_tail
    if always_free:
        tail = _free_tau(tail)
    if not tail.spread:
        return replace(steady, tail=tail) if tail.is_established else steady

    # 3. Fit each epoch's τ.
    alignment = realign(steady, tail)

    # 4. Fit the tail again, to the changes. The screens are compared only the second time, when the
    # template is no longer a blend of tails.
    for max_screens in (1, len(SCREENS)):
        if not (tail.varies and alignment.fits):
            break
        tail = _refit_and_weigh(alignment, pulses, max_screens, fallback=first_tail)
        if always_free:
            tail = _free_tau(tail)
        # The last tail may be so like the one before it that the template can stay as it is.
        is_last = max_screens > 1 and _is_within_errors(alignment.tail, tail)
        alignment = replace(alignment, tail=tail) if is_last else realign(alignment, tail)

    # 5. Allow for a delay that follows τ.
    screen_err = max(hidden_delay_error(alignment.fits, tail.broadening), tail.screen_err)
    return replace(alignment, tail=replace(tail, screen_err=screen_err))


def align_with_saved_tail(
    alignment: Alignment, saved: Tail, pulses: PulseSource, realign: Realign, always_free: bool
) -> Alignment:
    """Do steps 2 and 3 with the tail of a saved template, which is not fitted again."""
    if not alignment.fits:
        return alignment
    tail, _ = weigh_changes(alignment.samples(pulses), saved, is_saved=True)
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


def _refit_and_weigh(
    alignment: Alignment, pulses: PulseSource, max_screens: int, fallback: Tail
) -> Tail:
    """Fit the sum's likeliest screens to the changes, and weigh the best with all the epochs.

    The `fallback` is fitted if the sum shows no tail.
    """
    fits = alignment.fits
    in_sum = tails_in_sum(alignment, pulses)
    by_change = sorted(fits, key=lambda record: -abs(fits[record].log_tau_ratio) * fits[record].snr)
    most_changed = [alignment.sample(pulses[r], fits[r]) for r in by_change[:_MAX_REFIT_EPOCHS]]
    assert alignment.tail
    tail = refit_tail(most_changed, alignment.tail, in_sum[:max_screens] or [(fallback, 1.0)])
    tail = replace(tail, is_established=bool(in_sum))
    tail, _ = weigh_changes(alignment.samples(pulses), tail, is_final=max_screens > 1)
    return tail
