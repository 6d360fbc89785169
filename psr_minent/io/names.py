"""Compare pulsar names, as headers and people spell them.

A *designation* is a name that gives a position, such as J0437-4715, B1937+21 or J1748-2446A.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

# Orbital motion changes most pulsars' periods by less than this fraction.
_MAX_PERIOD_CHANGE = 1e-3
# A pulsar's B and J names differ by 50 years of precession, which stays within these two limits.
_MAX_PRECESSION_RA_MINUTES = 20
_MAX_PRECESSION_DEC_DEGREES = 1
_MINUTES_PER_DAY = 1440

# The groups are the fields of `_Designation`. A suffix such as _R may follow them.
_DESIGNATION = re.compile(r"([JB]?)(\d{4})([+-]\d{2,4}(?:\.\d)?)([A-Z]{0,2})(?:_.*)?")
# Where a sign cannot be written, it becomes a letter, an underscore or nothing.
_DESIGNATION_WITHOUT_SIGN = re.compile(r"([JB]?\d{4})([PM_]?)(\d{2}(?:\d{2})?(?:[A-Z_].*)?)")
_SIGNS_BY_SUBSTITUTE = {"P": "+", "M": "-", "_": "-+", "": "-+"}


class _Designation(NamedTuple):
    """The parts of a name such as J1748-2446A."""

    prefix: str  # "J", "B" or ""
    ra: str  # "1748": hours and minutes
    dec: str  # "-2446": the sign, degrees and perhaps arcminutes
    letters: str  # "A": tells apart the pulsars of a cluster

    @property
    def ra_minutes(self) -> int:
        return int(self.ra[:2]) * 60 + int(self.ra[2:])

    @property
    def dec_degrees(self) -> int:
        return int(self.dec[:3])


def is_same_pulsar(name: str, other_name: str, period: float, other_period: float) -> bool:
    """Whether two observations are of one pulsar.

    They are if their names are spellings of one name. If the names could be a B name and a J name,
    or if neither observation has a name, the periods decide.
    """
    if is_same_name(name, other_name):
        return True
    are_designations = is_designation(name) and is_designation(other_name)
    are_compatible = are_designations and may_be_same(name, other_name)
    are_unnamed = not normalise_name(name) and not normalise_name(other_name)
    return (are_compatible or are_unnamed) and _periods_match(period, other_period)


def matches_file_pulsar(
    file_names: Sequence[str], file_period: float | None, name: str, period: float | None
) -> bool:
    """Whether a measurement of the pulsar `name` may be written into a file.

    `file_names` and `file_period` describe that file's pulsar. Names that differ, as a B name and a
    J name do, pass only if the periods agree. Without both periods, only a missing name passes.
    """
    if any(is_same_name(file_name, name) for file_name in file_names):
        return True
    if period and file_period:
        are_compatible = all(may_be_same(file_name, name) for file_name in file_names)
        return are_compatible and _periods_match(period, file_period)
    return not any(file_names) or not name


def _periods_match(period: float, other_period: float) -> bool:
    return abs(period / other_period - 1) < _MAX_PERIOD_CHANGE


def is_same_name(name: str, other_name: str) -> bool:
    """Whether two names are spellings of one name. An empty name matches nothing."""
    if not normalise_name(name):
        return False
    return not set(spellings(name)).isdisjoint(spellings(other_name))


def may_be_same(name: str, other_name: str) -> bool:
    """Whether two names could be one pulsar's, as its B, J and shortened names are."""
    return any(
        _positions_may_match(first, second)
        for first in signed_spellings(name)
        for second in signed_spellings(other_name)
    )


def _positions_may_match(name: str, other_name: str) -> bool:
    """Whether two signed names could give one position. One that gives none rules nothing out."""
    first = _parse_designation(spellings(name)[0])
    second = _parse_designation(spellings(other_name)[0])
    if first is None or second is None:
        return True
    if first.prefix == second.prefix:
        # A shortened name may lack the arcminutes or the letters.
        decs_match = first.dec.startswith(second.dec) or second.dec.startswith(first.dec)
        letters_match = first.letters == second.letters or not first.letters or not second.letters
        return first.ra == second.ra and decs_match and letters_match
    ra_gap = abs(first.ra_minutes - second.ra_minutes) % _MINUTES_PER_DAY
    ra_gap = min(ra_gap, _MINUTES_PER_DAY - ra_gap)
    dec_gap = abs(first.dec_degrees - second.dec_degrees)
    return ra_gap <= _MAX_PRECESSION_RA_MINUTES and dec_gap <= _MAX_PRECESSION_DEC_DEGREES


def are_neighbours(name: str, other_name: str) -> bool:
    """Whether two designations differ only in their last letters, as in a cluster."""
    return may_be_same(_without_letters(name), _without_letters(other_name))


def _without_letters(name: str) -> str:
    return re.sub(r"[A-Z]+(_.*)?$", "", normalise_name(name))


def is_designation(name: str) -> bool:
    """Whether a name gives a place on the sky, as a pulsar's does and a survey field's does not."""
    return _parse_designation(signed_spellings(name)[0]) is not None


def spellings(name: str) -> list[str]:
    """Return the catalogue names that `name` may stand for, the likeliest first."""
    return [
        spelling for with_sign in signed_spellings(name) for spelling in _with_prefixes(with_sign)
    ]


def _with_prefixes(name: str) -> list[str]:
    """Spell a signed name with each prefix that it could have, and with and without its suffix."""
    designation = _parse_designation(name)
    if designation is None:
        return [name]
    if designation.prefix:
        prefixes = [designation.prefix]
    elif len(designation.dec) > 4:  # J names have arcminutes, and B names do not.
        prefixes = ["J", "B"]
    else:
        prefixes = ["B", "J"]
    with_suffix = name.lstrip("JB")
    without_suffix = designation.ra + designation.dec + designation.letters
    names = [prefix + body for body in (with_suffix, without_suffix) for prefix in prefixes]
    return list(dict.fromkeys(names))


def signed_spellings(name: str) -> list[str]:
    """Normalise a name and restore its sign. There are two results if it could have been either."""
    name = normalise_name(name)
    match = _DESIGNATION_WITHOUT_SIGN.fullmatch(name)
    if not match:
        return [name]
    before, substitute, after = match.groups()
    return [before + sign + after for sign in _SIGNS_BY_SUBSTITUTE[substitute]]


def normalise_name(name: str) -> str:
    """Return a name in upper case, with no "PSR", spaces or typographic dashes.

    For example, "psr_0837−4135" becomes "0837-4135".
    """
    name = unicodedata.normalize("NFKC", name)
    name = re.sub("[\u2010-\u2015\u2212]", "-", name).upper()
    name = "".join(name.split())
    return re.sub(r"^PSR[_-]?", "", name)


def _parse_designation(name: str) -> _Designation | None:
    match = _DESIGNATION.fullmatch(name)
    return _Designation(*match.groups()) if match else None
