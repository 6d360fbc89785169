"""`psr-minent FILE...`"""

import contextlib
import os
from collections.abc import Generator
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from .. import __version__, indicators
from ..errors import UsageError
from ..options import DEFAULT_INDICATORS, Options, ReadOptions, channel_runs, check_backend, one_of
from ..output.write.targets import OVERRULED, Destination, Output, guard_figure
from ..pipeline import batch
from . import reading, shared, streams
from .console import Console
from .output import CsvPrinter, JsonPrinter, Printer
from .task import Measuring

if TYPE_CHECKING:
    from .report import ResultsReport

_INDICATORS = (
    "entropy, entropy-paper, scatter, snr, phase, svd, power, structure, subband, template, or all"
)


def measure(
    files: shared.Files = None,
    names: Annotated[
        list[str] | None,
        Option(
            "-i",
            "--indicators",
            metavar="A,B",
            help=f"{_INDICATORS}. The first is adopted. [default: {','.join(DEFAULT_INDICATORS)}]",
        ),
    ] = None,
    dm_range: shared.DmRange = None,
    dm_step: Annotated[float | None, Option(metavar="S", help="Step between trial DMs.")] = None,
    per_pulse: Annotated[
        bool, Option("--per-pulse", help="A DM per sub-integration or pulse; their weighted mean.")
    ] = False,
    period: Annotated[
        float | None,
        Option(
            metavar="S",
            help="Fold search-mode data at this period, which may be apparent or barycentric. "
            "With --folded, it is the array's period.",
        ),
    ] = None,
    ephemeris: Annotated[
        str | None,
        Option(
            "-E",
            "--ephemeris",
            metavar="PAR",
            help="Fold search-mode data with this par file, which is only read.",
        ),
    ] = None,
    predictor: Annotated[
        str | None,
        Option(
            "-P",
            "--predictor",
            metavar="FILE",
            help="Fold search-mode data with this tempo polyco or tempo2 predictor.",
        ),
    ] = None,
    first_pulse: Annotated[
        float | None, Option(metavar="S", help="When the first pulse reaches the top of the band.")
    ] = None,
    window: Annotated[
        shared.Pair,
        Option(metavar="A B", help="Use this part only: turns if folded, else seconds."),
    ] = None,
    clean: Annotated[str, Option(metavar="auto|paper|none", help="RFI removal.")] = "auto",
    zap: shared.Zap = None,
    freq_range: shared.FreqRange = None,
    period_search: shared.PeriodSearch = "auto",
    descatter: Annotated[
        str, Option(metavar="auto|never|always", help="Whether entropy undoes scattering.")
    ] = "auto",
    template: Annotated[
        str | None, Option(metavar="FILE", help="Standard profile for the template indicator.")
    ] = None,
    cutoff: Annotated[
        int | None, Option(metavar="K", help="Last harmonic of the phase indicator.")
    ] = None,
    join: Annotated[
        bool,
        Option(
            "--join",
            help="The files are one observation: search-mode data split in time or by channels, "
            "or simultaneous folded bands.",
        ),
    ] = False,
    freqs: reading.Freqs = None,
    tsamp: reading.Tsamp = None,
    removed_dm: reading.RemovedDm = None,
    folded: reading.Folded = False,
    sign: reading.Sign = "auto",
    byte_order: reading.ByteOrder = "auto",
    bit_order: reading.BitOrder = "auto",
    products: reading.Products = "auto",
    axes: reading.Axes = "auto",
    as_json: shared.Json = False,
    curves: Annotated[
        bool, Option("--curves", help="Put each indicator's curve in the JSON.")
    ] = False,
    as_csv: shared.Csv = False,
    plot: Annotated[
        str | None, Option(metavar="DIR", help="Draw one figure per file here.")
    ] = None,
    plot_format: Annotated[str, Option(metavar="png|pdf", help="Format of the figures.")] = "png",
    html: shared.Html = None,
    in_place: shared.InPlace = False,
    extension: shared.Extension = None,
    directory: shared.Directory = None,
    par: shared.Par = None,
    archive_par: shared.ArchivePar = False,
    force: Annotated[
        bool,
        Option("--force", help="Write a DM that is declined, or faint and far from the old one."),
    ] = False,
    overwrite: shared.Overwrite = False,
    file_list: shared.FileList = None,
    job: shared.Job = None,
    script: shared.Script = None,
    backend: shared.Backend = "auto",
    jobs: shared.Jobs = 1,
    scheduler: shared.Scheduler = None,
    quiet: shared.Quiet = False,
    verbose: shared.Verbose = False,
    version: Annotated[bool, Option("--version", help="Print the version.")] = False,
) -> int:
    """Measure the DM of each file by minimum entropy, beside other indicators.

    \b
    Other commands, each with its own --help:
      psr-minent series FILE...          DM against time, with a shared template
      psr-minent update FILE... --dm X   write a given DM
      psr-minent atnf RESULTS.json...    compare saved results with the ATNF catalogue
      psr-minent info FILE...            show what the reader sees
      psr-minent simulate OUT            make a synthetic observation
      psr-minent demo [DIR]              simulate, measure, plot and write back
      psr-minent fetch-data [WORD]...    download public data to try
    """
    if version:
        print(f"psr-minent {__version__}")
        return 0
    chosen = indicators.resolve(",".join(names or DEFAULT_INDICATORS))
    options = Options(
        indicators=chosen,
        dm_range=dm_range,
        dm_step=dm_step,
        per_pulse=per_pulse,
        period=None if folded else period,
        first_pulse=first_pulse,
        window=window,
        clean=clean,
        template=template,
        cutoff=cutoff,
        zap=channel_runs(",".join(zap or ())),
        freq_range=freq_range,
        period_search=period_search,
        descatter=descatter,
        ephemeris=ephemeris,
        predictor=predictor,
    )
    turn = period if folded else None
    told = ReadOptions(
        freqs, tsamp, removed_dm, folded, turn, sign, byte_order, bit_order, products, axes
    )
    destination = Destination(in_place, extension, directory, overwrite)
    commands = shared.psrsh_commands(job, script)
    files = shared.all_files(files, file_list)
    backend = check_backend(backend, commands)
    plot_format = one_of("--plot-format", plot_format, ("png", "pdf", "svg"))
    for wrong, cure in (
        (not files, "no files were given; name some, or see psr-minent --help"),
        (as_json and as_csv, "--json and --csv share stdout; choose one"),
        (curves and not as_json, "--curves goes into the JSON; add --json"),
        (
            scheduler and jobs > 1,
            "--jobs and --scheduler are two ways to share the work; choose one",
        ),
        (plot and os.path.isfile(plot), f"--plot {plot} is a file; name a directory"),
        (template and "template" not in chosen, "--template is for one indicator; add -i template"),
        (
            destination.writes and told.overrules_header,
            f"{OVERRULED}; leave out -m, -e and -O, or correct the header first",
        ),
    ):
        if wrong:
            raise UsageError(cure)

    console = Console(quiet)
    writer = shared.Writer(destination, par, archive_par, force, backend, console)
    opening = {**asdict(told), "backend": backend, "commands": commands, "join": join}
    tasks = [
        Measuring(
            group,
            opening,
            asdict(options),
            plot and os.path.join(plot, f"{os.path.basename(group[0])}.{plot_format}"),
            html is not None,
            quiet,
        )
        for group in ([tuple(files)] if join else zip(files))
    ]
    figures = [Output(task.file, task.plot, guard_figure) for task in tasks if task.plot]
    also_read = [template, file_list, script, scheduler, ephemeris, predictor]
    outputs = writer.check(files, also_read, figures)
    printer = (JsonPrinter if as_json else CsvPrinter if as_csv else Printer)(verbose, curves)
    with contextlib.ExitStack() as stack:
        page = None
        if html is not None:
            from . import report

            inputs = [*files, par, *also_read]
            folders = [Output("--plot", plot), Output("-O", directory)]
            opened = report.open_page(html, inputs, outputs + folders, overwrite)
            stack.callback(opened.close)
            page = report.ResultsReport(opened, chosen, console)
        outcomes = batch.run(
            tasks, jobs, scheduler and batch.connect(scheduler), backend, console.progress
        )
        return 0 if _deliver(outcomes, len(tasks), printer, writer, bool(plot), page) else 1


def _suggest_joining(parts: list[Any], console: Console) -> None:
    if len(parts) < 2:
        return
    from ..io.search_mode.join import consecutive

    if pair := consecutive(parts):
        console.note(
            "note: {} and {} look like parts of one observation, and a pulse may lie across the "
            "break; --join reads them as one".format(*pair)
        )


def _deliver(
    outcomes: Generator[batch.Outcome, None, None],
    total: int,
    printer: Printer,
    writer: shared.Writer,
    draws: bool,
    page: "ResultsReport | None",
) -> bool:
    """Print and write each outcome in turn, then the page and ephemeris. True if all went well."""
    console, succeeded, results = writer.console, True, []
    saves, parts = draws or page or writer.destination.writes or writer.par, []
    with contextlib.closing(outcomes), contextlib.closing(printer), contextlib.ExitStack() as stack:
        stack.callback(console.clear)
        for done, outcome in enumerate(outcomes, 1):
            console.clear()
            printer.add(outcome)
            if page:
                page.add(outcome)
            if outcome.error:
                console.error(outcome.error)
                succeeded = False
            if result := outcome.result:
                for warning in result.warnings:
                    console.warn(f"{result.file}: {warning}")
                if writer.destination.writes:
                    for file in (outcome.file, *outcome.others):
                        succeeded &= writer.archive(file, result)
                if writer.par:
                    adopted = {result.adopted: replace(result[result.adopted], curve=None)}
                    results.append(replace(result, indicators=adopted, pulses=(), stacked={}))
            parts += [outcome.part] if outcome.part else []
            if streams.lost_output() and not saves:
                return False
            if done < total:
                console.progress("files", done, total)
    if streams.lost_output() and saves:
        console.error("the printed results were cut off; the work went on to the last file")
    _suggest_joining(parts, console)
    if page:
        succeeded &= page.write()
    return (writer.ephemeris(writer.par, results) if writer.par else True) and succeeded
