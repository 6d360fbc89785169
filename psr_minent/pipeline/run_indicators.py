"""Run indicators on a pulse, and turn each fit into an `Estimate` with its status and errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import indicators
from ..detect.status import Prior, Verdict
from ..indicators.base import IndicatorFit, IndicatorSettings
from ..model.pulse import Pulse
from ..model.uncertainty import systematic_error
from ..numerics.parallel import ordered_map
from ..result import Curve, Estimate
from .fit_status import of_fit, second_look

_THREADED = 2**19  # channels × harmonics × indicators from which threads pay


def declined(verdict: Verdict, optimum: float | None = None) -> Estimate:
    """No DM, and why."""
    return Estimate(None, None, verdict.status, optimum=optimum, reason=verdict.reason)


def from_fit(
    name: str, fit: IndicatorFit | None, verdict: Verdict, fallback: float | None
) -> Estimate:
    """`verdict` is the pulse's, and `fallback` the optimum to report if the fit saw nothing."""
    if fit is None:
        return declined(of_fit(verdict, seen=False), fallback)
    indicator, peak = indicators.get(name), fit.peak
    finite = bool(np.isfinite(fit.err))
    low, high = fit.interval or (None, None)
    estimate = Estimate(
        dm=peak.dm,
        err=float(fit.err) if finite else None,
        status=verdict.status,
        low=low,
        high=high,
        optimum=peak.dm,
        details=fit.details,
        curve=Curve(peak.dms, indicator.sign * peak.values, indicator.label),
    )
    return of_fit(verdict, True, peak.at_edge, fit.err).given_to(estimate)


def estimate(
    pulse: Pulse,
    verdict: Verdict,
    names: Sequence[str],
    setup: IndicatorSettings,
    prior: Prior,
    systematic: bool = True,
) -> dict[str, Estimate]:
    """Each indicator in `names`. Without `systematic`, the errors that rows share are left out."""
    if verdict.status == "no_detection":
        return dict.fromkeys(names, declined(verdict, pulse.dm))
    large = pulse.scan.spectra.size * len(names) > _THREADED
    chosen = [indicators.get(name) for name in names]
    fits = list(ordered_map(lambda indicator: indicator.fit(pulse, setup), chosen, large))
    estimates = {}
    for name, fit in zip(names, fits):
        if systematic and fit and (shared := max(fit.err_shared, setup.band_delay_err)):
            details = {**fit.details, "err_shared": shared}
            fit = replace(fit, err=float(np.hypot(fit.err, shared)), details=details)
        found = from_fit(name, fit, verdict, pulse.dm)
        if systematic and fit and setup.scattering_fit and found.status == "ok":
            found = replace(
                found, err_sys=systematic_error(setup.scattering_fit, fit.peak.dm, fit.err)
            )
        estimates[name] = second_look(found, pulse, prior).given_to(found)
    return estimates
