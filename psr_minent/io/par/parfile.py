"""Read a timing ephemeris (par file) as lines of text, and edit it a word at a time."""

import math
import os
import re
from dataclasses import dataclass
from functools import cached_property

from numpy.polynomial import Polynomial

from ...errors import PathLike, file_error
from ...numerics.sky import from_ecliptic, parse_position
from ...numerics.units import DAYS_PER_YEAR
from ..files.text import read_text, split_lines

MAX_EPHEMERIS_BYTES = 2**24

# Every timing model has at least one of these keys.
_ESSENTIAL_KEYS = {"PSR", "PSRJ", "PSRB", "F0", "P0", "P", "DM"}
_KEY_ALIASES = {"F": "F0", "NE1AU": "NE_SW", "SOLARN0": "NE_SW"}
# A Taylor series, such as F0, F1, F2, ..., is read up to this many terms.
_MAX_TAYLOR_TERMS = 40
_MAS_PER_DEGREE = 3.6e6

# A value is written with enough decimals for this many digits of its error, within these limits.
_ERROR_DIGITS = 4
_MIN_DECIMALS = 6
_MAX_DECIMALS = 15

_INDEXED_KEY = re.compile(r"(?P<stem>DM|FD|NE_SW|[A-Z][A-Z0-9]*_)(?P<index>\d{1,9})", re.A)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ED][+-]?\d+)?", re.I | re.A)


def read_ephemeris(path: PathLike) -> "Ephemeris":
    """Read the par file at `path`."""
    text = read_text(path, "an ephemeris", MAX_EPHEMERIS_BYTES)
    return Ephemeris(os.fspath(path), split_lines(text))


@dataclass(frozen=True)
class Ephemeris:
    """A timing model, kept as the lines of its par file so that an edit changes nothing else.

    Keys are looked up in their canonical spelling, such as DM1 or DMX_0001.

    name: the file's name, for messages.
    lines: the file's lines, with their line ends.
    """

    name: str
    lines: list[str]

    @cached_property
    def words(self) -> list[list[str]]:
        """Each line's words before any # comment."""
        return [line.partition("#")[0].split() for line in self.lines]

    @cached_property
    def keys(self) -> list[str]:
        """Each line's canonical key, which is empty if it has none.

        The key of a "C" comment is C, which nothing asks for.
        """
        return [_canonical_key(words[0]) if words else "" for words in self.words]

    @cached_property
    def line_indices(self) -> dict[str, int]:
        """The index of each key's line. Of several, the last counts, as in tempo and tempo2."""
        return {key: index for index, key in enumerate(self.keys) if key}

    @cached_property
    def values(self) -> dict[str, str]:
        """The first word after each key, which is empty if there is none."""
        if _ESSENTIAL_KEYS.isdisjoint(self.line_indices):
            cause = "is not an ephemeris: it has no PSR, F0 or DM line"
            raise file_error(self.name, cause, "give a tempo, tempo2 or PINT par file")
        values = {}
        for key, index in self.line_indices.items():
            words = self.words[index]
            values[key] = words[1] if len(words) > 1 else ""
        return values

    def spelling(self, key: str) -> str:
        """Return a key as this file writes it, or as it is if the file lacks it."""
        return self.words[self.line_indices[key]][0] if key in self.line_indices else key

    def indices(self, stem: str) -> list[int]:
        """Return the numbers that follow `stem` in keys, such as 1 and 2 for DM1 and DM2."""
        matches = (_INDEXED_KEY.fullmatch(key) for key in self.line_indices if key.startswith(stem))
        return sorted(int(match["index"]) for match in matches if match and match["stem"] == stem)

    def number(self, *keys: str) -> float | None:
        """Return the value of the first of these keys that the model has, or None."""
        for key in keys:
            if key not in self.values:
                continue
            value = parse_number(self.values[key])
            if value is None:
                cause = f"has {self.spelling(key)} {self.values[key]!r}, which is not a number"
                raise file_error(self.name, cause, "correct that line")
            return value
        return None

    def error(self, key: str) -> float | None:
        """Return the error on a key's line, or None if it has none or that is 0."""
        after_value = self.words[self.line_indices[key]][2:] if key in self.line_indices else []
        if _starts_with_fit_flag(after_value):
            after_value = after_value[1:]
        err = parse_number(after_value[0]) if after_value else None
        return abs(err) if err else None

    def number_or_zero(self, *keys: str) -> float:
        """Return the value of the first of these keys that the model has, or 0."""
        return self.number(*keys) or 0.0

    def taylor_series(self, stem: str, frequency: float) -> Polynomial:
        """Return the phase in cycles as a polynomial in seconds: F0 t + F1 t²/2 + F2 t³/6 + ...

        stem: "F" for the spin, or "FB" for the orbit.
        frequency: the series' first coefficient, F0 or FB0, in Hz.
        """
        coefficients = [0.0, frequency]
        for order in range(1, _MAX_TAYLOR_TERMS):
            derivative = self.number_or_zero(f"{stem}{order}")
            coefficients.append(derivative / math.factorial(order + 1))
        return Polynomial(coefficients).trim()

    @property
    def names(self) -> list[str]:
        """The pulsar's names, with its J name first."""
        return [self.values[key] for key in ("PSRJ", "PSR", "PSRB") if self.values.get(key)]

    @property
    def period(self) -> float | None:
        """The spin period in seconds, at the model's own epoch."""
        spin_frequency = self.number("F0")
        return 1 / spin_frequency if spin_frequency else self.number("P0", "P")

    @property
    def position(self) -> tuple[float, float] | None:
        """J2000 RA and Dec in degrees, at the model's own epoch."""
        return self.position_at(None)

    def position_at(self, mjd: float | None) -> tuple[float, float] | None:
        """Return J2000 RA and Dec in degrees, with the proper motion up to `mjd` if it is given."""
        years = 0.0
        if mjd:
            epoch = self.number("POSEPOCH", "PEPOCH")
            if epoch:
                years = (mjd - epoch) / DAYS_PER_YEAR

        longitude = self.number("ELONG", "LAMBDA")
        latitude = self.number("ELAT", "BETA")
        if longitude is not None and latitude is not None:
            if years:
                east_rate = self.number_or_zero("PMELONG", "PMLAMBDA")
                north_rate = self.number_or_zero("PMELAT", "PMBETA")
                longitude, latitude = _move((longitude, latitude), east_rate, north_rate, years)
            return from_ecliptic(longitude, latitude)

        ra = self.values.get("RAJ", self.values.get("RA", ""))
        dec = self.values.get("DECJ", self.values.get("DEC", ""))
        position = parse_position(ra, dec)
        if position and years:
            return _move(position, self.number_or_zero("PMRA"), self.number_or_zero("PMDEC"), years)
        return position

    def lines_with_dm(self, dm: float, err: float | None) -> tuple[list[str], bool]:
        """Return the lines with this DM, and whether an old error stayed for want of a new one."""
        if self.values.get("DMMODEL", "DM").upper() != "DM":
            cause = "gives DMMODEL a DM of its own, so tempo2 would ignore the DM line"
            raise file_error(self.name, cause, "change that line to DMMODEL DM")
        if self.keys.count("DM") > 1:
            cure = "delete or comment out all but one"
            raise file_error(self.name, "has more than one DM line", cure)
        lines = list(self.lines)
        if "DM" in self.values:
            index = self.line_indices["DM"]
        else:
            index = self._index_for_new_dm_line()
            lines.insert(index, self._new_dm_line(index))
        lines[index], kept_old_error = line_with_value(lines[index], dm, err)
        return lines, kept_old_error

    def _index_for_new_dm_line(self) -> int:
        """Return the index of the line before which a missing DM line is inserted.

        That is before the other DM keys, or else before a line that every model has. It is never
        at the end, where the last line may lack its line end.
        """
        for index, key in enumerate(self.keys):
            if key in ("DM1", "DMEPOCH"):
                return index
        return max(index for index, key in enumerate(self.keys) if key in _ESSENTIAL_KEYS)

    def _new_dm_line(self, index: int) -> str:
        """Return the line "DM 0", with the alignment and the line end of the line at `index`."""
        neighbour = self.lines[index]
        words = _word_matches(neighbour)
        value_column = words[1].start() if len(words) > 1 else 0
        ending = line_end(neighbour) or line_end(self.lines[0]) or "\n"
        return "DM ".ljust(value_column) + "0" + ending


def _move(
    position: tuple[float, float], east_rate: float, north_rate: float, years: float
) -> tuple[float, float]:
    """Apply `years` of proper motion, in mas per year, to a longitude and latitude in degrees."""
    longitude, latitude = position
    east = east_rate * years / _MAS_PER_DEGREE
    north = north_rate * years / _MAS_PER_DEGREE
    return longitude + east / math.cos(math.radians(latitude)), latitude + north


def jump_value(words: list[str]) -> float | None:
    """Return the value on the line of a jump, which follows the words that choose its TOAs."""
    is_by_range = len(words) > 1 and words[1].upper() in ("MJD", "FREQ")
    index = 4 if is_by_range else 3
    return parse_number(words[index]) if index < len(words) else None


def parse_number(word: str) -> float | None:
    """Parse a finite number, which may have Fortran's D for its exponent, or return None."""
    if not _NUMBER.fullmatch(word):
        return None
    value = float(word.upper().replace("D", "E"))
    return value if math.isfinite(value) else None


def indexed_key(stem: str, index: int) -> str:
    """Return the canonical key for one member of a family, such as DM2 or DMX_0002."""
    if stem.endswith("_"):
        return f"{stem}{index:04d}"
    return f"{stem}{index}"


def _canonical_key(word: str) -> str:
    """Return a key's one spelling: DM001 is DM1, DM0 is DM, DMX_1 is DMX_0001, NE1AU is NE_SW."""
    key = word.upper()
    match = _INDEXED_KEY.fullmatch(key)
    if not match:
        return _KEY_ALIASES.get(key, key)
    stem = match["stem"]
    index = int(match["index"])
    if index == 0 and not stem.endswith("_"):
        return stem
    return indexed_key(stem, index)


def line_end(line: str) -> str:
    """Return the CR and LF, if any, that end a line."""
    return line[len(line.rstrip("\r\n")) :]


def line_with_value(line: str, dm: float, err: float | None) -> tuple[str, bool]:
    """Put new numbers into the line "KEY value [flag] [error]", and keep the rest of it.

    Returns the new line, and whether an old error stayed on it because `err` is not given.
    """
    key, *fields = _word_matches(line)
    if not fields:
        return line_with_value(_insert_after(line, key, " 0"), dm, err)
    old_value, *after_value = fields
    flag = None
    if _starts_with_fit_flag([word.group() for word in after_value]):
        flag = after_value.pop(0)
    old_error = None
    if after_value and parse_number(after_value[0].group()) is not None:
        old_error = after_value[0]

    if not err:
        return _replace_number(line, old_value, dm, repr(dm)), old_error is not None

    decimals = _ERROR_DIGITS - 1 - math.floor(math.log10(err))
    decimals = min(max(decimals, _MIN_DECIMALS), _MAX_DECIMALS)
    err_text = f"{err:.{decimals}f}"
    # The error is edited first, so that the value is still where it was found.
    if old_error:
        line = _replace_number(line, old_error, err, err_text)
    elif flag:
        line = _insert_after(line, flag, f" {err_text}")
    else:  # tempo needs a flag before the error, and 0 means the same as no flag.
        line = _insert_after(line, old_value, f" 0 {err_text}")
    return _replace_number(line, old_value, dm, f"{dm:.{decimals}f}"), False


def _word_matches(line: str) -> list[re.Match[str]]:
    """Return the words before any # comment, with their positions in the line."""
    return list(re.finditer(r"\S+", line.partition("#")[0]))


def _starts_with_fit_flag(words: list[str]) -> bool:
    """Whether the first of the `words` after a value is a fit flag, and not an error.

    A lone digit or letter is a flag, since tempo counts the DM's fitted terms with it. So is a
    whole number that an error follows.
    """
    if not words:
        return False
    first = words[0]
    if len(first) == 1 and first.isalnum():
        return True
    return first.isdigit() and len(words) > 1 and parse_number(words[1]) is not None


def _insert_after(line: str, word: re.Match[str], text: str) -> str:
    return line[: word.end()] + text + line[word.end() :]


def _replace_number(line: str, old_word: re.Match[str], value: float, text: str) -> str:
    """Replace `old_word` in a line by `text`, which spells `value`.

    If the old word is a number with an exponent, the new one gets an exponent too, with the same
    letter and with as many significant digits as `text` has.
    """
    exponent_letter = re.search("[EDed]", old_word.group())
    if exponent_letter and parse_number(old_word.group()) is not None:
        mantissa = text.partition("e")[0]
        significant_digits = len(mantissa.lstrip("-0.").replace(".", ""))
        decimals = max(significant_digits - 1, 1)
        text = f"{value:.{decimals}e}".replace("e", exponent_letter.group())
    return line[: old_word.start()] + text + line[old_word.end() :]
