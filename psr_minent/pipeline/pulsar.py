"""The rows of a pulsar in search-mode data, and what they say of its period."""

from dataclasses import replace

import numpy as np

from ..folding.plan import FoldingPlan
from ..folding.rotation import Rotation
from ..prepare.cut_pulses import PulseTrain, cut_pulses
from .rows import Rows
from .searched import Searched, locate_in

_OTHER_PERIOD_SIGMAS = 3.0


def pulsar_rows(found: Searched, plan: FoldingPlan) -> Rows:
    """The pulses that the fold showed or, failing that, those in step with the brightest burst."""
    given = plan.rotations[0]
    train = found.train or PulseTrain(
        found.best, float(given.turns_at(found.best.time)), given, given
    )
    cut = cut_pulses(found.obs, found.bandpass, train, found.options)
    middle = float(cut.times[0] + cut.times[-1]) / 2
    rows = replace(
        locate_in(found, cut, train.rough),
        period=train.rotation.period_at(middle),
        given_period=train.given.period,
    )
    source = _likeliest(plan, train.given, rows, middle).source
    notes = plan.notes
    if source == "barycentric":
        notes += (
            f"the pulses show that the period given is barycentric; the Earth's motion made it "
            f"{plan.rotations[-1].period_at(middle):.10g} s",
        )
    return replace(rows, period_source=source, warnings=notes)


def _likeliest(plan: FoldingPlan, folded: Rotation, rows: Rows, middle: float) -> Rotation:
    """The plan's rotation that the pulses' own period at `middle` seconds agrees with.

    If they have none, it is the one at which they were `folded`.
    """
    first = plan.rotations[0]
    period, err = rows.best_period
    if period is None or err is None:
        return folded
    misses = [abs(one.period_at(middle) - period) for one in plan.rotations]
    # A period that is far from all of them, as a binary pulsar's may be, says nothing.
    clearly = misses[0] > _OTHER_PERIOD_SIGMAS * err and min(misses) < misses[0] / 3
    return plan.rotations[int(np.argmin(misses))] if clearly else first
