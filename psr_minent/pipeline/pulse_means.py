"""The weighted mean of single pulses' DMs, and whether it can be believed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..detect.status import OK, Verdict
from ..model.pulse import Pulse
from ..numerics import stats
from ..result import Estimate, PulseResult
from .run_indicators import declined

_OTHER_DM_SIGMAS = 5.0  # total errors from the others, from which a pulse may have another DM
_MAX_CHI2_RED = 5.0  # of single pulses that agree
_CLEAR_OF_ZERO = 8.0  # errors from DM 0 that the luckiest of many undispersed rows do not reach
_NO_MAJORITY = Verdict(
    "unconstrained",
    "the pulses have different DMs, and none is that of most; choose one with --dm-range",
)


def weighted_means(
    pulses: Sequence[PulseResult], stacked: dict[str, Estimate], total: Pulse
) -> tuple[dict[str, Estimate], tuple[str, ...]]:
    """Each indicator's mean over the pulses that it measured, and a note on any left out.

    `stacked` has the estimates for `total`, the pulses' sum, which give each mean its `err_sys`.
    """
    means, left_out = {}, {}
    for name, whole in stacked.items():
        each = [pulse.indicators[name] for pulse in pulses]
        left_out[name] = _with_other_dms(each, total.fwhm_dm)
        means[name] = _mean(each, left_out[name], whole)

    adopted = next(iter(stacked))
    others = [pulses[number] for number in left_out[adopted]]
    if not others or means[adopted].status != "ok":
        return means, ()
    first = others[0]
    note = (
        f"the mean leaves out {len(others)} of the pulses for having another DM, such as pulse "
        f"{first.index} at DM {first.indicators[adopted].dm:.5g}"
    )
    return means, (note,)


def _is_measured(one: Estimate) -> bool:
    return one.status == "ok" and bool(one.err)


def _with_other_dms(each: Sequence[Estimate], blur: float) -> list[int]:
    """The places in `each` of the pulses whose DM is plainly not that of the median one.

    The shapes of single pulses move their DMs by many errors, but not by the DM `blur`. Nor is a
    pulse singled out if the others scatter as widely, up to that DM.
    """
    places = np.flatnonzero([_is_measured(one) for one in each])
    if not places.size:
        return []
    dms, errors = np.array([(one.dm, one.err_total) for one in each if _is_measured(one)]).T
    middle = np.argsort(dms)[len(dms) // 2]
    distances = abs(dms - dms[middle])
    scatter = min(float(stats.robust_std(distances)), blur)
    limits = _OTHER_DM_SIGMAS * np.maximum(np.hypot(errors, errors[middle]), scatter)
    return places[distances > np.maximum(limits, blur)].tolist()


def _mean(each: list[Estimate], left_out: list[int], whole: Estimate) -> Estimate:
    """The mean of `each` pulse but those at the places `left_out`. `whole` is that of their sum."""
    others = set(left_out)
    kept = [one for at, one in enumerate(each) if _is_measured(one) and at not in others]
    if not kept:
        nothing = declined(_verdict(each, [], whole, None), whole.optimum)
        return replace(nothing, details={"n_pulses": 0, "chi2_red": None})
    mean = stats.weighted_mean(*np.array([(one.dm, one.err) for one in kept]).T)
    verdict = _verdict(each, kept, whole, mean.chi2_red)
    if verdict.status == "ok" and len(kept) <= len(others):
        verdict = _NO_MAJORITY
    low, high = None, None
    if whole.low is not None:
        low, high = mean.value - mean.err, mean.value + mean.err
    details = {"n_pulses": len(kept), "chi2_red": mean.chi2_red}
    numbers = whole.err_sys, low, high, mean.value
    return verdict.given_to(Estimate(mean.value, mean.err, verdict.status, *numbers, details))


def _verdict(
    each: Sequence[Estimate], kept: Sequence[Estimate], of_sum: Estimate, chi2_red: float | None
) -> Verdict:
    """The verdict on the mean of the pulses that were `kept`, out of `each`."""
    whole = Verdict(of_sum.status, of_sum.reason)
    doubts = [one for one in each if one.status not in ("ok", "no_detection")]
    doubt = Verdict("no_detection", "no single pulse stands out; leave out --per-pulse")
    if doubts:
        [(usual, _)] = Counter(one.status for one in doubts).most_common(1)
        reason = next(one.reason for one in doubts if one.status == usual)
        doubt = Verdict(usual, f"in most pulses, {reason}")
    if not kept:
        return doubt if whole.status == "ok" else whole
    if whole.status in ("edge", "unconstrained"):  # the sum knows the range and the band best
        return whole

    # A few pulses among many doubtful ones may be the luckiest of those, so they have to agree.
    agree = len(kept) >= 3 and (chi2_red or 0) < _MAX_CHI2_RED
    if "interference" in (whole.status, doubt.status) and whole.status != "ok":
        from_zero = [abs(one.dm or 0) / (one.err or 1) for one in kept]
        agree = agree and bool(np.median(from_zero) > _CLEAR_OF_ZERO)
    if agree or (whole.status != "interference" and len(kept) > len(doubts)):
        return OK
    return doubt if doubts else whole
