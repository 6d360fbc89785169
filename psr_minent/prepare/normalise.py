"""From the samples that a file holds to spectra (time, channel) of zero mean and unit noise."""

from collections.abc import Iterator

import numpy as np

from ..numerics.compiled import compiled
from ..observation import LazyData, Observation, Stored
from .bandpass import Bandpass
from .missing import dropouts, padding_of, scrambled

_ABSURD_SIGMAS = 1e8  # such a sample is a damaged number
_PIECE_SAMPLES = 2**22  # read from the file at a time


def intact_spectra(
    obs: Observation, bandpass: Bandpass, start: int, stop: int, factor: int = 1
) -> np.ndarray | None:
    """Samples `start` to `stop`, added in runs of `factor`: (time, nchan), of unit noise.

    None if any sample may be missing. `spectra_with_gaps` then says which.
    """
    if bandpass.lossy:
        return None
    live = bandpass.gain > 0
    spectra = np.zeros(((stop - start) // factor, len(live)), np.float32)
    count = 0
    for piece in _pieces(obs, bandpass, start, stop):
        if _add_piece(piece, live, bandpass.floor, factor, spectra):
            return None
        if padding_of(piece.raw[:, 0].T, live).size:
            return None
        count += len(piece.raw)
    return spectra if count == stop - start else None


def spectra_with_gaps(obs: Observation, bandpass: Bandpass, start: int, stop: int) -> np.ndarray:
    """Samples `start` to `stop`, (time, nchan), of unit noise. Missing samples are NaN."""
    live = bandpass.gain > 0
    spectra = np.full((stop - start, len(live)), np.nan, np.float32)
    for piece in _pieces(obs, bandpass, start, stop):
        spectra[piece.first : piece.first + len(piece.raw)] = 0
        _add_piece(piece, live, -_ABSURD_SIGMAS, 1, spectra)
    missing = spectra < bandpass.floor
    if missing.any():
        missing[scrambled(spectra)] = True
    if bandpass.lossy:
        missing |= dropouts(spectra.T, np.zeros((len(live), 1))).T
    missing[padding_of(spectra.T, live)] = True
    spectra[missing] = np.nan
    spectra[:, ~live] = 0
    return spectra


def added_in_time(spectra: np.ndarray, factor: int) -> np.ndarray:
    """`spectra` (time, nchan) added in runs of `factor`, and scaled to keep their unit noise."""
    nsamp, nchan = spectra.shape
    ones, zeros = np.ones((1, nchan), np.float32), np.zeros(nchan, np.float32)
    piece = Stored(0, spectra[:, None], ones, zeros)
    sums = np.zeros((nsamp // factor, nchan), np.float32)
    _add_piece(piece, np.ones(nchan, bool), -np.inf, factor, sums)
    return sums


def _pieces(obs: Observation, bandpass: Bandpass, start: int, stop: int) -> Iterator[Stored]:
    """The pieces of these samples, counted from `start`, with scales that give unit noise."""
    step = max(_PIECE_SAMPLES // obs.shape[1], 256)
    for first in range(start, stop, step):
        for piece in _as_stored(obs, bandpass.level, first, min(first + step, stop)):
            with np.errstate(all="ignore"):
                scale = (piece.scale * bandpass.gain).astype(np.float32)
                offset = ((piece.offset - bandpass.level) * bandpass.gain).astype(np.float32)
            yield Stored(piece.first - start, piece.raw, scale, offset)


def _as_stored(obs: Observation, level: np.ndarray, start: int, stop: int) -> Iterator[Stored]:
    """The pieces that a file's reader gives, or one piece made from an array."""
    if isinstance(obs.data, LazyData) and obs.data.stored:
        yield from obs.data.stored(start, stop)
        return
    with np.errstate(all="ignore"):  # the level goes first, while double precision lasts
        raw = (obs.row(0, start, stop).T - level).astype(np.float32, order="C")
    yield Stored(start, raw[:, None], np.ones((1, len(level)), np.float32), level)


def _add_piece(piece: Stored, live: np.ndarray, floor: float, factor: int, sums: np.ndarray) -> int:
    """Add a piece to `sums` (time, nchan). Returns how many of its samples were missing."""
    nsamp, _, nchan = piece.raw.shape
    if nchan != len(live) or not 0 <= piece.first <= len(sums) * factor - nsamp:
        raise ValueError("a reader gave other samples than were asked for")
    return _add_spectra(
        piece.raw,
        piece.scale,
        piece.offset,
        live,
        np.float32(max(floor, -_ABSURD_SIGMAS)),
        int(piece.first),
        int(factor),
        sums,
    )


@compiled
def _add_spectra(
    raw: np.ndarray,
    scale: np.ndarray,
    offset: np.ndarray,
    live: np.ndarray,
    floor: np.float32,
    first: int,
    factor: int,
    sums: np.ndarray,
) -> int:
    """Scale the `live` channels of `raw`, add its polarisations, and add `factor` spectra into one.

    A sample that is NaN, absurd or under `floor` makes its sum NaN. Returns how many there are.
    """
    nsamp, _, nchan = raw.shape
    has_two_pols = len(scale) == 2
    norm = np.float32(factor**-0.5)
    ceiling = np.float32(_ABSURD_SIGMAS)
    missing = 0
    for time in range(nsamp):
        total = sums[(first + time) // factor]
        bad = np.int32(0)
        for channel in range(nchan):
            value = np.float32(raw[time, 0, channel]) * scale[0, channel] + offset[channel]
            if has_two_pols:
                value += np.float32(raw[time, 1, channel]) * scale[1, channel]
            value = value if live[channel] else np.float32(0)
            is_good = (value >= floor) & (value < ceiling)
            total[channel] += value * norm if is_good else np.float32(np.nan)
            bad = np.int32(bad + (not is_good))
        missing += int(bad)
    return missing
