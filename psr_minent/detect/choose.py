"""Step 4 of detection: choose among the examined candidates, and among the winner's aliases.

See "The choice" in docs/detection.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.pulse import Pulse
from ..numerics.scan import Scan
from .detection import Detection
from .examine import examine
from .prior import is_expected
from .rivals import DISTINCT_DM_WIDTHS, compare_aliases
from .search import Candidate, Peaks
from .verdict import Rank, Verdict

# A signal outside the user's range has to be this much stronger, as aliases are as strong.
_OUTSIDE_RANGE_HANDICAP = 1.1
# So has one in the clipped data, which is more often the same pulse with fewer rows.
_CLIPPED_HANDICAP = 1.02
# So has one away from the header's DM, where RFI has far more chances.
_HEADER_DM_ADVANTAGE = 5.0
# From this share of all the signal, a pulse at the header's DM is no skirt of another.
_MIN_DOMINANT_SHARE = 0.3
# A true pulse leaves less noise than a portrait that ignores it, and never this many times more.
_MAX_NOISE_RATIO = 1.5


@dataclass(frozen=True, eq=False)
class Contender:
    """A detection, and the search that led to it.

    candidate: its peak in the search.
    peaks: all the peaks of the same look.
    clipped: the clipped data that were searched, if the plain stack was not.
    """

    detection: Detection
    candidate: Candidate
    peaks: Peaks
    clipped: Scan | None


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The contenders of all the looks, in order, and a warning if some DMs were not searched."""

    contenders: list[Contender]
    gap_warning: str | None


def choose(shortlist: Shortlist) -> Detection:
    """The best survivor or, failing that, the candidate that says most about the data."""
    leader = leader_of(shortlist.contenders)
    detection = leader.detection
    settings = detection.settings
    if not settings.allows(detection.pulse.dm):
        detection = _decline_outside_range(detection)
    elif detection.verdict.is_ok:
        detection = _choose_alias(leader, shortlist.contenders)

    does_gap_matter = settings.bounds.is_from_user or not detection.verdict.is_pulse
    if shortlist.gap_warning and does_gap_matter:
        detection = replace(detection, warnings=(*detection.warnings, shortlist.gap_warning))
    return detection


def leader_of(contenders: Sequence[Contender]) -> Contender:
    """The contender of highest rank and, within a rank, of highest S/N after its handicaps."""
    leader = max(contenders, key=_merit)
    portraits = [other for other in contenders if other.detection.rank == Rank.PORTRAIT]
    if portraits and leader.detection.rank == Rank.PULSE:
        portrait = max(portraits, key=_merit)
        if _is_remnant(leader.detection.pulse, portrait.detection.pulse):
            return leader_of([other for other in contenders if other is not leader])
    return leader


def _is_remnant(pulse: Pulse, portrait: Pulse) -> bool:
    """Whether a pulse is only what is left of a bright `portrait`, lined up again by chance.

    The rest of the portrait is then out of line, and counts as noise in the pulse's harmonics.
    """
    nharm = len(pulse.signal_power)
    noise, portrait_noise = (
        np.median(fit.variance) * fit.noise_spectrum[:nharm].mean() for fit in (pulse, portrait)
    )
    return bool(noise > _MAX_NOISE_RATIO * portrait_noise)


def _merit(contender: Contender) -> tuple[Rank, float]:
    """A contender's rank and its S/N after its handicaps."""
    detection = contender.detection
    pulse = detection.pulse
    handicap = 1.0
    if not detection.settings.allows(pulse.dm):
        handicap *= _OUTSIDE_RANGE_HANDICAP
    if contender.clipped is not None:
        handicap *= _CLIPPED_HANDICAP
    is_dominant = detection.evidence.power_share >= _MIN_DOMINANT_SHARE
    if is_dominant and is_expected(pulse, detection.prior):
        handicap /= _HEADER_DM_ADVANTAGE
    # A signal at DM 0 is no portrait if RFI outshines it, so the two compete as equals.
    rank = Rank.RFI if detection.rank == Rank.PORTRAIT else detection.rank
    return rank, pulse.snr / handicap


def _decline_outside_range(detection: Detection) -> Detection:
    """The Range test: a pulse that is strongest outside the user's range gets the status edge."""
    if not detection.verdict.is_pulse:
        return detection
    rule = f"the signal is strongest near DM {detection.pulse.dm:.5g}, outside the range"
    return replace(detection, verdict=Verdict("edge", f"{rule}; widen --dm-range", Rank.PULSE))


def _choose_alias(leader: Contender, contenders: Sequence[Contender]) -> Detection:
    """The Rivals test: take the best of the leader's aliases, and decline it if another ties."""
    detection = leader.detection
    pulse, settings = detection.pulse, detection.settings
    searches = [other.peaks for other in contenders if other.clipped is leader.clipped]
    peaks = searches[-1].candidates + searches[0].candidates
    peaks_in_range = [peak for peak in peaks if settings.allows(peak.dm)]
    best = compare_aliases(pulse, peaks_in_range, leader.candidate.snr, settings.prior.dm)

    if abs(best.dm - pulse.dm) * pulse.turns_per_dm > DISTINCT_DM_WIDTHS * pulse.width:
        alias = examine(
            detection.rows,
            detection.stack,
            settings,
            dm=best.dm,
            trials=leader.peaks.trials,
            clipped=leader.clipped,
        )
        # A true alias is the same pulse, so it is broad-band and goes as f⁻², whatever its verdict.
        if alias.evidence.chirp or alias.evidence.breadth == 0:
            return detection
        detection = alias

    if best.is_chosen_by_header:
        warning = f"DM {best.rival_dm:.6g} fits as well; the header's DM decided"
        return replace(detection, warnings=(warning,))
    if best.rival_dm is None or not detection.verdict.is_ok:
        return detection
    rule = f"DM {best.rival_dm:.6g} fits about as well, as an alias or a second signal"
    reason = f"{rule}; choose with --dm-range, or use more channels"
    verdict = Verdict("unconstrained", reason, can_be_caused_by_drift=True)
    return replace(detection, verdict=verdict)
