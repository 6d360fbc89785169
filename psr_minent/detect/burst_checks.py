"""The further tests of a burst, which has no period to vouch for it.

Each returns a verdict if the burst fails it, and None if it passes. To add one, list it in
`BURST_CHECKS` at the end of this file. See "Bursts" and "Adding a test" in docs/detection.md.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.pulse import Pulse
from ..prepare.rows import BurstRow
from .detection import Detection
from .prior import MIN_DM_SCALE, ZERO_DM_SIGMAS, Prior, dm_error, is_expected, is_near_zero
from .rfi.swells import chi2_for_dispersion, has_structure
from .rfi.zero_dm_fit import compare_with_zero_dm
from .verdict import RFI_ADVICE, Rank, Verdict

# RFI whose shape changes across the band seems to sweep by up to this many widths.
_MIN_SWEEP_WIDTHS = 1.5
# A burst whose σ is more than this part of its row looks like the baseline.
_MAX_WIDTH = 0.07
# With more of the row than this beyond the file, the file's ends may pass for detail.
_MAX_OUTSIDE_FRACTION = 0.1
# A baseline does not swell with a σ of fewer seconds than this.
_MIN_SWELL_SECONDS = 0.05
# Long-period sources have a σ of more seconds than this. They are often seen in bands that are too
# narrow to show the curve of a sweep, so they need not prove it.
_MAX_SWELL_SECONDS = 2.0
# A swell crosses the band in up to this many of its widths.
_MAX_SWELL_SWEEP_WIDTHS = 5.0
# Noise favours the wrong one of two sweeps by this much χ² under once in 100 times, at any S/N.
_CLEAR_CHI2 = 6.0
# A pulse has to be this many widths, or this many turns, from the ends of its row.
_MIN_END_WIDTHS = 2
_MIN_END_TURNS = 0.15
# A sweep of fewer samples than this is not resolved.
_MIN_SWEEP_SAMPLES = 3.0


def judge_burst(burst: Detection, row: BurstRow) -> Detection:
    """Give the detection in a burst's `row` the verdict of the first further test that it fails."""
    verdict = burst.verdict
    if verdict.is_pulse:
        for check in BURST_CHECKS.values():
            failure = check(burst, row)
            if failure is not None:
                verdict = failure
                break
    if verdict.assumes_resolved_sweep:
        verdict = _excuse_coarse_samples(burst.pulse, burst.prior) or verdict
    return replace(burst, verdict=verdict)


def check_baseline(burst: Detection, row: BurstRow) -> Verdict | None:
    """A burst that is slow, or wide for its sweep, needs finer structure that follows the sweep.

    Other candidates may be the sub-pulses that show that structure, so blanking them can cause
    either verdict. See "Slow pulses" in docs/detection.md.
    """
    pulse, prior = burst.pulse, burst.prior
    if is_expected(pulse, prior):
        return None
    sweep = abs(pulse.dm) * pulse.turns_per_dm
    is_unswept = prior.is_zero_dm_rfi and sweep < _MIN_SWEEP_WIDTHS * pulse.width
    is_slow = pulse.width > _MAX_WIDTH
    if not (is_unswept or is_slow):
        return None
    if (
        row.outside_fraction <= _MAX_OUTSIDE_FRACTION
        and compare_with_zero_dm(pulse).has_swept_detail
    ):
        return None
    if is_unswept:
        return Verdict(
            "interference",
            f"its sweep is short for its width, as RFI's at DM 0 can seem to be; {RFI_ADVICE}",
            assumes_resolved_sweep=True,
            can_be_caused_by_blanking=True,
        )
    rule = "the signal is as slow as the baseline's own drift"
    advice = "give a longer stretch of data, or --window"
    return Verdict("interference", f"{rule}; {advice}", can_be_caused_by_blanking=True)


def check_swell(burst: Detection, row: BurstRow) -> Verdict | None:
    """A slow burst must not drift straight down the band. A smooth one has to show that it doesn't.

    See "Slow pulses" in docs/detection.md.
    """
    pulse, prior = burst.pulse, burst.prior
    seconds = pulse.width * row.length
    if not burst.verdict.is_ok or seconds < _MIN_SWELL_SECONDS or is_expected(pulse, prior):
        return None
    if is_near_zero(pulse, prior):  # The data were dedispersed, so there is no sweep to judge.
        return None
    is_short = abs(pulse.dm) * pulse.turns_per_dm < _MAX_SWELL_SWEEP_WIDTHS * pulse.width
    needs_proof = is_short and seconds < _MAX_SWELL_SECONDS and not has_structure(pulse)
    if chi2_for_dispersion(pulse) > (_CLEAR_CHI2 if needs_proof else -2 * _CLEAR_CHI2):
        return None
    rule = "a swell of the baseline that drifts straight down the band fits as well as 1/f²"
    return Verdict("unconstrained", f"{rule}; use a wider band", can_be_caused_by_blanking=True)


# A pulse in a window of folded data can get this verdict too.
CUT_OFF = Verdict(
    "edge",
    "the pulse is cut off by the end of the data or the window; "
    "widen --window, or --join the files on either side",
    rank=Rank.PULSE,
)


def check_ends(burst: Detection, row: BurstRow) -> Verdict | None:
    """A burst that is otherwise good has to lie within the file, and within its row."""
    if burst.verdict.is_ok and (row.is_cut_off or is_at_end_of_row(burst.pulse)):
        return CUT_OFF
    return None


def is_at_end_of_row(pulse: Pulse) -> bool:
    """Whether the pulse may be only the seam of a row that was cut from longer data."""
    distance = min(pulse.phase, 1 - pulse.phase)
    return distance <= min(_MIN_END_WIDTHS * pulse.width, _MIN_END_TURNS)


def _excuse_coarse_samples(pulse: Pulse, prior: Prior) -> Verdict | None:
    """A milder verdict than RFI for a short sweep, if coarse samples would hide any pulsar's."""
    sweep_samples = pulse.dm * float(np.ptp(pulse.scan.slopes)) * pulse.nbin
    min_dm = max(MIN_DM_SCALE, ZERO_DM_SIGMAS * dm_error(pulse))
    if not (prior.is_zero_dm_rfi and pulse.dm > min_dm and sweep_samples < _MIN_SWEEP_SAMPLES):
        return None
    rule = f"the whole sweep is {sweep_samples:.1f} samples, which a change of shape could imitate"
    return Verdict("unconstrained", f"{rule}; use finer samples or a wider band")


# The further tests of a burst that `locate` took for a pulse, in order.
BURST_CHECKS: dict[str, Callable[[Detection, BurstRow], Verdict | None]] = {
    "baseline": check_baseline,
    "ends": check_ends,
    "swell": check_swell,
}
