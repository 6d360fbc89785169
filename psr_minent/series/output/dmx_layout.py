"""Decide which DMX range each epoch belongs to, and where new and split ranges start and stop.

All times are MJDs or days, and epochs are in order of time. See "DMX" in docs/timing.md.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, groupby, pairwise

from ...errors import file_error
from ...io.par import terms as par_terms
from ...io.par.parfile import Ephemeris

# A new range covers this many days on each side of its epochs, if there is room.
MARGIN_DAYS = 0.5
# An MJD is written with this many decimals, which is to 0.09 s.
MJD_DECIMALS = 6
# Ranges are kept at least this far apart, as tempo and PINT count both ends as inside.
_GAP_DAYS = 10.0**-MJD_DECIMALS
# Epochs that are closer than this leave no room for a cut between them.
_MIN_SEPARATION_DAYS = 4 * _GAP_DAYS
# An index is in use if any of these keys has it.
_KEY_STEMS = ("DMX_", "DMX1_", "DMXEP_", "DMXR1_", "DMXR2_", "DMXF1_", "DMXF2_")

# The start and stop of each range that the model has already, by its index.
_OldRanges = Mapping[int, tuple[float, float]]


@dataclass(frozen=True)
class DmxOptions:
    """The user's choices of how DMX ranges are made.

    window: epochs within this many days of the first share a new range.
    split: whether an existing range is divided between its epochs.
    fit_new: whether a new range gets the fit flag 1, as TOAs that hold the DMs need.
    with_jumps: whether to add the JUMP and DMJUMP lines that the series' TOAs need.
    """

    window: float = 0.0
    split: bool = False
    fit_new: bool = False
    with_jumps: bool = False


@dataclass(frozen=True)
class DmxEpoch:
    """An epoch as DMX needs it: the total `dm` that the model should have at `mjd`, and its `err`.

    start, stop: the first and last MJD of the observation.
    low_freq, high_freq: the lowest and highest frequency that was used, in MHz.
    """

    mjd: float
    dm: float
    err: float
    start: float
    stop: float
    low_freq: float
    high_freq: float


@dataclass(frozen=True)
class DmxRange:
    """A range as it is to be written, with the epochs that set its value.

    parent: the index of the existing range that it is, or is a part of. None if it is wholly new.
    """

    epochs: Sequence[DmxEpoch]
    start: float
    stop: float
    parent: int | None


def plan_ranges(
    model: Ephemeris, epochs: Sequence[DmxEpoch], options: DmxOptions
) -> tuple[dict[int, DmxRange], list[str]]:
    """Give every epoch a range. Return those ranges by their indices, and a note on each split."""
    old_ranges = par_terms.mjd_ranges(model)
    epochs_by_index: dict[int, list[DmxEpoch]] = {}
    uncovered = []
    for epoch in epochs:
        index = shortest_range_at(old_ranges, epoch.mjd)
        if index is None:
            uncovered.append(epoch)
        else:
            epochs_by_index.setdefault(index, []).append(epoch)

    unused_indices = _unused_indices(model)
    ranges = {}
    notes = []
    for index in sorted(epochs_by_index):
        covered = epochs_by_index[index]
        groups = _group_by_window(covered, options.window) if options.split else [covered]
        first_part, *later_parts = _divide_span(model, groups, old_ranges[index], parent=index)
        ranges[index] = first_part
        for part in later_parts:
            ranges[next(unused_indices)] = part
        if later_parts:
            notes.append(f"DMX_{index:04d} held {len(covered)} epochs, and is split between them")
    for new_range in _new_ranges(model, uncovered, options.window, old_ranges):
        ranges[next(unused_indices)] = new_range
    return ranges, notes


def shortest_range_at(old_ranges: _OldRanges, mjd: float) -> int | None:
    """Return the index of the shortest range that holds `mjd`, or the highest index in a tie."""
    lengths = {
        index: stop - start for index, (start, stop) in old_ranges.items() if start <= mjd <= stop
    }
    return min(lengths, key=lambda index: (lengths[index], -index), default=None)


def _unused_indices(model: Ephemeris) -> Iterator[int]:
    """Return the indices that no DMX key has, lowest first, since PINT fails without number 1."""
    used = {index for stem in _KEY_STEMS for index in model.indices(stem)}
    return (index for index in count(1) if index not in used)


def _group_by_window(epochs: Sequence[DmxEpoch], window: float) -> list[list[DmxEpoch]]:
    """Group epochs into runs of at most `window` days. With a window of 0, each is alone."""
    groups: list[list[DmxEpoch]] = []
    for epoch in epochs:
        if groups and window and epoch.mjd - groups[-1][0].mjd <= window:
            groups[-1].append(epoch)
        else:
            groups.append([epoch])
    return groups


def _divide_span(
    model: Ephemeris,
    groups: Sequence[Sequence[DmxEpoch]],
    span: tuple[float, float],
    parent: int | None,
) -> list[DmxRange]:
    """Divide the whole of `span`, a start and a stop, into one range for each group of epochs."""
    start, stop = span
    parts = []
    for group, next_group in pairwise(groups):
        cut = _cut_between(model, group[-1], next_group[0])
        parts.append(DmxRange(epochs=group, start=start, stop=cut, parent=parent))
        start = cut + _GAP_DAYS
    parts.append(DmxRange(epochs=groups[-1], start=start, stop=stop, parent=parent))
    return parts


def _cut_between(model: Ephemeris, earlier: DmxEpoch, later: DmxEpoch) -> float:
    """Return the MJD at which the earlier epoch's range stops: midway between the observations.

    If they overlap, the cut is still kept between their two `mjd`s.
    """
    if later.mjd - earlier.mjd < _MIN_SEPARATION_DAYS:
        cause = f"cannot be given two DMX ranges at MJD {earlier.mjd:.6f}"
        raise file_error(model.name, cause, "give one archive of that time, or --dmx-window")
    midway = (earlier.stop + later.start) / 2
    earliest = earlier.mjd + _GAP_DAYS
    latest = later.mjd - 2 * _GAP_DAYS  # the later range starts one gap after the cut
    return round(min(max(midway, earliest), latest), MJD_DECIMALS)


def _new_ranges(
    model: Ephemeris, epochs: Sequence[DmxEpoch], window: float, old_ranges: _OldRanges
) -> Iterator[DmxRange]:
    """Yield ranges for epochs that are in none, which keep clear of the old ones and each other.

    Each free span between old ranges is divided among its epochs, and each part is then trimmed.
    """
    for span, neighbours in groupby(epochs, lambda epoch: _free_span(old_ranges, epoch.mjd)):
        groups = _group_by_window(list(neighbours), window)
        for part in _divide_span(model, groups, span, parent=None):
            yield _trim_to_margin(part)


def _free_span(old_ranges: _OldRanges, mjd: float) -> tuple[float, float]:
    """Return the start and stop, which may be infinite, of the time around `mjd` in no range."""
    clearance = 2 * _GAP_DAYS
    starts = [stop + clearance for _, stop in old_ranges.values() if stop < mjd]
    stops = [start - clearance for start, _ in old_ranges.values() if start > mjd]
    return max(starts, default=-math.inf), min(stops, default=math.inf)


def _trim_to_margin(part: DmxRange) -> DmxRange:
    """Shorten a range to what covers its observations and the margin around its epochs."""
    first = part.epochs[0]
    last = part.epochs[-1]
    wanted_start = min(first.mjd - MARGIN_DAYS, first.start)
    wanted_stop = max(last.mjd + MARGIN_DAYS, last.stop)
    return replace(part, start=max(wanted_start, part.start), stop=min(wanted_stop, part.stop))
