"""`entropy-paper` on a burst takes the samples as they were recorded, and not the cut-out row."""

import numpy as np

from ..indicators.paper import recorded
from ..observation import Observation
from ..options import Options
from ..result import Cleaning, Estimate, Result
from .rows import Rows
from .run_indicators import declined, from_fit
from .summary import describe

_NAME = "entropy-paper"


def _applies(obs: Observation, options: Options) -> bool:
    return _NAME in options.indicators and obs.period is None and not options.period_flags


def _estimate(found: recorded.Recorded) -> dict[str, Estimate]:
    if found.fit is None:
        return {_NAME: declined(found.verdict)}
    return {_NAME: from_fit(_NAME, found.fit, found.verdict, None)}


def paper_alone(obs: Observation, options: Options) -> Result | None:
    """The whole result, if only the paper's DM is wanted and it needs no search."""
    alone = _applies(obs, options) and len(options.indicators) == 1 and not options.per_pulse
    if not (alone and (found := recorded.without_search(obs, options))):
        return None
    dropped = tuple(np.flatnonzero(found.bandpass.dropped).tolist()) if found.bandpass else ()
    return describe(obs, _estimate(found), Cleaning(options.clean, dropped))


def paper_beside(rows: Rows, options: Options) -> dict[str, Estimate]:
    """The paper's estimate by name, once the burst is located; empty where it does not apply."""
    if not (_applies(rows.whole, options) and rows.bandpass):
        return {}
    span = rows.axis[0], sum(rows.axis)
    pulse = rows.found.pulse
    found = recorded.after_search(rows.whole, options, pulse, span, rows.bounds, rows.bandpass)
    return _estimate(found) if found else {}
