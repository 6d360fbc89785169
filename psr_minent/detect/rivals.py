"""Compare a pulse's DM with others that fit about as well: its aliases, or a second signal.

An alias is a DM at which a few channels line up again, each a whole number of turns later.
See "The choice" in docs/detection.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.pulse import Pulse
from ..numerics import fourier
from ..numerics.peak import DmGrid, find_peak
from ..numerics.wiener import wiener_gain
from .prior import dm_error, width_dm
from .search import Candidate

# Two DMs are distinct if their sweeps differ by more than this many of the pulse's widths.
DISTINCT_DM_WIDTHS = 3
# A rival needs this part of the best S/N in the search, whose coarse grid and filters blur the
# order.
_MIN_RIVAL_SNR_FRACTION = 0.85
# This many of the highest rivals are refined, and as many of those nearest to the header's DM.
_MAX_RIVALS_OF_A_KIND = 24
# Noise could make the wrong one of two DMs look better by this many σ.
_TIE_SIGMAS = 4.0
# An alias may soak up this part of the power that the pulse leaves unexplained.
_MISFIT_FRACTION = 0.1
# The header decides a tie if every rival is this many times farther from it.
_MIN_HEADER_DISTANCE_RATIO = 10.0
# For that, the header's DM is trusted to this part of itself.
_HEADER_DM_FRACTIONAL_ERROR = 0.01
# It needs no such trust at this ratio, which an alias of a wrong header reaches one time in 100.
_DECISIVE_DISTANCE_RATIO = 200.0


@dataclass(frozen=True)
class BestAlias:
    """The DM that fits best.

    rival_dm: the nearest other DM that fits about as well, if there is one.
    is_chosen_by_header: the header's DM clearly favours `dm` over that rival.
    """

    dm: float
    rival_dm: float | None = None
    is_chosen_by_header: bool = False


def compare_aliases(
    pulse: Pulse, peaks: Sequence[Candidate], search_snr: float, header_dm: float
) -> BestAlias:
    """Compare `pulse`, whose S/N in the search was `search_snr`, with the search's other `peaks`.

    `header_dm` is 0 if there is none.
    """
    rivals = _select_rivals(pulse, peaks, search_snr, header_dm)
    if not rivals:
        return BestAlias(pulse.dm)
    dms, chi2_falls, is_tied = _fit_each_dm(pulse, rivals)

    # A DM is negative only as a small offset.
    is_physical = dms > -width_dm(pulse)
    if header_dm >= 0 and (is_tied & is_physical).any():
        is_tied &= is_physical
    if header_dm:
        best_dm = dms[np.where(is_tied, abs(dms - header_dm), np.inf).argmin()]
    else:
        best_dm = dms[np.where(is_tied, chi2_falls, -np.inf).argmax()]

    rival_dms = dms[is_tied & (abs(dms - best_dm) > DISTINCT_DM_WIDTHS * width_dm(pulse))]
    if not rival_dms.size:
        return BestAlias(float(best_dm))
    if not header_dm:
        return BestAlias(float(best_dm), rival_dm=_nearest(rival_dms, best_dm))
    rival_dm = _nearest(rival_dms, header_dm)
    best_distance = abs(best_dm - header_dm)
    header_error = _HEADER_DM_FRACTIONAL_ERROR * abs(header_dm)
    is_rival_far = abs(rival_dm - header_dm) > min(
        _MIN_HEADER_DISTANCE_RATIO * max(best_distance, header_error),
        _DECISIVE_DISTANCE_RATIO * max(best_distance, dm_error(pulse)),
    )
    return BestAlias(float(best_dm), rival_dm=rival_dm, is_chosen_by_header=bool(is_rival_far))


def _nearest(dms: np.ndarray, target: float) -> float:
    return float(dms[abs(dms - target).argmin()])


def _select_rivals(
    pulse: Pulse, peaks: Sequence[Candidate], search_snr: float, header_dm: float
) -> list[Candidate]:
    """The peaks at other DMs that are nearly as high: the first, and those nearest the header's."""
    min_snr = _MIN_RIVAL_SNR_FRACTION * search_snr
    min_distance = DISTINCT_DM_WIDTHS * width_dm(pulse)
    rivals = [
        peak for peak in peaks if peak.snr > min_snr and abs(peak.dm - pulse.dm) > min_distance
    ]
    by_distance = sorted(rivals, key=lambda peak: abs(peak.dm - header_dm))
    selected = rivals[:_MAX_RIVALS_OF_A_KIND] + by_distance[:_MAX_RIVALS_OF_A_KIND]
    return list(dict.fromkeys(selected))


def _fit_each_dm(
    pulse: Pulse, rivals: Sequence[Candidate]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Refine the pulse's DM and each rival's, by the Wiener-filtered power of the channels' sum.

    Returns the DMs, the fall in χ² at each, and which of them tie with the best; all (nrival + 1,).
    """
    scan = pulse.matched_scan.lowpass(len(pulse.signal_power))
    noise_spectrum = pulse.noise_spectrum[: scan.nharm]
    gain = 2 * wiener_gain(pulse.signal_power) / noise_spectrum
    step = 1 / (2 * max(scan.nharm, 4) * pulse.turns_per_dm)

    def refined(dm: float, half_range: float) -> float:
        grid = DmGrid(dm, half_range, step)
        return find_peak(lambda dms: fourier.power(scan.summed(dms)) @ gain, grid).dm

    dms = [refined(pulse.dm, width_dm(pulse))]
    dms += [refined(rival.dm, 2 * rival.width / pulse.turns_per_dm) for rival in rivals]
    sums = [scan.at(dm).spectra.sum(axis=0) for dm in dms]
    chi2_falls = np.array([float(fourier.power(spectrum) @ gain) for spectrum in sums])
    best_fall = chi2_falls.max()

    is_live = scan.variance > 0
    channel_falls = fourier.power(scan.spectra[is_live]) / scan.variance[is_live, None] @ gain
    noise_fall = (len(channel_falls) - 1) * (gain @ noise_spectrum)
    unexplained = max(channel_falls.sum() - best_fall - noise_fall, 0)
    min_fall = (
        best_fall - (_TIE_SIGMAS * pulse.error_inflation) ** 2 - _MISFIT_FRACTION * unexplained
    )
    return np.array(dms), chi2_falls, chi2_falls > min_fall
