"""The mean of measurements that have systematic errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import stats


@dataclass(frozen=True)
class TotalMean:
    """`err` is the total error, and `err_sys` its systematic part."""

    value: float
    err: float
    err_sys: float
    chi2_red: float | None


def total_mean(
    values: Sequence[float],
    errors: Sequence[float],
    systematics: Sequence[float | None],
    *,
    clear: float = -np.inf,
) -> TotalMean:
    """Weighted by total error. The `systematics` may be shared, so they do not average down.

    The error is widened to the scatter of the values, where that is larger and `clear` σ too large.
    """
    shared = np.array([one or 0.0 for one in systematics])
    totals = np.hypot(errors, shared)
    mean = stats.weighted_mean(np.asarray(values, float), totals)
    shares = totals**-2 / np.sum(totals**-2)
    err_sys = float(shares @ shared)
    err = float(np.hypot(np.linalg.norm(shares * errors), err_sys))
    if mean.chi2_red and stats.excess_sigma(np.array(mean.chi2_red), (len(totals) - 1) / 2) > clear:
        err = max(err, mean.err)
    return TotalMean(mean.value, err, err_sys, mean.chi2_red)
