"""`psr-minent series`"""

import contextlib
import math
from collections.abc import Generator, Iterator, Sequence
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import UsageError
from ..io.user_data import in_directory
from ..options import Options, channel_runs, check_backend
from ..output.write.targets import Destination, Output
from ..pipeline import batch
from . import shared
from .console import Console


def series(
    files: Annotated[
        list[str] | None, Argument(metavar="FILE", show_default=False, help="Folded archives.")
    ] = None,
    template: Annotated[
        str | None, Option(metavar="FILE", help="Measure against this. [default: make one]")
    ] = None,
    save_template: Annotated[
        str | None, Option(metavar="FILE", help="Write the template that is made, as PSRFITS.")
    ] = None,
    par: Annotated[
        str | None, Option(metavar="FILE", help="Write the DMs into this ephemeris, as DMX ranges.")
    ] = None,
    dmx_window: Annotated[
        float | None, Option(metavar="DAYS", help="Epochs this close share a new DMX range.")
    ] = None,
    dmx_split: Annotated[
        bool, Option("--dmx-split", help="Split an existing DMX range between its epochs.")
    ] = False,
    tim: Annotated[
        str | None, Option(metavar="FILE", help="Write a wideband TOA for each archive here.")
    ] = None,
    tim_subbands: Annotated[
        int | None, Option(metavar="N", help="Write N ordinary TOAs for each archive instead.")
    ] = None,
    tim_subints: Annotated[
        bool, Option("--tim-subints", help="Write those for each sub-integration, as pat does.")
    ] = False,
    extension: Annotated[
        str | None, Option("-e", metavar="EXT", help="Write a copy of --par with this extension.")
    ] = None,
    directory: Annotated[
        str | None, Option("-O", metavar="DIR", help="Write a copy of --par into this directory.")
    ] = None,
    overwrite: shared.Overwrite = False,
    as_json: shared.Json = False,
    as_csv: shared.Csv = False,
    plot: Annotated[str | None, Option(metavar="PATH", help="Draw DM against time here.")] = None,
    html: shared.Html = None,
    dm_range: shared.DmRange = None,
    clean: Annotated[str, Option(metavar="auto|none", help="RFI removal.")] = "auto",
    zap: shared.Zap = None,
    freq_range: shared.FreqRange = None,
    period_search: shared.PeriodSearch = "auto",
    descatter: Annotated[
        str, Option(metavar="auto|never|always", help="Whether the zero point undoes scattering.")
    ] = "auto",
    vary_scattering: Annotated[
        str,
        Option(
            metavar="auto|never|always", help="Whether the scattering time is fitted at each epoch."
        ),
    ] = "auto",
    file_list: shared.FileList = None,
    job: shared.Job = None,
    script: shared.Script = None,
    backend: shared.Backend = "auto",
    jobs: shared.Jobs = 1,
    scheduler: shared.Scheduler = None,
    quiet: shared.Quiet = False,
) -> int:
    """Measure DM against time: one DM for each epoch, against a template made from them all.

    Simultaneous archives in different bands are one epoch. Each pulsar gets its own series.
    """
    files = list(dict.fromkeys(shared.all_files(files, file_list)))
    commands = shared.psrsh_commands(job, script)
    backend = check_backend(backend, commands)
    destination = Destination(False, extension, directory, overwrite)
    for wrong, cure in (
        (not files, "no files were given; name some, or see psr-minent series --help"),
        (as_json and as_csv, "--json and --csv share stdout; choose one"),
        (scheduler and jobs > 1, "--jobs and --scheduler both share the work; choose one"),
        (template and save_template, "--template is given, so none is made to save; choose one"),
        (destination.copies and not par, "-e and -O place a copy of the ephemeris; add --par"),
        ((dmx_split or dmx_window) and not par, "--dmx-window and --dmx-split need --par; add it"),
        (not 0 <= (dmx_window or 0) < math.inf, "--dmx-window is in days; give 0 or more"),
        (tim_subbands is not None and not tim, "--tim-subbands needs a file; add --tim FILE"),
        (
            tim_subints and not tim_subbands,
            "--tim-subints gives ordinary TOAs; add --tim-subbands N",
        ),
        (
            clean.lower() not in ("auto", "none"),
            f"a series has no --clean {clean}; choose auto or none",
        ),
    ):
        if wrong:
            raise UsageError(cure)
    options = Options(
        dm_range=dm_range,
        clean=clean,
        zap=channel_runs(",".join(zap or ())),
        freq_range=freq_range,
        period_search=period_search,
        descatter=descatter,
    )

    from ..numerics import parallel
    from ..series.build import build_series
    from ..series.output.dmx_layout import Ranges
    from ..series.read_template import read_template
    from ..series.records import ReadArchive
    from ..series.settings import SeriesOptions
    from .series_output import Outputs, print_series

    settings = SeriesOptions(
        options=options,
        vary_scattering=vary_scattering,
        subbands=tim_subbands,
        subints=tim_subints,
        thumbnails=html is not None,
    )
    console = Console(quiet)
    inputs = [*files, template, par, file_list, script, scheduler]
    if save_template is not None:
        save_template = in_directory(save_template, "template.fits")
    outputs = Outputs(
        inputs=inputs,
        plot=plot,
        template=save_template,
        tim=None if tim is None else in_directory(tim, "toas.tim"),
        ordinary_toas=tim_subbands is not None,
        par=par,
        ranges=Ranges(dmx_window or 0.0, dmx_split, fitted=bool(tim and not tim_subbands)),
        destination=destination,
        console=console,
    )
    targets = outputs.check()

    def run(tasks: Sequence[batch.Task], reader: str) -> Generator[batch.Outcome, None, None]:
        client = scheduler and batch.connect(scheduler)
        return batch.run(tasks, jobs, client, reader, console.progress)

    with contextlib.ExitStack() as stack:
        page = None
        if html is not None:
            from . import report

            targets += [Output("--plot", plot), Output("-O", directory)]
            page = report.open_page(html, inputs, targets, overwrite)
            stack.callback(page.close)
        given = read_template(template) if template else None
        outcomes = run([ReadArchive(file, settings, backend, commands) for file in files], backend)
        failed: list[batch.Outcome] = []
        stack.callback(console.clear)
        with contextlib.closing(outcomes), parallel.working(None, console.progress):
            archives = _read(outcomes, len(files), failed, console)
            found = build_series(archives, settings, given)
        console.clear()
        for one in found:
            for warning in one.warnings:
                console.warn(f"{one.source}: {warning}")
        written = outputs.write(found)
        print_series(found, failed, "json" if as_json else "csv" if as_csv else "table")
        if page:  # drawing reads no archive, so it needs no shelter from PSRCHIVE
            written &= report.write_series(
                page, found, failed, lambda tasks: run(tasks, "builtin"), console
            )
    return 0 if written and not failed else 1


def _read(
    outcomes: Iterator[batch.Outcome], total: int, failed: list[batch.Outcome], console: Console
) -> Iterator[Any]:
    """The archives that could be read. The others are reported, and added to `failed`."""
    for done, outcome in enumerate(outcomes, 1):
        if outcome.error:
            console.error(outcome.error)
            failed.append(outcome)
        else:
            for warning in outcome.result.record.warnings:
                console.warn(f"{outcome.file}: {warning}")
            yield outcome.result
        console.progress("files", done, total)
