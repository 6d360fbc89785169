"""Put epochs' DMs into a timing model's DMX ranges, and change as little else as possible.

No file is opened here. The rules are under "DMX" in docs/timing.md.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import file_error
from ...io.par import terms as par_terms
from ...io.par.parfile import Ephemeris, indexed_key, line_with_value
from ...io.par.programs import MAX_TEMPO2_DMX_INDEX
from ...numerics import stats
from ...numerics.means import WeightedMean, weighted_mean
from ...output.write.par_rules import agree
from ...output.write.targets import WriteOptions
from .dmx_layout import DmxEpoch, DmxOptions, DmxRange, plan_ranges
from .dmx_lines import define_ranges, is_fitted

# tempo and PINT read ranges up to this index. PINT's is that of version 1.1.8.
_MAX_TEMPO_INDEX = 500
_MAX_PINT_INDEX = 999
# The epochs in one range get a note if their χ² exceeds what is expected by this many σ.
_MAX_DISAGREEMENT_SIGMAS = 3.0
# A range is as precise as our DM if its error is under this many times ours, which is rounded.
_SAME_ERROR_RATIO = 1.02


@dataclass(frozen=True)
class DmxEdit:
    """The edited model, how many ranges were `added` and `updated`, and what to tell the user."""

    model: Ephemeris
    added: int
    updated: int
    notes: tuple[str, ...]


def edit_dmx(
    model: Ephemeris,
    epochs: Sequence[DmxEpoch],
    doubt: float,
    options: DmxOptions,
    write_options: WriteOptions,
) -> DmxEdit:
    """Add and update ranges so that the model's total DM is that of `epochs`.

    The model has to have a DM line, and the epochs have to be in order of time. The `doubt` is an
    error that they all share against the model's other ranges.
    """
    check_dmx_applies(model)
    old_ranges = par_terms.mjd_ranges(model)
    had_dmx_line = "DMX" in model.values

    ranges, notes = plan_ranges(model, epochs, options)
    model = define_ranges(model, ranges, fit_new=options.fit_new)
    _check_epochs_are_covered(model, ranges)
    kept = 0
    for index in _outermost_first(ranges, old_ranges):
        dmx_range = ranges[index]
        mean = _mean_offset(model, index, dmx_range.epochs)
        err = math.hypot(mean.err, doubt)
        is_old_range = old_ranges.get(index) == (dmx_range.start, dmx_range.stop)
        if is_old_range and _should_stay(model, index, mean.value, err, write_options):
            kept += 1
        else:
            model = _set_offset(model, index, mean.value, err)
        notes += _notes_on_disagreement(index, len(dmx_range.epochs), mean)

    if kept:
        reason = "are as precise as the series and agree with it"
        if write_options.min_sigma:
            reason += ", or are within --min-sigma of it"
        notes.append(f"{kept} DMX ranges stay, as they {reason}; --force writes the series' DMs")
    frozen = [index for index in ranges if not is_fitted(model, indexed_key("DMX_", index))]
    if options.fit_new and frozen:
        notes.append(
            f"{len(frozen)} of its ranges are frozen, and the TOAs need them fitted; set "
            "their flags to 1"
        )
    elif options.fit_new and is_fitted(model, "DM"):
        notes.append("DM is fitted as well as the ranges; freeze it if every TOA is in a range")
    notes += _notes_on_timing_programs(model, epochs, had_dmx_line)
    added = len(ranges.keys() - old_ranges.keys())
    return DmxEdit(model, added=added, updated=len(ranges) - added - kept, notes=tuple(notes))


def check_dmx_applies(model: Ephemeris) -> None:
    """Refuse a model whose DMX ranges would be ignored."""
    if "DMMODEL" in model.values:
        cause = "has DMMODEL, beside which tempo2 ignores DMX"
        raise file_error(model.name, cause, "remove its DMMODEL and DMOFF lines")


def _check_epochs_are_covered(model: Ephemeris, ranges: Mapping[int, DmxRange]) -> None:
    """Refuse an epoch that its range misses, as happens when an old range all but touches it."""
    for index, dmx_range in ranges.items():
        for epoch in dmx_range.epochs:
            if index not in par_terms.ranges_at(model, epoch.mjd):
                cause = f"has no room for a DMX range at MJD {epoch.mjd:.6f}"
                raise file_error(model.name, cause, "move the end of the range next to it")


def _outermost_first(
    ranges: Mapping[int, DmxRange], old_ranges: Mapping[int, tuple[float, float]]
) -> list[int]:
    """Sort the indices of `ranges` into the order in which their offsets are set.

    Ranges that overlap add, and an epoch belongs to the shortest of the `old_ranges` that holds it.
    So the longer ones need their values first. A part of a split range goes with its parent.
    """

    def sort_key(index: int) -> tuple[float, int]:
        parent = ranges[index].parent
        if parent is None:  # A new range overlaps no other.
            return 0.0, index
        start, stop = old_ranges[parent]
        return start - stop, parent

    return sorted(ranges, key=sort_key)


def _mean_offset(model: Ephemeris, index: int, epochs: Sequence[DmxEpoch]) -> WeightedMean:
    """Return the weighted mean of what the epochs need this range to add to the other terms."""
    offset_key = indexed_key("DMX_", index)
    offsets = []
    for epoch in epochs:
        terms = par_terms.dm_terms(model, epoch.mjd)
        other_terms = sum(dm for key, dm in terms.items() if key != offset_key)
        offsets.append(epoch.dm - model.number_or_zero("DM") - other_terms)
    errors = [epoch.err for epoch in epochs]
    return weighted_mean(np.array(offsets), np.array(errors))


def _should_stay(
    model: Ephemeris, index: int, dm: float, err: float, options: WriteOptions
) -> bool:
    """Whether a range keeps its value: it is as precise as our `dm` and agrees, or is too near."""
    key = indexed_key("DMX_", index)
    change = dm - model.number_or_zero(key)
    if options.is_too_small(change, err):
        return True
    old_err = model.error(key)
    if options.force or old_err is None:
        return False
    return old_err < _SAME_ERROR_RATIO * err and agree(change, old_err, err)


def _set_offset(model: Ephemeris, index: int, dm: float, err: float) -> Ephemeris:
    """Return the model with this value and error on one range's DMX_n line."""
    lines = list(model.lines)
    line_index = model.line_indices[indexed_key("DMX_", index)]
    lines[line_index], _ = line_with_value(lines[line_index], dm, err)
    return Ephemeris(model.name, lines)


def _notes_on_disagreement(index: int, nepoch: int, mean: WeightedMean) -> Iterator[str]:
    """Yield a note if the epochs in one range scatter by more than their errors allow."""
    if not mean.chi2_red:
        return
    degrees_of_freedom = nepoch - 1
    # `excess_sigma` counts noise powers, each of which has two degrees of freedom.
    if stats.excess_sigma(mean.chi2_red, degrees_of_freedom / 2) > _MAX_DISAGREEMENT_SIGMAS:
        yield (
            f"the {nepoch} epochs in DMX_{index:04d} disagree, with a reduced χ² of "
            f"{mean.chi2_red:.1f}; --dmx-split gives each its own range"
        )


def _notes_on_timing_programs(
    model: Ephemeris, epochs: Sequence[DmxEpoch], had_dmx_line: bool
) -> Iterator[str]:
    """Yield a note wherever tempo, tempo2 or PINT will not read the ranges as they are meant."""
    if not had_dmx_line:
        yield (
            "a DMX line is added, without which tempo ignores the ranges; with it, tempo makes "
            "and fits a new range for every TOA that is in none, which tempo2 and PINT do not"
        )
    if any(len(par_terms.ranges_at(model, epoch.mjd)) > 1 for epoch in epochs):
        yield "ranges that overlap are added, as PINT does; tempo applies only the first"

    highest_index = max(model.indices("DMX_"))
    problems = []
    if highest_index > _MAX_TEMPO_INDEX:
        problems.append(f"tempo refuses a file with over {_MAX_TEMPO_INDEX}")
    if highest_index > MAX_TEMPO2_DMX_INDEX:
        problems.append(f"tempo2 skips those after {MAX_TEMPO2_DMX_INDEX}")
    if highest_index > _MAX_PINT_INDEX:
        problems.append(f"PINT 1.1.8 skips those from {_MAX_PINT_INDEX + 1}")
    if problems:
        yield (
            f"its DMX ranges go up to {highest_index}: {', '.join(problems)}; --dmx-window makes "
            "fewer new ones"
        )
