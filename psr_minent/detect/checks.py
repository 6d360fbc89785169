"""The tests that decide whether a candidate is a pulse, RFI or noise.

Each returns a verdict if the candidate fails it, and None if it passes. To add one, list it in
`CHECKS` at the end of this file. See "The tests" and "Adding a test" in docs/detection.md.
"""

from collections.abc import Callable

import numpy as np

from ..model.pulse import Pulse
from .evidence import Evidence
from .prior import (
    HEADER_DM_SIGMAS,
    MIN_DM_SCALE,
    ZERO_DM_SIGMAS,
    Prior,
    dm_error,
    dm_scale,
    expected_sign,
    is_expected,
    is_near_zero,
)
from .search import SURE_SNR
from .verdict import OK, RFI_ADVICE, Rank, Verdict

# What is left of a subtracted signal may reach this S/N.
_MIN_SNR_BEHIND_RFI = 10.0
# A pulse cannot have had a sweep of more of its widths than this within one channel.
_MAX_SMEAR_WIDTHS = 4.0
_MIN_PORTRAIT_SNR = 20.0
# From this S/N at DM 0, there is a signal there.
_MIN_ZERO_DM_SNR = 5.0
# A signal at DM 0 could safely imitate up to this part of a pulse's power.
_MAX_SAFE_OVERLAP = 0.1
# RFI whose shape changes across the band leaves a sweep of up to this many widths.
_MIN_CLEAR_SWEEP_WIDTHS = 8.0
# A pulse's change across the band may put this part of its S/N at DM 0.
_MAX_EVOLUTION_SNR_FRACTION = 0.2
# With more at DM 0 than this part of the S/N that only the sweep explains, the sweep is in doubt.
_MAX_ZERO_DM_SNR_FRACTION = 0.6
# A pulse can be restored if a zero-DM filter took up to 60% of its power, as it does at a
# sweep of 4 widths. What it leaves of a shorter sweep looks like a faint pulse with a longer one,
# so the limit falls between these two S/N.
_MAX_FILTERED_OVERLAPS = (0.25, 0.6)
_FILTERED_SNRS = (12.0, 60.0)


def judge(pulse: Pulse, prior: Prior, evidence: Evidence) -> Verdict:
    """The verdict of the first test that the candidate fails, or OK."""
    for check in CHECKS.values():
        verdict = check(pulse, prior, evidence)
        if verdict is not None:
            return verdict
    return OK


def check_significance(pulse: Pulse, prior: Prior, evidence: Evidence) -> Verdict | None:
    """Noise must not reach its S/N. Away from the header's DM, a faint pulse has more to prove.

    See "Faint pulses" in docs/detection.md.
    """
    min_snr = evidence.snr_threshold
    # What is left of RFI is wide, so a DM within its width of the header's does not vouch for it.
    agrees_with_header = prior.dm and abs(pulse.dm - prior.dm) < HEADER_DM_SIGMAS * dm_error(pulse)
    if evidence.is_zero_dm_subtracted and not agrees_with_header:
        min_snr = max(min_snr, _MIN_SNR_BEHIND_RFI)
    if _is_too_narrow(pulse, prior) and not is_expected(pulse, prior):
        min_snr = max(min_snr, SURE_SNR)
    if pulse.snr >= min_snr:
        return None
    rule = f"the best S/N is {pulse.snr:.1f}, and noise reaches {min_snr:.1f} in this search"
    advice = "add data, or check the period and --dm-range"
    return Verdict("no_detection", f"{rule}; {advice}", rank=Rank.NOISE)


def _is_too_narrow(pulse: Pulse, prior: Prior) -> bool:
    """Whether dispersion within a channel would have smeared the pulse far beyond its width.

    A channel was dedispersed at the header's DM or not at all. With no header DM, it is not known.
    """
    if not prior.dm:
        return False
    uncorrected_dm = min(abs(pulse.dm - prior.dm), abs(pulse.dm))
    smear = uncorrected_dm * np.median(abs(np.diff(pulse.scan.slopes)))
    return bool(smear > _MAX_SMEAR_WIDTHS * pulse.width)


def check_filter(pulse: Pulse, prior: Prior, evidence: Evidence) -> Verdict | None:
    """If the data were zero-DM filtered, that must have left enough of the pulse."""
    max_overlap = np.interp(pulse.snr, _FILTERED_SNRS, _MAX_FILTERED_OVERLAPS)
    if not evidence.is_zero_dm_filtered or evidence.zero_dm.overlap < max_overlap:
        return None
    rule = "a zero-DM filter has taken too much of the pulse, whose sweep is short"
    return Verdict("unconstrained", f"{rule}; use the data from before it")


def check_breadth(pulse: Pulse, prior: Prior, evidence: Evidence) -> Verdict | None:
    """Many channels have to show it. At the header's DM a few will do, as in one scintle."""
    if evidence.breadth > 0:
        return None
    is_swept = evidence.zero_dm.pulse_only_snr > ZERO_DM_SIGMAS
    if is_expected(pulse, prior) and evidence.is_in_three_channels and is_swept:
        return None
    rule = "the signal is in only a few channels"
    return Verdict("interference", f"{rule}; {RFI_ADVICE}", rank=Rank.BAD_CHANNELS)


def check_leverage(pulse: Pulse, prior: Prior, evidence: Evidence) -> Verdict | None:
    """The band has to say something about its DM, unless it is one of many rows."""
    if prior.is_measured:
        return None
    scale = dm_scale(pulse, prior)
    sweep_bins = max(scale, MIN_DM_SCALE) * np.ptp(pulse.scan.slopes) * pulse.nbin
    if sweep_bins < 1:
        return Verdict("unconstrained", "the whole sweep is under one bin; use more band or bins")
    if dm_error(pulse) > scale:  # This error is rough. Each indicator's own is tested later.
        return Verdict("unconstrained", "the error is larger than the DM; use more band or data")
    return None


_UNDISPERSED = Verdict(
    "interference",
    f"the signal cannot be told from one at DM 0; {RFI_ADVICE}",
    assumes_resolved_sweep=True,
)


def check_dm_zero(pulse: Pulse, prior: Prior, evidence: Evidence) -> Verdict | None:
    """A signal at DM 0 is RFI, unless the data may be an aligned portrait and look like one."""
    if is_expected(pulse, prior) or not _could_be_zero_dm(pulse, prior, evidence):
        return None
    sweep = abs(pulse.dm) * pulse.turns_per_dm
    is_unswept = sweep < pulse.width or is_near_zero(pulse, prior)
    if prior.is_zero_dm_rfi or not is_unswept:
        return _UNDISPERSED
    is_clear = pulse.snr > _MIN_PORTRAIT_SNR and not evidence.is_zero_dm_subtracted
    if is_clear and evidence.looks_like_portrait and evidence.fills_band:
        return None
    rule = "the signal at DM 0 does not look like an aligned portrait"
    return Verdict("interference", f"{rule}; give the DM expected, or the DM removed")


def _could_be_zero_dm(pulse: Pulse, prior: Prior, evidence: Evidence) -> bool:
    """Whether the pulse cannot be told from a signal at DM 0, or from an alias of one."""
    if _has_swept_detail(pulse, prior, evidence):
        return False
    if is_near_zero(pulse, prior):
        return True
    # A faint pulse with a long sweep is not confused with DM 0 if nothing is there.
    zero_dm = evidence.zero_dm
    has_signal_at_zero = (
        zero_dm.zero_dm_only_snr > _MIN_ZERO_DM_SNR or evidence.is_zero_dm_subtracted
    )
    could_be_mistaken = has_signal_at_zero or zero_dm.overlap > _MAX_SAFE_OVERLAP
    return could_be_mistaken and zero_dm.pulse_only_snr < ZERO_DM_SIGMAS


def _has_swept_detail(pulse: Pulse, prior: Prior, evidence: Evidence) -> bool:
    """Whether its fine structure vouches for the DM of a pulse that is wide for its sweep.

    See "Slow pulses" in docs/detection.md.
    """
    has_expected_sign = pulse.dm * expected_sign(prior) > 0
    is_detail_trusted = has_expected_sign and not evidence.is_zero_dm_subtracted
    return evidence.zero_dm.has_swept_detail and is_detail_trusted


def check_beside_dm_zero(pulse: Pulse, prior: Prior, evidence: Evidence) -> Verdict | None:
    """If there is also a signal at DM 0, the pulse needs a long sweep to be another one."""
    if is_expected(pulse, prior) or _could_be_zero_dm(pulse, prior, evidence):
        return None
    snr_at_zero = evidence.zero_dm.zero_dm_only_snr
    doubtful_snr_at_zero = _MAX_ZERO_DM_SNR_FRACTION * evidence.zero_dm.pulse_only_snr
    is_much_at_zero = snr_at_zero > doubtful_snr_at_zero
    if evidence.fills_band and not is_much_at_zero and _has_swept_detail(pulse, prior, evidence):
        return None

    harmless_snr_at_zero = _MAX_EVOLUTION_SNR_FRACTION * pulse.snr
    sweep_widths = abs(pulse.dm) * pulse.turns_per_dm / pulse.width
    if prior.is_zero_dm_rfi:  # Otherwise it may be a drifting burst, in data dedispersed already.
        harmless_snr_at_zero = min(harmless_snr_at_zero, doubtful_snr_at_zero)
        sweep_widths *= evidence.breadth
    is_subtracted = evidence.is_zero_dm_subtracted
    has_signal_at_zero = is_subtracted or snr_at_zero > max(_MIN_ZERO_DM_SNR, harmless_snr_at_zero)
    is_too_close = has_signal_at_zero and sweep_widths < _MIN_CLEAR_SWEEP_WIDTHS
    is_poorly_subtracted = is_subtracted and is_much_at_zero
    if not (is_too_close or is_poorly_subtracted):
        return None
    rule = "it may be what is left of a signal at DM 0"
    return Verdict("interference", f"{rule}; {RFI_ADVICE}", assumes_resolved_sweep=True)


def check_chirp(pulse: Pulse, prior: Prior, evidence: Evidence) -> Verdict | None:
    """Its sweep has to go as f⁻²."""
    if evidence.chirp is None:
        return None
    rule = "the sweep is a chirp, and does not go as 1/f²"
    # Blanking the rest of a chirp leaves only its tangent, which does go as f⁻².
    return Verdict("interference", f"{rule}; {RFI_ADVICE}", can_be_hidden_by_blanking=True)


# The tests of a candidate, in order. compare/detection.py measures what each of them earns.
# Most single pulses of --per-pulse meet them with the defaults of `Evidence`, so they can fail
# only on what a test reads from the pulse itself.
CHECKS: dict[str, Callable[[Pulse, Prior, Evidence], Verdict | None]] = {
    "significance": check_significance,
    "breadth": check_breadth,
    "zero-DM filter": check_filter,
    "leverage": check_leverage,
    "DM 0": check_dm_zero,
    "beside DM 0": check_beside_dm_zero,
    "chirp": check_chirp,
}
