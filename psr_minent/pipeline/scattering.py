"""Fit the scattering once, on the sum of the rows, and report it and what the fit leaves.

The fit may also show a delay between two bands, which is then taken out of the data.
See docs/scattering.md.
"""

import math
from dataclasses import replace

import numpy as np

from ..detect.detection import Detection
from ..indicators.base import IndicatorSettings
from ..numerics.units import time_unit
from ..options import Options
from ..portrait.broadening import ChannelSmearing
from ..portrait.scattering.band_delay import find_band_delay
from ..portrait.scattering.fit import fit_scattering
from ..portrait.scattering.misfit import Misfit
from ..prepare.rows import Rows
from ..result import Estimate, Result, Scattering
from .figure_data import add_model_fit
from .folded import detect_in_folded

# A misfit of more than this many σ gets a warning.
_MISFIT_WARNING_SIGMAS = 5.0


def add_scattering_fit(
    settings: IndicatorSettings, detection: Detection, options: Options, split: float = np.inf
) -> IndicatorSettings:
    """Put into `settings` what broadens the pulse, and the part of it that `entropy` is to undo.

    Any earlier fit is replaced. RFI is fitted only for the indicator `scatter`.

    split: the frequency in MHz between two bands whose delay was fitted, if there are any.
    """
    settings = replace(settings, scattering_fit=None, to_undo=None)
    verdict = detection.verdict
    is_wanted = verdict.is_pulse or "scatter" in options.indicators
    if verdict.is_noise or not is_wanted:
        return settings
    scattering_fit = fit_scattering(detection.pulse, channel_smearing(detection.rows), split)
    if scattering_fit is None:
        return settings

    settings = replace(settings, scattering_fit=scattering_fit)
    if np.isfinite(split):
        settings = replace(settings, band_delay_err=scattering_fit.unscattered.err_shared)
    if not verdict.is_ok or options.descatter == "never":
        return settings
    model = scattering_fit.scattered if options.descatter == "always" else scattering_fit.adopted
    if model.broadening.tau or model.broadening.smear:
        settings = replace(settings, to_undo=model)
    return settings


def channel_smearing(rows: Rows) -> ChannelSmearing:
    """The smearing in the file's own channels, not in the sub-bands that were cut from them."""
    steps = np.diff(np.unique(rows.original.freqs[0]))
    channel_width = float(np.median(steps)) if steps.size else 0.0
    return ChannelSmearing(channel_width, rows.turn, rows.original.header.coherent_dm or 0.0)


def remove_band_delay(
    detection: Detection, settings: IndicatorSettings, options: Options
) -> tuple[Detection, IndicatorSettings]:
    """If one band lags the other, take that out, and find the pulse and its scattering again.

    Search-mode data come from one back end, and a step in their bursts is the source's own.
    See "A delay between two bands" in docs/scattering.md.
    """
    rows, scattering_fit = detection.rows, settings.scattering_fit
    obs = rows.original
    if obs.period is None or scattering_fit is None or not detection.verdict.is_ok:
        return detection, settings
    delay = find_band_delay(detection.pulse, channel_smearing(rows), scattering_fit)
    if delay is None:
        return detection, settings

    seconds = delay.turns * rows.turn
    offsets = obs.offsets + seconds * (obs.freqs > delay.split)
    aligned = detect_in_folded(replace(obs, offsets=offsets), options)
    if not aligned.verdict.is_ok:
        return detection, settings
    unit_name, unit = time_unit(abs(seconds))
    aligned = aligned.with_warnings_first(
        f"the band above {delay.split:.6g} MHz has a delay of {seconds / unit:+.4g} ± "
        f"{delay.err * rows.turn / unit:.2g} {unit_name} from the band below; it was fitted, so "
        "the DM rests on the sweep within each band"
    )
    return aligned, add_scattering_fit(settings, aligned, options, delay.split)


def report_scattering(result: Result, detection: Detection, settings: IndicatorSettings) -> Result:
    """Add to `result` the scattering, any warning on the misfit, and what its figure shows.

    A mean of single pulses also gets the error of the τ that they were all descattered with.
    """
    scattering_fit = settings.scattering_fit
    if scattering_fit is None or not detection.verdict.is_ok:
        return result
    turn = detection.rows.turn
    scattered = scattering_fit.scattered
    scattering = Scattering(
        established=scattering_fit.established,
        tau=float(scattered.broadening.tau * turn),
        tau_err=float(scattered.tau_err * turn),
        freq=scattered.broadening.freq,
        index=scattered.broadening.index,
        index_err=scattered.index_err,
        undone=settings.to_undo is scattered and "entropy" in result.indicators,
        smearing=float(scattering_fit.adopted.broadening.smear * turn),
        screen=scattered.broadening.screen,
    )

    view = result.view
    if view is not None:
        shown_model = scattered if result.adopted == "scatter" else settings.to_undo
        model = shown_model.model if shown_model else scattering_fit.dm_only
        view = add_model_fit(view, detection.pulse, model, scattering_fit.dm_only)
    estimates = {
        name: _add_error_shared_with_sum(estimate, result.stacked.get(name))
        for name, estimate in result.indicators.items()
    }
    warnings = result.warnings
    if not settings.drift:  # Sub-bursts are not meant to fit one profile.
        warnings += tuple(_misfit_warnings(scattering_fit.misfit, turn))
    return replace(
        result, indicators=estimates, scattering=scattering, view=view, warnings=warnings
    )


def _misfit_warnings(misfit: Misfit, turn: float) -> list[str]:
    """One warning on what the best model clearly leaves, if anything. A turn is `turn` seconds."""
    findings = []
    if misfit.arrival_sigmas > _MISFIT_WARNING_SIGMAS:
        unit_name, unit = time_unit(misfit.arrival_rms * turn)
        findings.append(f"arrival times by {misfit.arrival_rms * turn / unit:.3g} {unit_name} rms")
    if misfit.shape_sigmas > _MISFIT_WARNING_SIGMAS:
        findings.append(f"shapes by {100 * misfit.shape_fraction:.2g}%")
    if not findings:
        return []
    return [
        f"the sub-bands leave the best model by more than noise: their {' and '.join(findings)}; "
        "err_sys allows for that"
    ]


def _add_error_shared_with_sum(mean: Estimate, from_sum: Estimate | None) -> Estimate:
    """Add to the mean of single pulses the error that they share with their sum.

    They are all descattered with the sum's τ, so its error does not average down.
    """
    if from_sum is None or mean.err is None or "err_shared" not in from_sum.details:
        return mean
    err_shared = from_sum.details["err_shared"]
    details = {**mean.details, "err_shared": err_shared}
    return replace(mean, err=math.hypot(mean.err, err_shared), details=details)
