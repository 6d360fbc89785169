"""Weighted means of measurements, with or without systematic errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .stats import excess_sigma


@dataclass(frozen=True)
class WeightedMean:
    """An inverse-variance mean.

    err: its error, scaled up by √chi2_red where that is over 1.
    chi2_red: the reduced χ² of the values about it, or None for a single value.
    """

    value: float
    err: float
    chi2_red: float | None


@dataclass(frozen=True)
class TotalMean:
    """A mean of measurements that have systematic errors.

    err: its total error.
    err_sys: the systematic part of that.
    chi2_red: the reduced χ² of the values by their total errors, or None for a single value.
    """

    value: float
    err: float
    err_sys: float
    chi2_red: float | None


def weighted_mean(values: np.ndarray, errors: np.ndarray) -> WeightedMean:
    """The inverse-variance mean of `values` (n,), with an error that allows for their scatter."""
    weights = np.asarray(errors, float) ** -2
    mean = float(weights @ values / weights.sum())
    chi2_red = None
    variance_inflation = 1.0
    if len(values) > 1:
        chi2_red = float(weights @ (values - mean) ** 2 / (len(values) - 1))
        variance_inflation = max(chi2_red, 1.0)
    err = float(np.sqrt(variance_inflation / weights.sum()))
    return WeightedMean(value=mean, err=err, chi2_red=chi2_red)


def total_mean(
    values: Sequence[float],
    errors: Sequence[float],
    systematics: Sequence[float | None],
    *,
    min_scatter_sigmas: float = -np.inf,
) -> TotalMean:
    """The mean of `values`, weighted by their total errors.

    The statistical `errors` average down. The `systematics` may be shared, so they do not.

    min_scatter_sigmas: if the values scatter too much by over this many σ, the error is widened
        to their scatter, where that is larger.
    """
    errs_sys = np.array([0.0 if err_sys is None else err_sys for err_sys in systematics])
    total_errs = np.hypot(errors, errs_sys)
    mean = weighted_mean(np.asarray(values, float), total_errs)

    shares = total_errs**-2 / np.sum(total_errs**-2)
    err_stat = np.linalg.norm(shares * errors)
    err_sys = float(shares @ errs_sys)
    err = float(np.hypot(err_stat, err_sys))
    if mean.chi2_red:
        degrees_of_freedom = len(total_errs) - 1
        if excess_sigma(np.array(mean.chi2_red), degrees_of_freedom / 2) > min_scatter_sigmas:
            err = max(err, mean.err)
    return TotalMean(value=mean.value, err=err, err_sys=err_sys, chi2_red=mean.chi2_red)
