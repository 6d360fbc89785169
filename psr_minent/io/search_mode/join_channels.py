"""Search-mode data that were recorded in several bands at once, as one time series."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...observation import LazyData, Observation, Start, Stored
from ..files.limits import check_shape
from .samples import stored_piece
from .timeline import CLOCK_SLACK_SECONDS, JOIN_CURE

_MIN_SHARED_TIME = 0.5  # of the longest band's length


def side_by_side(bands: Sequence[Observation]) -> Observation:
    """The channels of time series that have one sample time, each placed by its own clock.

    The bands follow each other in the direction in which the first one's channels run. Where two
    overlap, the channels of the later have no weight, as they repeat the same signal and noise.
    """
    direction = np.sign(bands[0].freqs[0, -1] - bands[0].freqs[0, 0]) or 1
    bands = sorted(bands, key=lambda band: direction * band.freqs.mean())
    first, tsamp = bands[0], float(bands[0].tsamp[0])
    origin = min(map(_start, bands), key=Start.mjd)
    start_seconds = np.array([_start(band).since(origin) for band in bands])
    shifts = np.rint(start_seconds / tsamp).astype(int)
    offsets = shifts * tsamp - start_seconds  # by which rounding makes each band late
    offsets[abs(offsets) <= CLOCK_SLACK_SECONDS] = 0
    _check_simultaneous(bands, shifts)
    nsamp = int(max(shift + band.shape[2] for band, shift in zip(bands, shifts)))
    counts = [band.shape[1] for band in bands]
    check_shape(first.header.file, 1, 1, sum(counts), 1)

    def read_stretch(_: int, start: int, stop: int) -> np.ndarray:
        out = np.full((sum(counts), stop - start), np.nan, np.float32)
        for band, shift, rows in zip(bands, shifts.tolist(), np.split(out, np.cumsum(counts))):
            begin, end = max(start, shift), min(stop, shift + band.shape[2])
            if begin < end:
                rows[:, begin - start : end - start] = band.row(0, begin - shift, end - shift)
        return out

    def stored(start: int, stop: int) -> Iterator[Stored]:
        if not shifts.any() and (pieces := _matching_pieces(bands, start, stop)):
            yield from pieces
            return
        values = read_stretch(0, start, stop).T[:, None]
        yield stored_piece(start, values, np.ones((1, sum(counts))), np.zeros(sum(counts)))

    warnings = [*dict.fromkeys(warning for band in bands for warning in band.header.warnings)]
    repeated = _repeated(bands)
    if repeated.any():
        warnings.append(f"the bands overlap, so {repeated.sum()} repeated channels were left out")
    return replace(
        first,
        data=LazyData((1, sum(counts), nsamp), read_stretch, stored, threadsafe=True),
        freqs=np.hstack([band.freqs for band in bands]),
        weights=np.hstack([band.weights for band in bands]) * ~repeated,
        offsets=np.repeat(offsets, counts),
        ref_freq=None,  # type: ignore[arg-type]  # the middle of the whole band
        mjd=origin.mjd(nsamp * tsamp / 2),
        header=replace(first.header, warnings=tuple(warnings), start=origin, order_in_doubt=False),
    )


def _start(band: Observation) -> Start:
    assert band.header.start is not None
    return band.header.start


def _check_simultaneous(bands: Sequence[Observation], shifts: np.ndarray) -> None:
    """Refuse a band that misses much of the longest one. Each begins at its `shifts` samples."""
    ends = shifts + [band.shape[2] for band in bands]
    longest = int(np.argmax(ends - shifts))
    shared = np.minimum(ends, ends[longest]) - np.maximum(shifts, shifts[longest])
    if shared.min() < _MIN_SHARED_TIME * shared[longest]:
        cause = (
            f"differs from {bands[longest].header.file} in its band, and in when it was recorded"
        )
        raise bands[shared.argmin()].error(cause, JOIN_CURE)


def _repeated(bands: Sequence[Observation]) -> np.ndarray:
    """Which of all the bands' channels (nchan,) lie inside an earlier band."""
    each = []
    for index, band in enumerate(bands):
        freqs, is_inside = band.freqs[0], np.zeros(band.shape[1], bool)
        margin = np.ptp(freqs) / len(freqs) / 4
        for earlier in bands[:index]:
            low, high = earlier.freqs.min() - margin, earlier.freqs.max() + margin
            is_inside |= (freqs >= low) & (freqs <= high)
        each.append(is_inside)
    return np.concatenate(each)


def _matching_pieces(bands: Sequence[Observation], start: int, stop: int) -> list[Stored]:
    """The bands' stored pieces side by side; none unless they are stored alike, as is usual."""
    each = []
    for band in bands:
        if not (isinstance(band.data, LazyData) and band.data.stored and stop <= band.shape[2]):
            return []
        each.append(list(band.data.stored(start, stop)))
    layouts = [
        [(piece.first, piece.raw.shape[:2], piece.raw.dtype, len(piece.scale)) for piece in pieces]
        for pieces in each
    ]
    if any(layout != layouts[0] for layout in layouts):
        return []
    return [
        Stored(
            first=pieces[0].first,
            raw=np.concatenate([piece.raw for piece in pieces], axis=2),
            scale=np.hstack([piece.scale for piece in pieces]),
            offset=np.hstack([piece.offset for piece in pieces]),
        )
        for pieces in zip(*each)
    ]
