"""Other DMs that fit about as well: aliases of the pulse, or a second signal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.pulse import Pulse
from ..numerics import fourier, stats
from ..numerics.peak import Grid, find_peak
from .search import Candidate

_CONTENDS = 0.85  # of the best S/N in the search, whose coarse grid and filters blur the order
_MOST = 48  # contenders that are refined
_SIGMAS = 4.0  # by which noise could make the wrong one of two look better
_MISFIT = 0.1  # of the power that the pulse leaves unexplained, which an alias may soak up
_FARTHER = 10.0  # the header decides a tie if every rival is this many times farther from it
_HEADER_ERROR = 0.01  # of the header's DM: how well it is trusted for that


@dataclass(frozen=True)
class Contest:
    """The DM that fits best, the nearest that is about as good, and whether the header chose."""

    dm: float
    rival: float | None = None
    by_header: bool = False


def contest(pulse: Pulse, peaks: Sequence[Candidate], height: float, header_dm: float) -> Contest:
    """Compare `pulse`, whose S/N in the search was `height`, with the other `peaks` of it."""
    blur = pulse.width / pulse.turns_per_dm
    others = [
        one for one in peaks if one.snr > _CONTENDS * height and abs(one.dm - pulse.dm) > 3 * blur
    ]
    if not others:
        return Contest(pulse.dm)
    nearest = sorted(others, key=lambda one: abs(one.dm - header_dm))
    others = list(dict.fromkeys(others[: _MOST // 2] + nearest[: _MOST // 2]))
    scan = pulse.matched_scan.lowpass(len(pulse.signal_power))
    gain = 2 * stats.wiener_gain(pulse.signal_power) / pulse.noise_spectrum[: scan.nharm]
    step = 1 / (2 * max(scan.nharm, 4) * pulse.turns_per_dm)

    def summit(dm: float, half: float) -> tuple[float, float]:
        """The DM and the fall in χ² of the nearest peak."""
        peak = find_peak(lambda dms: fourier.power(scan.summed(dms)) @ gain, Grid(dm, half, step))
        return peak.dm, float(fourier.power(scan.at(peak.dm).spectra.sum(axis=0)) @ gain)

    tried = [
        summit(pulse.dm, blur),
        *(summit(one.dm, 2 * one.width / pulse.turns_per_dm) for one in others),
    ]
    dms, fits = np.array(tried).T
    best = int(fits.argmax())
    lit = scan.variance > 0
    each = fourier.power(scan.spectra[lit]) / scan.variance[lit, None] @ gain
    noise = gain @ pulse.noise_spectrum[: scan.nharm]
    unexplained = max(each.sum() - fits[best] - (len(each) - 1) * noise, 0)
    tied = fits > fits[best] - (_SIGMAS * pulse.error_scale) ** 2 - _MISFIT * unexplained
    if header_dm >= 0 and (tied & (dms > -blur)).any():  # a DM is negative only as a small offset
        tied &= dms > -blur
    nearest_tie = int(np.where(tied, abs(dms - header_dm), np.inf).argmin())
    best = nearest_tie if header_dm else int(np.where(tied, fits, -np.inf).argmax())
    rivals = dms[tied & (abs(dms - dms[best]) > 3 * blur)]
    if not rivals.size:
        return Contest(float(dms[best]))
    rival = float(rivals[abs(rivals - (header_dm or dms[best])).argmin()])
    near = max(abs(dms[best] - header_dm), _HEADER_ERROR * abs(header_dm))
    return Contest(
        float(dms[best]), rival, bool(header_dm and abs(rival - header_dm) > _FARTHER * near)
    )
