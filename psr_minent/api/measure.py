"""`measure`: check the user's arguments, open the source, and go the whole way."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import indicators as registry
from ..errors import PathLike, UsageError
from ..io import bindings
from ..io.arrays import common
from ..io.arrays.common import Unread
from ..io.overrides import corrected
from ..numerics import parallel, units
from ..observation import Header, Observation
from ..options import DEFAULT_INDICATORS, Options, ReadOptions, channel_runs
from ..pipeline.guesses import measure_checked
from ..result import Result
from .joined import FoldedBands, load_joined


def measure(
    source: "PathLike | Sequence[PathLike] | Observation | Any",
    indicators: str | Iterable[str] = DEFAULT_INDICATORS,
    *,
    dm_range: tuple[float, float] | None = None,
    dm_step: float | None = None,
    per_pulse: bool = False,
    period: float | None = None,
    ephemeris: PathLike | None = None,
    predictor: PathLike | None = None,
    first_pulse: float | None = None,
    window: tuple[float, float] | None = None,
    clean: str = "auto",
    template: PathLike | None = None,
    cutoff: int | None = None,
    zap: str | Iterable[int | tuple[int, int]] | None = None,
    freq_range: tuple[float, float] | None = None,
    period_search: str = "auto",
    descatter: str = "auto",
    join: bool = False,
    freqs: Sequence[float] | None = None,
    tsamp: float | None = None,
    removed_dm: float | None = None,
    folded: bool = False,
    sign: str = "auto",
    byte_order: str = "auto",
    bit_order: str = "auto",
    products: str = "auto",
    axes: str = "auto",
    backend: str = "auto",
    commands: Sequence[str] = (),
    threads: int | None = None,
    progress: parallel.Progress | None = None,
) -> Result:
    """Measure the DM of a file, an `Observation` or a psrchive.Archive, which is left unchanged.

    indicators: names, or "all". The first gives the adopted DM.
    dm_range, dm_step: absolute trial DMs. By default they are chosen from the data.
    per_pulse: measure each sub-integration or pulse, and adopt their weighted mean.
    period: seconds, apparent or barycentric; fold a time series. With `folded`, the turn.
    ephemeris, predictor: fold it by a par file instead, or by a polyco or a tempo2 predictor.
    first_pulse: the seconds at which its first pulse reaches the top of the band.
    window: the part to use, in turns for folded data and seconds for a time series.
    clean: "auto", "paper" or "none".
    template: a standard profile for the `template` indicator.
    cutoff: the last harmonic of the `phase` indicator.
    zap: channels to leave out, by their index in the file: "0-4,30", or a list.
    freq_range: the band to use, in MHz.
    period_search: "auto" aligns sub-integrations whose drift is significant; or "never".
    descatter: whether `entropy` undoes scattering: "auto" (where established), "never", "always".
    join, freqs, tsamp, removed_dm, folded, sign, byte_order, bit_order, products, axes, backend,
        commands: as for `load`. With `freqs`, the source can also be a bare numpy array.
        With `join`, folded files are simultaneous bands.
    threads: for large work; default all cores, up to four. The result does not depend on it.
    progress: called as progress(stage, done, total).

    Astropy quantities are converted.
    """
    reading = ReadOptions(
        freqs=freqs,
        tsamp=tsamp,
        removed_dm=removed_dm,
        folded=folded,
        period=period if folded else None,
        sign=sign,
        byte_order=byte_order,
        bit_order=bit_order,
        products=products,
        axes=axes,
    )
    obs = _opened(source, reading, join, backend, commands)
    is_folded = isinstance(obs, FoldedBands) or obs.period is not None
    options = Options(
        indicators=registry.resolve(indicators),
        dm_range=dm_range,
        dm_step=dm_step,
        per_pulse=per_pulse,
        period=None if folded else period,
        first_pulse=first_pulse,
        window=units.to_number(window, units.TURNS if is_folded else units.SECONDS, "window"),
        clean=clean,
        template=None if template is None else os.fspath(template),
        cutoff=cutoff,
        zap=channel_runs(zap),
        freq_range=freq_range,
        period_search=period_search,
        descatter=descatter,
        ephemeris=None if ephemeris is None else os.fspath(ephemeris),
        predictor=None if predictor is None else os.fspath(predictor),
    )
    with parallel.working(threads, progress):
        if isinstance(obs, Observation) and not options.template:
            return measure_checked(obs, options, None)
        return _with_series(obs, options)


def _with_series(obs: Observation | FoldedBands, options: Options) -> Result:
    """A measurement that needs a template or joined bands. Others start quicker without them."""
    from ..series.join_bands import join_bands
    from ..series.read_template import read_template, with_template

    standard = read_template(options.template) if options.template else None
    if isinstance(obs, FoldedBands):
        result = join_bands(obs.observations, obs.timings, options, standard)
    else:
        result = measure_checked(obs, options, standard)
    return with_template(result, standard) if standard else result


def _opened(
    source: Any, reading: ReadOptions, join: bool, backend: str, commands: Sequence[str]
) -> Observation | FoldedBands:
    if isinstance(source, FoldedBands):
        return source
    names = source if isinstance(source, list | tuple) else [source]
    if all(isinstance(name, str | os.PathLike) for name in names):
        return load_joined(
            list(map(os.fspath, names)),
            backend=backend,
            commands=commands,
            join=join,
            **asdict(reading),
        )
    if bindings.is_archive(source):
        return corrected(bindings.from_archive(source, commands, reading.products), reading)
    if not (commands or reading.packing or reading.products != "auto"):
        if isinstance(source, Observation) and reading.axes == "auto":
            return corrected(source, reading)
        if isinstance(source, np.ndarray):
            return corrected(common.bare_observation(Header(), reading, Unread.of(source)), reading)
    raise UsageError(
        f"cannot measure a {type(source).__name__} this way; give a path or a psrchive.Archive, or "
        "arrays in an Observation (which take no psrsh commands, packing, products or axes)"
    )
