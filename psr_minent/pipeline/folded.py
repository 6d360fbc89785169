"""Locate the pulse in folded data, or in a window of them."""

from dataclasses import replace

import numpy as np

from ..detect.locate import flag_if_cut_off, locate
from ..detect.status import Prior, is_pulse
from ..model.trials import Bounds
from ..observation import Observation
from ..options import Options
from ..prepare.window import cut_window
from .rows import Rows


def find_rows(obs: Observation, options: Options) -> Rows:
    """The sub-integrations, or their `options.window`, and the pulse in their sum."""
    prior = Prior(obs.header_dm, dispersed=obs.header_dm != 0)
    bounds = Bounds(step=options.dm_step)
    if options.dm_range:
        bounds = Bounds(*options.dm_range, options.dm_step, given=True)
    clean, rows = options.clean == "auto", obs
    found = locate(obs, prior, bounds, clean)
    axis = (0.0, 1.0)
    if window := options.window:
        believed = is_pulse(found.status)
        dm = found.pulse.dm if believed else float(np.clip(obs.header_dm, bounds.low, bounds.high))
        span = float(np.ptp(found.pulse.scan.slopes))
        bounds = replace(bounds, reach=(window[1] - window[0]) / 2 / span)
        for _ in range(3):  # the window follows the sweep of the component inside it
            rows = cut_window(obs, window, dm)
            found = locate(rows, prior, bounds, clean)
            moved, dm = abs(found.pulse.dm - dm) * span * obs.shape[2], found.pulse.dm
            if moved < 1 or found.status != "ok":
                break
        found = flag_if_cut_off(found) if rows.shape[2] < obs.shape[2] else found
        axis = (round(window[0] * obs.shape[2]) / obs.shape[2], rows.shape[2] / obs.shape[2])
    epochs = obs.header.epochs
    dated = epochs is not None and len(epochs) == obs.shape[0]
    times = np.asarray(epochs) * 86400 if dated else np.cumsum(obs.tsamp * obs.shape[2])
    warnings = ("--period is ignored, as the data are already folded",) * bool(options.period)
    band_of = np.arange(obs.shape[1])
    return Rows(obs, rows, prior, bounds, found, times - times[0], axis, band_of, None, warnings)
