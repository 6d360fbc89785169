"""Put a series' DMs into a par file's DMX ranges, and change as little else as possible.

The rules are under "DMX" in docs/timing.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import file_error
from ...io.par import terms as par_terms
from ...io.par.parfile import Ephemeris, line_with_value
from ...numerics import stats
from ...numerics.means import WeightedMean, weighted_mean
from .dmx_layout import Point, Ranges, is_free, laid_out

_TEMPO_RANGES = 500
_TEMPO2_RANGES = 512
_PINT_RANGES = 999  # in PINT 1.1.8
_DISAGREE_SIGMAS = 3.0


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


def with_ranges(model: Ephemeris, points: Sequence[Point], wanted: Ranges) -> Edit:
    """`model`, which has a DM line, with its total DM that of `points`, in order of time."""
    check(model)
    old, had_dmx_line = par_terms.mjd_ranges(model), "DMX" in model.values
    model, groups, notes = laid_out(model, points, wanted)
    # Ranges that overlap add, so an outer one gets its value before any that lies within it.
    spans = par_terms.mjd_ranges(model)
    for index in sorted(groups, key=lambda index: spans[index][0] - spans[index][1]):
        model, mean = _with_offset(model, index, groups[index])
        count = len(groups[index])
        if mean.chi2_red and stats.excess_sigma(mean.chi2_red, (count - 1) / 2) > _DISAGREE_SIGMAS:
            notes.append(
                f"the {count} epochs in DMX_{index:04d} disagree, with a reduced χ² of "
                f"{mean.chi2_red:.1f}; --dmx-split gives each its own range"
            )
    if others := len(old.keys() - groups.keys()):
        notes.append(
            f"{others} other DMX ranges keep their values, so they differ from these by any error "
            "in the zero point"
        )
    frozen = [index for index in groups if not is_free(model, index)]
    if wanted.fitted and frozen:
        notes.append(
            f"{len(frozen)} of its ranges are frozen, and wideband TOAs need them fitted; set "
            "their flags to 1"
        )
    notes += _for_timing_programs(model, points, had_dmx_line)
    added = len(groups.keys() - old.keys())
    return Edit(model, added, len(groups) - added, tuple(notes))


def _with_offset(
    model: Ephemeris, index: int, points: Sequence[Point]
) -> tuple[Ephemeris, WeightedMean]:
    """The model with one range's value and error set to the weighted mean of its epochs."""
    key, offsets = f"DMX_{index:04d}", []
    for point in points:
        terms = par_terms.dm_terms(model, point.mjd)
        others = sum(value for other, value in terms.items() if other != key)
        offsets.append(point.dm - (model.number("DM") or 0.0) - others)
    mean = weighted_mean(np.array(offsets), np.array([point.err for point in points]))
    lines, place = list(model.lines), model.line_indices[key]
    lines[place] = line_with_value(lines[place], mean.value, mean.err)[0]
    return Ephemeris(model.name, lines), mean


def _for_timing_programs(
    model: Ephemeris, points: Sequence[Point], had_dmx_line: bool
) -> Iterator[str]:
    """Where tempo, tempo2 or PINT will not read the ranges as they are meant."""
    if not had_dmx_line:
        yield (
            "a DMX line is added, without which tempo ignores the ranges; with it, tempo makes "
            "and fits a new range for every TOA that is in none, which tempo2 and PINT do not"
        )
    if any(len(par_terms.ranges_at(model, point.mjd)) > 1 for point in points):
        yield "ranges that overlap are added, as PINT does; tempo applies only the first"
    highest = max(model.indices("DMX_"))
    limits = {
        _TEMPO_RANGES: f"tempo refuses a file with over {_TEMPO_RANGES}",
        _TEMPO2_RANGES: f"tempo2 skips those after {_TEMPO2_RANGES}",
        _PINT_RANGES: f"PINT 1.1.8 skips those from {_PINT_RANGES + 1}",
    }
    if passed := [text for limit, text in limits.items() if highest > limit]:
        listed = ", ".join(passed)
        yield f"its DMX ranges go up to {highest}: {listed}; --dmx-window makes fewer new ones"
