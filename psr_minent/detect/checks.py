"""The tests that decide whether a candidate is a pulse, RFI or noise.

Each returns a verdict if the candidate fails it, and None if it passes. They are described under
"The tests" in docs/detection.md. To add one, give it a place in `CHECKS`; `compare/detection.py`
then measures what it earns.
"""

import numpy as np

from ..model.pulse import Pulse
from .evidence import Evidence
from .search import SURE_SNR
from .status import (
    BESIDE_ZERO,
    CHIRP,
    MIN_DM_SCALE,
    NARROW,
    OK,
    UNDISPERSED,
    ZERO_SIGMAS,
    Prior,
    Verdict,
    dm_error,
    dm_scale,
    is_expected,
    near_zero,
)

_MIN_SNR_BEHIND_RFI = 10.0  # what is left of a subtracted signal may reach this
_MAX_SMEAR_WIDTHS = 4.0  # of sweep within a channel, which a pulse of that σ cannot have had
_MIN_PORTRAIT_SNR = 20.0
_MIN_CLEAR_SWEEP = 8.0  # widths; RFI whose shape changes across the band leaves as much as this
_MAX_EVOLUTION_SNR = 0.2  # of a pulse's S/N, which its change across the band may put at DM 0
_MAX_SAFE_OVERLAP = 0.1  # of a pulse's power, which a signal at DM 0 could imitate
_MIN_SNR_AT_ZERO = 5.0  # from which there is a signal there
_MAX_SNR_AT_ZERO = 0.6  # of the S/N that only the sweep explains; with more, that is in doubt


def judge(pulse: Pulse, prior: Prior, found: Evidence) -> Verdict:
    """The verdict of the first test that the candidate fails, or OK."""
    for check in CHECKS.values():
        if verdict := check(pulse, prior, found):
            return verdict
    return OK


def _significance(pulse: Pulse, prior: Prior, found: Evidence) -> Verdict | None:
    """Noise must not reach its S/N. Away from the header's DM, a faint pulse has more to prove."""
    needed = found.needed
    # What is left of RFI is wide, so a DM within its width of the header's does not vouch for it.
    agrees_with_header = prior.dm and abs(pulse.dm - prior.dm) < 3 * dm_error(pulse)
    if found.subtracted and not agrees_with_header:
        needed = max(needed, _MIN_SNR_BEHIND_RFI)
    if _is_too_narrow(pulse, prior) and not is_expected(pulse, prior):
        needed = max(needed, SURE_SNR)
    if pulse.snr >= needed:
        return None
    rule = f"the best S/N is {pulse.snr:.1f}, and noise reaches {needed:.1f} in this search"
    return Verdict("no_detection", f"{rule}; add data, or check the period and --dm-range")


def _is_too_narrow(pulse: Pulse, prior: Prior) -> bool:
    """Whether dispersion within a channel would have smeared the pulse far beyond its width.

    A channel was dedispersed at the header's DM or not at all. With no header DM, it is not known.
    """
    left = min(abs(pulse.dm - prior.dm), abs(pulse.dm))
    smear = left * np.median(abs(np.diff(pulse.scan.slopes)))
    return bool(prior.dm and smear > _MAX_SMEAR_WIDTHS * pulse.width)


def _breadth(pulse: Pulse, prior: Prior, found: Evidence) -> Verdict | None:
    """Many channels have to show it. At the header's DM a few will do, as in one scintle."""
    in_scintle = is_expected(pulse, prior) and found.several and found.zero.beyond > ZERO_SIGMAS
    return None if found.breadth or in_scintle else NARROW


def _leverage(pulse: Pulse, prior: Prior, found: Evidence) -> Verdict | None:
    """The band has to say something about its DM, unless it is one of many rows."""
    if prior.measured:
        return None
    scale = dm_scale(pulse, prior)
    if max(scale, MIN_DM_SCALE) * np.ptp(pulse.scan.slopes) * pulse.nbin < 1:
        return Verdict("unconstrained", "the whole sweep is under one bin; use more band or bins")
    if 2 * dm_error(pulse) > scale:
        return Verdict("unconstrained", "the error is over half of the DM; use more band or data")
    return None


def _dm_zero(pulse: Pulse, prior: Prior, found: Evidence) -> Verdict | None:
    """A signal at DM 0 is RFI, unless the data may be an aligned portrait and look like one."""
    if is_expected(pulse, prior) or not _is_at_zero(pulse, prior, found):
        return None
    unswept = abs(pulse.dm) * pulse.turns_per_dm < pulse.width or near_zero(pulse, prior)
    if prior.dispersed or not unswept:
        return UNDISPERSED
    clear = pulse.snr > _MIN_PORTRAIT_SNR and not found.subtracted
    if clear and found.portrait and found.breadth == 1:
        return None
    rule = "the signal at DM 0 does not look like an aligned portrait"
    return Verdict("interference", f"{rule}; give the DM expected, or the DM removed")


def _is_at_zero(pulse: Pulse, prior: Prior, found: Evidence) -> bool:
    """Whether the pulse cannot be told from a signal at DM 0, or from an alias of one."""
    if _has_swept_detail(pulse, prior, found):
        return False
    if near_zero(pulse, prior):
        return True
    # A faint pulse with a long sweep is not confused with DM 0 if nothing is there.
    could_be_mistaken = found.zero.overlap > _MAX_SAFE_OVERLAP or found.zero.left > _MIN_SNR_AT_ZERO
    return found.zero.beyond < ZERO_SIGMAS and (could_be_mistaken or found.subtracted)


def _has_swept_detail(pulse: Pulse, prior: Prior, found: Evidence) -> bool:
    """Whether its fine structure vouches for the DM of a pulse that is wide for its sweep."""
    has_sign_expected = pulse.dm * (prior.dm or 1) > 0
    return found.zero.swept_detail and has_sign_expected and not found.subtracted


def _beside_dm_zero(pulse: Pulse, prior: Prior, found: Evidence) -> Verdict | None:
    """If there is also a signal at DM 0, the pulse needs a long sweep to be another one."""
    if is_expected(pulse, prior) or _is_at_zero(pulse, prior, found):
        return None
    is_much_at_zero = found.zero.left > _MAX_SNR_AT_ZERO * found.zero.beyond
    if found.breadth == 1 and not is_much_at_zero and _has_swept_detail(pulse, prior, found):
        return None
    allowed = _MAX_EVOLUTION_SNR * pulse.snr
    sweep = abs(pulse.dm) * pulse.turns_per_dm / pulse.width
    if prior.dispersed:  # or it may be a drifting burst, in data that are dedispersed already
        allowed = min(allowed, _MAX_SNR_AT_ZERO * found.zero.beyond)
        sweep *= found.breadth
    beside = found.subtracted or found.zero.left > max(_MIN_SNR_AT_ZERO, allowed)
    remains = found.subtracted and is_much_at_zero
    if remains or (beside and sweep < _MIN_CLEAR_SWEEP):
        return BESIDE_ZERO
    return None


def _chirp(pulse: Pulse, prior: Prior, found: Evidence) -> Verdict | None:
    """Its sweep has to go as f⁻²."""
    return CHIRP if found.chirp else None


CHECKS = {
    "significance": _significance,
    "breadth": _breadth,
    "leverage": _leverage,
    "DM 0": _dm_zero,
    "beside DM 0": _beside_dm_zero,
    "chirp": _chirp,
}
