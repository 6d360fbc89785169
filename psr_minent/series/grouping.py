"""Sort archives into pulsars, epochs and receivers."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ..io import names
from ..model.template.standard import band_likeness, bands_overlap, overlap_fraction
from .records import Record
from .standard import Layout

_NO_CLOCK = 1.2  # of two copies, the one with a predictor is kept unless it is this much worse
_MIN_LIKENESS = 0.6  # of the wider of two bands is in the other, if they are one receiver's
_SIMULTANEOUS = 0.5  # of the shorter of two observations has to be within the other


def pulsars(records: Iterable[Record]) -> list[list[Record]]:
    """By name, each in order of time, so that the order of the files does not matter."""
    in_order = sorted(records, key=lambda one: (one.mjd or 0, one.band, one.file))
    return sorted(
        _grouped(in_order, same_pulsar), key=lambda group: names.normalise_name(group[0].source)
    )


def _grouped(
    records: Iterable[Record], are_alike: Callable[[Record, Record], bool]
) -> list[list[Record]]:
    """Each record joins the first group whose first member it is like, or starts a new one."""
    groups: list[list[Record]] = []
    for one in records:
        group = next((group for group in groups if are_alike(group[0], one)), None)
        if group is None:
            groups.append([one])
        else:
            group.append(one)
    return groups


def same_pulsar(one: Record, other: Record) -> bool:
    """By name and, for a B name and a J name, by period."""
    return names.is_same_pulsar(one.source, other.source, one.period, other.period)


def simultaneous(one: Record, other: Record) -> bool:
    """Whether two observations were made at the same time."""
    return bool(one.span and other.span and overlap_fraction(one.span, other.span) > _SIMULTANEOUS)


def epochs(records: Sequence[Record]) -> list[list[Record]]:
    """Runs of simultaneous archives, from those of one pulsar in order of time."""
    groups: list[list[Record]] = []
    for one in records:
        group = [one]
        while groups and any(simultaneous(one, other) for other in groups[-1]):
            group = groups.pop() + group
        groups.append(group)
    return [sorted(group, key=lambda one: one.band) for group in groups]


def repeats(one: Record, other: Record) -> bool:
    """Whether two archives hold the same signal and noise, as two back ends on a receiver do."""
    alike = one.telescope == other.telescope and bands_overlap(one.band, other.band)
    return alike and simultaneous(one, other)


def copies(epoch: Sequence[Record]) -> Iterator[tuple[Record, Record]]:
    """Each archive that repeats a more precise one, and that one."""
    kept: list[Record] = []
    for one in sorted(epoch, key=lambda one: one.err * (1 if one.timing.clock else _NO_CLOCK)):
        if original := next((other for other in kept if repeats(one, other)), None):
            yield one, original
        else:
            kept.append(one)


def receivers(records: Sequence[Record]) -> list[list[Record]]:
    """The archives that can share a portrait, in rising frequency."""
    groups: dict[tuple[float, float], list[Record]] = {}
    for one in sorted(records, key=lambda one: one.band[0] - one.band[1]):  # the widest first
        band = max(groups, key=lambda band: band_likeness(band, one.band), default=one.band)
        is_alike = band_likeness(band, one.band) > _MIN_LIKENESS
        groups.setdefault(band if is_alike else one.band, []).append(one)
    return [groups[band] for band in sorted(groups)]


def layouts(records: Sequence[Record]) -> tuple[Layout, ...]:
    """Each set of channels and bins that these archives have, the commonest first."""
    groups = sorted(_grouped(records, _same_layout), key=len, reverse=True)
    return tuple(
        Layout(np.median([one.channels for one in group], axis=0), group[0].nbin)
        for group in groups
    )


def _same_layout(one: Record, other: Record) -> bool:
    """Whether two archives' channels pair by index. Scrunching may move one within its width."""
    if one.nbin != other.nbin or len(one.channels) != len(other.channels):
        return False
    width = np.ptp(one.channels) / (len(one.channels) - 1)
    return bool(np.median(abs(one.channels - other.channels)) < width / 2)
