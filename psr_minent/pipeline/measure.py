"""`measure`: check the user's arguments, open the source, and go the whole way."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import indicators as registry
from ..errors import PathLike, UsageError
from ..io import arrays, bindings
from ..io.overrides import corrected
from ..numerics import parallel
from ..observation import Header, Observation
from ..options import DEFAULT_INDICATORS, Options, Reading, channel_runs
from ..result import Result
from .join_bands import Bands, join_bands, load_joined
from .refdm import measure_either_way
from .templates import with_zero_point
from .whole_way import measure_observation


def measure(
    source: "PathLike | Sequence[PathLike] | Observation | Any",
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
    backend: str = "auto",
    commands: Sequence[str] = (),
    threads: int | None = None,
    progress: parallel.Progress | None = None,
) -> Result:
    """Measure the DM of a file, an `Observation` or a psrchive.Archive, which is left unchanged.

    indicators: names, or "all". The first gives the adopted DM.
    dm_range, dm_step: absolute trial DMs. By default they are chosen from the data.
    per_pulse: measure each sub-integration or pulse, and adopt their weighted mean.
    period, first_pulse: seconds; cut a time series into pulses. With `folded`, the turn.
    window: the part to use, in turns for folded data and seconds for a time series.
    clean: "auto", "paper" or "none".
    template: a standard profile for the `template` indicator.
    cutoff: the last harmonic of the `phase` indicator.
    zap: channels to leave out, by their index in the file: "0-4,30", or a list.
    freq_range: the band to use, in MHz.
    period_search: "auto" aligns sub-integrations whose drift is significant; or "never".
    descatter: whether `entropy` undoes scattering: "auto" (where established), "never", "always".
    join, freqs, tsamp, removed_dm, folded, sign, byte_order, bit_order, products, backend,
        commands: as for `load`. With `freqs`, the source can also be a bare numpy array.
        With `join`, folded files are simultaneous bands.
    threads: for large work; default all cores, up to four. The result does not depend on it.
    progress: called as progress(stage, done, total).
    """
    options = Options(
        registry.resolve(indicators),
        None if dm_range is None else (float(dm_range[0]), float(dm_range[1])),
        dm_step,
        per_pulse,
        None if folded else period,
        first_pulse,
        None if window is None else (float(window[0]), float(window[1])),
        clean,
        None if template is None else os.fspath(template),
        cutoff,
        channel_runs(zap),
        None if freq_range is None else (float(freq_range[0]), float(freq_range[1])),
        period_search,
        descatter,
    )
    turn = period if folded else None
    reading = Reading(freqs, tsamp, removed_dm, folded, turn, sign, byte_order, bit_order, products)
    obs = _opened(source, reading, join, backend, commands)
    with parallel.working(threads, progress):
        if isinstance(obs, Bands):
            return with_zero_point(join_bands(obs, options), options)
        result = measure_either_way(obs, lambda obs: measure_observation(obs, options))
        return with_zero_point(result, options)


def _opened(
    source: Any, reading: Reading, join: bool, backend: str, commands: Sequence[str]
) -> Observation | Bands:
    if isinstance(source, Bands):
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
        if isinstance(source, Observation):
            return corrected(source, reading)
        if isinstance(source, np.ndarray):
            return corrected(arrays.observation(Header(), reading, source), reading)
    raise UsageError(
        f"cannot measure a {type(source).__name__} this way; give a path or a psrchive.Archive, or "
        "arrays in an Observation (which take no psrsh commands, packing or products)"
    )
