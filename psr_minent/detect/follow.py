"""Step 5 of detection: follow a pulse that drifts in phase, and align the rows on it.

drift.py finds a track through the sub-integrations. This module decides whether to use it.
See "The period" in docs/detection.md.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..prepare.align import Drift, remove_drift
from ..prepare.cube import SubintCube
from ..prepare.rows import Rows
from ..prepare.stack import Stack
from . import drift, search
from .choose import choose
from .detection import Detection
from .drift import DriftLimits
from .drift_fit import Track
from .looks import search_and_examine
from .prior import is_near_zero
from .stacking import make_stack
from .verdict import Rank

# Each round of aligning the rows sharpens the profile that the next is measured against.
_MAX_ROUNDS = 3
# The aligned rows have to keep this part of the S/N, which the filters give only to about this.
_MIN_SNR_FRACTION = 0.98
# A blind track may fall short of the threshold by this S/N, and has to beat the pulse's by as much.
_BLIND_SNR_MARGIN = 1


def follow_drift(
    detection: Detection, stack: Stack, drift_limits: Sequence[DriftLimits]
) -> tuple[Detection, Stack]:
    """Measure the drift. While it is significant, take it out and repeat steps 1 to 4.

    `stack` is that of all the rows. Returns the detection in the aligned rows, and their stack.
    """
    as_folded = detection.rows
    total: Drift | None = None
    for _ in range(_MAX_ROUNDS):
        is_first_round = total is None
        cube = _cube_to_follow(detection, stack)
        track, blind_trials = _best_track(detection, cube, drift_limits, is_first_round)
        if track is None:
            break
        measured = _add_track(total, track, cube, as_folded.turn)
        if not track.is_significant:
            # A drift within its error is reported, and the stack stays as it was last added.
            if _has_pulse_to_follow(detection):
                total = replace(measured, is_applied=not is_first_round)
            break

        measured = replace(measured, is_applied=True)
        settings = detection.settings
        settings = replace(settings, drift_trials=settings.drift_trials + blind_trials)
        rows = _aligned_rows(as_folded, measured)
        aligned_stack = make_stack(rows.obs, track.dm, settings.clean)
        repeated = choose(search_and_examine(rows, aligned_stack, settings))
        if not _is_no_worse(repeated, detection):
            break
        detection = repeated
        stack = aligned_stack
        total = measured
    return replace(detection, rows=_aligned_rows(as_folded, total), drift=total), stack


def still_wanders(detection: Detection) -> bool:
    """Whether the pulse is not steady in phase. RFI at DM 0 does not count."""
    cube = detection.stack.cube
    if cube is None or not detection.verdict.is_pulse:
        return False
    if detection.evidence.is_zero_dm_subtracted:
        cube = drift.subtract_zero_dm_mean(cube)
    weights = _subband_weights(cube, detection)[:, None]
    cube = replace(cube, scan=replace(cube.scan, spectra=cube.scan.spectra * weights))
    return drift.pulse_wanders(cube, detection.pulse.dm, len(detection.pulse.signal_power))


def _has_pulse_to_follow(detection: Detection) -> bool:
    return detection.rank >= Rank.PORTRAIT


def _cube_to_follow(detection: Detection, stack: Stack) -> SubintCube:
    """The sub-integrations in which to seek the track, less any RFI at DM 0."""
    cube = detection.stack.cube or stack.cube
    assert cube is not None
    pulse = detection.pulse
    is_strong_at_zero = pulse.snr > search.SURE_SNR and is_near_zero(pulse, detection.prior)
    is_declined_at_zero = is_strong_at_zero and not detection.verdict.is_pulse
    if is_declined_at_zero or detection.evidence.is_zero_dm_subtracted:
        return drift.subtract_zero_dm_mean(cube)
    return cube


def _best_track(
    detection: Detection,
    cube: SubintCube,
    drift_limits: Sequence[DriftLimits],
    may_search_blindly: bool,
) -> tuple[Track | None, float]:
    """The pulse's track, if there is one, and the trials that it took if it was found blindly.

    A drift may have smeared the pulse out of the stack. So unless the detection is a sure one, DM
    and drift are also searched together.
    """
    pulse, settings = detection.pulse, detection.settings
    track = None
    if _has_pulse_to_follow(detection):
        track = drift.follow_pulse(cube, pulse.dm, _subband_weights(cube, detection), drift_limits)
    is_sure = track is not None and pulse.snr >= search.SURE_SNR
    if is_sure or not may_search_blindly:
        return track, 0.0

    blind_track, trials = drift.find_track(
        cube, settings.reachable, settings.start_dm, settings.prior.is_zero_dm_rfi, drift_limits
    )
    known_snr = track.snr if track else 0
    min_snr = max(search.threshold(trials) - _BLIND_SNR_MARGIN, known_snr + _BLIND_SNR_MARGIN)
    if blind_track.snr > min_snr:
        return drift.refine_track(cube, blind_track), trials
    return track, 0.0


def _subband_weights(cube: SubintCube, detection: Detection) -> np.ndarray:
    """Weights (nband,) that are 0 for the sub-bands that hold a bad channel, unless most do."""
    nband = len(cube.scan.slopes)
    bad_bands = cube.band_of[detection.channel_factors < 1]
    is_good = ~np.isin(np.arange(nband), bad_bands)
    if 2 * is_good.sum() < nband:
        return np.ones(nband, np.float32)
    return is_good.astype(np.float32)


def _add_track(earlier: Drift | None, track: Track, cube: SubintCube, turn: float) -> Drift:
    """The whole drift in seconds, from a `track` in rows that were aligned for an `earlier` one.

    The track is in turns, of `turn` seconds each.
    """
    duration = float(np.ptp(cube.times))
    middle = float(cube.times.max() + cube.times.min()) / 2
    rate = track.drift * turn / duration
    bend = 4 * track.bend * turn / duration**2
    if earlier is not None:
        rate = rate + earlier.rate + 2 * earlier.bend * (middle - earlier.middle)
        bend = bend + earlier.bend
    return Drift(middle=middle, rate=rate, rate_err=track.drift_err * turn / duration, bend=bend)


def _aligned_rows(rows: Rows, total: Drift | None) -> Rows:
    return replace(rows, obs=remove_drift(rows.obs, total))


def _is_no_worse(new: Detection, old: Detection) -> bool:
    """Whether `new` is a pulse of higher rank than `old`, or of the same rank and as bright."""
    if not new.verdict.is_pulse:
        return False
    if new.rank != old.rank:
        return new.rank > old.rank
    return new.pulse.snr > _MIN_SNR_FRACTION * old.pulse.snr
