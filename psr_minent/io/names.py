"""Pulsar names as headers and people spell them."""

import re
import unicodedata
from collections.abc import Sequence

_DESIGNATION = re.compile(r"([JB]?)(\d{4})([+-]\d{2,4}(?:\.\d)?)([A-Z]{0,2})(?:_.*)?")
# Where a sign cannot be written, it becomes a letter, an underscore or nothing.
_UNSIGNED = re.compile(r"([JB]?\d{4})([PM_]?)(\d{2}(?:\d{2})?(?:[A-Z_].*)?)")
_SIGNS = {"P": "+", "M": "-", "_": "-+", "": "-+"}
SAME_PERIOD = 1e-3  # the most that orbital motion changes most pulsars' periods by, as a fraction


def tidy(name: str) -> str:
    """Upper case, with no "PSR", spaces or typographic dashes: "psr_0837−4135" is "0837-4135"."""
    name = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", name)).upper()
    return re.sub(r"^PSR[_-]?", "", "".join(name.split()))


def signed(name: str) -> list[str]:
    """The tidy name with its sign put back: two names, if it could have been either."""
    name = tidy(name)
    parts = _UNSIGNED.fullmatch(name)
    return [parts[1] + sign + parts[3] for sign in _SIGNS[parts[2]]] if parts else [name]


def spellings(name: str) -> list[str]:
    """The catalogue names that `name` may stand for, the likeliest first."""
    return [spelling for one in signed(name) for spelling in _with_prefixes(one)]


def _with_prefixes(name: str) -> list[str]:
    parts = _DESIGNATION.fullmatch(name)
    if not parts:
        return [name]
    prefixes = parts[1] or ("JB" if len(parts[3]) > 4 else "BJ")
    bodies = name.lstrip("JB"), "".join(parts.groups()[1:])  # with and without a suffix such as _R
    return list(dict.fromkeys(prefix + body for body in bodies for prefix in prefixes))


def same(one: str, other: str) -> bool:
    """Whether two names are spellings of one."""
    return bool(tidy(one)) and not set(spellings(one)).isdisjoint(spellings(other))


def is_designation(name: str) -> bool:
    """Whether a name gives a place on the sky, as a pulsar's does and a survey field's does not."""
    return bool(_DESIGNATION.fullmatch(signed(name)[0]))


def are_neighbours(one: str, other: str) -> bool:
    """Whether two designations differ only in their last letters, as in a cluster."""
    stems = [re.sub(r"[A-Z]+(_.*)?$", "", tidy(name)) for name in (one, other)]
    return may_be_same(*stems)


def may_be_same(one: str, other: str) -> bool:
    """False if the names rule it out. One pulsar may have a B, a J and a shortened name."""
    return any(_may_be_same(first, second) for first in signed(one) for second in signed(other))


def _may_be_same(one: str, other: str) -> bool:
    first, second = (_DESIGNATION.fullmatch(spellings(name)[0]) for name in (one, other))
    if not (first and second):
        return True
    if first[1] == second[1]:
        nested = first[3].startswith(second[3]) or second[3].startswith(first[3])
        return (
            first[2] == second[2]
            and nested
            and (first[4] == second[4] or not (first[4] and second[4]))
        )
    minutes = [int(parts[2][:2]) * 60 + int(parts[2][2:]) for parts in (first, second)]
    apart = abs((minutes[0] - minutes[1] + 720) % 1440 - 720)
    # B and J names differ by 50 years of precession.
    return apart <= 20 and abs(int(first[3][:3]) - int(second[3][:3])) <= 1


def agree(
    known: Sequence[str], known_period: float | None, name: str, period: float | None
) -> bool:
    """Whether a measurement may be written into a file of the pulsar that has the `known` names.

    Names that differ, as a B name and a J name do, pass only if the periods agree.
    """
    if any(same(one, name) for one in known):
        return True
    if period and known_period:
        possible = all(may_be_same(one, name) for one in known)
        return possible and abs(period / known_period - 1) < SAME_PERIOD
    return not (any(known) and name)


def one_pulsar(one: str, other: str, period: float, other_period: float) -> bool:
    """Whether two observations are of one pulsar: by name, or by B and J names and the period."""
    if same(one, other):
        return True
    named = is_designation(one) and is_designation(other)
    possible = (named and may_be_same(one, other)) or not (tidy(one) or tidy(other))
    return possible and abs(period / other_period - 1) < SAME_PERIOD
