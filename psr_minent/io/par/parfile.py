"""A timing ephemeris (par file) as lines of text, edited a word at a time."""

import math
import os
import re
from dataclasses import dataclass
from functools import cached_property

from numpy.polynomial import Polynomial

from ...errors import PathLike, file_error
from ...numerics import barycentre
from ..files.text import read_text

MAX_BYTES = 2**24
_SIGNS_OF_A_MODEL = {"PSR", "PSRJ", "PSRB", "F0", "P0", "P", "DM"}
_MAX_DERIVATIVES = 40
_MAS_PER_DEGREE = 3.6e6
_ALIASES = {"NE1AU": "NE_SW", "SOLARN0": "NE_SW"}
_INDEXED = re.compile(r"(DM|FD|NE_SW|[A-Z][A-Z0-9]*_)(\d{1,9})", re.A)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ED][+-]?\d+)?", re.I | re.A)


def to_number(word: str) -> float | None:
    """A finite number, which may have Fortran's D for its exponent, or None."""
    value = float(word.upper().replace("D", "E")) if _NUMBER.fullmatch(word) else math.inf
    return value if math.isfinite(value) else None


def usual_key(word: str) -> str:
    """One spelling for each key: DM001 is DM1, DM0 is DM, DMX_1 is DMX_0001 and NE1AU is NE_SW."""
    key = word.upper()
    if not (parts := _INDEXED.fullmatch(key)):
        return _ALIASES.get(key, key)
    stem, index = parts[1], int(parts[2])
    return f"{stem}{index:04d}" if stem.endswith("_") else f"{stem}{index or ''}"


def line_end(line: str) -> str:
    """The CR and LF, if any, that end a line."""
    return line[len(line.rstrip("\r\n")) :]


def _words(line: str) -> list[re.Match[str]]:
    """The words before any # comment. The key of a "C" comment is C, which nothing asks for."""
    return list(re.finditer(r"\S+", line.partition("#")[0]))


@dataclass(frozen=True)
class Ephemeris:
    """`lines` keep their line ends. `name` is the file's, for messages."""

    name: str
    lines: list[str]

    @cached_property
    def words(self) -> list[list[str]]:
        """Each line's words before any # comment."""
        return [line.partition("#")[0].split() for line in self.lines]

    @cached_property
    def keys(self) -> list[str]:
        """Each line's `usual_key`, which is empty if it has none."""
        return [usual_key(words[0]) if words else "" for words in self.words]

    @cached_property
    def places(self) -> dict[str, int]:
        """The line of each key. Of several, the last counts, as in tempo and tempo2."""
        return {key: place for place, key in enumerate(self.keys) if key}

    def spelling(self, key: str) -> str:
        """A key as this file writes it."""
        return self.words[self.places[key]][0]

    def indices(self, stem: str) -> list[int]:
        """The numbers that follow `stem` in keys, such as 1 and 2 for DM1 and DM2."""
        found = (_INDEXED.fullmatch(key) for key in self.places if key.startswith(stem))
        return sorted(int(parts[2]) for parts in found if parts and parts[1] == stem)

    @cached_property
    def values(self) -> dict[str, str]:
        """The first word after each key."""
        values = {key: "".join(self.words[place][1:2]) for key, place in self.places.items()}
        if not values.keys() & _SIGNS_OF_A_MODEL:
            cause = "is not an ephemeris: it has no PSR, F0 or DM line"
            raise file_error(self.name, cause, "give a tempo, tempo2 or PINT par file")
        return values

    def number(self, *keys: str) -> float | None:
        """The value of the first of these keys that is there."""
        for key in filter(self.values.__contains__, keys):
            if (value := to_number(self.values[key])) is None:
                cause = f"has {self.spelling(key)} {self.values[key]!r}, which is not a number"
                raise file_error(self.name, cause, "correct that line")
            return value
        return None

    def taylor_series(self, stem: str, first: float) -> Polynomial:
        """Cycles against seconds, for a frequency `first` with derivatives such as F1, F2, ..."""
        terms = [0.0, first]
        for order in range(1, _MAX_DERIVATIVES):
            terms.append((self.number(f"{stem}{order}") or 0.0) / math.factorial(order + 1))
        return Polynomial(terms).trim()

    @property
    def names(self) -> list[str]:
        return [self.values[key] for key in ("PSRJ", "PSR", "PSRB") if self.values.get(key)]

    @property
    def period(self) -> float | None:
        spin = self.number("F0")
        return 1 / spin if spin else self.number("P0", "P")

    @property
    def position(self) -> tuple[float, float] | None:
        """J2000 RA and Dec in degrees, at the model's own epoch."""
        return self.position_at(None)

    def position_at(self, mjd: float | None) -> tuple[float, float] | None:
        """J2000 RA and Dec in degrees, with the proper motion up to `mjd` if that is given."""
        epoch = mjd and self.number("POSEPOCH", "PEPOCH")
        years = (mjd - epoch) / 365.25 if mjd and epoch else 0.0

        def moved(lon: float, lat: float, *keys: tuple[str, ...]) -> tuple[float, float]:
            if not years:
                return lon, lat
            east, north = ((self.number(*key) or 0.0) * years / _MAS_PER_DEGREE for key in keys)
            return lon + east / math.cos(math.radians(lat)), lat + north

        lon, lat = self.number("ELONG", "LAMBDA"), self.number("ELAT", "BETA")
        if lon is not None and lat is not None:
            keys = ("PMELONG", "PMLAMBDA"), ("PMELAT", "PMBETA")
            return barycentre.from_ecliptic(*moved(lon, lat, *keys))
        ra, dec = (self.values.get(key + "J", self.values.get(key, "")) for key in ("RA", "DEC"))
        position = barycentre.parse_position(ra, dec)
        return position and moved(*position, ("PMRA",), ("PMDEC",))

    def with_dm(self, dm: float, err: float | None) -> tuple[list[str], bool]:
        """The lines with this DM, and whether an old error had to stay for want of a new one."""
        keys = self.keys
        if self.values.get("DMMODEL", "DM").upper() != "DM":
            cause = "gives DMMODEL a DM of its own, so tempo2 would ignore the DM line"
            raise file_error(self.name, cause, "change that line to DMMODEL DM")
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
            ends = [line_end(line) for line in (lines[at], lines[0])]
            column = max(words[1].start(), 3) if (words := _words(lines[at]))[1:] else 3
            lines.insert(at, "DM".ljust(column) + "0" + (ends[0] or ends[1] or "\n"))
        else:
            at = keys.index("DM")
        lines[at], stale = with_value(lines[at], dm, err)
        return lines, stale


def read_ephemeris(path: PathLike) -> Ephemeris:
    """The par file at `path`."""
    return Ephemeris(os.fspath(path), read_text(path, "an ephemeris", MAX_BYTES).lines())


def _like(old: str, value: float, plain: str) -> str:
    """`plain`, or `value` with an exponent if the `old` word had one, of the same letter."""
    letter = re.search("[EDed]", old)
    digits = max(len(plain.partition("e")[0].lstrip("-0.").replace(".", "")) - 1, 1)
    return (
        f"{value:.{digits}e}".replace("e", letter[0])
        if letter and to_number(old) is not None
        else plain
    )


def _is_flag(words: list[str]) -> bool:
    """Whether the first of the `words` after a value is a fit flag, and not an error."""
    error_follows = len(words) > 1 and to_number(words[1]) is not None
    return (len(words[0]) == 1 and words[0].isalnum()) or (words[0].isdigit() and error_follows)


def with_value(line: str, dm: float, err: float | None) -> tuple[str, bool]:
    """The line "KEY value [flag] [error]" with new numbers, and whether an old error stayed.

    A lone digit or letter is a fit flag: tempo counts the DM's fitted terms with it.
    """
    key, *words = _words(line)
    if not words:
        return with_value(line[: key.end()] + " 0" + line[key.end() :], dm, err)
    value, *rest = words
    flag = rest.pop(0) if rest and _is_flag([word[0] for word in rest]) else None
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
