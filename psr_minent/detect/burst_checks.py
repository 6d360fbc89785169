"""The further tests of a burst, which has no period to vouch for it: is it only the baseline?"""

import numpy as np

from ..model.pulse import Pulse
from ..prepare.cut import CutRows
from . import status
from .status import Prior, Verdict
from .undispersed import against_zero

_MIN_SWEEP_WIDTHS = 1.5  # RFI whose shape changes across the band seems to have this much
_MAX_WIDTH = 0.07  # σ, as part of a stretch of time; a wider burst looks like the baseline
_MAX_OUTSIDE = 0.1  # of a row; with more beyond the file, the file's ends may pass for detail
_MIN_RESOLVED_SAMPLES = 3.0  # of sweep
_UNSWEPT = Verdict(
    "interference",
    f"its sweep is short for its width, as RFI's at DM 0 can seem to be; {status.ZAP}",
)
_SLOW = Verdict(
    "interference",
    "the signal is as slow as the baseline's own drift; give a longer stretch of data, or --window",
)
TOO_SLOW = (_UNSWEPT, _SLOW)


def judge_burst(verdict: Verdict, pulse: Pulse, prior: Prior, cut: CutRows) -> Verdict:
    """The verdict on a burst, from the `verdict` on the `cut` around it."""
    if status.is_pulse(verdict.status) and not status.is_expected(pulse, prior):
        verdict = _against_baseline(pulse, prior, cut) or verdict
    if verdict in (status.UNDISPERSED, status.BESIDE_ZERO, _UNSWEPT):
        verdict = _unresolved(pulse, prior) or verdict
    return status.if_cut_off(verdict, pulse, cut.cut_off)


def _against_baseline(pulse: Pulse, prior: Prior, cut: CutRows) -> Verdict | None:
    """A burst that is slow, or wide for its sweep, needs finer structure that follows the sweep."""
    is_unswept = (
        prior.dispersed and abs(pulse.dm) * pulse.turns_per_dm < _MIN_SWEEP_WIDTHS * pulse.width
    )
    if not (is_unswept or pulse.width > _MAX_WIDTH):
        return None
    if cut.outside <= _MAX_OUTSIDE and against_zero(pulse).swept_detail:
        return None
    return _UNSWEPT if is_unswept else _SLOW


def _unresolved(pulse: Pulse, prior: Prior) -> Verdict | None:
    """Coarse samples hide a pulsar's whole sweep, so a short one is then no sign of RFI."""
    samples = pulse.dm * float(np.ptp(pulse.scan.slopes)) * pulse.nbin
    least_dm = max(status.MIN_DM_SCALE, status.ZERO_SIGMAS * status.dm_error(pulse))
    if not (prior.dispersed and pulse.dm > least_dm and samples < _MIN_RESOLVED_SAMPLES):
        return None
    rule = f"the whole sweep is {samples:.1f} samples, which a change of shape could imitate"
    return Verdict("unconstrained", f"{rule}; use finer samples or a wider band")
