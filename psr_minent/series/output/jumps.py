"""Give a timing model the JUMP and DMJUMP lines that a series' TOAs need.

The user's own lines are never changed. See "Several receivers" in docs/timing.md.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...io.par import terms as par_terms
from ...io.par.parfile import Ephemeris, jump_value, parse_number
from ..types import DmSeries
from .dmx_lines import insert_after_dm_lines
from .tim import PROC_FLAG, system_flags

# This DMJUMP applies to our wideband TOAs alone, and is kept up to date with them.
_OUR_DMJUMP = f"DMJUMP -proc {PROC_FLAG}"


@dataclass(frozen=True)
class _ToaSystem:
    """The TOAs that have these `flags` and lie in this `band`, in MHz.

    dmx_ranges: the indices of those that hold its epochs.
    shift: how far its DMs lie above the model's.
    """

    flags: dict[str, str]
    band: tuple[float, float]
    dmx_ranges: set[int]
    shift: float


def add_jumps(
    model: Ephemeris, series: DmSeries, shifts: dict[tuple[float, float], float]
) -> tuple[Ephemeris, list[str]]:
    """Return the model with any lines that it lacks, and a note on them.

    shifts: for each of the series' separate bands in MHz, how far its DMs lie above the model's.
    """
    lines = []
    systems = _find_systems(model, series, shifts, "f")
    for system in _not_told_apart(model, "JUMP", systems):
        lines.append(f"JUMP {_selector(system, systems, 'f')} 0 1")

    receivers = [] if series.has_ordinary_toas else _find_systems(model, series, shifts, "fe")
    for receiver in _not_told_apart(model, "DMJUMP", receivers):
        # It can be fitted only against another receiver in the same range.
        others = [other for other in receivers if other is not receiver]
        is_fitted = any(other.dmx_ranges & receiver.dmx_ranges for other in others)
        selector = _selector(receiver, receivers, "fe")
        lines.append(f"DMJUMP {selector} {receivers[0].shift - receiver.shift:.6g} {is_fitted:d}")
    notes = [f"the TOAs need the line {line}, which is added" for line in lines]
    model = insert_after_dm_lines(model, model.lines, lines)
    if not receivers:
        return model, notes
    least_err = min(err for *_, err in series.epoch_dms())
    model, shift_notes = _set_our_dmjump(model, receivers[0], least_err)
    return model, notes + shift_notes


def _set_our_dmjump(
    model: Ephemeris, receiver: _ToaSystem, err: float
) -> tuple[Ephemeris, list[str]]:
    """Make the model's DM that of the `receiver`'s TOAs, unless it is within `err` of that."""
    theirs = _lines_for(model, "DMJUMP", receiver)
    ours = [index for index, line in enumerate(model.lines) if line.startswith(_OUR_DMJUMP + " ")]
    needed = -receiver.shift - _sum_of_jumps(model, theirs)
    if abs(needed - _sum_of_jumps(model, ours)) < err:
        return model, []
    start = f"{_OUR_DMJUMP} {needed:.6g}"
    notes = [f"the TOAs need the line {start} 0, which is {'updated' if ours else 'added'}"]
    if not ours:
        return insert_after_dm_lines(model, model.lines, [f"{start} 0"]), notes
    lines = list(model.lines)
    lines[ours[0]] = re.sub(rf"{_OUR_DMJUMP} +\S+", start, lines[ours[0]])
    return Ephemeris(model.name, lines), notes


def _sum_of_jumps(model: Ephemeris, line_indices: Sequence[int]) -> float:
    return sum(jump_value(model.words[index]) or 0.0 for index in line_indices)


def _find_systems(
    model: Ephemeris, series: DmSeries, shifts: dict[tuple[float, float], float], flag: str
) -> list[_ToaSystem]:
    """Group the archives that have TOAs by one `flag` and their band, in order of first use."""
    systems: dict[object, _ToaSystem] = {}
    for epoch, mjd, *_ in series.epoch_dms():
        for member in epoch.members:
            if member.status != "ok" or not member.toas:
                continue
            flags = system_flags(member.toas)
            band = next(band for band in shifts if band[0] <= member.band[0] <= band[1])
            new_system = _ToaSystem(flags, band, set(), shifts[band])
            system = systems.setdefault((flags[flag], band), new_system)
            system.dmx_ranges.update(par_terms.ranges_at(model, mjd))
    return list(systems.values())


def _not_told_apart(model: Ephemeris, key: str, systems: Sequence[_ToaSystem]) -> list[_ToaSystem]:
    """Return the systems to which the model's `key` lines apply just as to an earlier system."""
    lines = [_lines_for(model, key, system) for system in systems]
    return [system for index, system in enumerate(systems) if lines[index] in lines[:index]]


def _lines_for(model: Ephemeris, key: str, system: _ToaSystem) -> list[int]:
    """Return the indices of the model's `key` lines that choose this system, by flag or by band."""
    indices = []
    for index, (line_key, words) in enumerate(zip(model.keys, model.words)):
        if line_key != key or len(words) < 4:
            continue
        _, selector, first, second, *_ = words
        if selector.upper() == "FREQ":
            low, high = parse_number(first) or 0.0, parse_number(second) or 0.0
            is_chosen = low <= sum(system.band) / 2 <= high
        else:
            is_chosen = system.flags.get(selector.removeprefix("-")) == first
        if is_chosen:
            indices.append(index)
    return indices


def _selector(system: _ToaSystem, systems: Sequence[_ToaSystem], flag: str) -> str:
    """Return the words that choose a system's TOAs: its flag if that is its own, or its band."""
    name = system.flags[flag]
    is_own = name and sum(other.flags[flag] == name for other in systems) == 1
    if is_own:
        return f"-{flag} {name}"
    low, high = system.band
    return f"FREQ {math.floor(low)} {math.ceil(high)}"
