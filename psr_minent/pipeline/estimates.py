"""Run indicators on a pulse, and turn each fit into an `Estimate` with its status and errors.

An estimate starts with the verdict on the pulse. An indicator can still fail on a good pulse, so
its own fit is tested here too. See "Statuses" in docs/output.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .. import indicators
from ..detect.blends import blended_dm_range
from ..detect.detection import Detection
from ..detect.prior import ZERO_DM_SIGMAS, Prior, dm_scale, width_dm
from ..detect.search import SURE_SNR
from ..detect.verdict import RFI_ADVICE, Rank, Verdict
from ..indicators.base import IndicatorFit, IndicatorSettings, JudgedFit
from ..model.pulse import Pulse
from ..numerics import filters
from ..numerics.parallel import ordered_map
from ..result import Curve, Estimate

# Threads pay from this many channels × harmonics × indicators.
_MIN_THREADED_SIZE = 2**19
# An error of more than this part of the DM is useless.
_MAX_FRACTIONAL_ERROR = 0.5
# One of this many times the DM is useless even in a mean of many pulses.
_MAX_FRACTIONAL_ROW_ERROR = 5.0
# An indicator's DM is near 0 if it is under this part of both the pulse's and the expected one.
_NEAR_ZERO_DM_FRACTION = 0.1
# An indicator has strayed if it is this many usual misses from the pulse, and loses this much S/N.
_STRAY_MISSES = 3
_STRAY_SNR_LOSS = 1


def run_indicators(
    names: Sequence[str],
    *,
    pulse: Pulse,
    verdict: Verdict,
    prior: Prior,
    settings: IndicatorSettings,
    with_shared_errors: bool = True,
    made: Mapping[str, JudgedFit] | None = None,
) -> dict[str, Estimate]:
    """Estimate the DM of `pulse` with each of the named indicators.

    with_shared_errors: include the errors that all rows have in common, `err_sys` among them.
    made: any of their fits that were made already, by name.
    """
    fits = dict(made or {})
    fits |= _fit_each([name for name in names if name not in fits], pulse, verdict, settings)

    estimates = {}
    for name in names:
        fit, fit_verdict = fits[name]
        if fit is None:
            estimates[name] = declined(fit_verdict, optimum=pulse.dm)
            continue
        if with_shared_errors:
            fit = _add_shared_error(fit, settings)
        estimate = estimate_from_fit(name, fit, fit_verdict)
        if with_shared_errors and settings.allowed_dms and estimate.status == "ok":
            err_sys = settings.allowed_dms.err_sys(fit.peak.dm, fit.err)
            estimate = replace(estimate, err_sys=err_sys)
        failure = _check_against_pulse(estimate, pulse, prior, is_piled_up=bool(settings.drift))
        estimates[name] = failure.given_to(estimate) if failure else estimate
    return estimates


def declined(verdict: Verdict, optimum: float | None = None) -> Estimate:
    """An estimate with no DM, and the reason. `optimum` says where the noise peaked."""
    return Estimate(
        dm=None, err=None, status=verdict.status, optimum=optimum, reason=verdict.reason
    )


def estimate_from_fit(name: str, fit: IndicatorFit, verdict: Verdict) -> Estimate:
    """The estimate from one indicator's `fit`, given the `verdict` on the pulse."""
    indicator = indicators.get(name)
    peak = fit.peak
    low, high = fit.interval or (None, None)
    estimate = Estimate(
        dm=peak.dm,
        err=float(fit.err) if np.isfinite(fit.err) else None,
        status=verdict.status,
        low=low,
        high=high,
        optimum=peak.dm,
        details=fit.details,
        curve=Curve(peak.dms, indicator.sign * peak.values, indicator.label),
    )
    if verdict.is_ok:
        verdict = _check_peak(fit) or verdict
    return verdict.given_to(estimate)


def allow_for_blend(
    estimates: dict[str, Estimate], burst: Detection
) -> tuple[dict[str, Estimate], list[str]]:
    """If a burst's peaks have DMs of their own, widen `err_sys` to reach each, with a warning."""
    peak_dms = blended_dm_range(burst.pulse) if burst.verdict.is_ok else None
    if peak_dms is None:
        return estimates, []
    low, high = peak_dms
    widened = dict(estimates)
    for name, estimate in estimates.items():
        if estimate.dm is not None and estimate.status == "ok":
            distance = max(abs(estimate.dm - low), abs(estimate.dm - high))
            widened[name] = replace(estimate, err_sys=max(estimate.err_sys or 0, distance))
    warning = (
        f"the burst's peaks have DMs from {low:.6g} to {high:.6g}, which err_sys covers; "
        "--window measures one of them"
    )
    return widened, [warning]


def _fit_each(
    names: Sequence[str], pulse: Pulse, verdict: Verdict, settings: IndicatorSettings
) -> dict[str, JudgedFit]:
    """Each named indicator's fit, with the `verdict` on the pulse if the indicator sees it."""
    if verdict.is_noise:
        return dict.fromkeys(names, JudgedFit(None, verdict))
    is_large = pulse.scan.spectra.size * len(names) > _MIN_THREADED_SIZE
    chosen = [indicators.get(name) for name in names]
    fits = list(ordered_map(lambda indicator: indicator.measure(pulse, settings), chosen, is_large))
    reason = "this indicator cannot tell the pulse from noise; use entropy"
    unseen = Verdict("no_detection", reason, Rank.NOISE)
    return {name: JudgedFit(fit, verdict if fit else unseen) for name, fit in zip(names, fits)}


def _add_shared_error(fit: IndicatorFit, settings: IndicatorSettings) -> IndicatorFit:
    """Add in quadrature the error of the broadening that was undone, or of a band's delay."""
    err_shared = max(fit.err_shared, settings.band_delay_err)
    if not err_shared:
        return fit
    details = {**fit.details, "err_shared": err_shared}
    return replace(fit, err=float(np.hypot(fit.err, err_shared)), details=details)


def _check_peak(fit: IndicatorFit) -> Verdict | None:
    """An indicator's curve needs a peak inside the range. Returns None if it has one."""
    if fit.peak.is_at_edge:
        return Verdict("edge", "the optimum is at an end of the range; widen --dm-range")
    if not np.isfinite(fit.err):
        return Verdict("unconstrained", "this indicator's curve has no peak; use another")
    return None


def _check_against_pulse(
    estimate: Estimate, pulse: Pulse, prior: Prior, is_piled_up: bool
) -> Verdict | None:
    """Decline an "ok" DM that is useless, or that noise or RFI drew away from the pulse.

    is_piled_up: the pulse's sub-bursts drift, so it is brightest at another DM than its own.
    """
    dm, err, err_total = estimate.dm, estimate.err, estimate.err_total
    if estimate.status != "ok" or dm is None or not err or not err_total:
        return None
    max_fraction = _MAX_FRACTIONAL_ROW_ERROR if prior.is_measured else _MAX_FRACTIONAL_ERROR
    max_err = dm_scale(pulse, prior) * max_fraction
    if err > max_err:
        return Verdict(
            "unconstrained", "this indicator's error is over half of the DM; use another"
        )
    if err_total > max_err:
        return Verdict("unconstrained", "the total error is over half of the DM; use more band")
    margin = ZERO_DM_SIGMAS * err
    if prior.is_zero_dm_rfi and _is_drawn_to_zero(dm, margin, pulse, prior):
        return Verdict("interference", f"this indicator was drawn to DM 0; {RFI_ADVICE}")
    may_stray = pulse.snr < SURE_SNR and not is_piled_up
    if may_stray and _has_strayed(dm, ZERO_DM_SIGMAS * err_total, pulse):
        return Verdict("unconstrained", "this indicator strayed from the faint pulse; add data")
    return None


def _is_drawn_to_zero(dm: float, margin: float, pulse: Pulse, prior: Prior) -> bool:
    """Whether `dm`, give or take `margin`, is at DM 0 and far short of the expected DM."""
    expected_dm = prior.dm or pulse.dm
    signed_dm = dm * np.sign(expected_dm)
    near_zero = _NEAR_ZERO_DM_FRACTION * min(abs(expected_dm), abs(pulse.dm))
    shortfall = abs(expected_dm) - signed_dm
    return signed_dm < max(margin, near_zero) and shortfall > max(margin, abs(expected_dm) / 2)


def _has_strayed(dm: float, margin: float, pulse: Pulse) -> bool:
    """Whether `dm` is far from the pulse's own, and the pulse is clearly fainter there."""
    usual_miss = min(pulse.rough_error, width_dm(pulse))
    is_far = abs(dm - pulse.dm) > max(margin, _STRAY_MISSES * usual_miss)
    return is_far and _snr_at(pulse, dm) < _snr_at(pulse, pulse.dm) - _STRAY_SNR_LOSS


def _snr_at(pulse: Pulse, dm: float) -> float:
    """The S/N at `dm` of a pulse as narrow as this one. A wider one hides smearing."""
    spectrum = pulse.matched_scan.at(dm).spectra.sum(axis=0)
    snrs = filters.matched_snr(spectrum, filters.filter_size(pulse.width), pulse.noise_spectrum)
    return float(snrs.max())
