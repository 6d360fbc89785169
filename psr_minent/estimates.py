"""Run indicators on a pulse, and turn each fit into an `Estimate` with its status and errors."""

from dataclasses import replace

import numpy as np

from . import indicators
from .indicators import Fit
from .options import Options
from .parallel import ordered_map
from .pulse import Pulse
from .result import Curve, Estimate, Status
from .verdict import Prior, second_look

_NOISE_SIGMAS = 2.0  # a difference between the band's halves up to this many errors is noise


def declined(status: Status, optimum: float | None = None) -> Estimate:
    """No DM, and why."""
    return Estimate(None, None, status, optimum=optimum)


def from_fit(name: str, fit: Fit | None, status: Status, fallback: float | None) -> Estimate:
    """`status` is the pulse's, and `fallback` the optimum to report if the fit saw nothing."""
    if fit is None:
        return declined("no_detection", fallback)
    indicator, peak = indicators.get(name), fit.peak
    finite = bool(np.isfinite(fit.err))
    if status == "ok":
        status = "edge" if peak.at_edge else "ok" if finite else "unconstrained"
    low, high = fit.interval or (None, None)
    estimate = Estimate(
        dm=peak.dm,
        err=float(fit.err) if finite else None,
        status=status,
        low=low,
        high=high,
        optimum=peak.dm,
        details=fit.details,
        curve=Curve(peak.dms, indicator.sign * peak.values, indicator.label),
    )
    return replace(estimate, dm=None, err=None) if status == "no_detection" else estimate


def estimate(
    pulse: Pulse, status: Status, options: Options, prior: Prior, systematic: bool = True
) -> dict[str, Estimate]:
    """Each of the indicators in `options`. For `systematic`, the band's halves are fitted too."""
    if status == "no_detection":
        return dict.fromkeys(options.indicators, declined(status, pulse.dm))
    parts = (pulse, *((systematic and status == "ok" and pulse.halves()) or ()))
    tasks = [(indicators.get(name), part) for name in options.indicators for part in parts]
    large = pulse.scan.spectra.size * len(options.indicators) > 2**19
    fits = iter(list(ordered_map(lambda task: task[0].fit(task[1], options), tasks, large)))
    estimates = {}
    for name in options.indicators:
        whole, *halves = (next(fits) for _ in parts)
        found = from_fit(name, whole, status, pulse.dm)
        if found.status == "ok" and halves:
            found = replace(found, err_sys=_systematic(*halves))
        estimates[name] = replace(found, status=second_look(found, pulse, prior))
    return estimates


def _systematic(lower: Fit | None, upper: Fit | None) -> float | None:
    if not (lower and upper and np.isfinite(lower.err + upper.err)):
        return None
    noise = _NOISE_SIGMAS**2 * (lower.err**2 + upper.err**2)
    return float(np.sqrt(max((lower.peak.dm - upper.peak.dm) ** 2 - noise, 0)))
