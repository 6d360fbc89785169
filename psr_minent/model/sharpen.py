"""From a pulse's rough DM to the one at which it is best described."""

from dataclasses import replace

import numpy as np

from ..numerics import fourier, stats
from ..numerics.peak import find_peak
from .pulse import Pulse
from .trials import DmBounds, trial_grid

_FINER = 6  # finer detail is sought up to this many times the harmonics known to hold signal
_NEW_DETAIL = 20.0  # log-likelihood that noise does not reach in any of the trials
_OVER_USUAL = 4.0  # and the factor by which it has to beat the detail seen at other DMs


def best_dm(pulse: Pulse, bounds: DmBounds) -> float:
    """Where the Wiener-filtered profile has the most power; often surer than `pulse.dm`."""
    scan = pulse.matched_scan.lowpass(len(pulse.signal_power))
    gain = stats.wiener_gain(pulse.signal_power) / pulse.noise_spectrum[: scan.nharm]
    grid = replace(trial_grid(pulse, bounds, scan.nharm), shown=None)
    return find_peak(lambda dms: fourier.power(scan.summed(dms)) @ gain, grid).dm


def finer_dm(pulse: Pulse, bounds: DmBounds) -> float | None:
    """A DM nearby at which detail shows that is smeared out at this one, if there clearly is.

    Sub-bursts that drift down the band are brightest when piled up, but sharpest at their DM.
    """
    known = len(pulse.signal_power)
    count = min(_FINER * known, pulse.scan.nharm)
    if count < 2 * known:
        return None
    dms = trial_grid(pulse, bounds, count // 2).dms(most=129)
    sums = pulse.matched_scan.subbands(64).lowpass(count).summed(dms)
    evidence = stats.log_likelihood_ratio(
        fourier.power(sums[:, known:]) / pulse.noise_spectrum[known:count], 1.0
    )
    usual = max(np.interp(pulse.dm, dms, evidence), np.median(evidence))
    clear = evidence.max() > _NEW_DETAIL + _OVER_USUAL * usual
    return float(dms[evidence.argmax()]) if clear else None
