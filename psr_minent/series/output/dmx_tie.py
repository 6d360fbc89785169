"""Tie a series' DMs to the DMX ranges that a model has already, so that there is no step.

A series knows its changes of DM far better than its zero point. So the model's ranges set the zero
point, unless they would do that less well. See "The zero point of DMX" in docs/timing.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...io.par import terms as par_terms
from ...io.par.parfile import Ephemeris, indexed_key
from ...numerics.means import weighted_mean
from ...output.write.par_rules import agree
from .dmx_layout import DmxEpoch, shortest_range_at

# With no epoch in common, this many of the nearest ranges and epochs are compared.
_NEAREST_COUNT = 3
# Ranges share a doubt if their errors are over this many times their scatter about our DMs.
_SHARED_DOUBT_RATIO = 2.0


@dataclass(frozen=True)
class DmxTie:
    """The `offset` that is taken off the series' DMs, and the `doubt` that joins their errors."""

    offset: float = 0.0
    doubt: float = 0.0
    notes: tuple[str, ...] = ()


class _DmxPoint(NamedTuple):
    """A DM less all of the model but DMX, at an `mjd`. An `err` that is not known is 0."""

    mjd: float
    dm: float
    err: float


def tie_to_ranges(
    model: Ephemeris, epochs: Sequence[DmxEpoch], zero_err: float, force: bool
) -> DmxTie:
    """Find how far the `epochs`, whose zero point has this error, lie above the model's ranges."""
    all_ranges = par_terms.mjd_ranges(model)
    ranges = {index: span for index, span in all_ranges.items() if _is_measured(model, index)}
    if not ranges:
        return DmxTie()
    epochs_by_index: dict[int, list[DmxEpoch]] = {}
    for epoch in epochs:
        index = shortest_range_at(all_ranges, epoch.mjd)
        if index is not None and index in ranges:
            epochs_by_index.setdefault(index, []).append(epoch)
    others = [index for index in ranges if index not in epochs_by_index]

    if epochs_by_index:
        offset, doubt = _tie_to_shared(model, epochs_by_index)
        note = (
            f"the series is tied to the {len(epochs_by_index)} DMX ranges that hold its epochs, "
            f"which moves its DMs by {-offset:+.3g}"
        )
        if not others:  # No range is left to make a step with.
            is_tied = doubt < zero_err and agree(offset, zero_err, doubt) and not force
            return DmxTie(offset, 0.0, (note,)) if is_tied else DmxTie()
        if not _is_zero_point_better(offset, doubt, zero_err):
            return DmxTie(offset, doubt, (note,))
    theirs = [_range_point(model, index, sum(ranges[index]) / 2) for index in others]
    return _tie_to_nearest(theirs, [_epoch_point(model, one) for one in epochs], zero_err)


def _is_zero_point_better(offset: float, doubt: float, zero_err: float) -> bool:
    """Whether the series' own zero point is more precise than a tie, and agrees with it."""
    return zero_err < doubt and agree(offset, zero_err, doubt)


def _is_measured(model: Ephemeris, index: int) -> bool:
    """Whether a range holds a measurement, and is not just a 0 that waits for one."""
    key = indexed_key("DMX_", index)
    return bool(model.number(key) or model.error(key))


def _range_point(model: Ephemeris, index: int, mjd: float) -> _DmxPoint:
    terms = par_terms.dm_terms(model, mjd)
    dmx = sum(dm for key, dm in terms.items() if key.startswith("DMX"))
    return _DmxPoint(mjd, dmx, model.error(indexed_key("DMX_", index)) or 0.0)


def _epoch_point(model: Ephemeris, epoch: DmxEpoch) -> _DmxPoint:
    terms = par_terms.dm_terms(model, epoch.mjd)
    other_terms = sum(dm for key, dm in terms.items() if not key.startswith("DMX"))
    return _DmxPoint(epoch.mjd, epoch.dm - model.number_or_zero("DM") - other_terms, epoch.err)


def _tie_to_shared(
    model: Ephemeris, epochs_by_index: dict[int, list[DmxEpoch]]
) -> tuple[float, float]:
    """Return the mean offset of the epochs from the ranges that hold them, and its error."""
    rows = []
    for index, epochs in epochs_by_index.items():
        theirs = [_range_point(model, index, epoch.mjd) for epoch in epochs]
        ours = [_epoch_point(model, epoch) for epoch in epochs]
        gaps = np.array([our.dm - their.dm for our, their in zip(ours, theirs)])
        gap = weighted_mean(gaps, np.array([our.err for our in ours]))
        rows.append((gap.value, gap.err, theirs[0].err))
    offsets, our_errs, their_errs = np.array(rows).T
    errors = np.hypot(our_errs, their_errs)
    mean = weighted_mean(offsets, errors)

    # Ranges that an earlier tie left in doubt share that doubt, which does not average down. They
    # show it by following our DMs more closely than their errors allow.
    is_rough = their_errs > our_errs
    if not is_rough.any():
        return mean.value, mean.err
    excess = np.median(their_errs[is_rough] ** 2 - our_errs[is_rough] ** 2)
    scatter = _SHARED_DOUBT_RATIO * np.std(offsets[is_rough])
    shared_doubt = math.sqrt(max(excess - scatter**2, 0))
    if not is_rough.all():
        shared_doubt = min(shared_doubt, weighted_mean(offsets[~is_rough], errors[~is_rough]).err)
    return mean.value, max(mean.err, shared_doubt)


def _tie_to_nearest(
    theirs: Sequence[_DmxPoint], ours: Sequence[_DmxPoint], zero_err: float
) -> DmxTie:
    """Tie `ours` to the nearest of `theirs`, as if the DM had not changed between the two."""
    near_theirs = _nearest(theirs, ours)
    near_ours = _nearest(ours, near_theirs)
    least_err = min(point.err for point in ours)
    their_mean, our_mean = (
        weighted_mean(
            np.array([point.dm for point in points]),
            np.array([point.err or least_err for point in points]),
        )
        for points in (near_theirs, near_ours)
    )
    offset = our_mean.value - their_mean.value
    days = float(np.mean([_days_from(point, near_ours) for point in near_theirs]))

    # The DM may have changed as it does over so many days, but by little more than the offset.
    longer = max(theirs, ours, key=lambda points: np.ptp([point.mjd for point in points]))
    change = min(_usual_change(longer, days), math.hypot(offset, zero_err))
    doubt = math.hypot(their_mean.err, our_mean.err, change)
    if _is_zero_point_better(offset, doubt, zero_err):
        note = (
            "the series keeps its zero point, which is more precise than a tie to the nearest DMX "
            f"ranges, {days:.0f} days away, and agrees with it; its error of {zero_err:.2g} is in "
            "the written errors"
        )
        return DmxTie(0.0, zero_err, (note,))

    # Whatever part of the offset the zero point cannot explain may be a true change.
    unexplained = math.sqrt(max(offset**2 - zero_err**2, 0))
    doubt = math.hypot(their_mean.err, our_mean.err, max(change, unexplained))
    note = (
        f"no precise DMX range holds an epoch of the series, so it is tied to the nearest, "
        f"{days:.0f} days away; that moves its DMs by {-offset:+.3g}, with a doubt of {doubt:.2g} "
        "that is in the written errors"
    )
    return DmxTie(offset, doubt, (note,))


def _days_from(point: _DmxPoint, others: Sequence[_DmxPoint]) -> float:
    return min(abs(point.mjd - other.mjd) for other in others)


def _nearest(points: Sequence[_DmxPoint], others: Sequence[_DmxPoint]) -> list[_DmxPoint]:
    return sorted(points, key=lambda point: _days_from(point, others))[:_NEAREST_COUNT]


def _usual_change(points: Sequence[_DmxPoint], days: float) -> float:
    """The rms change of DM in so many `days`, less the noise. A shorter one counts as a trend."""
    mjds, dms, errors = np.array(points).T
    lags = abs(mjds[:, None] - mjds)
    if not lags.any():
        return math.inf
    lags[lags == 0] = np.inf
    partners = abs(np.log(lags / days)).argmin(axis=1)
    stretches = np.maximum(days / abs(mjds - mjds[partners]), 1)
    variances = (dms - dms[partners]) ** 2 - errors**2 - errors[partners] ** 2
    return math.sqrt(max(np.mean(variances * stretches**2), 0))
