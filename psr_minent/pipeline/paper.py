"""Run `entropy-paper` on a burst, for which it takes the samples as they were recorded.

Every other indicator takes the row that was cut out, and so does this one for a pulsar. On a burst
it also gives its own verdict, in place of the search's.
See "`entropy-paper`" in docs/method.md.
"""

import numpy as np

from ..detect.detection import Detection
from ..indicators.paper import recorded
from ..observation import Observation
from ..options import Options
from ..prepare.rows import BurstRow
from ..result import Cleaning, Estimate, Result
from .estimates import declined, estimate_from_fit
from .summary import bare_result

_NAME = "entropy-paper"


def measure_without_search(obs: Observation, options: Options) -> Result | None:
    """The whole result, if only the paper's DM of a burst is wanted and that needs no search."""
    is_burst = obs.period is None and not options.period_flags
    if not is_burst or tuple(options.indicators) != (_NAME,) or options.per_pulse:
        return None
    measurement = recorded.fit_without_search(obs, options)
    if measurement is None:
        return None
    dropped_channels: tuple[int, ...] = ()
    if measurement.bandpass:
        dropped_channels = tuple(np.flatnonzero(measurement.bandpass.dropped).tolist())
    cleaning = Cleaning(options.clean, dropped_channels)
    return bare_result(obs, {_NAME: _to_estimate(measurement)}, cleaning)


def estimate_around_burst(detection: Detection, options: Options) -> dict[str, Estimate]:
    """The paper's estimate by name, once a burst is located; empty where that does not apply."""
    row = detection.rows
    if _NAME not in options.indicators or not isinstance(row, BurstRow):
        return {}
    measurement = recorded.fit_after_search(
        row.original,
        options,
        pulse=detection.pulse,
        span=(row.start, row.start + row.length),
        bounds=detection.settings.requested,
        bandpass=row.bandpass,
    )
    return {_NAME: _to_estimate(measurement)} if measurement else {}


def _to_estimate(measurement: recorded.RecordedPaperFit) -> Estimate:
    if measurement.fit is None:
        return declined(measurement.verdict)
    return estimate_from_fit(_NAME, measurement.fit, measurement.verdict)
