"""Search-mode data that were recorded in several bands at once, as one time series.

See "An observation in several files" in docs/formats.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...observation import LazyData, Observation, Start, Stored
from ..files.limits import check_shape
from .samples import stored_piece
from .timeline import CLOCK_SLACK_SECONDS, JOIN_CURE

# Each band has to cover at least this part of the longest band's time.
_MIN_SHARED_TIME_FRACTION = 0.5
# A channel repeats an earlier band if it is within about this part of a channel of that band.
_REPEAT_MARGIN_CHANNELS = 0.25


def join_channels(bands: Sequence[Observation]) -> Observation:
    """Join the channels of time series that have one sample time, each placed by its own clock.

    The bands follow each other in the direction in which the first one's channels run. Where two
    overlap, the channels of the later have no weight, as they repeat the same signal and noise.
    """
    is_descending = bands[0].freqs[0, -1] < bands[0].freqs[0, 0]
    bands = sorted(bands, key=lambda band: band.freqs.mean(), reverse=bool(is_descending))
    first_band = bands[0]
    tsamp = float(first_band.tsamp[0])

    # Each band is shifted by whole samples, and the rest of its delay goes into the offsets.
    origin = min(map(_start_of, bands), key=Start.mjd)
    start_seconds = np.array([_start_of(band).since(origin) for band in bands])
    shifts = np.rint(start_seconds / tsamp).astype(int)
    late_seconds = shifts * tsamp - start_seconds
    late_seconds[abs(late_seconds) <= CLOCK_SLACK_SECONDS] = 0
    _check_simultaneous(bands, shifts)

    data = _open_side_by_side(bands, shifts)
    _, nchan, nsamp = data.shape
    check_shape(first_band.header.file, 1, 1, nchan, 1)

    warnings = list(dict.fromkeys(warning for band in bands for warning in band.header.warnings))
    is_repeated = _find_repeated_channels(bands)
    if is_repeated.any():
        nrepeated = is_repeated.sum()
        warnings.append(f"the bands overlap, so {nrepeated} repeated channels were left out")

    return replace(
        first_band,
        data=data,
        freqs=np.hstack([band.freqs for band in bands]),
        weights=np.where(is_repeated, 0, np.hstack([band.weights for band in bands])),
        offsets=np.repeat(late_seconds, [band.shape[1] for band in bands]),
        ref_freq=None,  # type: ignore[arg-type]  # It defaults to the middle of the whole band.
        mjd=origin.mjd(nsamp * tsamp / 2),
        header=replace(
            first_band.header, warnings=tuple(warnings), start=origin, order_in_doubt=False
        ),
    )


def _start_of(band: Observation) -> Start:
    assert band.header.start is not None
    return band.header.start


def _check_simultaneous(bands: Sequence[Observation], shifts: np.ndarray) -> None:
    """Refuse a band that misses much of the longest one. Band i begins at sample `shifts[i]`."""
    lengths = np.array([band.shape[2] for band in bands])
    stops = shifts + lengths
    longest = int(np.argmax(lengths))
    shared_samples = np.minimum(stops, stops[longest]) - np.maximum(shifts, shifts[longest])
    if shared_samples.min() < _MIN_SHARED_TIME_FRACTION * lengths[longest]:
        longest_file = bands[longest].header.file
        cause = f"differs from {longest_file} in its band, and in when it was recorded"
        raise bands[shared_samples.argmin()].error(cause, JOIN_CURE)


def _find_repeated_channels(bands: Sequence[Observation]) -> np.ndarray:
    """Mark those of all the bands' channels (nchan,) that lie inside an earlier band."""
    masks = []
    for index, band in enumerate(bands):
        freqs = band.freqs[0]
        margin = _REPEAT_MARGIN_CHANNELS * (np.ptp(freqs) / len(freqs))
        is_repeated = np.zeros(len(freqs), bool)
        for earlier in bands[:index]:
            low = earlier.freqs.min() - margin
            high = earlier.freqs.max() + margin
            is_repeated |= (freqs >= low) & (freqs <= high)
        masks.append(is_repeated)
    return np.concatenate(masks)


def _open_side_by_side(bands: Sequence[Observation], shifts: np.ndarray) -> LazyData:
    """Give all the bands' channels as (1, nchan, nsamp), with NaN where a band has no samples.

    Band i begins at sample `shifts[i]`.
    """
    channel_stops = np.cumsum([band.shape[1] for band in bands])
    nchan = int(channel_stops[-1])
    nsamp = int(max(shift + band.shape[2] for band, shift in zip(bands, shifts)))

    def read_stretch(_row: int, start: int, stop: int) -> np.ndarray:
        out = np.full((nchan, stop - start), np.nan, np.float32)
        for band, shift, band_out in zip(bands, shifts.tolist(), np.split(out, channel_stops)):
            shared_start = max(start, shift)
            shared_stop = min(stop, shift + band.shape[2])
            if shared_start < shared_stop:
                destination = slice(shared_start - start, shared_stop - start)
                band_out[:, destination] = band.row(0, shared_start - shift, shared_stop - shift)
        return out

    def read_stored(start: int, stop: int) -> Iterator[Stored]:
        pieces = [] if shifts.any() else _join_stored_pieces(bands, start, stop)
        if pieces:
            yield from pieces
        else:  # The bands' samples can be joined only as floats.
            values = read_stretch(0, start, stop).T[:, None]
            yield stored_piece(start, values, scale=np.ones((1, nchan)), offset=np.zeros(nchan))

    return LazyData((1, nchan, nsamp), read_stretch, read_stored, threadsafe=True)


def _join_stored_pieces(bands: Sequence[Observation], start: int, stop: int) -> list[Stored]:
    """Put the bands' stored pieces side by side, if they are stored alike, as is usual.

    Otherwise the list is empty.
    """
    pieces_by_band = []
    for band in bands:
        if not (isinstance(band.data, LazyData) and band.data.stored and stop <= band.shape[2]):
            return []
        pieces_by_band.append(list(band.data.stored(start, stop)))

    layouts = [[_layout_of(piece) for piece in pieces] for pieces in pieces_by_band]
    if any(layout != layouts[0] for layout in layouts):
        return []
    return [
        Stored(
            first=pieces[0].first,
            raw=np.concatenate([piece.raw for piece in pieces], axis=2),
            scale=np.hstack([piece.scale for piece in pieces]),
            offset=np.hstack([piece.offset for piece in pieces]),
        )
        for pieces in zip(*pieces_by_band)
    ]


def _layout_of(piece: Stored) -> tuple[object, ...]:
    """List what has to be the same in pieces that are put side by side."""
    nsamp, npol, _ = piece.raw.shape
    return piece.first, nsamp, npol, piece.raw.dtype, len(piece.scale)
