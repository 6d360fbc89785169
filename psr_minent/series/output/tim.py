"""Write a series' TOAs as a .tim file in tempo2's format."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from ...errors import PathLike, file_error
from ...io.files import atomic
from ...io.user_data import check_output
from ...numerics.observatory import site_of
from ...numerics.units import SECONDS_PER_DAY
from ..types import DmSeries, Member, Timed, Toa

_HEADER = "FORMAT 1\nC TOAs from psr-minent series\n"
_SITE_CODES = {"parkes": "pks", "murriyang": "pks", "greenbank": "gbt", "ugmrt": "gmrt"}
# tempo2 takes a line that starts with C for a comment, and PINT one that starts so for a command.
_MISREAD = re.compile(
    r"C|.$|DITHER|EFAC|EM(AX|AP|IN)|END|EQUAD|FM(AX|IN)|FORMAT|INCLUDE|INFO|JUMP|MODE|NOSKIP|PHA"
    r"|SEARCH|SIGMA|SIM|SKIP|TIME|TRACK|ZAWGT",
    re.I,
)
_NO_SUBBAND = "the template covers none of its sub-bands; give the template of its band"
_FROM_JSON = "a series from JSON holds none; measure the archives again"
_MAX_NAME = 200  # characters; tempo2 reads lines of 1000


@dataclass(frozen=True)
class TimFile:
    """How many TOAs were written, and anything else that the user should know."""

    count: int
    notes: tuple[str, ...]


def guard_tim(path: PathLike, source: str = "", overwrite: bool = False) -> None:
    """Refuse to put TOAs over a file, unless it holds earlier ones and nothing else."""
    check_output(path, overwrite, "an earlier, unedited --tim file", _is_unedited)


def _is_unedited(path: str) -> bool:
    """Whether `write_tim` made this file, and no one has added a comment or a command since."""
    try:
        with open(path, encoding="ascii") as file:
            is_ours = file.read(len(_HEADER)) == _HEADER
            return is_ours and all(_is_toa(line) for line in file)
    except (OSError, UnicodeError):
        return False


def _is_toa(line: str) -> bool:
    words = line.split()
    return " -snr " in line and not _MISREAD.match(words[0]) and words[0] == _word(words[0])


def write_tim(series: DmSeries, path: PathLike, overwrite: bool = False) -> TimFile:
    """Write a wideband TOA for each "ok" archive, or its ordinary ones. The write is atomic."""
    ordinary = series.has_ordinary_toas
    guard_tim(path, overwrite=overwrite)
    members = [one for epoch in series.epochs for one in epoch.members if one.status == "ok"]
    lines = [
        _line(member, member.timed, toa)
        for member in members
        if member.timed
        for toa in (member.timed.ordinary if ordinary else [member.timed.wideband])
    ]
    if not members:
        cause = f"was not written, as no epoch of {series.source} is ok"
        raise file_error(path, cause, "see their reasons")
    if not lines:
        untimed = members[0].untimed or (_NO_SUBBAND if members[0].timed else _FROM_JSON)
        cause, _, cure = untimed.partition("; ")
        raise file_error(path, f"was not written, as {members[0].file} has no TOA: {cause}", cure)
    atomic.write_bytes(path, (_HEADER + "".join(lines)).encode("ascii"))
    return TimFile(len(lines), tuple(_notes(members)))


def _notes(members: list[Member]) -> Iterator[str]:
    for one in members:
        if one.untimed:
            yield f"{one.file} has no TOA: {one.untimed}"
        for note in one.timed.notes if one.timed else ():
            yield f"{one.file}: {note}"
    telescopes = dict.fromkeys(one.timed.telescope for one in members if one.timed)
    for telescope in telescopes:
        if site_of(telescope) is None:
            yield f"check that your timing program knows the site {_site(telescope)}"


def _line(member: Member, timed: Timed, toa: Toa) -> str:
    """The name, MHz, MJD, error in µs, site and flags."""
    if toa.subband is None:
        flags = {"pp_dm": f"{member.dm_bary:.9f}", "pp_dme": f"{member.err:.9f}"}
    else:
        flags = {"chan": str(toa.subband), "subint": "" if toa.subint is None else str(toa.subint)}
    system = "_".join(filter(None, [timed.frontend, timed.backend]))
    flags |= {"fe": timed.frontend, "be": timed.backend, "f": system}
    flags |= {"tobs": f"{toa.length:.6g}", "nbin": str(timed.nbin), "snr": f"{toa.snr:.2f}"}
    mjd = toa.day + Decimal(toa.seconds) / SECONDS_PER_DAY  # a float would hold it only to 600 ns
    words = [_name(member.file), f"{toa.freq:.6f}", f"{mjd:.16f}", f"{1e6 * toa.err:.4f}"]
    words.append(_site(timed.telescope))
    words += [f"-{key} {_word(value)}" for key, value in flags.items() if value]
    return " ".join(words) + "\n"


def _word(text: str) -> str:
    """`text` as one word of printable ASCII."""
    return re.sub(r"[^!-~]|#", "_", text)


def _name(file: str) -> str:
    name = _word(file)[-_MAX_NAME:]
    return f"./{name}" if _MISREAD.match(name) else name


def _site(telescope: str) -> str:
    name = re.sub(r"[^a-z0-9_-]", "", telescope.lower())
    return _SITE_CODES.get(name, name) or "unknown"
