"""The weighted mean of single pulses' DMs, and whether to believe it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from . import stats
from .estimates import declined
from .result import Estimate, PulseResult, Status

_AGREEMENT = 5.0  # the most reduced χ² of pulses that agree


def weighted_means(
    pulses: Sequence[PulseResult], stacked: dict[str, Estimate]
) -> dict[str, Estimate]:
    """Each indicator's mean over the pulses that it measured. `err_sys` is that of their sum."""
    return {
        name: _mean([pulse.indicators[name] for pulse in pulses], whole)
        for name, whole in stacked.items()
    }


def _mean(each: list[Estimate], whole: Estimate) -> Estimate:
    good = np.array([(one.dm, one.err) for one in each if one.status == "ok" and one.err])
    doubts = [one.status for one in each if one.status not in ("ok", "no_detection")]
    doubt: Status = max(doubts, key=doubts.count) if doubts else "no_detection"
    if not good.size:
        status = doubt if whole.status == "ok" else whole.status
        return replace(declined(status, whole.optimum), details={"n_pulses": 0, "chi2_red": None})
    mean = stats.weighted_mean(*good.T)
    # A few pulses among many doubtful ones may be the luckiest of those, so they have to agree.
    agree = len(good) >= 3 and (mean.chi2_red or 0) < _AGREEMENT
    if whole.status == "interference":  # and to be more than the tail of pulses around DM 0
        agree = agree and np.median(abs(good[:, 0]) / good[:, 1]) > 8
    if whole.status in ("edge", "unconstrained"):  # the sum knows the range and the band best
        status = whole.status
    elif agree or (whole.status != "interference" and len(good) > len(doubts)):
        status = "ok"
    else:
        status = doubt if doubts else whole.status
    low, high = (
        (None, None) if whole.low is None else (mean.value - mean.err, mean.value + mean.err)
    )
    details = {"n_pulses": len(good), "chi2_red": mean.chi2_red}
    return Estimate(mean.value, mean.err, status, whole.err_sys, low, high, mean.value, details)
