"""`psr-minent series`: read each archive, make each pulsar's series, and print and write it."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any

from typer import Argument

from ..errors import UsageError
from ..io.user_data import report_output, resolve_output_path
from ..numerics import parallel
from ..options import check_backend
from ..output.write.targets import Destination, WriteOptions
from ..pipeline import batch
from ..series.settings import series_options
from . import flags
from .console import Console
from .flags import COMMON, TIMING, TUNING, WRITING, flag
from .writing import Writer

_Archives = Annotated[
    list[str] | None, Argument(metavar="FILE", show_default=False, help="Folded archives.")
]
_Plot = Annotated[str | None, flag(COMMON, "--plot PATH", "Draw DM against time here.")]
_Template = Annotated[
    str | None,
    flag(COMMON, "--template FILE", "Measure against this. [default: make one from the archives]"),
]
_SaveTemplate = Annotated[
    str | None, flag(COMMON, "--save-template FILE", "Write the template that is made, as PSRFITS.")
]
_Tim = Annotated[
    str | None, flag(TIMING, "--tim FILE", "Write a wideband TOA for each archive here.")
]
_TimSubbands = Annotated[
    int | None, flag(TIMING, "--tim-subbands N", "Write N ordinary TOAs for each archive instead.")
]
_TimSubints = Annotated[
    bool, flag(TIMING, "--tim-subints", "Write those for each sub-integration, as pat does.")
]
_Par = Annotated[
    list[str] | None,
    flag(
        TIMING, "--par FILE", f"Write the DMs into this ephemeris, as DMX ranges. {flags.PAR_HELP}"
    ),
]
_DmxWindow = Annotated[
    float | None, flag(TIMING, "--dmx-window DAYS", "Let epochs this close share a new DMX range.")
]
_DmxSplit = Annotated[
    bool, flag(TIMING, "--dmx-split", "Split an existing DMX range between its epochs.")
]
_Extension = Annotated[
    str | None, flag(TIMING, "-e EXT", "Write a copy of --par with this extension.")
]
_Directory = Annotated[
    str | None, flag(TIMING, "-O DIR", "Write a copy of --par into this directory.")
]
_Clean = Annotated[str, flag(TUNING, "--clean auto|none", "Whether to remove RFI.")]
_Descatter = Annotated[
    str, flag(TUNING, "--descatter auto|never|always", "When the zero point undoes scattering.")
]
_VaryScattering = Annotated[
    str,
    flag(
        TUNING,
        "--vary-scattering auto|never|always",
        "When the scattering time is fitted at each epoch. With auto, the epochs decide.",
    ),
]
_MinSigma = Annotated[
    float, flag(WRITING, "--min-sigma N", "Change a DMX range only if it moves by over N errors.")
]
_Force = Annotated[
    bool,
    flag(
        WRITING, "--force", "Write DMX even over better values, or beside terms that are in doubt."
    ),
]


def series(
    files: _Archives = None,
    plot: _Plot = None,
    template: _Template = None,
    save_template: _SaveTemplate = None,
    dm_range: flags.DmRange = None,
    as_json: flags.Json = False,
    as_csv: flags.Csv = False,
    quiet: flags.Quiet = False,
    zap: flags.Zap = None,
    freq_range: flags.FreqRange = None,
    clean: _Clean = "auto",
    descatter: _Descatter = "auto",
    vary_scattering: _VaryScattering = "auto",
    period_search: flags.PeriodSearch = "auto",
    tim: _Tim = None,
    tim_subbands: _TimSubbands = None,
    tim_subints: _TimSubints = False,
    par: _Par = None,
    dmx_window: _DmxWindow = None,
    dmx_split: _DmxSplit = False,
    extension: _Extension = None,
    directory: _Directory = None,
    html: flags.Html = None,
    dry_run: flags.DryRun = False,
    min_sigma: _MinSigma = 0.0,
    force: _Force = False,
    overwrite: flags.Overwrite = False,
    file_list: flags.FileList = None,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    backend: flags.Backend = "auto",
    job: flags.Job = None,
    script: flags.Script = None,
) -> int:
    """Measure DM against time: one DM for each epoch, against a template made from them all.

    Simultaneous archives in different bands are one epoch. Each pulsar gets its own series.
    """
    keywords = dict(locals(), zap=",".join(zap or ()))

    # Check all that can be checked before any work is done.
    files = list(dict.fromkeys(flags.all_files(files, file_list)))
    commands = flags.psrsh_commands(job, script)
    backend = check_backend(backend, commands)
    destination = Destination(extension=extension, directory=directory)
    write_options = WriteOptions(force, overwrite, min_sigma, dry_run)
    if not files:
        raise UsageError("no files were given; name some, or see psr-minent series --help")
    if as_json and as_csv:
        raise UsageError("--json and --csv share stdout; choose one")
    if scheduler and jobs > 1:
        raise UsageError("--jobs and --scheduler both share the work; choose one")
    if template and save_template:
        raise UsageError("--template is given, so none is made to save; choose one")
    if destination.makes_copies and not par:
        raise UsageError("-e and -O place a copy of the ephemeris; add --par")
    if (dmx_split or dmx_window) and not par:
        raise UsageError("--dmx-window and --dmx-split need --par; add it")
    if dmx_window is not None and not 0 <= dmx_window < math.inf:
        raise UsageError("--dmx-window is in days; give 0 or more")
    if tim_subbands is not None and not tim:
        raise UsageError("--tim-subbands needs a file; add --tim FILE")
    draws_page = html is not None and not dry_run
    options = series_options(keywords | {"commands": commands}, thumbnails=draws_page)

    # These are slow to import, and --help does without them.
    from ..series.build import build_series
    from ..series.output.dmx_layout import DmxOptions
    from ..series.records import ReadArchive
    from ..series.template.read import read_template
    from .series_output import SeriesWriter, print_series

    # No output may take the place of an input, or of another output.
    console = Console(quiet)
    toas_hold_dms = bool(tim) and tim_subbands != 1
    writer = Writer(destination, write_options, console, par)
    series_writer = SeriesWriter(
        writer=writer,
        plot=plot,
        template=None
        if save_template is None
        else resolve_output_path(save_template, "template.fits"),
        tim=None if tim is None else resolve_output_path(tim, "toas.tim"),
        dmx_options=DmxOptions(
            window=dmx_window or 0.0,
            split=dmx_split,
            fit_new=toas_hold_dms,
            with_jumps=bool(tim),
        ),
    )
    reports = [] if html is None else [report_output(html)]
    series_writer.check([*files, template, file_list, script, scheduler], reports)
    if html is not None and dry_run:
        writer.report_write("the report", html)

    run_tasks = partial(batch.run, jobs=jobs, scheduler=scheduler, progress=console.progress)
    with contextlib.closing(console), contextlib.ExitStack() as stack:
        page = None
        if draws_page:
            from . import report

            page = report.HtmlPage(reports[0], overwrite)
            stack.callback(page.close)

        standard = read_template(template) if template else None
        tasks = [ReadArchive(file, options, backend, commands) for file in files]
        outcomes = run_tasks(tasks)
        failed: list[batch.Outcome] = []
        with contextlib.closing(outcomes), parallel.use_threads(None, console.progress):
            archives = _readable_archives(outcomes, len(files), failed, console)
            all_series = build_series(archives, options, standard)

        console.clear()
        for one_series in all_series:
            for warning in one_series.warnings:
                console.warn(f"{one_series.source}: {warning}")
        written = series_writer.write(all_series)
        print_series(all_series, failed, as_json=as_json, as_csv=as_csv)
        if page:
            written &= report.write_series(page, all_series, failed, run_tasks, console)
    return 0 if written and not failed else 1


def _readable_archives(
    outcomes: Iterator[batch.Outcome], total: int, failed: list[batch.Outcome], console: Console
) -> Iterator[Any]:
    """Yield the archives that could be read. The others are reported, and added to `failed`."""
    for done, outcome in enumerate(outcomes, 1):
        if outcome.error:
            console.error(outcome.error)
            failed.append(outcome)
        else:
            for warning in outcome.result.record.warnings:
                console.warn(f"{outcome.file}: {warning}")
            yield outcome.result
        console.progress("files", done, total)
