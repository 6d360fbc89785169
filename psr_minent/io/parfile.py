"""A timing ephemeris (par file) as lines of text, of which only the DM line is ever changed."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

from ..errors import file_error
from ..numerics import barycentre

MAX_BYTES = 2**24
_SIGNS_OF_A_MODEL = {"PSR", "PSRJ", "PSRB", "F0", "P0", "P", "DM"}
_OTHER_DM_TERMS = (
    "DMMODEL",
    "DMOFF",
    "_DM",
    "DMJUMP",
    "DMWX",
    "TNDMAMP",
    "DMWAVE",
    "SWXDM",
    "FDJUMPDM",
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ED][+-]?\d+)?", re.I | re.A)


def to_number(word: str) -> float | None:
    """A finite number, which may have Fortran's D for its exponent, or None."""
    value = float(word.upper().replace("D", "E")) if _NUMBER.fullmatch(word) else math.inf
    return value if math.isfinite(value) else None


def _words(line: str) -> list[re.Match[str]]:
    """The words before any # comment. The key of a "C" comment is C, which nothing asks for."""
    return list(re.finditer(r"\S+", line.partition("#")[0]))


@dataclass(frozen=True)
class Ephemeris:
    """`lines` keep their line ends. `name` is the file's, for messages."""

    name: str
    lines: list[str]

    @cached_property
    def values(self) -> dict[str, str]:
        """The first value of each key, by its upper-case name."""
        split = (line.partition("#")[0].split() for line in self.lines)
        values = {words[0].upper(): words[1] if words[1:] else "" for words in split if words}
        if not values.keys() & _SIGNS_OF_A_MODEL:
            cause = "is not an ephemeris: it has no PSR, F0 or DM line"
            raise file_error(self.name, cause, "give a tempo, tempo2 or PINT par file")
        return values

    def number(self, *keys: str) -> float | None:
        """The value of the first of these keys that is there."""
        for key in filter(self.values.__contains__, keys):
            if (value := to_number(self.values[key])) is None:
                cause = f"has {key} {self.values[key]!r}, which is not a number"
                raise file_error(self.name, cause, "correct that line")
            return value
        return None

    @property
    def names(self) -> list[str]:
        return [self.values[key] for key in ("PSRJ", "PSR", "PSRB") if self.values.get(key)]

    @property
    def period(self) -> float | None:
        spin = self.number("F0")
        return 1 / spin if spin else self.number("P0", "P")

    @property
    def position(self) -> tuple[float, float] | None:
        """J2000 RA and Dec in degrees."""
        longitude, latitude = self.number("ELONG", "LAMBDA"), self.number("ELAT", "BETA")
        if longitude is not None and latitude is not None:
            return barycentre.from_ecliptic(longitude, latitude)
        ra, dec = (self.values.get(key + "J", self.values.get(key, "")) for key in ("RA", "DEC"))
        return barycentre.parse_position(ra, dec)

    def dm_terms(self, mjd: float | None) -> dict[str, float]:
        """What each of DM1, DM2, ... and DMX_n adds to the DM line at `mjd`, if not zero."""
        terms = {}
        for key in self.values:
            found = re.fullmatch(r"DM([1-9]\d?)|DMX_(\d+)", key)
            if not (found and (value := self.number(key))):
                continue
            if mjd is None:
                cause = f"has {key}, which cannot be allowed for without the observation's date"
                raise file_error(self.name, cause, "write the DM with update --dm")
            if found[1]:
                terms[key] = self._derivative_term(int(found[1]), value, mjd)
            else:
                start, stop = (self.number(f"DMXR{end}_{found[2]}") for end in (1, 2))
                if start is not None and stop is not None and start <= mjd <= stop:
                    terms[key] = value
        return terms

    def _derivative_term(self, order: int, value: float, mjd: float) -> float:
        epoch = self.number("DMEPOCH", "PEPOCH")
        if epoch is None or not abs(mjd - epoch) < 1e5:
            cause = f"has DM{order} but no usable DMEPOCH or PEPOCH"
            raise file_error(self.name, cause, "add a DMEPOCH line")
        plain = self.values.get("DM_SERIES", "").upper() == "POLY"
        return value * ((mjd - epoch) / 365.25) ** order / (1 if plain else math.factorial(order))

    def other_dm_terms(self) -> list[str]:
        """Keys that also add to the model's DM, and that `dm_terms` does not evaluate."""
        found = [
            stem for stem in _OTHER_DM_TERMS if any(key.startswith(stem) for key in self.values)
        ]
        return found + [key for key in ("NE_SW", "SOLARN0") if to_number(self.values.get(key, "0"))]

    def with_dm(self, dm: float, err: float | None) -> tuple[list[str], bool]:
        """The lines with this DM, and whether an old error had to stay for want of a new one."""
        keys = [words[0][0].upper() if (words := _words(line)) else "" for line in self.lines]
        if keys.count("DM") > 1:
            raise file_error(
                self.name, "has more than one DM line", "delete or comment out all but one"
            )
        lines = list(self.lines)
        if "DM" not in self.values:
            # Before the other DM keys, or else before a line that every model has: never at the
            # end, where the last line may lack its line end.
            wanted = [i for i, key in enumerate(keys) if key in ("DM1", "DMEPOCH")]
            at = (wanted or [max(i for i, key in enumerate(keys) if key in _SIGNS_OF_A_MODEL)])[0]
            ends = [line[len(line.rstrip("\r\n")) :] for line in (lines[at], lines[0])]
            column = max(words[1].start(), 3) if (words := _words(lines[at]))[1:] else 3
            lines.insert(at, "DM".ljust(column) + "0" + (ends[0] or ends[1] or "\n"))
        else:
            at = keys.index("DM")
        lines[at], stale = _dm_line(lines[at], dm, err)
        return lines, stale


def _like(old: str, value: float, plain: str) -> str:
    """`plain`, or `value` with an exponent if the `old` word had one, of the same letter."""
    letter = re.search("[EDed]", old)
    digits = max(len(plain.lstrip("-0.").replace(".", "")) - 1, 1)
    return (
        f"{value:.{digits}e}".replace("e", letter[0])
        if letter and to_number(old) is not None
        else plain
    )


def _dm_line(line: str, dm: float, err: float | None) -> tuple[str, bool]:
    """The line is "DM value [flag] [error]", and a lone 0 or 1 is a fit flag."""
    key, *words = _words(line)
    if not words:
        return _dm_line(line[: key.end()] + " 0" + line[key.end() :], dm, err)
    value, *rest = words
    flag = rest.pop(0) if rest and rest[0][0].upper() in ("0", "1", "2", "Y", "N") else None
    old_err = rest[0] if rest and to_number(rest[0][0]) is not None else None
    text = repr(dm)
    if err:
        decimals = min(max(3 - math.floor(math.log10(err)), 6), 15)
        text, err_text = f"{dm:.{decimals}f}", f"{err:.{decimals}f}"
        if old_err:
            line = (
                line[: old_err.start()] + _like(old_err[0], err, err_text) + line[old_err.end() :]
            )
        else:  # with a flag before it, as tempo needs; 0 is what no flag means
            end = (flag or value).end()
            line = f"{line[:end]}{'' if flag else ' 0'} {err_text}{line[end:]}"
    line = line[: value.start()] + _like(value[0], dm, text) + line[value.end() :]
    return line, bool(old_err and not err)
