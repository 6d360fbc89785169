"""Examine the candidates for a burst in search-mode data, and choose the brightest."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from ..detect import search, status
from ..detect.burst_checks import TOO_SLOW, judge_burst
from ..detect.bursts import APART
from ..detect.locate import Located
from ..model.pulse import Pulse
from ..prepare.cut_burst import cut_burst
from ..prepare.samples import RoughPulse
from ..prepare.stream import sweep_per_dm
from .rows import Rows
from .searched import Searched, locate_in

_NEARLY = 0.5  # S/N that a candidate may gain once it is cut out and weighted
_AS_BRIGHT = 1.1  # the search gives an S/N only to within this factor
_NARROW = 0.4  # of the band: the most over which a chirp follows 1/f² closely
_EXAMINED = 12  # candidates for the brightest burst and for a second one


def brightest_burst(found: Searched) -> Rows:
    """The strongest candidate that survives, or else the one that says most about the data."""
    best: list[Rows] = []  # and the second best
    other = None
    for rest, rows in islice(_examine(found), _EXAMINED):
        best = sorted([*best, rows], key=_merit, reverse=True)[:2]
        if best[0].found.status != "ok":
            if found.options.clean != "auto":  # the user chose to leave RFI in
                break
            continue
        other = _second(best, rest, found)
        if other and not (rest and rest[0].snr > _AS_BRIGHT * best[0].found.pulse.snr):
            break
    if found.options.per_pulse:
        return replace(best[0], bursts=partial(_bursts, found))
    if other is None:
        return best[0]
    place = f"at {other[0]:.4f} s with DM {other[1]:.5g}"
    note = f"there are other bursts, such as one {place}; --per-pulse measures each"
    return replace(best[0], warnings=(note,))


def _second(
    best: list[Rows], rest: list[RoughPulse], found: Searched
) -> tuple[float, float] | None:
    """The time and DM of another burst: one that survived, or a sure one at the best's own DM."""
    if len(best) > 1 and best[1].found.status == "ok":
        return best[1].arrival, best[1].found.pulse.dm
    dm, per_dm = best[0].found.pulse.dm, sweep_per_dm(found.obs)
    for one in rest:
        alike = abs(one.dm - dm) * per_dm < 2 * one.width < dm * per_dm / APART
        if alike and one.snr > search.SURE_SNR:
            return one.time, one.dm
    return None


def _merit(rows: Rows) -> tuple[int, float]:
    pulse, verdict = rows.found.pulse, rows.found.verdict
    if verdict.status == "edge":
        return status.Rank.PULSE, pulse.snr
    return status.rank(pulse, verdict, rows.prior), pulse.snr


def _bursts(found: Searched) -> Iterator[tuple[float, Located]]:
    each = (rows for _, rows in _examine(found) if status.is_pulse(rows.found.status))
    return ((rows.arrival, rows.found) for rows in each)


def _examine(found: Searched) -> Iterator[tuple[list[RoughPulse], Rows]]:
    """Each candidate that is not a burst seen before, after a list of those still to come."""
    candidates = found.bursts.candidates
    seen: list[tuple[float, float]] = []
    for done, rough in enumerate(candidates or [found.best], 1):
        if seen and rough.snr < search.threshold(found.bursts.trials) - _NEARLY:
            break
        others = [one for one in candidates if one is not rough and one.dm]
        rows = _judged(found, rough, others)
        width = rows.found.pulse.width * rows.axis[1]
        if not any(abs(rows.arrival - time) < APART * (width + other) / 2 for time, other in seen):
            if status.is_pulse(rows.found.status):
                seen.append((rows.arrival, width))
            yield candidates[done:], rows


def _judged(found: Searched, rough: RoughPulse, others: list[RoughPulse]) -> Rows:
    """One candidate with the `others` blanked, unless they prove to be parts of it."""
    rows = _burst(found, rough, others)
    if not others:
        return rows
    if rows.found.status == "ok" and _is_narrow(rows.found.pulse):
        # The others may be more of one chirp, and blanking them has left only its tangent.
        whole = _burst(found, rough, [])
        return whole if whole.found.verdict is status.CHIRP else rows
    if rows.found.verdict in TOO_SLOW:
        # The others may be the sub-pulses that show a slow pulse's sweep.
        whole = _burst(found, rough, [])
        is_same_pulse = whole.found.pulse.width > rows.found.pulse.width / 2
        return whole if whole.found.status == "ok" and is_same_pulse else rows
    return rows


def _burst(found: Searched, rough: RoughPulse, blanked: list[RoughPulse]) -> Rows:
    """The row around one candidate, with the verdict on it as a burst."""
    cut = cut_burst(found.obs, found.bandpass, rough, blanked, found.options)
    rows = locate_in(found, cut, rough)
    verdict = judge_burst(rows.found.verdict, rows.found.pulse, rows.prior, cut)
    return replace(rows, found=replace(rows.found, verdict=verdict))


def _is_narrow(pulse: Pulse) -> bool:
    power = pulse.amplitudes**2 / pulse.variance
    return bool(power.sum() ** 2 < _NARROW * len(power) * (power @ power))
