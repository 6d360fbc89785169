"""Run indicators on a pulse, and turn each fit into an `Estimate` with its status and errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import indicators
from ..detect.status import Prior, Verdict, of_fit, second_look
from ..indicators.base import Fit, Setup
from ..model.pulse import Pulse, halves
from ..model.trials import Bounds
from ..numerics.parallel import ordered_map
from ..result import Curve, Estimate

_NOISE_SIGMAS = 2.0  # a difference between the band's halves up to this many errors is noise
_THREADED = 2**19  # channels × harmonics × indicators from which threads pay


def declined(verdict: Verdict, optimum: float | None = None) -> Estimate:
    """No DM, and why."""
    return Estimate(None, None, verdict.status, optimum=optimum, reason=verdict.reason)


def from_fit(name: str, fit: Fit | None, verdict: Verdict, fallback: float | None) -> Estimate:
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
    setup: Setup,
    prior: Prior,
    systematic: bool = True,
) -> dict[str, Estimate]:
    """Each indicator in `names`. For `systematic`, the band's halves are fitted too."""
    if verdict.status == "no_detection":
        return dict.fromkeys(names, declined(verdict, pulse.dm))
    parts, free = [(pulse, setup)], replace(setup, bounds=Bounds(), drawn=False)
    if systematic and verdict.status == "ok":
        parts += [(half, free) for half in halves(pulse)]
    tasks = [(indicators.get(name), part) for name in names for part in parts]
    large = pulse.scan.spectra.size * len(names) > _THREADED
    fits = iter(list(ordered_map(lambda task: task[0].fit(*task[1]), tasks, large)))
    estimates = {}
    for name in names:
        whole, *split = (next(fits) for _ in parts)
        found = from_fit(name, whole, verdict, pulse.dm)
        if found.status == "ok" and split:
            found = replace(found, err_sys=_systematic(*split))
        estimates[name] = second_look(found, pulse, prior).given_to(found)
    return estimates


def _systematic(lower: Fit | None, upper: Fit | None) -> float | None:
    if not (lower and upper and np.isfinite(lower.err + upper.err)):
        return None
    noise = _NOISE_SIGMAS**2 * (lower.err**2 + upper.err**2)
    return float(np.sqrt(max((lower.peak.dm - upper.peak.dm) ** 2 - noise, 0)))
