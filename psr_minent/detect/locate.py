"""From rows that wrap to a `Detection`, by the numbered steps of docs/detection.md."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model.trials import DmBounds
from ..prepare.rows import Rows
from ..prepare.stack import Stack
from .choose import choose
from .detection import Detection
from .drift import DriftLimits
from .follow import follow_drift, still_wanders
from .looks import search_and_examine
from .prior import Prior, is_near_zero
from .rfi.bad_rows import RowOutliers
from .settings import make_settings
from .stacking import is_usable_flagging, make_stack

# Rows of unlike frequencies or periods may disagree by this many bins in their sum.
_MAX_MISALIGNMENT_BINS = 0.05
# Noise reaches about this S/N in the trials of a whole survey.
_MARGINAL_SNR = 8.0


def locate(
    rows: Rows,
    prior: Prior,
    bounds: DmBounds,
    *,
    clean: bool,
    drift_limits: Sequence[DriftLimits] = (),
) -> Detection:
    """Find the pulse in `rows`, and say whether to believe it.

    bounds: the DMs to search. Infinite ones stand for the default range.
    clean: RFI may be removed.
    drift_limits: how far to follow the pulse in period; none for not at all.
    """
    # 1. Stack the rows.
    stack = make_stack(rows.obs, rows.obs.header_dm, clean)
    settings = make_settings(stack, prior, bounds, clean)

    # 2. Search, 3. examine the candidates, and 4. choose one.
    detection = choose(search_and_examine(rows, stack, settings))

    # 5. Follow the drift in period.
    if drift_limits and stack.cube is not None:
        detection, stack = follow_drift(detection, stack, drift_limits)

    # 6. Flag bad sub-integrations.
    if rows.obs.shape[0] > 1:
        detection = flag_bad_subints(detection, stack)

    # 7. Warn.
    if drift_limits and still_wanders(detection):
        detection = replace(detection, is_wandering=True)
    return add_warnings(detection)


def flag_bad_subints(detection: Detection, stack: Stack) -> Detection:
    """Weight down what is bad away from the pulse, and repeat steps 1 to 4 if that changes much.

    They are also repeated if the rows agree only at the pulse's DM, or if the pulse was found in a
    stack that left out every suspect. `stack` is that of all the rows.
    See "Bad sub-integrations" in docs/detection.md.
    """
    rows, settings, pulse = detection.rows, detection.settings, detection.pulse
    is_pulse = detection.verdict.is_pulse
    profile_factors = _profile_factors(detection, stack) if settings.clean else None
    is_flagged = profile_factors is not None
    misalignment_bins = stack.slope_spread * abs(pulse.dm - stack.scan.dm) * pulse.nbin
    is_misaligned = misalignment_bins > _MAX_MISALIGNMENT_BINS
    is_from_all_rows = detection.stack is stack
    if is_from_all_rows and not is_flagged and not (is_misaligned and is_pulse):
        return detection

    if is_flagged or is_misaligned:
        dm = pulse.dm if is_pulse else stack.scan.dm
        stack = make_stack(rows.obs, dm, settings.clean, profile_factors)
    repeated = choose(search_and_examine(rows, stack, settings, are_subints_flagged=True))
    if profile_factors is not None:
        repeated = replace(repeated, profile_factors=profile_factors)
    return replace(repeated, drift=detection.drift)


def _profile_factors(detection: Detection, stack: Stack) -> np.ndarray | None:
    """Factors (nrow, nchan) that weight down the bad profiles; None if there are none to use."""
    flagger = RowOutliers(detection.rows.obs, stack)
    if not flagger.is_suspect.any():
        return None
    pulse = detection.pulse
    if not detection.verdict.is_pulse:
        pulse = replace(pulse, snr=0.0)  # With no pulse to spare, every phase is judged.
    factors = flagger.weight_factors(pulse)
    return factors if is_usable_flagging(factors, flagger.is_live) else None


def add_warnings(detection: Detection) -> Detection:
    """Add what the user should know of how the pulse was found.

    See "Warnings" in docs/detection.md.
    """
    pulse, verdict, prior = detection.pulse, detection.verdict, detection.prior
    drift = detection.drift
    warnings = list(detection.warnings)
    if verdict.is_pulse and detection.evidence.is_zero_dm_subtracted:
        warnings.append("a signal at DM 0 was taken for RFI and subtracted")
    if detection.evidence.is_zero_dm_filtered and not verdict.is_noise:
        warnings.append("the data were zero-DM filtered; what that took from the pulse was fitted")
    if verdict.is_ok and not prior.is_zero_dm_rfi and is_near_zero(pulse, prior):
        warnings.append("the DM is near 0: the data are dedispersed already, or this is RFI")
    if verdict.is_ok and pulse.snr < _MARGINAL_SNR:
        warnings.append(
            f"the detection is marginal, at S/N {pulse.snr:.1f}: noise gives as much in a "
            "candidate that a survey picked from many trials"
        )
    if detection.is_wandering:
        warnings.append(
            "the pulse drifts in a way that the period search could not follow, so there is no "
            "best period and S/N is lost; fold with a better ephemeris, or use a shorter stretch"
        )
    elif drift and drift.is_applied and drift.bend:
        warnings.append("the sub-integrations were aligned with a period derivative too")
    return replace(detection, warnings=tuple(warnings))
