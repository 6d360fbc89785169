"""Sort archives into pulsars, epochs, receivers and layouts."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..io import names
from ..portrait.template.standard import band_likeness, bands_overlap, overlap_fraction
from .records import Record, in_order_of_time
from .template.standard import Layout

# Two observations are simultaneous if more than this fraction of the shorter is within the other.
_MIN_TIME_OVERLAP = 0.5
# Two bands are one receiver's if more than this fraction of the wider is in the other.
_MIN_BAND_LIKENESS = 0.6


def group_by_pulsar(records: Iterable[Record]) -> list[list[Record]]:
    """Each pulsar's archives in order of time, whatever the files' order. Pulsars go by name."""
    by_band = sorted(records, key=lambda record: (record.band, record.file))
    groups = group_alike(in_order_of_time(by_band), are_same_pulsar)
    return sorted(groups, key=lambda group: names.normalise_name(group[0].source))


def group_by_epoch(records: Sequence[Record]) -> list[list[Record]]:
    """Cut one pulsar's archives, which are in order of time, into runs of simultaneous ones.

    Those of each epoch are in rising frequency.
    """
    epochs: list[list[Record]] = []
    for record in records:
        epoch = [record]
        while epochs and any(_are_simultaneous(record, other) for other in epochs[-1]):
            epoch = epochs.pop() + epoch
        epochs.append(epoch)
    return [sorted(epoch, key=lambda record: record.band) for epoch in epochs]


def group_by_receiver(records: Sequence[Record]) -> list[list[Record]]:
    """Group the archives that can share a portrait, with the groups in rising frequency."""
    groups: dict[tuple[float, float], list[Record]] = {}
    for record in sorted(records, key=lambda record: -np.ptp(record.band)):
        band = max(groups, key=lambda band: band_likeness(band, record.band), default=record.band)
        is_alike = band_likeness(band, record.band) > _MIN_BAND_LIKENESS
        groups.setdefault(band if is_alike else record.band, []).append(record)
    return [groups[band] for band in sorted(groups)]


def find_layouts(records: Sequence[Record]) -> tuple[Layout, ...]:
    """Each set of channels and bins that these archives have, the commonest first."""
    layouts = []
    for group in sorted(group_alike(records, _have_same_layout), key=len, reverse=True):
        freqs = np.median([record.channel_freqs for record in group], axis=0)
        layouts.append(Layout(freqs, group[0].nbin))
    return tuple(layouts)


def are_same_pulsar(record: Record, other: Record) -> bool:
    """Whether two archives are of one pulsar, by name and, for a B name and a J name, by period."""
    return names.is_same_pulsar(record.source, other.source, record.period, other.period)


def are_repeats(record: Record, other: Record) -> bool:
    """Whether two archives hold the same signal and noise, as two back ends on a receiver do."""
    return (
        record.telescope == other.telescope
        and bands_overlap(record.band, other.band)
        and _are_simultaneous(record, other)
    )


def _are_simultaneous(record: Record, other: Record) -> bool:
    if record.span is None or other.span is None:
        return False
    return overlap_fraction(record.span, other.span) > _MIN_TIME_OVERLAP


def _have_same_layout(record: Record, other: Record) -> bool:
    """Whether two archives' channels pair by index. Scrunching may move one within its width."""
    freqs = record.channel_freqs
    if record.nbin != other.nbin or len(freqs) != len(other.channel_freqs):
        return False
    chan_width = np.ptp(freqs) / (len(freqs) - 1)
    return bool(np.median(abs(freqs - other.channel_freqs)) < chan_width / 2)


def group_alike(
    records: Iterable[Record], are_alike: Callable[[Record, Record], bool]
) -> list[list[Record]]:
    """Put each record in the first group whose first member it is like, or else in a new one."""
    groups: list[list[Record]] = []
    for record in records:
        for group in groups:
            if are_alike(group[0], record):
                group.append(record)
                break
        else:
            groups.append([record])
    return groups
