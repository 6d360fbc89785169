"""What a search is asked to do: where to look, and what is known beforehand."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.trials import DmBounds
from ..prepare.stack import Stack
from .prior import MIN_DM_SCALE, Prior

# The default range reaches this far from the header's DM.
_DEFAULT_DM_REACH = 2000.0
# It goes below DM 0 by the DM that sweeps the band by this many turns.
_NEGATIVE_SWEEP_TURNS = 0.1


@dataclass(frozen=True)
class SearchSettings:
    """The settings that all the steps of one detection share.

    start_dm: the DM in the rows' header, around which the search begins.
    clean: RFI may be removed.
    requested: the DMs that the caller asked for, which are infinite for the default range.
    bounds: the DMs that a result may have.
    reachable: the part of `bounds` over which the rows hold the whole sweep.
    extended: `reachable` widened to the default range, as a pulse outside the user's range has a
        skirt inside it.
    drift_trials: the trials of a blind search in period, if one aligned the rows.
    """

    prior: Prior
    start_dm: float
    clean: bool
    requested: DmBounds
    bounds: DmBounds
    reachable: DmBounds
    extended: DmBounds
    drift_trials: float = 0.0

    def allows(self, dm: float) -> bool:
        """Whether `dm` is in the user's range, or the user gave none."""
        return not self.bounds.is_from_user or self.bounds.low <= dm <= self.bounds.high

    def total_trials(self, trials: float, at_expected_dm: bool) -> float:
        """All the chances that noise had, given the `trials` of one search in DM."""
        earlier_trials = self.prior.earlier_trials + self.drift_trials
        prior = replace(self.prior, earlier_trials=earlier_trials)
        return prior.total_trials(trials, at_expected_dm)


def make_settings(stack: Stack, prior: Prior, requested: DmBounds, clean: bool) -> SearchSettings:
    """The settings for a search of `stack` that starts at its own DM."""
    start_dm = stack.scan.dm
    sweep_per_dm = float(np.ptp(stack.scan.slopes))
    below_zero = _NEGATIVE_SWEEP_TURNS / sweep_per_dm
    below_zero = float(np.clip(below_zero, 2 * MIN_DM_SCALE, _DEFAULT_DM_REACH))
    default_low = max(start_dm - _DEFAULT_DM_REACH, min(start_dm, 0) - below_zero)
    default_high = max(start_dm, 0) + _DEFAULT_DM_REACH

    bounds = requested
    if not np.isfinite(requested.high):
        bounds = replace(requested, low=default_low, high=default_high)
    centre = float(np.clip(start_dm, bounds.low, bounds.high))

    def within_reach(low: float, high: float) -> DmBounds:
        return DmBounds(max(low, centre - bounds.max_offset), min(high, centre + bounds.max_offset))

    reachable = within_reach(bounds.low, bounds.high)
    extended = reachable
    if bounds.is_from_user:
        extended = within_reach(min(default_low, bounds.low), max(default_high, bounds.high))
    return SearchSettings(
        prior=prior,
        start_dm=start_dm,
        clean=clean,
        requested=requested,
        bounds=bounds,
        reachable=reachable,
        extended=extended,
    )
