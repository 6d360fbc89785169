"""Decide which DMX range each epoch belongs to, and write the lines that define new ones."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, groupby, pairwise

from ...errors import file_error
from ...io.files.text import DecodedText
from ...io.par import terms
from ...io.par.parfile import Ephemeris, line_end

_REACH = 0.5  # days on each side of its epochs that a new range covers, if there is room
_PLACES = 6  # decimals of an MJD: 0.09 s
_GAP = 10.0**-_PLACES  # between ranges, as tempo and PINT count both ends as inside
_STEMS = ("DMX_", "DMX1_", "DMXEP_", "DMXR1_", "DMXR2_", "DMXF1_", "DMXF2_")

Range = tuple[float, float]


@dataclass(frozen=True)
class Point:
    """The total DM that the model should have at `mjd`.

    span, band: the first and last MJD, and the lowest and highest MHz, of its observation.
    """

    mjd: float
    dm: float
    err: float
    span: Range
    band: Range


@dataclass(frozen=True)
class Ranges:
    """How ranges are made.

    window: days within which epochs share a new range.
    split: give the epochs in an existing range their own parts of it.
    fitted: a new range gets the fit flag 1, as wideband TOAs need.
    """

    window: float = 0.0
    split: bool = False
    fitted: bool = False


@dataclass(frozen=True)
class _Plan:
    """The epochs in one range, and its ends.

    parent: the existing range that it is, or is a part of.
    """

    points: Sequence[Point]
    ends: Range
    parent: int | None


def laid_out(
    model: Ephemeris, points: Sequence[Point], wanted: Ranges
) -> tuple[Ephemeris, dict[int, Sequence[Point]], list[str]]:
    """The model with a range for every epoch, the epochs that set each range, and any notes."""
    old = terms.mjd_ranges(model)
    homes = {point: _home(old, point) for point in points}
    taken = {index for stem in _STEMS for index in model.indices(stem)}
    free = (index for index in count(1) if index not in taken)  # PINT fails without number 1
    plans: dict[int, _Plan] = {}
    notes = []
    for home in sorted({home for home in homes.values() if home is not None}):
        own = [point for point in points if homes[point] == home]
        groups = _within(own, wanted.window) if wanted.split else [own]
        first, *others = _parts(model, groups, old[home], home)
        plans[home] = first
        plans |= {next(free): plan for plan in others}
        if others:
            notes.append(f"DMX_{home:04d} held {len(own)} epochs, and is split between them")
    homeless = [point for point in points if homes[point] is None]
    for plan in _new_ranges(model, homeless, wanted.window, old):
        plans[next(free)] = plan

    model = _with_lines(model, plans, wanted.fitted)
    for index, plan in plans.items():
        for point in plan.points:
            if index not in terms.ranges_at(model, point.mjd):
                cause = f"has no room for a DMX range at MJD {point.mjd:.6f}"
                raise file_error(model.name, cause, "move the end of the range next to it")
    return model, {index: plan.points for index, plan in plans.items()}, notes


def _home(ranges: Mapping[int, Range], point: Point) -> int | None:
    """The shortest range that holds this epoch already."""
    found = [index for index, (start, stop) in ranges.items() if start <= point.mjd <= stop]
    return min(found, key=lambda index: (ranges[index][1] - ranges[index][0], -index), default=None)


def _within(points: Sequence[Point], window: float) -> list[list[Point]]:
    """Runs of epochs, each at most `window` days from its first to its last."""
    groups: list[list[Point]] = []
    for point in points:
        if groups and window and point.mjd - groups[-1][0].mjd <= window:
            groups[-1].append(point)
        else:
            groups.append([point])
    return groups


def _parts(
    model: Ephemeris, groups: Sequence[Sequence[Point]], ends: Range, parent: int | None
) -> list[_Plan]:
    """The time between `ends`, cut between these groups of epochs."""
    cuts = [_cut(model, one[-1], other[0]) for one, other in pairwise(groups)]
    starts = [ends[0], *(cut + _GAP for cut in cuts)]
    return [
        _Plan(group, span, parent) for group, span in zip(groups, zip(starts, [*cuts, ends[1]]))
    ]


def _cut(model: Ephemeris, first: Point, second: Point) -> float:
    """Where the first's range has to end: between the two observations."""
    if second.mjd - first.mjd < 4 * _GAP:
        cause = f"cannot be given two DMX ranges at MJD {first.mjd:.6f}"
        raise file_error(model.name, cause, "give one archive of that time, or --dmx-window")
    cut = (first.span[1] + second.span[0]) / 2
    return round(min(max(cut, first.mjd + _GAP), second.mjd - 2 * _GAP), _PLACES)


def _new_ranges(
    model: Ephemeris, points: Sequence[Point], window: float, old: Mapping[int, Range]
) -> Iterator[_Plan]:
    """Ranges for epochs that are in none, which keep clear of the `old` ones."""

    def room(point: Point) -> Range:
        starts = [stop + 2 * _GAP for _, stop in old.values() if stop < point.mjd]
        stops = [start - 2 * _GAP for start, _ in old.values() if start > point.mjd]
        return max(starts, default=-math.inf), min(stops, default=math.inf)

    for ends, together in groupby(points, room):
        for plan in _parts(model, _within(list(together), window), ends, None):
            first, last = plan.points[0], plan.points[-1]
            start = max(min(first.mjd - _REACH, first.span[0]), plan.ends[0])
            stop = min(max(last.mjd + _REACH, last.span[1]), plan.ends[1])
            yield _Plan(plan.points, (start, stop), None)


def _with_lines(model: Ephemeris, plans: Mapping[int, _Plan], fitted: bool) -> Ephemeris:
    """With the lines that define each range. The value of a new one is still 0."""
    lines, old = list(model.lines), terms.mjd_ranges(model)
    block = [] if "DMX" in model.values else [f"{'DMX':15}{2 * _REACH}"]
    for index, plan in plans.items():
        if f"DMX_{index:04d}" not in model.values:
            is_fitted = fitted if plan.parent is None else is_free(model, plan.parent)
            block.append(f"{f'DMX_{index:04d}':15}0 {is_fitted:d}")
        is_kept = old.get(index) == plan.ends
        for stem, value in _descriptions(model, index, plan, is_kept).items():
            key = f"{stem}{index:04d}"
            if key in model.values:
                place = model.line_indices[key]
                lines[place] = re.sub(r"(\S+\s+)[^\s#]+", rf"\g<1>{value}", lines[place], count=1)
            elif index not in old and (stem.startswith("DMXR") or model.indices(stem)):
                block.append(f"{key:15}{value}")
    last = max(
        place
        for key, place in model.line_indices.items()
        if re.fullmatch(r"DM\d*|DMEPOCH|DMX.*", key)
    )
    end, is_ended = line_end(lines[0]) or "\n", bool(line_end(lines[last]))
    lines[last] += "".join(line + end if is_ended else end + line for line in block)
    return Ephemeris(model.name, DecodedText("".join(lines)).lines())


def is_free(model: Ephemeris, index: int) -> bool:
    """Whether a range has the fit flag 1."""
    place = model.line_indices.get(f"DMX_{index:04d}")
    return place is not None and model.words[place][2:3] == ["1"]


def _descriptions(model: Ephemeris, index: int, plan: _Plan, is_kept: bool) -> dict[str, str]:
    """By their keys' stems, the values that have to change for a range's lines to be true."""
    start, stop = plan.ends
    low, high = min(one.band[0] for one in plan.points), max(one.band[1] for one in plan.points)
    middle = (plan.points[0].mjd + plan.points[-1].mjd) / 2
    values = {"DMXEP_": middle, "DMXR1_": start, "DMXR2_": stop, "DMXF1_": low, "DMXF2_": high}
    old = {stem: model.number(f"{stem}{index:04d}") for stem in values}
    is_true = {stem: old[stem] == value for stem, value in values.items()}
    if is_kept:  # it may describe other TOAs too, so it need only cover these
        is_true["DMXEP_"] = start <= (old["DMXEP_"] or start) <= stop
        is_true["DMXF1_"] = 0 < (old["DMXF1_"] or 0) <= round(low, 3)
        is_true["DMXF2_"] = (old["DMXF2_"] or 0) >= round(high, 3)
    return {
        stem: f"{value:.{3 if stem.startswith('DMXF') else _PLACES}f}"
        for stem, value in values.items()
        if not is_true[stem]
    }
