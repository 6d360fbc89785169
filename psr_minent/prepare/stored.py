"""The quick way to normalised samples: they stay as the file has them until they are added."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..io.samples import transpose_into
from ..observation import LazyData, Observation, Stored
from .bandpass import ABSURD, Bandpass, padding_of

_MOST_BYTES = 256  # that a 16-bit sum holds
_PROBES = 64  # channels that tell padding


@np.errstate(all="ignore")
def intact_pieces(
    obs: Observation, bandpass: Bandpass, start: int, stop: int
) -> list[Stored] | None:
    """The pieces of these samples, counted from `start`, with scales that give unit noise.

    None if the reader has no such way, or if any sample may be missing.
    """
    if bandpass.lossy or not (isinstance(obs.data, LazyData) and obs.data.stored):
        return None
    live, pieces = bandpass.gain > 0, []
    probes = np.flatnonzero(live)[:: max(np.count_nonzero(live) // _PROBES, 1)]
    for piece in obs.data.stored(start, stop):
        scale = np.where(live, piece.scale * bandpass.gain, 0).astype(np.float32)
        offset = np.where(live, (piece.offset - bandpass.level) * bandpass.gain, 0)
        pieces.append(Stored(piece.first - start, piece.raw, scale, offset.astype(np.float32)))
        if (
            not _intact(pieces[-1], bandpass)
            or padding_of(piece.raw[:, probes].T, live[probes]).size
        ):
            return None
    return pieces if sum(len(piece.raw) for piece in pieces) == stop - start else None


def _intact(piece: Stored, bandpass: Bandpass) -> bool:
    """Whether all values of a normalised piece are plausible ones."""
    lowest = piece.raw.min(axis=0)
    highest = piece.raw.max(axis=0) if piece.raw.dtype.kind == "f" else lowest
    low, high = (x * piece.scale + piece.offset for x in (lowest, highest))
    return bool(
        np.all(
            np.greater_equal(piece.scale, 0)
            & (low >= max(bandpass.floor, -ABSURD))
            & (high < ABSURD)
        )
    )


def added_in_time(pieces: list[Stored], factor: int, out: np.ndarray) -> None:
    """Fill `out` (nchan, n) with sums of `factor` samples, scaled to keep their unit noise."""
    sums, norm = np.zeros(out.shape[::-1], np.float32), factor**-0.5
    for piece in pieces:
        raw, head = piece.raw, min(-piece.first % factor, len(piece.raw))
        whole = (len(raw) - head) // factor * factor
        small = raw.dtype.itemsize == 1 and factor < _MOST_BYTES
        kind = np.dtype(f"{raw.dtype.kind}2") if small else np.float32
        for first, last in ((0, head), (head, head + whole), (head + whole, len(raw))):
            if size := min(factor, last - first):
                values = raw[first:last].reshape(-1, size, raw.shape[1]).sum(axis=1, dtype=kind)
                part = sums[(piece.first + first) // factor :][: len(values)]
                part += values * (norm * piece.scale)
                part += norm * size * piece.offset
    transpose_into(out, sums)


def added_in_bands(
    piece: Stored, channels: np.ndarray, starts: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """Sub-bands (nband, n + the most shift) of the `channels`, each made later by its `shifts`."""
    count, most = len(piece.raw), int(shifts.max())
    padded = np.zeros((piece.raw.shape[1], count + 2 * most), piece.raw.dtype.newbyteorder("="))
    transpose_into(padded[:, most : most + count], piece.raw)
    shifted = sliding_window_view(padded, count + most, axis=1)[channels, most - shifts]
    scale, offset = (np.asarray(x)[channels] for x in (piece.scale, piece.offset))
    # Each channel's offset applies from its own first sample to its last.
    bands = np.searchsorted(starts, np.arange(len(channels)), "right") - 1
    steps = np.zeros((len(starts), count + most + 1))
    np.add.at(steps, (bands, shifts), offset)
    np.subtract.at(steps, (bands, shifts + count), offset)
    sums = steps[:, :-1].cumsum(axis=1).astype(np.float32)
    for band, first, last in zip(sums, starts.tolist(), [*starts[1:].tolist(), len(channels)]):
        band += scale[first:last] @ shifted[first:last].astype(np.float32)
    return sums
