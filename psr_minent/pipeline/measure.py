"""`measure`: check the user's arguments, open the source, and go the whole way."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

from .. import indicators as registry
from ..errors import PathLike, UsageError
from ..io import bindings
from ..io.formats import load
from ..numerics import parallel
from ..observation import Observation
from ..options import DEFAULT_INDICATORS, Options, channel_runs
from ..result import Result
from .whole_way import measure_observation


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
    zap: str | Iterable[int | tuple[int, int]] | None = None,
    freq_range: tuple[float, float] | None = None,
    period_search: str = "auto",
    descatter: str = "auto",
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
    zap: channels to leave out, by their index in the file: "0-4,30", or a list.
    freq_range: the band to use, in MHz.
    period_search: "auto" aligns sub-integrations whose drift is significant; or "never".
    descatter: whether `entropy` undoes scattering: "auto" (where established), "never", "always".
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
        channel_runs(zap),
        None if freq_range is None else (float(freq_range[0]), float(freq_range[1])),
        period_search,
        descatter,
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
    with parallel.working(threads, progress):
        return measure_observation(obs, options)
