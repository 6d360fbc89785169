"""Decline the archives that do not belong in a series, before any template is fitted.

A stray has a period or a DM unlike the others', and a repeat holds the same data as another.
See "Declined epochs" in docs/series.md.
"""

from collections.abc import Sequence

import numpy as np

from ..detect.verdict import Verdict
from .grouping import are_repeats
from .records import Record

# One pulsar's folding periods differ by at most this fraction.
_MAX_TURN_DIFFERENCE = 0.01
# This DM is well under any known pulsar's, and over what an aligned portrait is left with.
_SMALL_DM = 0.5
# A stray's DM is off by over this fraction, which is more than any pulsar's is known to change.
_MAX_DM_DIFFERENCE = 0.2
# It is also off by over this many errors.
_MAX_DM_SIGMAS = 6.0
# Of two repeats, one with a predictor is kept unless its error is this many times the other's.
_NO_PREDICTOR_PENALTY = 1.2


def decline_strays_and_repeats(
    records: Sequence[Record], epochs: Sequence[Sequence[Record]]
) -> dict[Record, Verdict]:
    """The verdicts on one pulsar's strays and repeats, and on those that the search declined."""
    declined = {record: record.verdict for record in records if record.verdict.status != "ok"}
    declined |= _find_strays([record for record in records if record not in declined])
    for epoch in epochs:
        declined |= _find_repeats([record for record in epoch if record not in declined])
    return declined


def _find_strays(records: Sequence[Record]) -> dict[Record, Verdict]:
    """Decline the archives whose period, gate or rough DM is far from the median."""
    if not records:
        return {}
    dms = [record.dm for record in records]
    pulsar_dms = [dm for dm in dms if dm >= _SMALL_DM]
    usual_dm = float(np.median(pulsar_dms or dms))
    usual_turn = sorted(record.turn for record in records)[len(records) // 2]

    strays = {}
    for record in records:
        max_dm_gap = max(_MAX_DM_DIFFERENCE * abs(usual_dm), _MAX_DM_SIGMAS * record.err, _SMALL_DM)
        if abs(record.turn / usual_turn - 1) > _MAX_TURN_DIFFERENCE:
            strays[record] = Verdict(
                "unconstrained",
                f"its profile covers {record.turn:.6g} s and the others' {usual_turn:.6g} s; "
                "make a series for each period or gate",
            )
        elif abs(record.dm - usual_dm) > max_dm_gap:
            strays[record] = Verdict(
                "interference",
                f"its DM of {record.dm:.4g} is far from the series' {usual_dm:.4g}; "
                "check that it is a raw archive of this pulsar",
            )
    return strays


def _find_repeats(epoch: Sequence[Record]) -> dict[Record, Verdict]:
    """Decline each archive that has the same signal, and so the same noise, as a better one."""
    kept: list[Record] = []
    repeats = {}
    for record in sorted(epoch, key=_penalised_error):
        original = next((other for other in kept if are_repeats(record, other)), None)
        if original is None:
            kept.append(record)
        else:
            reason = f"it repeats the time and band of {original.file}; give one of them"
            repeats[record] = Verdict("unconstrained", reason)
    return repeats


def _penalised_error(record: Record) -> float:
    return record.err if record.timing.clock else record.err * _NO_PREDICTOR_PENALTY
