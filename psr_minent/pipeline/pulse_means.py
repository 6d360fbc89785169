"""Take the weighted mean of single pulses' DMs, and say whether it can be believed.

See "One DM per pulse" in docs/pulses.md.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..detect.verdict import OK, Rank, Verdict
from ..model.pulse import Pulse
from ..numerics import stats
from ..numerics.means import weighted_mean
from ..result import Estimate, PulseResult
from .estimates import declined

# A pulse may have another DM than the rest if it is this many total errors from them.
_OTHER_DM_SIGMAS = 5.0
# Single pulses agree if there are this many of them, with a reduced χ² under this.
_MIN_AGREEING_PULSES = 3
_MAX_CHI2_RED = 5.0
# The luckiest of many undispersed rows do not get this many errors from DM 0.
_CLEAR_OF_ZERO_SIGMAS = 8.0


def weighted_means(
    pulses: Sequence[PulseResult], stacked: dict[str, Estimate], summed_pulse: Pulse
) -> tuple[dict[str, Estimate], list[str]]:
    """Each indicator's mean over the pulses that it measured, and a warning on any left out.

    stacked: the estimates for the pulses' sum, which give each mean its `err_sys`.
    """
    means = {}
    outliers = {}
    for name, from_sum in stacked.items():
        estimates = [pulse.indicators[name] for pulse in pulses]
        outliers[name] = _find_outliers(estimates, summed_pulse.fwhm_dm)
        means[name] = _mean(estimates, set(outliers[name]), from_sum)

    adopted = next(iter(stacked))
    if not outliers[adopted] or means[adopted].status != "ok":
        return means, []
    example = pulses[outliers[adopted][0]]
    warning = (
        f"the mean leaves out {len(outliers[adopted])} of the pulses for having another DM, such "
        f"as pulse {example.index} at DM {example.indicators[adopted].dm:.5g}"
    )
    return means, [warning]


def _is_measured(estimate: Estimate) -> bool:
    return estimate.status == "ok" and bool(estimate.err)


def _find_outliers(estimates: Sequence[Estimate], fwhm_dm: float) -> list[int]:
    """The indices of the pulses whose DM is plainly not that of the median one.

    The shapes of single pulses move their DMs by many errors, but not by `fwhm_dm`, which sweeps
    the band by the pulse's width. Nor is a pulse singled out if the others scatter as widely, up to
    that DM.
    """
    indices = np.flatnonzero([_is_measured(estimate) for estimate in estimates])
    if not indices.size:
        return []
    measured = [estimates[index] for index in indices.tolist()]
    dms = np.array([estimate.dm for estimate in measured])
    errors = np.array([estimate.err_total for estimate in measured])
    median = np.argsort(dms)[len(dms) // 2]
    distances = abs(dms - dms[median])
    scatter = min(float(stats.robust_std(distances)), fwhm_dm)
    limits = _OTHER_DM_SIGMAS * np.maximum(np.hypot(errors, errors[median]), scatter)
    return indices[distances > np.maximum(limits, fwhm_dm)].tolist()


def _mean(estimates: Sequence[Estimate], outliers: set[int], from_sum: Estimate) -> Estimate:
    """The inverse-variance mean of the measured pulses, without the `outliers`."""
    of_sum = Verdict(from_sum.status, from_sum.reason)
    doubtful = [pulse for pulse in estimates if pulse.status not in ("ok", "no_detection")]
    kept = [
        estimate
        for index, estimate in enumerate(estimates)
        if _is_measured(estimate) and index not in outliers
    ]
    if not kept:
        verdict = _commonest_verdict(doubtful) if of_sum.is_ok else of_sum
        details = {"n_pulses": 0, "chi2_red": None}
        return replace(declined(verdict, from_sum.optimum), details=details)

    dms, errors = np.array([(estimate.dm, estimate.err) for estimate in kept]).T
    # The error of a τ that the pulses share is added to the mean later, and once.
    shared = np.array([estimate.details.get("err_shared", 0) for estimate in kept])
    mean = weighted_mean(dms, np.sqrt(np.maximum(errors**2 - shared**2, (1e-3 * errors) ** 2)))
    verdict = _judge_mean(kept, doubtful, of_sum, mean.chi2_red)
    if verdict.is_ok and len(kept) <= len(outliers):
        rule = "the pulses have different DMs, and none is that of most"
        verdict = Verdict("unconstrained", f"{rule}; choose one with --dm-range")
    has_interval = from_sum.low is not None
    estimate = Estimate(
        dm=mean.value,
        err=mean.err,
        status=verdict.status,
        err_sys=from_sum.err_sys or float(np.median([each.err_sys or 0 for each in kept])),
        low=mean.value - mean.err if has_interval else None,
        high=mean.value + mean.err if has_interval else None,
        optimum=mean.value,
        details={"n_pulses": len(kept), "chi2_red": mean.chi2_red},
    )
    return verdict.given_to(estimate)


def _judge_mean(
    kept: Sequence[Estimate], doubtful: Sequence[Estimate], of_sum: Verdict, chi2_red: float | None
) -> Verdict:
    """The verdict on the mean of the `kept` pulses, given those declined and the sum's verdict."""
    if of_sum.is_pulse and not of_sum.is_ok:  # The sum knows the range and the band best.
        return of_sum
    of_doubtful = _commonest_verdict(doubtful)

    # A few pulses among many doubtful ones may be the luckiest of those, so they have to agree.
    is_consistent = chi2_red is None or chi2_red < _MAX_CHI2_RED
    do_agree = len(kept) >= _MIN_AGREEING_PULSES and is_consistent
    may_be_rfi = not of_sum.is_ok and (of_sum.is_rfi or of_doubtful.is_rfi)
    if do_agree and (not may_be_rfi or _are_clear_of_zero(kept)):
        return OK
    if len(kept) > len(doubtful) and not of_sum.is_rfi:
        return OK
    return of_doubtful if doubtful else of_sum


def _are_clear_of_zero(measured: Sequence[Estimate]) -> bool:
    sigmas = [abs(pulse.dm) / pulse.err for pulse in measured if pulse.dm is not None and pulse.err]
    return bool(np.median(sigmas) > _CLEAR_OF_ZERO_SIGMAS)


def _commonest_verdict(doubtful: Sequence[Estimate]) -> Verdict:
    """The commonest status of the pulses that were detected but declined, with one's reason."""
    if not doubtful:
        reason = "no single pulse stands out; leave out --per-pulse"
        return Verdict("no_detection", reason, Rank.NOISE)
    counts = Counter(estimate.status for estimate in doubtful)
    example = max(doubtful, key=lambda estimate: counts[estimate.status])
    return Verdict(example.status, f"in most pulses, {example.reason}")
