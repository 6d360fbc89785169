"""Cut out and judge the blind search's candidates for a burst, and choose the brightest.

See "Bursts" in docs/detection.md.
"""

from collections.abc import Iterator
from itertools import islice

from ..detect.burst_checks import judge_burst
from ..detect.burst_peaks import SAME_BURST_WIDTHS
from ..detect.detection import Detection
from ..detect.search import SURE_SNR, threshold
from ..detect.verdict import Rank, rank_of
from ..prepare.rows import BurstRow
from ..prepare.search_mode.cut_burst import cut_burst
from ..prepare.search_mode.samples import RoughPulse
from ..prepare.search_mode.stream import sweep_per_dm
from .blind_search import BlindSearch, locate_in_cut

# Up to this many candidates are examined for the brightest burst and for a second one.
_MAX_EXAMINED = 12
# A candidate may gain this much S/N once it is cut out and weighted.
_MAX_SNR_GAIN = 0.5
# The blind search gives an S/N only to within this factor.
_SNR_UNCERTAINTY_FACTOR = 1.1
# A chirp follows 1/f² closely over at most this part of the band.
_MAX_CHIRP_BAND_FRACTION = 0.4


def brightest_burst(search: BlindSearch) -> Detection:
    """The strongest candidate that survives, or else the one that says most about the data.

    It has a warning if there is another burst, unless --per-pulse is to measure them all.
    """
    best_two: list[Detection] = []
    other_burst = None
    for burst, waiting in islice(_examine_candidates(search), _MAX_EXAMINED):
        best_two = sorted([*best_two, burst], key=_merit, reverse=True)[:2]
        best = best_two[0]
        if best.verdict.is_ok:
            other_burst = _other_burst(best_two, waiting, search)
            next_snr = waiting[0].snr if waiting else 0.0
            if other_burst and next_snr <= _SNR_UNCERTAINTY_FACTOR * best.pulse.snr:
                break
        elif search.options.clean != "auto":  # The user chose to leave RFI in.
            break

    if other_burst is None or search.options.per_pulse:
        return best
    time, dm = other_burst
    return best.with_warnings_first(
        f"there are other bursts, such as one at {time:.4f} s with DM {dm:.5g}; "
        "--per-pulse measures each"
    )


def every_burst(search: BlindSearch) -> Iterator[Detection]:
    """Each distinct burst that is taken for a pulse, the strongest first."""
    for burst, _ in _examine_candidates(search):
        if burst.verdict.is_pulse:
            yield burst


def _merit(burst: Detection) -> tuple[Rank, float]:
    """A burst's rank after all its tests, and its S/N."""
    return rank_of(burst.pulse, burst.verdict, burst.prior), burst.pulse.snr


def _other_burst(
    best_two: list[Detection], waiting: list[RoughPulse], search: BlindSearch
) -> tuple[float, float] | None:
    """The time and DM of another burst: one that survived, or a sure one at the best's own DM."""
    if len(best_two) > 1 and best_two[1].verdict.is_ok:
        return best_two[1].arrival, best_two[1].pulse.dm
    dm = best_two[0].pulse.dm
    seconds_per_dm = sweep_per_dm(search.obs)
    for candidate in waiting:
        tolerance = 2 * candidate.width
        has_same_dm = abs(candidate.dm - dm) * seconds_per_dm < tolerance
        is_clear_of_zero_dm = tolerance < dm * seconds_per_dm / SAME_BURST_WIDTHS
        if has_same_dm and is_clear_of_zero_dm and candidate.snr > SURE_SNR:
            return candidate.time, candidate.dm
    return None


def _examine_candidates(search: BlindSearch) -> Iterator[tuple[Detection, list[RoughPulse]]]:
    """Detect each candidate that is not a burst seen before, and list those still waiting."""
    candidates = search.bursts.candidates
    min_snr = threshold(search.bursts.trials) - _MAX_SNR_GAIN
    seen: list[tuple[float, float]] = []  # Each burst's arrival and width, in seconds.
    for index, candidate in enumerate(candidates or [search.best]):
        if seen and candidate.snr < min_snr:
            break
        others = [other for other in candidates if other is not candidate and other.dm != 0]
        burst = _detect_among_others(candidate, others, search)
        width = burst.pulse.width * burst.rows.length
        is_repeat = any(
            abs(burst.arrival - seen_arrival) < SAME_BURST_WIDTHS * (width + seen_width) / 2
            for seen_arrival, seen_width in seen
        )
        if is_repeat:
            continue
        if burst.verdict.is_pulse:
            seen.append((burst.arrival, width))
        yield burst, candidates[index + 1 :]


def _detect_among_others(
    candidate: RoughPulse, others: list[RoughPulse], search: BlindSearch
) -> Detection:
    """Detect one candidate with the `others` blanked, unless they prove to be parts of it."""
    burst = _detect_burst(candidate, others, search)
    if not others:
        return burst
    if burst.verdict.is_ok and burst.pulse.band_fraction < _MAX_CHIRP_BAND_FRACTION:
        # The others may be more of the same RFI, such as the rest of a chirp.
        unblanked = _detect_burst(candidate, [], search)
        if unblanked.verdict.can_be_hidden_by_blanking:
            return unblanked
    elif burst.verdict.can_be_caused_by_blanking:
        # The others may be more of the same burst, such as the sub-pulses of a slow one.
        unblanked = _detect_burst(candidate, [], search)
        is_same_pulse = unblanked.pulse.width > burst.pulse.width / 2
        if unblanked.verdict.is_ok and is_same_pulse:
            return unblanked
    return burst


def _detect_burst(
    candidate: RoughPulse, to_blank: list[RoughPulse], search: BlindSearch
) -> Detection:
    """Cut the row around one candidate, locate the pulse in it, and test that as a burst."""
    cut = cut_burst(search.obs, search.bandpass, candidate, to_blank, search.options)
    assert cut.blanked is not None
    row = BurstRow(
        obs=cut.obs,
        original=search.obs,
        times=cut.times,
        period=None,
        start=cut.start,
        length=cut.length,
        bandpass=search.bandpass,
        band_of=cut.band_of,
        blanked=cut.blanked,
        outside_fraction=cut.outside_fraction,
        is_cut_off=cut.is_cut_off,
    )
    return judge_burst(locate_in_cut(row, candidate, search), row)
