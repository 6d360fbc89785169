"""`measure`: open the source, check the user's arguments, and hand both to the pipeline.

The steps themselves are in pipeline/measure_observation.py. On the way there, pipeline/guesses.py
and pipeline/refdm.py may try a second reading of a file that is ambiguous. Most are not.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .. import indicators as registry
from ..errors import PathLike
from ..numerics import parallel, units
from ..observation import Observation
from ..options import DEFAULT_INDICATORS, Options, measuring_options, record_options
from ..pipeline.guesses import measure_resolving_guesses
from ..result import Result
from .sources import (
    FoldedBands,
    file_checksums,
    file_names,
    is_folded,
    is_from_files,
    open_source,
    open_template,
)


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
    template: PathLike | Observation | ArrayLike | None = None,
    cutoff: int | None = None,
    zap: str | Iterable[int | tuple[int, int]] | ArrayLike | None = None,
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

    indicators: the names of the indicators to run, or "all". The first gives the adopted DM.
    dm_range: the lowest and highest absolute DM to search. By default the data decide.
    dm_step: the step in DM of the indicators' curves. Only `entropy-paper` is limited to it, and
        the others refine between steps.
    per_pulse: measure each sub-integration or pulse, and adopt their weighted mean.
    period: fold search-mode data at this many seconds, which may be apparent or barycentric.
        With `folded`, it is the period of an array that is folded already.
    ephemeris, predictor: fold them with this par file, or this polyco or tempo2 predictor.
    first_pulse: the time in seconds at which their first pulse reaches the top of the band.
    window: the part to use, in turns for folded data and in seconds for search-mode data.
    clean: how RFI is removed: "auto", "paper" or "none".
    template: the standard profile of the `template` indicator. It may be a file, an
        `Observation`, a psrchive.Archive, a profile (nbin,), or a dedispersed portrait
        (nchan, nbin) in the channels of the data.
    cutoff: the last harmonic that the `phase` indicator uses.
    zap: the channels to leave out, counted from 0 in the file's order: text such as "0-4,30", a
        list of numbers, or a boolean mask (nchan,) or (nrow, nchan) that is true for them.
    freq_range: the band to use, in MHz.
    period_search: "auto" aligns sub-integrations whose drift is significant, and "never" does not.
    descatter: when `entropy` undoes scattering and the smearing in a channel: "auto" (each where
        the data establish it), "never" or "always".
    join: `source` is a list of files that make one observation. They may be search-mode data, as
        for `load`, or simultaneous folded bands. With `per_pulse`, they may be archives that follow
        each other in time, or their folder.
    freqs, tsamp, removed_dm, folded, sign, byte_order, bit_order, products, axes, backend,
        commands: these are as for `load`. With `freqs`, the source can be a bare NumPy array.
    threads: how many to use for large work. The default is one for each core, up to four. The
        result does not depend on it.
    progress: a function that is called as progress(stage, done, total).

    Astropy quantities are converted.
    """
    keywords = dict(locals())
    read_options, options = measuring_options(
        keywords, indicators=registry.resolve(indicators), window=None
    )
    opened = open_source(
        source, read_options, join=join, per_pulse=per_pulse, backend=backend, commands=commands
    )

    # Only the data can say which unit a window has to be converted to.
    window = units.to_number(window, units.TURNS if is_folded(opened) else units.SECONDS, "window")
    options = replace(options, window=window)
    is_archive = is_from_files(source) and is_folded(opened)
    checksums = file_checksums(file_names(source, join)) if is_archive else ()
    with parallel.use_threads(threads, progress):
        result = measure_opened(opened, options, template)
    record = record_options(read_options, options, template=template, commands=commands, join=join)
    return replace(result, options=record, checksums=checksums)


def measure_opened(opened: Observation | FoldedBands, options: Options, template: Any) -> Result:
    """Measure one observation or several joined bands. `template` is as for `measure`."""
    if isinstance(template, str) and not template:
        template = None
    if isinstance(opened, Observation) and template is None:
        return measure_resolving_guesses(opened, options, None)

    # The usual run, above, starts quicker without these.
    from ..series.join_bands import join_bands
    from ..series.template.read import allow_for_template

    first = opened if isinstance(opened, Observation) else opened.observations[0]
    standard = None if template is None else open_template(template, first, options.period)
    if isinstance(opened, Observation):
        result = measure_resolving_guesses(opened, options, standard)
    else:
        result = join_bands(opened.observations, opened.timings, options, standard)
    return allow_for_template(result, standard) if standard else result
