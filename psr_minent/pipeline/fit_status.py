"""Whether one indicator's DM can be believed, once the pulse itself has its verdict."""

import numpy as np

from ..detect.search import SURE_SNR
from ..detect.status import OK, ZAP, ZERO_SIGMAS, Prior, Verdict, dm_scale
from ..model.pulse import Pulse
from ..numerics import filters
from ..result import Estimate

_MAX_ROW_ERROR = 5.0  # times the DM: an error that is useless even in a mean of many pulses


def of_fit(verdict: Verdict, seen: bool, at_edge: bool = False, err: float = 0.0) -> Verdict:
    """The verdict on one indicator's fit, from the pulse's and whether it has `seen` any signal."""
    if not seen:
        return Verdict(
            "no_detection", "this indicator cannot tell the pulse from noise; use entropy"
        )
    if verdict.status != "ok":
        return verdict
    if at_edge:
        return Verdict("edge", "the optimum is at an end of the range; widen --dm-range")
    if not np.isfinite(err):
        return Verdict("unconstrained", "this indicator's curve has no peak; use another")
    return verdict


def second_look(found: Estimate, pulse: Pulse, prior: Prior) -> Verdict:
    """The verdict on one indicator's DM, which noise or interference may have drawn away."""
    if found.status != "ok" or found.dm is None or not found.err:
        return Verdict(found.status, found.reason)
    if found.err > dm_scale(pulse, prior) * (_MAX_ROW_ERROR if prior.measured else 0.5):
        return Verdict(
            "unconstrained", "this indicator's error is over half of the DM; use another"
        )
    expected, margin = prior.dm or pulse.dm, ZERO_SIGMAS * found.err
    dm, size = found.dm * np.sign(expected), abs(expected)
    undispersed = dm < max(margin, 0.1 * min(size, abs(pulse.dm)))
    if prior.dispersed and undispersed and size - dm > max(margin, size / 2):
        return Verdict("interference", f"this indicator was drawn to DM 0; {ZAP}")
    usual_miss = min(pulse.rough_error, pulse.width / pulse.turns_per_dm)
    far = abs(found.dm - pulse.dm) > max(margin, 3 * usual_miss)
    if far and pulse.snr < SURE_SNR and _snr_at(pulse, found.dm) < _snr_at(pulse, pulse.dm) - 1:
        return Verdict("unconstrained", "this indicator strayed from the faint pulse; add data")
    return OK


def _snr_at(pulse: Pulse, dm: float) -> float:
    """The S/N at `dm` of a pulse as narrow as this one. A wider one hides smearing."""
    spectrum = pulse.matched_scan.at(dm).spectra.sum(axis=0)
    return float(
        filters.matched(spectrum, filters.filter_size(pulse.width), pulse.noise_spectrum).max()
    )
