"""Write a series' TOAs as a .tim file in tempo2's format.

See "TOAs" in docs/timing.md.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from ...errors import MinentError, PathLike, file_error
from ...io.user_data import OutputFile
from ...numerics.observatory import site_code
from ...numerics.units import SECONDS_PER_DAY
from ...output.write.targets import WriteOptions
from ..types import ArchiveToas, DmSeries, Member, Toa
from .inputs import series_inputs

PROC_FLAG = "psr-minent"  # Every TOA has this as its -proc.
_HEADER = "FORMAT 1\nC TOAs from psr-minent series\n"
# A line whose first word matches this is not read as a TOA. tempo2 takes one that starts with C for
# a comment, and PINT takes the others for commands.
_COMMENT_OR_COMMAND = re.compile(
    r"C|.$|DITHER|EFAC|EM(AX|AP|IN)|END|EQUAD|FM(AX|IN)|FORMAT|INCLUDE|INFO|JUMP|MODE|NOSKIP|PHA"
    r"|SEARCH|SIGMA|SIM|SKIP|TIME|TRACK|ZAWGT",
    re.I,
)
# Only this many characters of an archive's name are kept, as tempo2 reads lines of 1000.
_MAX_NAME_LENGTH = 200


@dataclass(frozen=True)
class TimFile:
    """How many TOAs were written, and anything else that the user should know."""

    count: int
    notes: tuple[str, ...]


def tim_output(path: str, series: DmSeries | None = None) -> OutputFile:
    """Describe the .tim file of a `series`, or of one that is yet to be measured."""
    inputs, unused = series_inputs(series) if series else (None, [])
    return OutputFile(path, "the TOAs", series.source if series else "", inputs, unused)


def write_tim(series: DmSeries, path: str, options: WriteOptions) -> TimFile:
    """Write a wideband TOA for each "ok" archive, or its ordinary ones. The write is atomic."""
    members = series.used_members()
    if not members:
        cause = f"was not written, as no epoch of {series.source} is ok"
        raise file_error(path, cause, "see their reasons")

    lines = []
    for member in members:
        timed = member.toas
        if timed:
            toas = timed.ordinary if series.has_ordinary_toas else (timed.wideband,)
            lines += [_toa_line(member, timed, toa) for toa in toas]
    if not lines:
        raise _no_toa_error(path, members[0])
    content = (_HEADER + "".join(lines)).encode("ascii")
    tim_output(path, series).write(content, options.overwrite, options.dry_run)
    return TimFile(count=len(lines), notes=tuple(_notes(members)))


def _no_toa_error(path: PathLike, member: Member) -> MinentError:
    """Return the error for a series with no TOAs, which says why this archive has none."""
    if member.untimed_reason:
        cause, _, cure = member.untimed_reason.partition("; ")
    elif member.toas:
        cause = "the template covers none of its sub-bands"
        cure = "give the template of its band"
    else:
        cause = "a series from JSON holds none"
        cure = "measure the archives again"
    return file_error(path, f"was not written, as {member.file} has no TOA: {cause}", cure)


def _notes(members: Sequence[Member]) -> Iterator[str]:
    """Yield notes on TOAs that are missing or in doubt, and on telescopes that are not known."""
    telescopes = []
    for member in members:
        if member.untimed_reason:
            yield f"{member.file} has no TOA: {member.untimed_reason}"
        if member.toas:
            telescopes.append(member.toas.telescope)
            for note in member.toas.notes:
                yield f"{member.file}: {note}"
    for telescope in dict.fromkeys(telescopes):
        if site_code(telescope) is None:
            yield f"check that your timing program knows the site {_site_word(telescope)}"


def _toa_line(member: Member, timed: ArchiveToas, toa: Toa) -> str:
    """Format a TOA's line: the archive's name, MHz, MJD, error in µs, site and flags."""
    mjd = toa.day + Decimal(toa.seconds) / SECONDS_PER_DAY  # a float would hold it only to 600 ns
    words = [
        _archive_name(member.file),
        f"{toa.freq:.6f}",
        f"{mjd:.16f}",
        f"{1e6 * toa.err:.4f}",
        _site_word(timed.telescope),
    ]
    for flag, value in _toa_flags(member, timed, toa).items():
        if value:
            words.append(f"-{flag} {value}")
    return " ".join(words) + "\n"


def _toa_flags(member: Member, timed: ArchiveToas, toa: Toa) -> dict[str, str]:
    """Return a TOA's flags in the order of its line. One whose value is not known is empty."""
    flags = {}
    is_wideband = toa.subband is None
    if is_wideband:
        flags["pp_dm"] = f"{member.dm_bary:.9f}"
        flags["pp_dme"] = f"{member.err:.9f}"
    else:
        flags["chan"] = str(toa.subband)
        if toa.subint is not None:
            flags["subint"] = str(toa.subint)
    flags.update(system_flags(timed))
    flags["bw"] = f"{toa.bandwidth:.6g}"
    flags["tobs"] = f"{toa.length:.6g}"
    flags["nbin"] = str(timed.nbin)
    flags["snr"] = f"{toa.snr:.2f}"
    flags["proc"] = PROC_FLAG
    return flags


def system_flags(timed: ArchiveToas) -> dict[str, str]:
    """Return the flags that name an archive's receiver, its back end, and the two together."""
    frontend = _ascii_word(timed.frontend)
    backend = _ascii_word(timed.backend)
    return {"fe": frontend, "be": backend, "f": "_".join(filter(None, (frontend, backend)))}


def _ascii_word(text: str) -> str:
    """Make one word of `text`, with _ for each space, # and character outside printable ASCII."""
    return re.sub(r"[^!-~]|#", "_", text)


def _archive_name(file: str) -> str:
    """Return a file's name in a form that can start a TOA's line."""
    name = _ascii_word(file)[-_MAX_NAME_LENGTH:]
    return f"./{name}" if _COMMENT_OR_COMMAND.match(name) else name


def _site_word(telescope: str) -> str:
    """Return the telescope's code, or else its name in lower case."""
    return site_code(telescope) or re.sub(r"[^a-z0-9_-]", "", telescope.lower()) or "unknown"
