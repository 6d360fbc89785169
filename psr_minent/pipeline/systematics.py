"""Say which effects could be in a detection, find the DMs that they allow, and report any drift.

See docs/systematics.md.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..detect.detection import Detection
from ..detect.rfi.bad_channels import channel_snrs
from ..detect.verdict import OK
from ..indicators.base import IndicatorSettings
from ..model.pulse import Pulse
from ..options import Options
from ..portrait.step import is_gap
from ..portrait.systematics.allowed import Circumstances
from ..portrait.systematics.effects import find_allowed_dms
from ..prepare.rows import MAX_SINGLE_PULSE_TURNS, BurstRow
from ..result import Burst, Estimate, PulseResult, Result
from .scattering import channel_smearing

# Channels without weight are taken for a gap between two back ends from this part of the band.
_MIN_ZAPPED_GAP_FRACTION = 0.25


def allow_for_effects(
    detection: Detection, settings: IndicatorSettings, options: Options
) -> tuple[Detection, IndicatorSettings]:
    """Put into `settings` the DMs that the pulse allows, and any sub-bursts to set apart.

    Those also settle a tie between the DMs that align them and that pile them up.
    """
    settings = replace(settings, allowed_dms=None, drift=None)
    if settings.scattering_fit is None or not detection.verdict.is_pulse:
        return detection, settings
    rows = detection.rows
    obs = rows.original
    is_one_turn = obs.shape[0] * rows.turns_in_row < MAX_SINGLE_PULSE_TURNS
    is_burst = isinstance(rows, BurstRow) or (obs.period is not None and is_one_turn)
    is_bare_array = obs.shape[0] == 1 and not obs.source and obs.header.epochs is None
    known = Circumstances(
        channels=channel_smearing(rows),
        channel_snrs=channel_snrs(detection.pulse),
        stored_dm=obs.removed_dm,
        gap=_gap_between_bands(detection),
        is_burst=is_burst,
        may_be_burst=is_burst or is_bare_array,
        header_dm=detection.prior.dm,
        with_rfi=_before_subtraction(detection) if detection.prior.is_zero_dm_rfi else None,
    )
    allowed_dms = find_allowed_dms(detection.pulse, settings.scattering_fit, known)
    if allowed_dms.rules_out_tail:
        scattering_fit = replace(settings.scattering_fit, established=False)
        to_undo = settings.to_undo if options.descatter == "always" else None
        settings = replace(settings, scattering_fit=scattering_fit, to_undo=to_undo)
    drift = None if options.descatter == "always" else allowed_dms.drift
    if drift and detection.verdict.can_be_caused_by_drift:
        detection = replace(detection, verdict=OK)
    return detection, replace(settings, allowed_dms=allowed_dms, drift=drift)


def _before_subtraction(detection: Detection) -> Pulse:
    """The pulse with any signal at DM 0 that cleaning took out of its channels."""
    pulse, stack = detection.pulse, detection.stack
    if not detection.evidence.is_zero_dm_subtracted:
        return pulse
    spectra = stack.scan.at(pulse.dm).spectra[detection.channel_factors[stack.channels] > 0]
    return replace(pulse, scan=replace(pulse.scan, spectra=spectra))


def _gap_between_bands(detection: Detection) -> float:
    """The middle in MHz of the widest gap that has the pulse on both sides, or infinity.

    A gap has no channels in the file, or else is a wide stretch of channels without weight.
    """
    pulse = detection.pulse
    in_file = np.unique(detection.rows.original.freqs[0])
    widths = np.diff(pulse.freqs)
    is_wide = is_gap(pulse.freqs) & (widths > _MIN_ZAPPED_GAP_FRACTION * widths.sum())
    gaps = [
        (freqs[index + 1] - freqs[index], freqs[index : index + 2].mean())
        for freqs, is_chosen in ((in_file, is_gap(in_file)), (pulse.freqs, is_wide))
        for index in np.flatnonzero(is_chosen)
    ]
    low, high = pulse.on_pulse_band.freqs[[0, -1]]
    _, middle = max((gap for gap in gaps if low < gap[1] < high), default=(0, np.inf))
    return float(middle)


def share_err_sys(
    pulses: Sequence[PulseResult], from_sum: Mapping[str, Estimate], settings: IndicatorSettings
) -> tuple[PulseResult, ...]:
    """Give each "ok" DM of a pulsar's single pulses the `err_sys` of their sum.

    If that indicator declined the sum, it is the `err_sys` of the fit's own DM.
    """
    allowed = settings.allowed_dms
    of_fit = allowed.err_sys(allowed.dm, allowed.err) if allowed else None

    def shared(name: str, estimate: Estimate) -> Estimate:
        if estimate.status != "ok" or estimate.err_sys is not None:
            return estimate
        return replace(estimate, err_sys=from_sum[name].err_sys or of_fit)

    return _with_each_estimate(pulses, shared)


def allow_for_jitter(pulses: Sequence[PulseResult]) -> tuple[PulseResult, ...]:
    """Add to the `err_sys` of rows that mix pulses the DMs' scatter beyond their errors."""
    scatters = {
        name: _excess_scatter([pulse.indicators[name] for pulse in pulses])
        for name in pulses[0].indicators
    }

    def widened(name: str, estimate: Estimate) -> Estimate:
        if estimate.status != "ok":
            return estimate
        return replace(estimate, err_sys=math.hypot(estimate.err_sys or 0, scatters[name]))

    return _with_each_estimate(pulses, widened)


def _excess_scatter(estimates: Sequence[Estimate]) -> float:
    """The least σ that, added to each `err`, brings 68% of the DMs within 1σ of their median."""
    measured = [(one.dm, one.err) for one in estimates if one.status == "ok" and one.err]
    if not measured:
        return 0.0
    dms, errors = np.array(measured).T
    needed = np.sqrt(np.maximum((dms - np.median(dms)) ** 2 - errors**2, 0))
    return float(np.quantile(needed, 0.683))


def _with_each_estimate(
    pulses: Sequence[PulseResult], change: Callable[[str, Estimate], Estimate]
) -> tuple[PulseResult, ...]:
    return tuple(
        replace(
            pulse, indicators={name: change(name, one) for name, one in pulse.indicators.items()}
        )
        for pulse in pulses
    )


def report_drift(result: Result, settings: IndicatorSettings) -> Result:
    """Add to `result` the drift of its sub-bursts, if that is established."""
    if settings.drift is None or result.status != "ok":
        return result
    rate, rate_err = settings.drift.rate
    return replace(result, burst=Burst(settings.drift.count, rate, rate_err))
