"""Locate the pulse in folded data, or in a window of them."""

from dataclasses import replace

import numpy as np

from ..detect.drift import NEAR
from ..detect.locate import locate
from ..detect.status import Prior, if_cut_off, is_pulse
from ..model.trials import DmBounds
from ..observation import Observation
from ..options import Options
from ..prepare.cube import row_times
from ..prepare.window import cut_window
from .rows import Rows


def find_rows(obs: Observation, options: Options) -> Rows:
    """The sub-integrations, or their `options.window`, and the pulse in their sum."""
    prior = Prior(obs.header_dm, dispersed=obs.header_dm != 0)
    bounds = DmBounds(step=options.dm_step)
    if options.dm_range:
        bounds = DmBounds(*options.dm_range, options.dm_step, is_from_user=True)
    clean = options.clean == "auto"
    found = locate(obs, prior, bounds, clean, (NEAR,) if options.period_search == "auto" else ())
    axis, whole = (0.0, 1.0), found
    if window := options.window:
        believed = is_pulse(found.status)
        dm = found.pulse.dm if believed else float(np.clip(obs.header_dm, bounds.low, bounds.high))
        span = float(np.ptp(found.pulse.scan.slopes))
        bounds = replace(bounds, max_offset=(window[1] - window[0]) / 2 / span)
        for _ in range(3):  # the window follows the sweep of the component inside it
            rows = cut_window(whole.obs, window, dm)
            found = locate(rows, prior, bounds, clean)
            moved, dm = abs(found.pulse.dm - dm) * span * obs.shape[2], found.pulse.dm
            if moved < 1 or found.status != "ok":
                break
        if rows.shape[2] < obs.shape[2]:
            found = replace(found, verdict=if_cut_off(found.verdict, found.pulse))
        found = replace(found, drift=whole.drift, is_followed=whole.is_followed)
        axis = (round(window[0] * obs.shape[2]) / obs.shape[2], rows.shape[2] / obs.shape[2])
    warnings = tuple(
        f"{flag} is ignored, as the data are already folded" for flag in options.period_flags
    )
    band_of = np.arange(obs.shape[1])
    period = float(obs.tsamp.mean() * obs.shape[2] / obs.header.duty)
    return Rows(obs, prior, bounds, found, row_times(obs), period, axis, band_of, None, warnings)
