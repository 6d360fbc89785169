"""Every flag of the commands that read, measure and write, with its help.

Each belongs to a section of `--help`. A command takes a flag as a parameter that has the name of
the keyword in Python.
"""

from typing import Annotated, Any

from typer import Argument, Option

from ..io.files.text import read_entries, read_file_list
from ..options import DEFAULT_INDICATORS

# The sections of --help, in order.
COMMON = "Common options"
SELECTING = "Choosing what to measure"
FOLDING = "Folding search-mode data"
TUNING = "Tuning the measurement"
WRITING = "Writing the DM back"
TIMING = "TOAs and ephemerides"
SHOWING = "More output"
READING = "Describing an array, or correcting a header"
RUNNING = "Many files, and PSRCHIVE"
SECTIONS = (COMMON, SELECTING, FOLDING, TUNING, WRITING, TIMING, SHOWING, READING, RUNNING)

Pair = tuple[float, float] | None


def flag(section: str, usage: str, text: str, **limits: Any) -> Any:
    """A flag in this `section` of the help. `usage` is its names and its value, as in "-e EXT"."""
    words = usage.split()
    names = [word for word in words if word.startswith("-")]
    metavar = " ".join(words[len(names) :]) or None
    return Option(*names, metavar=metavar, help=text, rich_help_panel=section, **limits)


Files = Annotated[
    list[str] | None,
    Argument(metavar="FILE", show_default=False, help="Archives, search-mode files or arrays."),
]

Indicators = Annotated[
    list[str] | None,
    flag(
        COMMON,
        "-i --indicators A,B",
        "Run these indicators: entropy, entropy-paper, scatter, snr, phase, svd, power, structure, "
        "subband, template, or all. The first gives the adopted DM. "
        f"[default: {','.join(DEFAULT_INDICATORS)}]",
    ),
]
DmRange = Annotated[
    Pair, flag(COMMON, "--dm-range LO HI", "Search these absolute DMs. [default: set by the data]")
]
PlotDirectory = Annotated[
    str | None, flag(COMMON, "--plot DIR", "Draw a figure of each file in this directory.")
]
Json = Annotated[bool, flag(COMMON, "--json", "Print JSON in place of the table.")]
Csv = Annotated[bool, flag(COMMON, "--csv", "Print CSV in place of the table.")]
Quiet = Annotated[bool, flag(COMMON, "-q --quiet", "Print no progress, notes or warnings.")]

PerPulse = Annotated[
    bool,
    flag(
        SELECTING,
        "--per-pulse",
        "Measure each sub-integration or single pulse, and adopt their weighted mean.",
    ),
]
Window = Annotated[
    Pair,
    flag(
        SELECTING,
        "--window A B",
        "Use only this part: turns of folded data, or seconds of search-mode data.",
    ),
]
Zap = Annotated[
    list[str] | None,
    flag(SELECTING, "--zap 0-4,30-39", "Leave out these channels, which are counted from 0."),
]
FreqRange = Annotated[Pair, flag(SELECTING, "--freq-range LO HI", "Use only this band, in MHz.")]
Join = Annotated[
    bool,
    flag(
        SELECTING,
        "--join",
        "Treat the files as one observation. They may be search-mode data that were split in time "
        "or by channels or, when measuring, simultaneous folded bands. With --per-pulse, they may "
        "be archives of one pulse each, or their folder.",
    ),
]

Period = Annotated[
    float | None,
    flag(
        FOLDING,
        "--period S",
        "Fold at this period in seconds, which may be apparent or barycentric. With --folded, it "
        "is the period of the array.",
    ),
]
Ephemeris = Annotated[
    str | None, flag(FOLDING, "-E --ephemeris PAR", "Fold with this par file, which is only read.")
]
Predictor = Annotated[
    str | None,
    flag(FOLDING, "-P --predictor FILE", "Fold with this tempo polyco or tempo2 predictor."),
]
FirstPulse = Annotated[
    float | None,
    flag(FOLDING, "--first-pulse S", "The first pulse reaches the top of the band at this time."),
]

Clean = Annotated[
    str,
    flag(TUNING, "--clean auto|paper|none", "Remove RFI by our tests, as the paper does, or not."),
]
Descatter = Annotated[
    str,
    flag(
        TUNING,
        "--descatter auto|never|always",
        "When entropy undoes scattering. With auto, it does where a tail is established.",
    ),
]
PeriodSearch = Annotated[
    str,
    flag(
        TUNING,
        "--period-search auto|never",
        "Whether to align sub-integrations that drift in phase.",
    ),
]
DmStep = Annotated[
    float | None, flag(TUNING, "--dm-step S", "Space the trial DMs of the curves by this much.")
]
Template = Annotated[
    str | None,
    flag(
        TUNING, "--template FILE", "Give the template indicator this standard profile or portrait."
    ),
]
Cutoff = Annotated[
    int | None, flag(TUNING, "--cutoff K", "Let the phase indicator use harmonics up to this one.")
]

InPlace = Annotated[bool, flag(WRITING, "-m", "Write the DM into each archive, in place.")]
Extension = Annotated[
    str | None, flag(WRITING, "-e EXT", "Write it into copies that have this extension.")
]
Directory = Annotated[
    str | None, flag(WRITING, "-O DIR", "Write it into copies in this directory.")
]
PAR_HELP = "Repeat it, or give a directory, for several pulsars."
Par = Annotated[
    list[str] | None,
    flag(
        WRITING,
        "--par FILE",
        f"Write it into this ephemeris: in place, or where -e or -O say. {PAR_HELP}",
    ),
]
ArchivePar = Annotated[
    bool, flag(WRITING, "--archive-par", "Also update the ephemeris inside each archive written.")
]
DryRun = Annotated[
    bool, flag(WRITING, "--dry-run", "Say what each write would change, and write nothing.")
]
MinSigma = Annotated[
    float, flag(WRITING, "--min-sigma N", "Change a DM only if it moves by over N err_total.")
]
Force = Annotated[
    bool,
    flag(
        WRITING,
        "--force",
        "Write a DM even if it is declined or in doubt, or the ephemeris has a better one.",
    ),
]
OVERWRITE_HELP = (
    "Let an output replace a file that this run does not make again in full. Observations and "
    "ephemerides are never replaced."
)
Overwrite = Annotated[bool, flag(WRITING, "--overwrite", OVERWRITE_HELP)]

Html = Annotated[
    str | None, flag(SHOWING, "--html FILE", "Write one page for a browser, with every figure.")
]
PlotFormat = Annotated[
    str, flag(SHOWING, "--plot-format png|pdf|svg", "Save the figures of --plot in this format.")
]
Curves = Annotated[bool, flag(SHOWING, "--curves", "Add each indicator's curve to the JSON.")]
Verbose = Annotated[
    bool,
    flag(
        SHOWING, "-v --verbose", "Also list what was dropped as RFI, the settings and every pulse."
    ),
]

Freqs = Annotated[
    Pair,
    flag(READING, "--freqs FIRST LAST", "The first and last channels have these centres, in MHz."),
]
Tsamp = Annotated[float | None, flag(READING, "--tsamp S", "A sample lasts this many seconds.")]
RemovedDm = Annotated[
    float | None,
    flag(READING, "--removed-dm X", "The samples are dedispersed already, at this DM."),
]
Folded = Annotated[
    bool, flag(READING, "--folded", "The array is folded, and --period is its period.")
]
Axes = Annotated[
    str,
    flag(
        READING,
        "--axes auto|freq,time|time,freq",
        "An array's axes, or a table's lines and columns, are in this order.",
    ),
]
Sign = Annotated[
    str,
    flag(
        READING, "--sign auto|signed|unsigned", "Whether search-mode samples are signed integers."
    ),
]
ByteOrder = Annotated[
    str,
    flag(
        READING,
        "--byte-order auto|big|little",
        "Whether samples of over 8 bits are big-endian or little-endian.",
    ),
]
BitOrder = Annotated[
    str,
    flag(
        READING,
        "--bit-order auto|high|low",
        "Whether a byte that holds several samples has the first in its high or its low bits.",
    ),
]
Products = Annotated[
    str,
    flag(
        READING,
        "--products auto|AABB|IQUV",
        "Whether total intensity is the sum of the first two polarisations, or the first alone.",
    ),
]

FileList = Annotated[
    str | None, flag(RUNNING, "-M LIST", "Also take the files that this file lists, one to a line.")
]
Jobs = Annotated[int, flag(RUNNING, "--jobs N", "Work in this many processes.", min=1, max=1024)]
Scheduler = Annotated[
    str | None, flag(RUNNING, "--scheduler ADDRESS", "Work on this Dask cluster.")
]
Backend = Annotated[
    str,
    flag(
        RUNNING,
        "--backend auto|psrchive|builtin",
        "Read and write with PSRCHIVE's bindings or with our own code. With auto, PSRCHIVE is used "
        "if it is installed.",
    ),
]
Job = Annotated[
    list[str] | None, flag(RUNNING, "-j CMDS", "Run these psrsh commands before measuring.")
]
Script = Annotated[
    str | None, flag(RUNNING, "-J SCRIPT", "Run this psrsh script before measuring.")
]


def psrsh_commands(job: list[str] | None, script: str | None) -> list[str]:
    """The commands of -j, then those in the -J script."""
    commands = [part.strip() for text in job or [] for part in text.split(",") if part.strip()]
    if script:
        commands += read_entries(script, "a psrsh script")
    return commands


def all_files(files: list[str] | None, file_list: str | None) -> list[str]:
    """The files on the command line, then those in the -M list."""
    listed = read_file_list(file_list) if file_list else []
    return [*(files or []), *listed]


def file_groups(files: list[str], join: bool) -> list[tuple[str, ...]]:
    """The files of each observation: all of them with --join, and otherwise one."""
    if not join:
        return [(file,) for file in files]
    from ..io.join_archives import with_folders_listed  # --help does without NumPy

    return [tuple(with_folders_listed(files))]
