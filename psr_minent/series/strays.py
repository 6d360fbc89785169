"""Decline the archives that do not belong in a series.

A stray has a period or a DM unlike the series', and a repeat holds the same data as another.
See "Declined epochs" in docs/series.md.
"""

from collections.abc import Container, Sequence

import numpy as np

from ..detect.verdict import Verdict
from .grouping import are_repeats, group_alike
from .records import Record

# One pulsar's folding periods differ by at most this fraction.
_MAX_TURN_DIFFERENCE = 0.01
# This DM is well under any known pulsar's, and over what an aligned portrait is left with.
_SMALL_DM = 0.5
# A stray's DM is off by over this fraction, which is more than any pulsar's is known to change.
_MAX_DM_DIFFERENCE = 0.2
# It is also off by over this many errors.
_MAX_DM_SIGMAS = 6.0
# An archive whose DM is that far from its own header's has only this much of a vote.
_OFF_HEADER_VOTE = 0.25
# Of two repeats, one with a predictor is kept unless its error is this many times the other's.
_NO_PREDICTOR_PENALTY = 1.2


def find_strays(records: Sequence[Record]) -> dict[Record, Verdict]:
    """Group the archives by period and DM, and decline those unlike the group with most votes."""
    if not records:
        return {}
    groups = group_alike(sorted(records, key=lambda record: record.err), _have_one_period_and_dm)
    usual = max(groups, key=_votes)
    usual_turn = float(np.median([record.turn for record in usual]))
    usual_dm = float(np.median([record.dm for record in usual]))

    strays = {}
    kept_dms = [usual_dm]
    for record in sorted(records, key=lambda record: abs(record.dm - usual_dm)):
        if not _has_turn(record, usual_turn):
            strays[record] = Verdict(
                "unconstrained",
                f"its profile covers {record.turn:.6g} s and the series' {usual_turn:.6g} s; "
                "make a series for each period or gate",
            )
        elif any(_has_dm(record, dm) for dm in kept_dms):
            kept_dms.append(record.dm)
        else:
            strays[record] = Verdict(
                "interference",
                f"its DM of {record.dm:.4g} is far from the series' {usual_dm:.4g}; "
                "check that it is a raw archive of this pulsar",
            )
    return strays


def _has_turn(record: Record, turn: float) -> bool:
    return abs(record.turn / turn - 1) <= _MAX_TURN_DIFFERENCE


def _has_dm(record: Record, dm: float) -> bool:
    max_gap = max(_MAX_DM_DIFFERENCE * abs(dm), _MAX_DM_SIGMAS * record.err, _SMALL_DM)
    return abs(record.dm - dm) <= max_gap


def _have_one_period_and_dm(first: Record, record: Record) -> bool:
    return _has_turn(record, first.turn) and _has_dm(record, first.dm)


def _votes(group: Sequence[Record]) -> tuple[bool, float, float]:
    """A group's claim to be the pulsar. Noise diodes, at DM 0, never outvote one that has a DM."""
    is_off_header = [record.header_dm and not _has_dm(record, record.header_dm) for record in group]
    votes = sum(_OFF_HEADER_VOTE if is_off else 1 for is_off in is_off_header)
    return group[0].dm >= _SMALL_DM, votes, sum(record.snr**2 for record in group)


def find_repeats(
    epochs: Sequence[Sequence[Record]], declined: Container[Record]
) -> dict[Record, Verdict]:
    """Decline each archive with the same signal, and so the same noise, as a better one in use."""
    repeats: dict[Record, Verdict] = {}
    for epoch in epochs:
        in_use = sorted(
            (record for record in epoch if record not in declined), key=_penalised_error
        )
        for original, *others in group_alike(in_use, are_repeats):
            reason = f"it repeats the time and band of {original.file}; give one of them"
            repeats |= dict.fromkeys(others, Verdict("unconstrained", reason))
    return repeats


def _penalised_error(record: Record) -> float:
    return record.err if record.timing.clock else record.err * _NO_PREDICTOR_PENALTY
