"""`measure_series`, and the `Series` that it returns."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ..errors import MinentError, PathLike, UsageError
from ..io import bindings
from ..io.formats import load
from ..io.psrfits.clock import ArchiveTiming
from ..io.user_data import resolve_output_path
from ..numerics import parallel
from ..numerics.formatting import Summary, with_error
from ..observation import Observation
from ..options import check_backend
from ..output.csv_rows import to_astropy
from ..output.write.targets import WriteOptions
from ..pipeline import batch
from ..result import saved_fields
from ..series import types
from ..series.build import build_series
from ..series.output import text, tim
from ..series.records import ReadArchive, ReducedArchive, reduce_archive
from ..series.settings import SeriesOptions, series_options
from .sources import is_path, open_template

if TYPE_CHECKING:
    from astropy.table import Table

_MAX_TEXT_EPOCHS = 6  # in a repr
_MAX_HTML_EPOCHS = 20  # in a notebook's table
_IN_MEMORY = ArchiveTiming(
    untimed_reason="only a file gives its epoch exactly enough; give the file's name"
)


@dataclass(frozen=True, repr=False)
class Series(types.DmSeries):
    """One pulsar's barycentric DM against time.

    source: the pulsar's name.
    zero_point: its `dm` is the epochs' weighted mean, or a saved template's DM, and its `err` is
        the total error that they all share. It is None if no epoch is "ok".
    epochs: in order of time. Each has an `mjd`, a `dm_bary`, an `err` relative to the other
        epochs, a `status`, a `reason` if it was declined, and its `files`.
    warnings: about the series as a whole.
    file_warnings: about single archives. JSON does not hold them.
    """

    file_warnings: tuple[str, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        return self._summary(_MAX_TEXT_EPOCHS).text()

    def _repr_html_(self) -> str:
        """The table that Jupyter shows."""
        return self._summary(_MAX_HTML_EPOCHS).html()

    def to_table(self) -> "Table":
        """An astropy table with a row for each epoch, and the columns of `series --csv`."""
        return to_astropy(text.csv_rows(self), text.CSV_COLUMNS)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Series":
        """The series whose JSON form, from any release, is `saved`.

        It can be tabulated, drawn and written as DMX ranges. JSON holds no TOAs and no template.
        """
        if "epochs" not in saved:
            raise UsageError('this is not one series; give an entry of the JSON\'s "series" list')
        zero_point = None
        if saved.get("zero_point"):
            zero_point = types.ZeroPoint(**saved_fields(types.ZeroPoint, saved["zero_point"]))
        return cls(
            source=saved.get("source", ""),
            zero_point=zero_point,
            epochs=tuple(map(types.Epoch.from_dict, saved["epochs"])),
            warnings=tuple(saved.get("warnings", ())),
            options=dict(saved.get("options", {})),
        )

    def write_toas(self, path: PathLike, *, overwrite: bool = False) -> tim.TimFile:
        """Write a .tim file, and return the `count` of its TOAs and any `notes` on them.

        They are wideband TOAs, unless the series was measured with `tim_subbands`. The file
        replaces only our own unchanged TOAs of archives that this series has too. With `overwrite`
        it replaces other files too, but never data.
        """
        name = resolve_output_path(path, "toas.tim")
        return tim.write_tim(self, name, WriteOptions(overwrite=overwrite))

    def save_template(self, path: PathLike, *, overwrite: bool = False) -> list[str]:
        """Write the template that was made from the epochs as PSRFITS, and return its files' names.

        There is a further file for each further set of channels and bins that the archives have.
        What each may replace is as for `write_toas`.
        """
        from ..series.output import template_file  # it imports astropy, which is slow

        layouts = template_file.template_files(self, resolve_output_path(path, "template.fits"))
        for name in layouts:
            template_file.template_output(name, self).check(overwrite)
        for name, layout in layouts.items():
            template_file.save_template(self, name, layout, WriteOptions(overwrite=overwrite))
        return list(layouts)

    def _summary(self, max_epochs: int) -> Summary:
        """The few lines that stand for this series, with its first and last epochs."""
        title = f"Series of {self.source or 'an unnamed pulsar'}, {text.count_epochs(self)}"
        if self.zero_point:
            title += f", zero point {with_error(self.zero_point.dm, self.zero_point.err)}"
        heading, *rows = (row[:5] for row in text.table_rows(self))
        if len(rows) > max_epochs:
            half = max_epochs // 2
            rows = [*rows[:half], ["...", "", "", "", ""], *rows[-half:]]
        notes = [f"Warning: {warning}" for warning in (*self.warnings, *self.file_warnings)]
        return Summary(title, [heading, *rows], (0, 1, 2, 3), notes)


def measure_series(
    files: "PathLike | Iterable[PathLike | Observation | Any]",
    *,
    template: PathLike | Observation | Series | ArrayLike | None = None,
    vary_scattering: str = "auto",
    tim_subbands: int | None = None,
    tim_subints: bool = False,
    dm_range: tuple[float, float] | None = None,
    clean: str = "auto",
    zap: str | Iterable[int | tuple[int, int]] | ArrayLike | None = None,
    freq_range: tuple[float, float] | None = None,
    period_search: str = "auto",
    descatter: str = "auto",
    backend: str = "auto",
    commands: Sequence[str] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: parallel.Progress | None = None,
) -> Series:
    """Measure one pulsar's DM against time, from folded archives in any order.

    Simultaneous archives in different bands are one epoch. A file that cannot be read raises a
    `MinentError`. One that gives no DM is an epoch whose status is not "ok".

    files: each is a path, an `Observation` or a psrchive.Archive. Only paths can give TOAs, or
        bands that are tied in phase.
    template: measure against this, which is as for `measure` or an earlier `Series`. By default a
        template is made from the archives.
    vary_scattering: whether the scattering time is fitted at each epoch: "auto", "never" or
        "always".
    tim_subbands: keep this many ordinary TOAs of each archive for `Series.write_toas`.
    tim_subints: keep that many of each sub-integration.
    dm_range, clean, zap, freq_range, period_search, backend, commands, threads, progress: these
        are as for `measure`, but `clean` cannot be "paper".
    descatter: whether the zero point undoes scattering: "auto", "never" or "always".
    jobs, scheduler: read the files in this many processes, or on this Dask cluster. A script that
        uses `jobs` needs the usual `if __name__ == "__main__":`.
    """
    options = series_options(locals())  # This takes each option from the argument of its name.
    backend = check_backend(backend, commands)
    if jobs < 1:
        raise UsageError(f"--jobs {jobs} is not possible; give 1 or more")
    paths, observations = _sort_sources(files, commands)

    standard = None
    if isinstance(template, Series):
        standard = _own_template(template)
    elif template is not None:
        first = load(paths[0], backend=backend, commands=commands) if paths else observations[0]
        standard = open_template(template, first)

    tasks = [ReadArchive(path, options, backend, commands) for path in paths]
    file_warnings: list[str] = []
    with parallel.use_threads(threads, progress):
        outcomes = batch.run(tasks, jobs=jobs, scheduler=scheduler, threads=threads)
        with contextlib.closing(outcomes):
            archives = _reduce_all(outcomes, observations, options, file_warnings)
            count = len(paths) + len(observations)
            found = build_series(
                parallel.with_progress("files", archives, count), options, standard
            )
    if len(found) > 1:
        names = ", ".join(one.source or "one with no name" for one in found)
        raise MinentError(f"the files are of {len(found)} pulsars ({names}); give those of one")
    return Series(**vars(found[0]), file_warnings=tuple(file_warnings))


def _sort_sources(files: Any, commands: Sequence[str]) -> tuple[list[str], list[Observation]]:
    """The paths among `files`, each once, and the rest as observations with names of their own."""
    is_single = is_path(files) or isinstance(files, Observation) or bindings.is_archive(files)
    paths, observations = [], []
    for source in [files] if is_single or not isinstance(files, Iterable) else files:
        if is_path(source):
            paths.append(os.fspath(source))
        elif bindings.is_archive(source):
            observations.append(bindings.from_archive(source, commands, "auto"))
        elif isinstance(source, Observation) and not commands:
            observations.append(source)
        else:
            raise UsageError(
                f"cannot make a series of a {type(source).__name__} this way; give paths, "
                "psrchive.Archives, or Observations (which take no psrsh commands)"
            )
    if not (paths or observations):
        raise UsageError("no files were given; name some")

    counts = Counter(obs.header.file for obs in observations)
    for index, obs in enumerate(observations):
        if counts[obs.header.file] > 1:
            header = replace(obs.header, file=f"{obs.header.file}[{index}]")
            observations[index] = replace(obs, header=header)
    return list(dict.fromkeys(paths)), observations


def _own_template(series: Series) -> Any:
    """The template that an earlier series made."""
    if series.template is None:
        raise UsageError("that series holds no template; give the file that it was saved in")
    return series.template


def _reduce_all(
    outcomes: Iterable[batch.Outcome],
    observations: Iterable[Observation],
    options: SeriesOptions,
    warnings: list[str],
) -> Iterator[ReducedArchive]:
    """Yield the files' reduced archives and then the observations', and add to `warnings`."""

    def noted(archive: ReducedArchive) -> ReducedArchive:
        record = archive.record
        warnings.extend(f"{record.file}: {warning}" for warning in record.warnings)
        return archive

    for outcome in outcomes:
        if outcome.error:
            raise MinentError(outcome.error)
        yield noted(outcome.result)
    for obs in observations:
        yield noted(reduce_archive(obs, options, _IN_MEMORY))
