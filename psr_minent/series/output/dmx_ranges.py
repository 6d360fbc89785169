"""Give each epoch a DMX range of its own in a par file, and change as little else as possible."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count, pairwise

from ...errors import file_error
from ...io import par_terms
from ...io.parfile import Ephemeris, line_end, with_value
from ...io.text import Text

_REACH = 0.5  # days on each side of its epoch that a new range covers, if there is room
_PLACES = 6  # decimals of an MJD: 0.09 s
_GAP = 10.0**-_PLACES  # between ranges, as tempo and PINT count both ends as inside
_MOST = 500  # ranges that tempo reads; tempo2 reads 512 and ignores the rest

Range = tuple[float, float]


@dataclass(frozen=True)
class Point:
    """The total DM that the model should have at `mjd`, from an observation over `span` (MJDs)."""

    mjd: float
    dm: float
    err: float
    span: Range


@dataclass(frozen=True)
class Edit:
    """The new model, how many ranges were `added` and `updated`, and what to tell the user."""

    model: Ephemeris
    added: int
    updated: int
    notes: tuple[str, ...]


def check(model: Ephemeris) -> None:
    """Refuse a model that would ignore DMX."""
    if "DMMODEL" in model.values:
        cause = "has DMMODEL, beside which tempo2 ignores DMX"
        raise file_error(model.name, cause, "remove its DMMODEL and DMOFF lines")


def with_ranges(model: Ephemeris, points: Sequence[Point]) -> Edit:
    """`model`, which has a DM line, with its total equal to each of `points` (in order of time)."""
    check(model)
    old, notes = par_terms.ranges(model), []
    homes = [_home(model, old, point) for point in points]
    taken = {
        index for stem in ("DMX_", "DMX1_", "DMXR1_", "DMXR2_") for index in model.indices(stem)
    }
    free = (index for index in count(1) if index not in taken)  # PINT fails without number 1
    cuts = [-math.inf, *(_cut(model, *pair) for pair in pairwise(points)), math.inf]
    indices: list[int] = []
    new: dict[int, Range] = {}
    shortened: dict[int, float] = {}
    for place, (point, home) in enumerate(zip(points, homes)):
        before, after = cuts[place] + _GAP, cuts[place + 1]
        if home is None:
            indices.append(next(free))
            new[indices[-1]] = _room(point, before, after, old)
            continue
        stop = after if homes[place + 1 : place + 2] == [home] else old[home][1]
        if place and homes[place - 1] == home:
            indices.append(next(free))
            new[indices[-1]] = before, stop
        else:
            indices.append(home)
            if stop != old[home][1]:
                shortened[home] = stop
                notes.append(
                    f"DMX_{home:04d} held {homes.count(home)} epochs, and is split between them"
                )
    model = _laid_out(model, new, shortened, indices)
    lines, base = list(model.lines), model.number("DM") or 0.0
    for point, index in zip(points, indices):
        key, terms = f"DMX_{index:04d}", par_terms.dm_terms(model, point.mjd)
        if par_terms.ranges_at(model, point.mjd) != [index]:
            cause = f"has no room for a DMX range at MJD {point.mjd:.6f}"
            raise file_error(model.name, cause, "move the end of the range next to it")
        offset = point.dm - base - sum(value for other, value in terms.items() if other != key)
        lines[model.places[key]] = with_value(lines[model.places[key]], offset, point.err)[0]
    if max(indices) > _MOST:
        notes.append(f"PINT reads all {max(indices)} ranges, but tempo only {_MOST} and tempo2 512")
    if others := len(old.keys() - set(indices)):
        notes.append(
            f"{others} other DMX ranges keep their values, so they differ from these by any error "
            "in the zero point"
        )
    return Edit(Ephemeris(model.name, lines), len(new), len(indices) - len(new), tuple(notes))


def _home(model: Ephemeris, ranges: Mapping[int, Range], point: Point) -> int | None:
    """The range that holds this epoch already."""
    found = [index for index, (start, stop) in ranges.items() if start <= point.mjd <= stop]
    if len(found) > 1:
        cause = f"has DMX ranges {found[0]} and {found[1]}, which overlap at MJD {point.mjd:.3f}"
        raise file_error(model.name, cause, "shorten one of them")
    return found[0] if found else None


def _cut(model: Ephemeris, first: Point, second: Point) -> float:
    """Where the first's range has to end: between the two observations."""
    if second.mjd - first.mjd < 4 * _GAP:
        cause = f"cannot be given two DMX ranges at MJD {first.mjd:.6f}"
        raise file_error(model.name, cause, "give one archive of that time")
    cut = (first.span[1] + second.span[0]) / 2
    return round(min(max(cut, first.mjd + _GAP), second.mjd - 2 * _GAP), _PLACES)


def _room(point: Point, before: float, after: float, old: Mapping[int, Range]) -> Range:
    """A new range, inside `before` to `after` and outside the `old` ones."""
    starts = [stop + 2 * _GAP for _, stop in old.values() if stop < point.mjd]
    stops = [start - 2 * _GAP for start, _ in old.values() if start > point.mjd]
    return (
        max(min(point.mjd - _REACH, point.span[0]), before, *starts),
        min(max(point.mjd + _REACH, point.span[1]), after, *stops),
    )


def _laid_out(
    model: Ephemeris, new: Mapping[int, Range], shortened: Mapping[int, float], used: Sequence[int]
) -> Ephemeris:
    """With every range in place, and a DMX line for each that is `used`."""
    lines, end = list(model.lines), line_end(model.lines[0]) or "\n"
    for index, stop in shortened.items():
        place = model.places[f"DMXR2_{index:04d}"]
        lines[place] = re.sub(
            r"(\S+\s+)[^\s#]+", rf"\g<1>{stop:.{_PLACES}f}", lines[place], count=1
        )
    block = [] if "DMX" in model.values else [f"{'DMX':15}{2 * _REACH}"]  # tempo needs it
    for index in (index for index in used if f"DMX_{index:04d}" not in model.values):
        block.append(f"{f'DMX_{index:04d}':15}0")
        for side, mjd in enumerate(new.get(index, ()), 1):
            block.append(f"{f'DMXR{side}_{index:04d}':15}{mjd:.{_PLACES}f}")
    last = max(
        place for key, place in model.places.items() if re.fullmatch(r"DM\d*|DMEPOCH|DMX.*", key)
    )
    ended = bool(line_end(lines[last]))
    lines[last] += "".join(line + end if ended else end + line for line in block)
    return Ephemeris(model.name, Text("".join(lines)).lines())
