"""Find the pulse in search-mode data, in rows that are cut where the blind search points.

A pulsar's rows are cut here, and a burst's in burst_choice.py. See "Folding" in docs/pulses.md.
"""

from dataclasses import replace

import numpy as np

from ..detect.detection import Detection
from ..folding.plan import FoldingPlan
from ..folding.rotation import Rotation
from ..prepare.rows import PulsarRows
from ..prepare.search_mode.cut_pulses import PulseTrain, cut_pulses
from .blind_search import BlindSearch, locate_in_cut
from .burst_choice import brightest_burst

# The pulses favour another rotation than the first if they miss its period by this many σ, and by
# this many times as much as they miss the other's.
_OTHER_PERIOD_SIGMAS = 3.0
_MIN_MISS_RATIO = 3


def detect_in_search_mode(search: BlindSearch) -> Detection:
    """Find the pulse in the sum of a pulsar's pulses or, with no period, the brightest burst."""
    detection = _detect_pulsar(search, search.plan) if search.plan else brightest_burst(search)
    return detection.with_warnings_first(*search.warnings)


def _detect_pulsar(search: BlindSearch, plan: FoldingPlan) -> Detection:
    """Cut out the pulses that the fold showed or, failing that, those in step with a burst."""
    train = search.train or _train_through_burst(search, plan.rotations[0])
    cut = cut_pulses(search.obs, search.bandpass, train, search.options)
    middle = float(cut.times[0] + cut.times[-1]) / 2
    rows = PulsarRows(
        obs=cut.obs,
        original=search.obs,
        times=cut.times,
        period=train.rotation.period_at(middle),
        start=cut.start,
        length=cut.length,
        bandpass=search.bandpass,
        band_of=cut.band_of,
        given_period=train.given_rotation.period,
        period_source=train.given_rotation.source,
    )
    detection = locate_in_cut(rows, train.rough, search)

    # The pulses' own period may show that another of the plan's rotations is the right one.
    rotation = _likeliest_rotation(plan, detection, middle) or train.given_rotation
    rows = replace(rows, obs=detection.rows.obs, period_source=rotation.source)
    warnings = list(plan.notes)
    if rotation.source == "barycentric":
        warnings.append(
            f"the pulses show that the period given is barycentric; the Earth's motion made it "
            f"{plan.rotations[-1].period_at(middle):.10g} s"
        )
    return replace(detection, rows=rows).with_warnings_first(*warnings)


def _train_through_burst(search: BlindSearch, rotation: Rotation) -> PulseTrain:
    """The pulses that are in step with the brightest burst."""
    phase = float(rotation.turns_at(search.best.time))
    return PulseTrain(rough=search.best, phase=phase, rotation=rotation, given_rotation=rotation)


def _likeliest_rotation(plan: FoldingPlan, detection: Detection, middle: float) -> Rotation | None:
    """The rotation that agrees with the pulses' period at `middle` seconds, if they have one."""
    period, err = detection.best_period
    if period is None or err is None:
        return None
    misses = [abs(rotation.period_at(middle) - period) for rotation in plan.rotations]
    # A period that is far from all of them, as a binary pulsar's may be, says nothing.
    if misses[0] > _OTHER_PERIOD_SIGMAS * err and min(misses) < misses[0] / _MIN_MISS_RATIO:
        return plan.rotations[int(np.argmin(misses))]
    return plan.rotations[0]
