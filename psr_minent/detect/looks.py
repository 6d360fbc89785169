"""Step 2 of detection: take up to three looks at the stack, and have the best peaks examined.

What the candidates of one look prove to be decides whether the next look is needed, so searching
and examining take turns. See "The search" in docs/detection.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.trials import DmBounds
from ..numerics.filters import WIDTH_TIMES_SIZE
from ..numerics.fourier import FWHM
from ..numerics.scan import Scan
from ..prepare.rows import Rows
from ..prepare.stack import Stack
from . import conditioning, search
from .choose import Contender, Shortlist, leader_of
from .detection import Detection
from .examine import examine
from .prior import is_expected
from .rfi.chirps import Chirp, blank_chirp
from .rfi.zero_dm_subtraction import subtract_common_profile
from .search import Candidate, Peaks
from .settings import SearchSettings
from .stacking import without_suspect_profiles
from .verdict import Rank

# Each filter may use this many trials × harmonics: in a quick look, in the full one, and in the
# full one over a range that the user gave.
_QUICK_BUDGET = 2**14
_FULL_BUDGET = 2**22
_USER_RANGE_BUDGET = 2**23
# This many of a look's highest peaks are examined, besides the one at the header's DM.
_MAX_HIGHEST_PEAKS = 3
# A peak is at the header's DM if their sweeps differ by fewer widths than this.
_HEADER_PEAK_WIDTHS = 3
# From this S/N in the search, weighting and cleaning may lift a peak over the threshold.
_MIN_PROMISING_SNR = 5.0
# A peak with less than this part of a survivor's S/N in the search cannot beat it.
_MIN_SURVIVOR_SNR_FRACTION = 0.85
# A pulse in this many channels has no aliases, as they do not line up again at another DM.
_MIN_ALIAS_FREE_CHANNELS = 64


@dataclass(frozen=True, eq=False)
class _SearchedData:
    """What one look is taken at. `clipped` is searched in place of the stack, if it is given."""

    rows: Rows
    stack: Stack
    clipped: Scan | None = None


def search_and_examine(
    rows: Rows, stack: Stack, settings: SearchSettings, are_subints_flagged: bool = False
) -> Shortlist:
    """Examine the best peaks of up to three looks. A sure pulse makes the later looks needless.

    are_subints_flagged: `stack` has lost its bad sub-integrations, so no more are to be left out.
    """
    # The first look is a quick one, at the data as they are.
    data = _SearchedData(rows, stack)
    contenders = _look(data, settings, dms=settings.extended, budget=_QUICK_BUDGET)
    peaks = contenders[0].peaks
    is_led_by_rfi = contenders[0].detection.verdict.is_rfi

    # The second is a quick one with RFI suppressed.
    if settings.clean and (is_led_by_rfi or not _is_beyond_doubt(leader_of(contenders).detection)):
        chirp = _best_chirp(contenders)
        if chirp is not None:  # It has spoilt the other candidates.
            contenders = [other for other in contenders if other.detection.evidence.chirp]
        suppressed = _suppress_rfi(data, chirp, are_subints_flagged)
        contenders += _look(suppressed, settings, dms=settings.reachable, budget=_QUICK_BUDGET)
        if is_led_by_rfi:  # The RFI would mislead the last look too.
            data = suppressed

    # The third covers what the first had to leave out.
    leader = leader_of(contenders)
    min_width = _min_rival_width(leader)
    is_user_range = settings.bounds.is_from_user
    is_sure_at_header = min_width > 0 and is_expected(leader.detection.pulse, settings.prior)
    has_gaps = _gap_warning(peaks, settings, min_width) is not None
    if has_gaps and (is_user_range or not is_sure_at_header):
        contenders += _look(
            data,
            settings,
            dms=settings.reachable,
            budget=_USER_RANGE_BUDGET if is_user_range else _FULL_BUDGET,
            min_width=min_width,
            earlier=contenders,
        )
        peaks = contenders[-1].peaks
    return Shortlist(contenders, gap_warning=_gap_warning(peaks, settings, min_width))


def _look(
    data: _SearchedData,
    settings: SearchSettings,
    *,
    dms: DmBounds,
    budget: int,
    min_width: float = 0.0,
    earlier: Sequence[Contender] = (),
) -> list[Contender]:
    """Search, then examine the highest peaks, the one at the header's DM, and the best in range.

    earlier: the contenders of other looks, which need not be examined again.
    """
    scan = conditioning.equalise(data.clipped or data.stack.scan)
    sweep_per_dm = float(np.ptp(data.stack.scan.slopes))
    peaks = search.find_peaks(
        scan, dms.low, dms.high, expected=settings.start_dm, budget=budget, min_width=min_width
    )
    at_header = _peak_at_header(peaks, settings, sweep_per_dm)
    in_range = [peak for peak in peaks.candidates if settings.allows(peak.dm)]
    candidates = peaks.candidates[:_MAX_HIGHEST_PEAKS] + at_header + in_range[:1]
    examined = {old.candidate: old.detection for old in earlier if old.clipped is data.clipped}

    contenders: list[Contender] = []
    snr_to_beat = -np.inf
    for candidate in dict.fromkeys(candidates):
        min_snr = min(snr_to_beat, _MIN_PROMISING_SNR) if candidate in at_header else snr_to_beat
        if candidate.snr < min_snr:
            continue
        detection = examined.get(candidate)
        if detection is None:
            dm = search.polish(scan, candidate, dms.low, dms.high)
            detection = examine(
                data.rows, data.stack, settings, dm=dm, trials=peaks.trials, clipped=data.clipped
            )
        pulse = detection.pulse
        is_repeat = any(
            abs(pulse.dm - other.detection.pulse.dm) * sweep_per_dm < pulse.width
            for other in contenders
        )
        contenders.append(
            Contender(detection=detection, candidate=candidate, peaks=peaks, clipped=data.clipped)
        )

        has_survived = detection.rank == Rank.PULSE
        if has_survived and settings.allows(pulse.dm) and is_expected(pulse, settings.prior):
            break  # Its near equals are left to the comparison of aliases.
        snr_to_beat = max(snr_to_beat, _MIN_PROMISING_SNR)
        if is_repeat:
            # Peaks that lead to the same signal are its skirts, and so will the lower ones be.
            snr_to_beat = np.inf
        elif has_survived:
            snr_to_beat = max(snr_to_beat, _MIN_SURVIVOR_SNR_FRACTION * candidate.snr)
    return contenders


def _peak_at_header(peaks: Peaks, settings: SearchSettings, sweep_per_dm: float) -> list[Candidate]:
    """A list of the highest peak at the header's DM. It is empty if no DM is expected."""
    if settings.prior.dm:
        for peak in peaks.candidates:
            if abs(peak.dm - settings.start_dm) * sweep_per_dm < _HEADER_PEAK_WIDTHS * peak.width:
                return [peak]
    return []


def _suppress_rfi(
    data: _SearchedData, chirp: Chirp | None, are_subints_flagged: bool
) -> _SearchedData:
    """Take out suspect profiles and the `chirp`, and for the search DM 0 and all bright samples."""
    stack = data.stack
    if not are_subints_flagged:
        stack = without_suspect_profiles(data.rows.obs, stack)
    if chirp is not None:
        stack = replace(stack, scan=blank_chirp(stack.scan, stack.freqs, chirp))
    return _SearchedData(
        data.rows, stack, clipped=conditioning.clip_channels(subtract_common_profile(stack.scan))
    )


def _best_chirp(contenders: Sequence[Contender]) -> Chirp | None:
    """The track that holds most of a chirp. Each tangent to it gives one, and some miss its end."""
    chirps = [contender.detection.evidence.chirp for contender in contenders]
    return max(filter(None, chirps), key=lambda chirp: chirp.snr, default=None)


def _is_beyond_doubt(detection: Detection) -> bool:
    """Whether a sure pulse leaves no reason to look with RFI suppressed."""
    pulse, evidence = detection.pulse, detection.evidence
    is_sure = pulse.snr >= search.SURE_SNR and detection.rank == Rank.PULSE
    shows_no_rfi = evidence.fills_band and not evidence.is_zero_dm_subtracted
    return is_sure and (shows_no_rfi or is_expected(pulse, detection.prior))


def _min_rival_width(leader: Contender) -> float:
    """The narrowest filter, in turns, that is needed to see every rival of the leader.

    It is 0, for all the filters, unless the leader is a sure pulse or a sure portrait.
    """
    detection = leader.detection
    pulse = detection.pulse
    is_sure = pulse.snr >= search.SURE_SNR and detection.rank >= Rank.PORTRAIT
    if not is_sure:
        return 0.0
    may_have_aliases = len(pulse.on_pulse_band.freqs) < _MIN_ALIAS_FREE_CHANNELS
    if detection.settings.bounds.is_from_user or may_have_aliases:
        return pulse.width
    if not detection.evidence.fills_band:
        return pulse.width
    # A filter that is n times too wide still has 1/√n of a rival's S/N.
    widening = max(leader.candidate.snr / search.SURE_SNR, 1) ** 2
    return min(pulse.width * widening, WIDTH_TIMES_SIZE / 2)


def _gap_warning(peaks: Peaks, settings: SearchSettings, min_width: float) -> str | None:
    """A warning on the widest filter, down to `min_width`, that left part of the range out."""
    wanted = settings.reachable
    for width, ranges in peaks.partial_ranges.items():
        is_covered = any(low <= wanted.low and high >= wanted.high for low, high in ranges)
        if width >= min_width and not is_covered:
            searched = " and ".join(f"DM {low:.6g} to {high:.6g}" for low, high in ranges)
            return (
                f"to save work, pulses of {FWHM * width:.2g} turn and narrower were sought only "
                f"within {searched}; give a narrower --dm-range to search elsewhere"
            )
    return None
