"""The weighted mean of single pulses' DMs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..detect.status import of_mean
from ..numerics import stats
from ..result import Estimate, PulseResult
from .run_indicators import declined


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
    if not good.size:
        nothing = declined(of_mean(each, whole, None), whole.optimum)
        return replace(nothing, details={"n_pulses": 0, "chi2_red": None})
    mean = stats.weighted_mean(*good.T)
    verdict = of_mean(each, whole, mean.chi2_red)
    low, high = (
        (None, None) if whole.low is None else (mean.value - mean.err, mean.value + mean.err)
    )
    details = {"n_pulses": len(good), "chi2_red": mean.chi2_red}
    numbers = whole.err_sys, low, high, mean.value
    return verdict.given_to(Estimate(mean.value, mean.err, verdict.status, *numbers, details))
