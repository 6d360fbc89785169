"""`measure`: the whole path from an observation to a `Result`."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from . import indicators as registry
from . import parallel
from .assembly import Rows, assemble, describe
from .cleaning.paper import cleaned
from .errors import PathLike, UsageError
from .io import bindings
from .io.formats import load
from .locate import locate
from .observation import Observation
from .options import DEFAULT_INDICATORS, Options
from .pulse import Bounds
from .result import Cleaning, Result
from .timeseries import cut, paper
from .verdict import Prior, is_pulse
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
            obs = cleaned(obs)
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


def _folded(obs: Observation, options: Options) -> Result:
    prior = Prior(obs.header_dm, dispersed=obs.header_dm != 0)
    bounds = Bounds(step=options.dm_step)
    if options.dm_range:
        bounds = Bounds(*options.dm_range, options.dm_step, given=True)
    clean, rows = options.clean == "auto", obs
    found = locate(obs, prior, bounds, clean)
    axis = (0.0, 1.0)
    if window := options.window:
        believed = is_pulse(found.status)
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
    return assemble(
        obs,
        options,
        Rows(rows, prior, bounds, found, times - times[0], axis, band_of, None, warnings),
    )


def _time_series(obs: Observation, options: Options) -> Result:
    as_recorded = _PAPER in options.indicators and not options.period
    alone = as_recorded and len(options.indicators) == 1 and not options.per_pulse
    if alone and (direct := paper.without_search(obs, options)):  # it needs no rough DM
        dropped = tuple(np.flatnonzero(direct[1].dropped).tolist()) if direct[1] else ()
        return describe(obs, {_PAPER: direct[0]}, Cleaning(options.clean, dropped))

    pieces = cut.cut(obs, options)
    located = locate(pieces.obs, pieces.prior, pieces.bounds, options.clean == "auto")
    located = located if options.period else flag_if_cut_off(located)
    length = float(pieces.obs.tsamp[0] * pieces.obs.shape[2])
    axis = (float(pieces.times[0]) - length / 2, length)
    warnings = pieces.warnings
    if options.per_pulse and not options.period:
        warnings += ("without --period, only the brightest burst is measured",)
    rows = Rows(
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
    result = assemble(pieces.whole, options, rows, {_PAPER: known} if known else {})
    detected = located.status != "no_detection"
    return replace(result, arrival=axis[0] + located.pulse.phase * length if detected else None)
