"""Gather what is reported into a `Result`."""

from dataclasses import replace

import numpy as np

from ..detect.detection import Detection
from ..observation import Observation
from ..options import Options
from ..prepare.rows import MAX_SINGLE_PULSE_TURNS, BurstRow, PulsarRows, SearchModeRows
from ..prepare.search_mode.stream import sweep_per_dm
from ..result import Cleaning, Estimate, PulseResult, Result
from .estimates import allow_for_blend
from .figure_data import make_view
from .pulse_means import weighted_means


def summarise(
    detection: Detection,
    stacked: dict[str, Estimate],
    pulses: tuple[PulseResult, ...],
    options: Options,
) -> Result:
    """Make the result, from the estimates for the rows' sum (`stacked`) and any single `pulses`."""
    rows = detection.rows
    obs = rows.original
    warnings = [*obs.header.warnings, *_ignored_flag_warnings(obs, options), *detection.warnings]
    if isinstance(rows, BurstRow):
        stacked, blend_warnings = allow_for_blend(stacked, detection)
        warnings += blend_warnings
    estimates = stacked
    if options.per_pulse:
        estimates, mean_warnings = weighted_means(pulses, stacked, detection.pulse)
        warnings += mean_warnings

    mask = np.where(rows.obs.weights > 0, detection.factors, np.float32(np.nan))
    result = bare_result(obs, estimates, _describe_cleaning(options.clean, mask, detection))
    if isinstance(rows, PulsarRows):
        result = replace(result, period=rows.given_period, period_source=rows.period_source)
    if isinstance(rows, SearchModeRows) and not detection.verdict.is_noise:
        result = replace(result, arrival=detection.arrival)
    best_period, best_period_err = detection.best_period
    return replace(
        result,
        snr=detection.pulse.snr,
        subbands=detection.pulse.subband_shares if detection.verdict.is_pulse else (),
        best_period=best_period,
        best_period_err=best_period_err,
        warnings=tuple(warnings),
        pulses=pulses,
        stacked=stacked if options.per_pulse else {},
        has_subints=bool(pulses) and rows.turns_in_row > MAX_SINGLE_PULSE_TURNS,
        view=make_view(detection, stacked, mask),
    )


def bare_result(obs: Observation, estimates: dict[str, Estimate], cleaning: Cleaning) -> Result:
    """A result with only the estimates and the facts of the observation."""
    seconds_per_dm = sweep_per_dm(obs)
    return Result(
        file=obs.header.file,
        source=obs.source,
        mjd=obs.mjd,
        header_dm=obs.header_dm,
        doppler=obs.doppler,
        indicators=estimates,
        snr=None,
        resolution=float(obs.tsamp.mean() / seconds_per_dm) if seconds_per_dm else np.nan,
        shape=obs.shape,
        band=_used_band(obs, cleaning),
        backend=obs.header.backend,
        cleaning=cleaning,
        warnings=obs.header.warnings,
        period=None if obs.period is None else float(obs.period.mean()),
        header_overruled=obs.header.overruled,
    )


def _used_band(obs: Observation, cleaning: Cleaning) -> tuple[float, float]:
    """The lowest and highest MHz of the channels that were neither zapped nor dropped."""
    is_used = obs.weights > 0
    is_used[:, list(cleaning.dropped_channels)] = False
    freqs = obs.freqs[is_used] if is_used.any() else obs.freqs
    return float(freqs.min()), float(freqs.max())


def _ignored_flag_warnings(obs: Observation, options: Options) -> list[str]:
    if obs.period is None:
        return []
    return [f"{flag} is ignored, as the data are already folded" for flag in options.period_flags]


def _describe_cleaning(method: str, mask: np.ndarray, detection: Detection) -> Cleaning:
    """List what was dropped or weighted down, by its index in the file.

    mask: (nrow, nchan of the rows) weight factors, and NaN where there are no data.
    """
    best_in_channel = np.fmax.reduce(mask, axis=0)
    best_in_row = np.fmax.reduce(mask, axis=1)
    channel_factors = detection.rows.to_file_channels(best_in_channel)
    is_flagged_alone = (mask < best_in_channel) & (best_in_row > 0)[:, None]
    return Cleaning(
        method=method,
        dropped_channels=_indices(channel_factors == 0),
        downweighted_channels=_indices((channel_factors > 0) & (channel_factors < 1)),
        dropped_rows=_indices(best_in_row == 0),
        dropped_harmonics=tuple((detection.stack.birdies + 1).tolist()),
        flagged_profiles=int(np.count_nonzero(is_flagged_alone)),
    )


def _indices(is_chosen: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(is_chosen).tolist())
