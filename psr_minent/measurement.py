"""`measure`: the whole path from an observation to a `Result`."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import indicators as registry
from . import paper_cleaning, parallel
from .errors import PathLike, UsageError
from .estimates import estimate
from .io import bindings
from .io.formats import load
from .locate import Located, locate
from .observation import Observation
from .options import DEFAULT_INDICATORS, Options
from .perpulse import measure_pulses
from .pulse import Bounds
from .pulse_means import weighted_means
from .result import Cleaning, Estimate, PulseResult, Result
from .timeseries import blind, cut, paper
from .timeseries.bandpass import Bandpass
from .verdict import Prior
from .view import make_view
from .window import cut_window, flag_if_cut_off

_PAPER = "entropy-paper"


def measure(
    source: "PathLike | Observation | Any",
    indicators: str | Iterable[str] = DEFAULT_INDICATORS,
    *,
    dm_range: tuple[float, float] | None = None,
    dm_step: float | None = None,
    per_pulse: bool = False,
    period: float | None = None,
    first_pulse: float | None = None,
    window: tuple[float, float] | None = None,
    clean: str = "auto",
    template: PathLike | None = None,
    cutoff: int | None = None,
    backend: str = "auto",
    commands: Sequence[str] = (),
    threads: int | None = None,
    progress: parallel.Progress | None = None,
) -> Result:
    """Measure the DM of a file, an `Observation` or a psrchive.Archive, which is left unchanged.

    indicators: names, or "all". The first gives the adopted DM.
    dm_range, dm_step: absolute trial DMs. By default they are chosen from the data.
    per_pulse: measure each row or pulse, and adopt their weighted mean.
    period, first_pulse: seconds; cut a time series into pulses.
    window: the part to use, in turns for folded data and seconds for a time series.
    clean: "auto", "paper" or "none".
    template: a standard profile for the `template` indicator.
    cutoff: the last harmonic of the `phase` indicator.
    backend, commands: as for `load`.
    threads: for large work; default all cores, up to four. The result does not depend on it.
    progress: called as progress(stage, done, total).
    """
    options = Options(
        registry.resolve(indicators),
        None if dm_range is None else (float(dm_range[0]), float(dm_range[1])),
        dm_step,
        per_pulse,
        period,
        first_pulse,
        None if window is None else (float(window[0]), float(window[1])),
        clean,
        None if template is None else os.fspath(template),
        cutoff,
    )
    if isinstance(source, str | os.PathLike):
        obs = load(source, backend=backend, commands=commands)
    elif bindings.is_archive(source):
        obs = bindings.from_archive(source, commands)
    elif isinstance(source, Observation) and not commands:
        obs = source
    else:
        raise UsageError(
            f"cannot measure a {type(source).__name__} this way; give a path or a "
            "psrchive.Archive, or arrays in an Observation (which takes no psrsh commands)"
        )
    _check(obs, options)
    with parallel.working(threads, progress):
        if clean == "paper":
            obs = paper_cleaning.cleaned(obs)
        return _time_series(obs, options) if obs.period is None else _folded(obs, options)


def _check(obs: Observation, options: Options) -> None:
    nrow, nchan, nbin = obs.shape
    if nchan < 2:
        cause = "has one channel, and a DM needs two or more"
        raise obs.error(cause, "use the file from before it was scrunched in frequency")
    if nbin < 8:
        raise obs.error(f"has only {nbin} bins, and 8 are needed", "use a less scrunched file")
    if obs.period is None and nrow > 1:
        raise obs.error("has several rows but no period", "give period=, or one time series")
    partial = options.window if obs.period is not None else not options.period
    if options.template and "template" in options.indicators:
        if partial:
            cause = "is not measured in whole turns, so --template cannot be matched to it"
            raise obs.error(cause, "leave out --template, or measure whole periods")
        from .indicators.template import standard

        standard(options.template)  # a bad template is refused before the work


@dataclass(frozen=True, eq=False)
class _Rows:
    """Rows that wrap, ready to measure, and how they map back to the file.

    axis: the start and the length of a row, in turns or seconds.
    band_of: (nchan,) the channel of `obs` that each of the file's went into, or -1.
    """

    obs: Observation
    prior: Prior
    bounds: Bounds
    found: Located
    times: np.ndarray
    axis: tuple[float, float]
    band_of: np.ndarray
    bandpass: Bandpass | None = None
    warnings: tuple[str, ...] = ()

    def by_channel(self, factors: np.ndarray) -> np.ndarray:
        """Weight factors (..., nchan of the rows) for each of the file's channels instead."""
        left_out = np.where(self.bandpass.dropped, 0, np.nan) if self.bandpass else np.nan
        return np.where(self.band_of >= 0, factors[..., self.band_of], left_out).astype("f4")


def _folded(obs: Observation, options: Options) -> Result:
    prior = Prior(obs.header_dm, dispersed=obs.header_dm != 0)
    bounds = Bounds(step=options.dm_step)
    if options.dm_range:
        bounds = Bounds(*options.dm_range, options.dm_step, given=True)
    clean, rows = options.clean == "auto", obs
    found = locate(obs, prior, bounds, clean)
    axis = (0.0, 1.0)
    if window := options.window:
        believed = found.status not in ("no_detection", "interference")
        dm = found.pulse.dm if believed else float(np.clip(obs.header_dm, bounds.low, bounds.high))
        span = float(np.ptp(found.pulse.scan.slopes))
        bounds = replace(bounds, reach=(window[1] - window[0]) / 2 / span)
        for _ in range(3):  # the window follows the sweep of the component inside it
            rows = cut_window(obs, window, dm)
            found = locate(rows, prior, bounds, clean)
            moved, dm = abs(found.pulse.dm - dm) * span * obs.shape[2], found.pulse.dm
            if moved < 1 or found.status != "ok":
                break
        found = flag_if_cut_off(found) if rows.shape[2] < obs.shape[2] else found
        axis = (round(window[0] * obs.shape[2]) / obs.shape[2], rows.shape[2] / obs.shape[2])
    epochs = obs.header.epochs
    dated = epochs is not None and len(epochs) == obs.shape[0]
    times = np.asarray(epochs) * 86400 if dated else np.cumsum(obs.tsamp * obs.shape[2])
    warnings = ("--period is ignored, as the data are already folded",) * bool(options.period)
    band_of = np.arange(obs.shape[1])
    return _result(
        obs,
        options,
        _Rows(rows, prior, bounds, found, times - times[0], axis, band_of, None, warnings),
    )


def _time_series(obs: Observation, options: Options) -> Result:
    as_recorded = _PAPER in options.indicators and not options.period
    alone = as_recorded and len(options.indicators) == 1 and not options.per_pulse
    if alone and (direct := paper.without_search(obs, options)):  # it needs no rough DM
        dropped = tuple(np.flatnonzero(direct[1].dropped).tolist()) if direct[1] else ()
        return _describe(obs, {_PAPER: direct[0]}, Cleaning(options.clean, dropped))

    pieces = cut.cut(obs, options)
    located = locate(pieces.obs, pieces.prior, pieces.bounds, options.clean == "auto")
    located = located if options.period else flag_if_cut_off(located)
    length = float(pieces.obs.tsamp[0] * pieces.obs.shape[2])
    axis = (float(pieces.times[0]) - length / 2, length)
    warnings = pieces.warnings
    if options.per_pulse and not options.period:
        warnings += ("without --period, only the brightest burst is measured",)
    rows = _Rows(
        pieces.obs,
        pieces.prior,
        pieces.bounds,
        located,
        pieces.times,
        axis,
        pieces.band_of,
        pieces.bandpass,
        warnings,
    )
    known = as_recorded and paper.after_search(pieces, located.pulse, options)
    result = _result(pieces.whole, options, rows, {_PAPER: known} if known else {})
    detected = located.status != "no_detection"
    return replace(result, arrival=axis[0] + located.pulse.phase * length if detected else None)


def _result(
    obs: Observation, options: Options, rows: _Rows, known: dict[str, Estimate] | None = None
) -> Result:
    """Run the indicators that are not `known` already, and report on everything."""
    found, known = rows.found, known or {}
    rest = replace(options, indicators=tuple(n for n in options.indicators if n not in known))
    pulse = replace(found.pulse, drawn=True)
    estimates = {**estimate(pulse, found.status, rest, rows.prior), **known}
    estimates = stacked = {name: estimates[name] for name in options.indicators}
    pulses: tuple[PulseResult, ...] = ()
    if options.per_pulse:
        pulses = measure_pulses(rows.obs, found, rows.prior, rows.bounds, options, rows.times)
        estimates = weighted_means(pulses, stacked)

    mask = np.where(rows.obs.weights > 0, found.factors, np.float32(np.nan))
    thinned = np.array([np.fmin.reduce(part) for part in np.array_split(mask, min(len(mask), 256))])
    before_dm = obs.header_dm if obs.period is not None else rows.obs.header_dm
    view = make_view(
        pulse,
        stacked,
        before_dm,
        rows.axis,
        obs.period is None,
        rows.by_channel(thinned),
        obs.freqs[0],
    )
    result = _describe(obs, estimates, _cleaning(options.clean, mask, rows))
    return replace(
        result,
        snr=found.pulse.snr,
        period=result.period or options.period,
        warnings=(*result.warnings, *rows.warnings, *found.warnings),
        pulses=pulses,
        stacked=stacked if options.per_pulse else {},
        view=view,
    )


def _describe(obs: Observation, estimates: dict[str, Estimate], cleaning: Cleaning) -> Result:
    return Result(
        file=obs.header.file,
        source=obs.source,
        mjd=obs.mjd,
        header_dm=obs.header_dm,
        doppler=obs.doppler,
        indicators=estimates,
        snr=None,
        resolution=float(obs.tsamp.mean() / (blind.sweep_per_dm(obs) or np.nan)),
        shape=obs.shape,
        band=(float(obs.freqs.min()), float(obs.freqs.max())),
        backend=obs.header.backend,
        cleaning=cleaning,
        warnings=obs.header.warnings,
        period=None if obs.period is None else float(obs.period.mean()),
    )


def _cleaning(method: str, mask: np.ndarray, rows: _Rows) -> Cleaning:
    """`mask` (nrow, nchan of the rows) holds weight factors, and NaN where there are no data."""
    by_band, by_row = np.fmax.reduce(mask, axis=0), np.fmax.reduce(mask, axis=1)
    channels = rows.by_channel(by_band)
    return Cleaning(
        method,
        dropped_channels=tuple(np.flatnonzero(channels == 0).tolist()),
        downweighted_channels=tuple(np.flatnonzero((channels > 0) & (channels < 1)).tolist()),
        dropped_rows=tuple(np.flatnonzero(by_row == 0).tolist()),
        dropped_harmonics=tuple((rows.found.birdies + 1).tolist()),
        flagged_profiles=int(np.count_nonzero((mask < by_band) & (by_row > 0)[:, None])),
    )
