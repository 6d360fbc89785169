"""Gather candidates over the whole range, examine each, and keep the best that survives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.trials import DmBounds
from ..numerics.filters import WIDTH_TIMES_SIZE
from ..numerics.fourier import FWHM
from ..numerics.scan import Scan
from ..prepare.stack import Stack
from . import search, status, views
from .chirps import Chirp, without_chirp
from .examine import Examined, examine
from .rivals import contest
from .search import Candidate, Peaks
from .settings import SearchSettings
from .status import Verdict
from .undispersed import without_undispersed

_QUICK, _FULL, _GIVEN = 2**14, 2**22, 2**23  # trials × harmonics for each filter
_EXAMINED = 3  # of each look's highest peaks, besides the one at the header's DM
_WORTH = 0.85  # of a survivor's S/N in the search: a lower peak cannot beat it
_NO_ALIASES = 64  # channels that hold the pulse, and do not line up again at another DM
_OUTSIDE = 1.1  # how much stronger a signal outside the range has to be, as aliases are as strong
_EXPECTED = 5.0  # and one away from the header's DM, where RFI has far more chances
_DOMINANT = 0.3  # of all the signal, from which a pulse at that DM is no skirt of another
_AGAIN = 1.02  # and one in the clipped view, which is more often the same pulse with fewer rows
_HINT = (
    5.0  # S/N in the search from which weighting and cleaning may lift a peak over the threshold
)


@dataclass(frozen=True, eq=False)
class Choice:
    """The best survivor or, failing that, the candidate that says most about the data."""

    best: Examined
    verdict: Verdict
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Entry:
    """An examined candidate, its peak in the search, and all the others."""

    examined: Examined
    found: Candidate
    peaks: Peaks


def choose(stack: Stack, calm: Callable[[], Stack], brief: SearchSettings) -> Choice:
    """The pulse in `stack`. `calm` gives the stack without the rows that may hold RFI.

    There are up to three looks, and each is skipped if a sure pulse leaves no room for it: a quick
    one, a quick one at the data with RFI suppressed, and one with the full budget.
    """
    entries = _look(stack, None, brief, brief.beyond, _QUICK)
    leader, view, searched = _leader(entries, brief), None, entries[0].peaks
    misled = entries[0].examined.verdict.status == "interference"
    if brief.clean and (misled or not _beyond_doubt(leader, brief)):
        quiet = calm()
        if chirp := _best_chirp(entries):
            quiet = replace(quiet, scan=without_chirp(quiet.scan, quiet.freqs, chirp))
            # It has spoilt the other candidates.
            entries = [one for one in entries if one.examined.evidence.chirp]
        clipped = views.clipped(without_undispersed(quiet.scan))
        entries += _look(quiet, clipped, brief, brief.inside, _QUICK)
        if misled:
            stack, view = quiet, clipped  # RFI would mislead the last look too
        leader = _leader(entries, brief)

    pulse, narrowest = leader.examined.pulse, _narrowest(leader, brief)
    settled = narrowest and status.is_expected(pulse, brief.prior) and not brief.bounds.is_from_user
    if _gaps(searched, brief, narrowest) and not settled:
        budget = _GIVEN if brief.bounds.is_from_user else _FULL
        entries += _look(stack, view, brief, brief.inside, budget, narrowest, entries)
        leader, searched = _leader(entries, brief), entries[-1].peaks

    best, verdict, notes = _against_rivals(leader, entries, brief)
    if brief.bounds.is_from_user or not status.is_pulse(verdict.status):
        notes += _gaps(searched, brief, narrowest)[:1]
    return Choice(best, verdict, tuple(notes))


def _look(
    stack: Stack,
    view: Scan | None,
    brief: SearchSettings,
    dms: DmBounds,
    budget: int,
    narrowest: float = 0.0,
    earlier: Sequence[_Entry] = (),
) -> list[_Entry]:
    """Search, then examine the highest peaks, the one at the header's DM, and the best in range."""
    scan, span = views.equalise(view or stack.scan), float(np.ptp(stack.scan.slopes))
    peaks = search.find_peaks(scan, dms.low, dms.high, brief.start, budget, narrowest)
    near = [one for one in peaks.candidates if abs(one.dm - brief.start) * span < 3 * one.width]
    at_header = near[:1] if brief.prior.dm else []
    within = [one for one in peaks.candidates if brief.allows(one.dm)][:1]
    known = {one.found: one.examined for one in earlier if one.examined.view is view}

    entries: list[_Entry] = []
    to_beat = -np.inf
    for found in dict.fromkeys(peaks.candidates[:_EXAMINED] + at_header + within):
        if found.snr < (min(to_beat, _HINT) if found in at_header else to_beat):
            continue
        examined = known.get(found) or examine(
            stack, search.polish(scan, found, dms.low, dms.high), view, brief, peaks.trials
        )
        pulse = examined.pulse
        again = any(abs(pulse.dm - one.examined.pulse.dm) * span < pulse.width for one in entries)
        entries.append(_Entry(examined, found, peaks))
        survived = status.rank(pulse, examined.verdict, brief.prior) == status.Rank.PULSE
        if survived and brief.allows(pulse.dm) and status.is_expected(pulse, brief.prior):
            break  # its near equals are left to the contest of aliases
        # Peaks that lead to the same signal are its skirts, and so will the lower ones be.
        to_beat = np.inf if again else max(to_beat, _HINT, _WORTH * found.snr * survived)
    return entries


def _best_chirp(entries: Sequence[_Entry]) -> Chirp | None:
    """The track that holds most of a chirp. Each tangent to it gives one, and some miss its end."""
    chirps = [one.examined.evidence.chirp for one in entries if one.examined.evidence.chirp]
    return max(chirps, key=lambda chirp: chirp.snr, default=None)


def _leader(entries: Sequence[_Entry], brief: SearchSettings) -> _Entry:
    def merit(entry: _Entry) -> tuple[int, float]:
        pulse, verdict = entry.examined.pulse, entry.examined.verdict
        handicap = (1 if brief.allows(pulse.dm) else _OUTSIDE) * (
            _AGAIN if entry.examined.view else 1
        )
        if status.is_expected(pulse, brief.prior) and entry.examined.evidence.share >= _DOMINANT:
            handicap /= _EXPECTED
        rank = status.rank(pulse, verdict, brief.prior)
        if rank == status.Rank.PORTRAIT:  # it is none if RFI outshines it
            rank = status.Rank.RFI
        return rank, pulse.snr / handicap

    return max(entries, key=merit)


def _sure(entry: _Entry, brief: SearchSettings) -> bool:
    pulse, verdict = entry.examined.pulse, entry.examined.verdict
    return (
        pulse.snr >= search.SURE_SNR
        and status.rank(pulse, verdict, brief.prior) == status.Rank.PULSE
    )


def _narrowest(leader: _Entry, brief: SearchSettings) -> float:
    """The narrowest filter that is needed to see every rival of the leader; 0 for all of them."""
    best, pulse = leader.examined, leader.examined.pulse
    if not (_sure(leader, brief) or (best.verdict.status == "ok" and pulse.snr >= search.SURE_SNR)):
        return 0.0
    if (
        brief.bounds.is_from_user
        or best.evidence.breadth < 1
        or len(pulse.on_pulse_band.freqs) < _NO_ALIASES
    ):
        return pulse.width
    # A filter that is n times too wide still has 1/√n of a rival's S/N.
    return min(pulse.width * max(leader.found.snr / search.SURE_SNR, 1) ** 2, WIDTH_TIMES_SIZE / 2)


def _beyond_doubt(entry: _Entry, brief: SearchSettings) -> bool:
    """Whether a sure pulse leaves no reason to look with RFI suppressed."""
    best = entry.examined
    plain = best.evidence.breadth == 1 and not best.evidence.subtracted
    return _sure(entry, brief) and (plain or status.is_expected(best.pulse, brief.prior))


def _against_rivals(
    leader: _Entry, entries: Sequence[_Entry], brief: SearchSettings
) -> tuple[Examined, Verdict, list[str]]:
    """The best of the leader's aliases, the verdict on it, and any note."""
    best = leader.examined
    if not brief.allows(best.pulse.dm):
        return best, status.outside_range(best.verdict, best.pulse.dm), []
    if best.verdict.status != "ok":
        return best, best.verdict, []
    searches = [one.peaks for one in entries if one.examined.view is best.view]
    others = [
        one for one in searches[-1].candidates + searches[0].candidates if brief.allows(one.dm)
    ]
    result = contest(best.pulse, others, leader.found.snr, brief.prior.dm)
    if abs(result.dm - best.pulse.dm) * best.pulse.turns_per_dm > 3 * best.pulse.width:
        other = examine(best.stack, result.dm, best.view, brief, leader.peaks.trials)
        if other.evidence.chirp or not other.evidence.breadth:  # RFI, and no alias
            return best, best.verdict, []
        best = other
    if result.by_header:
        return best, best.verdict, [f"DM {result.rival:.6g} fits as well; the header's DM decided"]
    return best, status.beside_rival(best.verdict, result.rival), []


def _gaps(peaks: Peaks, brief: SearchSettings, narrowest: float) -> list[str]:
    """In words, what each filter down to `narrowest` left unsearched, the widest first."""
    return [
        f"to save work, pulses of {FWHM * width:.2g} turn and narrower were sought only within "
        + " and ".join(f"DM {low:.6g} to {high:.6g}" for low, high in covered)
        + "; give a narrower --dm-range to search elsewhere"
        for width, covered in peaks.partial.items()
        if width >= narrowest
        and not any(low <= brief.inside.low and high >= brief.inside.high for low, high in covered)
    ]
