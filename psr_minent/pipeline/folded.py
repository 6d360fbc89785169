"""Find the pulse in folded data, or in a window of them."""

from dataclasses import replace

import numpy as np

from ..detect.burst_checks import CUT_OFF, is_at_end_of_row
from ..detect.detection import Detection
from ..detect.drift import NARROW_DRIFT_LIMITS
from ..detect.locate import locate
from ..detect.prior import Prior
from ..model.trials import DmBounds
from ..observation import Guess, Observation
from ..options import Options
from ..prepare.rows import folded_rows
from ..prepare.selection import cut_window
from .whole_pulses import assemble_pulses

# A window is cut up to this many times, each along the sweep that the last cut showed.
_MAX_WINDOW_CUTS = 3


def detect_in_folded(obs: Observation, options: Options) -> Detection:
    """Find the pulse in the sum of the sub-integrations, or in their `options.window`."""
    if Guess.NOT_DEDISPERSED in obs.header.guesses:  # What a wrong DM left would pass for the DM.
        cure = "give --removed-dm X if it was, or --removed-dm 0"
        raise obs.error("does not say whether it was dedispersed", cure)
    prior = Prior(obs.header_dm, is_zero_dm_rfi=obs.header_dm != 0)
    bounds = DmBounds(step=options.dm_step)
    if options.dm_range:
        bounds = DmBounds(*options.dm_range, step=options.dm_step, is_from_user=True)
    drift_limits = (NARROW_DRIFT_LIMITS,) if options.period_search == "auto" else ()
    clean = options.clean == "auto"
    rows = folded_rows(obs)
    detection = locate(rows, prior, bounds, clean=clean, drift_limits=drift_limits)
    if options.per_pulse and (whole_pulses := assemble_pulses(detection)):
        rows = replace(rows, obs=whole_pulses)
        detection = locate(rows, prior, bounds, clean=clean, drift_limits=drift_limits)
    if options.window:
        return _detect_in_window(detection, options.window)
    return detection


def _detect_in_window(whole_turn: Detection, window: tuple[float, float]) -> Detection:
    """Find the pulse between two phases, given the detection in the whole turn.

    The window follows the sweep of the component inside it. See "Windows" in docs/pulses.md.
    """
    rows, settings = whole_turn.rows, whole_turn.settings
    nbin = rows.obs.shape[2]
    sweep_per_dm = float(np.ptp(whole_turn.pulse.scan.slopes))
    bounds = replace(settings.requested, max_offset=(window[1] - window[0]) / 2 / sweep_per_dm)
    dm = whole_turn.pulse.dm
    if not whole_turn.verdict.is_pulse:
        dm = float(np.clip(rows.obs.header_dm, bounds.low, bounds.high))

    start = round(window[0] * nbin) / nbin
    for _ in range(_MAX_WINDOW_CUTS):
        cut = cut_window(rows.obs, window, dm)
        windowed = replace(rows, obs=cut, start=start, length=cut.shape[2] / nbin)
        detection = locate(windowed, settings.prior, bounds, clean=settings.clean)
        moved_bins = abs(detection.pulse.dm - dm) * sweep_per_dm * nbin
        if moved_bins < 1 or not detection.verdict.is_ok:
            break
        dm = detection.pulse.dm

    if detection.verdict.is_ok and windowed.length < 1 and is_at_end_of_row(detection.pulse):
        detection = replace(detection, verdict=CUT_OFF)
    return replace(detection, drift=whole_turn.drift, is_wandering=whole_turn.is_wandering)
