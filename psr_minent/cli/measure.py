"""`psr-minent FILE...`: measure each file, print its result, and write its DM back if asked."""

import contextlib
import os
from collections.abc import Generator
from typing import TYPE_CHECKING, Annotated, Any

from .. import __version__, indicators
from ..errors import UsageError
from ..io.user_data import figure_output, report_output
from ..options import DEFAULT_INDICATORS, check_backend, measuring_options, one_of
from ..output.write.targets import OVERRULED_HEADER_REASON, Destination, WriteOptions
from ..pipeline import batch
from . import flags, streams
from .console import Console
from .printers import CsvPrinter, JsonPrinter, TablePrinter
from .task import MeasureOutcome, MeasureTask
from .writing import Writer, adopted_only

if TYPE_CHECKING:
    from .report import ResultsReport


def measure(
    files: flags.Files = None,
    names: flags.Indicators = None,
    dm_range: flags.DmRange = None,
    plot: flags.PlotDirectory = None,
    as_json: flags.Json = False,
    as_csv: flags.Csv = False,
    quiet: flags.Quiet = False,
    per_pulse: flags.PerPulse = False,
    window: flags.Window = None,
    zap: flags.Zap = None,
    freq_range: flags.FreqRange = None,
    join: flags.Join = False,
    period: flags.Period = None,
    ephemeris: flags.Ephemeris = None,
    predictor: flags.Predictor = None,
    first_pulse: flags.FirstPulse = None,
    clean: flags.Clean = "auto",
    descatter: flags.Descatter = "auto",
    period_search: flags.PeriodSearch = "auto",
    dm_step: flags.DmStep = None,
    template: flags.Template = None,
    cutoff: flags.Cutoff = None,
    in_place: flags.InPlace = False,
    extension: flags.Extension = None,
    directory: flags.Directory = None,
    par: flags.Par = None,
    archive_par: flags.ArchivePar = False,
    dry_run: flags.DryRun = False,
    min_sigma: flags.MinSigma = 0.0,
    force: flags.Force = False,
    overwrite: flags.Overwrite = False,
    html: flags.Html = None,
    plot_format: flags.PlotFormat = "png",
    curves: flags.Curves = False,
    verbose: flags.Verbose = False,
    freqs: flags.Freqs = None,
    tsamp: flags.Tsamp = None,
    removed_dm: flags.RemovedDm = None,
    folded: flags.Folded = False,
    axes: flags.Axes = "auto",
    sign: flags.Sign = "auto",
    byte_order: flags.ByteOrder = "auto",
    bit_order: flags.BitOrder = "auto",
    products: flags.Products = "auto",
    file_list: flags.FileList = None,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    backend: flags.Backend = "auto",
    job: flags.Job = None,
    script: flags.Script = None,
    version: Annotated[bool, flags.flag(flags.COMMON, "--version", "Print the version.")] = False,
) -> int:
    """Measure the DM of each file by minimum entropy, beside other indicators.

    No file is changed unless you give -m or --par.

    \b
    Other commands, each with its own --help:
      psr-minent series FILE...          DM against time, with a shared template
      psr-minent update FILE... --dm X   write a given DM, or with --from saved results
      psr-minent atnf RESULTS.json...    compare saved results with the ATNF catalogue
      psr-minent info FILE...            show what the reader sees
      psr-minent simulate OUT            make a synthetic observation
      psr-minent demo [DIR]              simulate, measure, plot and write back
      psr-minent fetch-data [WORD]...    download public data to try
    """
    keywords = dict(locals())
    if version:
        print(f"psr-minent {__version__}")
        return 0

    # Check all that can be checked before any work is done.
    chosen = indicators.resolve(",".join(names or DEFAULT_INDICATORS))
    read_options, options = measuring_options(keywords, indicators=chosen, zap=",".join(zap or ()))
    destination = Destination(in_place, extension, directory)
    write_options = WriteOptions(force, overwrite, min_sigma, dry_run)
    commands = flags.psrsh_commands(job, script)
    files = flags.all_files(files, file_list)
    backend = check_backend(backend, commands)
    plot_format = one_of("--plot-format", plot_format, ("png", "pdf", "svg"))
    if not files:
        raise UsageError("no files were given; name some, or see psr-minent --help")
    if as_json and as_csv:
        raise UsageError("--json and --csv share stdout; choose one")
    if curves and not as_json:
        raise UsageError("--curves goes into the JSON; add --json")
    if scheduler and jobs > 1:
        raise UsageError("--jobs and --scheduler are two ways to share the work; choose one")
    if plot and os.path.isfile(plot):
        raise UsageError(f"--plot {plot} is a file; name a directory")
    if template and "template" not in chosen:
        raise UsageError("--template is for one indicator; add -i template")
    if destination.updates_files and read_options.overrules_header:
        raise UsageError(
            f"{OVERRULED_HEADER_REASON}; leave out -m, -e and -O, or correct the header first"
        )

    tasks = []
    other_outputs = [] if html is None else [report_output(html)]
    for group in flags.file_groups(files, join):
        figure = None
        if plot:
            figure = os.path.join(plot, f"{os.path.basename(group[0])}.{plot_format}")
            other_outputs.append(figure_output(figure))
        task = MeasureTask(
            files=group,
            read_options=read_options,
            options=options,
            backend=backend,
            commands=commands,
            template=template or None,
            plot=None if dry_run else figure,
            overwrite=overwrite,
            wants_checksums=as_json or destination.updates_files or bool(par),
            wants_picture=html is not None and not dry_run,
            quiet=quiet,
        )
        tasks.append(task)

    # No output may take the place of an input, or of another output.
    console = Console(quiet)
    writer = Writer(destination, write_options, console, par, archive_par, backend)
    writer.check(
        files, [template, file_list, script, scheduler, ephemeris, predictor], other_outputs
    )
    for output in other_outputs if dry_run else ():
        writer.report_write(output.kind, output.path)

    printer: TablePrinter | JsonPrinter | CsvPrinter = TablePrinter(verbose)
    if as_json:
        printer = JsonPrinter(curves)
    elif as_csv:
        printer = CsvPrinter()
    with contextlib.ExitStack() as stack:
        report = None
        if html is not None and not dry_run:
            from .report import HtmlPage, ResultsReport

            page = HtmlPage(report_output(html), overwrite)
            stack.callback(page.close)
            report = ResultsReport(page, chosen, console)
        outcomes = batch.run(tasks, jobs=jobs, scheduler=scheduler, progress=console.progress)
        succeeded = _deliver(outcomes, tasks, printer, writer, report)
    return 0 if succeeded else 1


def _deliver(
    outcomes: Generator[batch.Outcome, None, None],
    tasks: list[MeasureTask],
    printer: TablePrinter | JsonPrinter | CsvPrinter,
    writer: Writer,
    report: "ResultsReport | None",
) -> bool:
    """Print and write each outcome in turn, then ephemerides and page. True if all went well."""
    console = writer.console
    saves_files = bool(tasks[0].plot or report or writer.destination.updates_files or writer.pars)
    succeeded = True
    results_for_par = []
    parts = []
    with contextlib.closing(outcomes), contextlib.closing(printer), contextlib.closing(console):
        for done, plain_outcome in enumerate(outcomes, 1):
            outcome = MeasureOutcome(**vars(plain_outcome))  # a lost worker gives a plain one
            console.clear()
            printer.add(outcome)
            errors = _warn_and_write(outcome, writer)
            succeeded &= not errors
            if report:
                report.add(outcome, errors)
            if outcome.result and writer.pars:
                results_for_par.append(adopted_only(outcome.result))
            if outcome.part:
                parts.append(outcome.part)
            if streams.lost_output() and not saves_files:
                return False
            if done < len(tasks):
                console.progress("files", done, len(tasks))
    if streams.lost_output() and saves_files:
        console.error("the printed results were cut off; the work went on to the last file")
    _suggest_joining(parts, console)
    succeeded &= writer.write_results_to_pars(results_for_par)
    if report:
        succeeded &= report.write()
    return succeeded


def _warn_and_write(outcome: MeasureOutcome, writer: Writer) -> list[str]:
    """Print an outcome's error and warnings, and write its DM back. Returns all its errors."""
    errors = [outcome.error] if outcome.error else []
    if outcome.error:
        writer.console.error(outcome.error)
    result = outcome.result
    if result is None:
        return errors
    for warning in result.warnings:
        writer.console.warn(f"{result.file}: {warning}")
    if writer.destination.updates_files:
        for file in (outcome.file, *outcome.joined_files):
            if error := writer.write_archive(file, result):
                errors.append(error)
    return errors


def _suggest_joining(parts: list[Any], console: Console) -> None:
    """Say so if two of the search-mode files that were measured apart follow each other in time."""
    if len(parts) < 2:
        return
    from ..io.search_mode.join import find_consecutive_files

    pair = find_consecutive_files(parts)
    if pair:
        console.note(
            f"note: {pair[0]} and {pair[1]} look like parts of one observation, and a pulse may "
            "lie across the break; --join reads them as one"
        )
