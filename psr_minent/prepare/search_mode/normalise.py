"""From the samples that a file holds to spectra (time, channel) of zero mean and unit noise.

There are two ways. `read_if_intact` does it all in one pass, but gives up if a sample may be
missing. `read_with_gaps` is slower, and marks each missing sample.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.compiled import compiled
from ...observation import LazyData, Observation, Stored
from .bandpass import Bandpass
from .missing import find_dropouts, find_fringes, find_padding

_DAMAGED_SIGMAS = 1e8  # A sample this far from the baseline is a damaged number.
_PIECE_SAMPLES = 2**22  # This many times × channels are read from the file at once.
_MIN_PIECE_LENGTH = 256  # That is at least this many spectra, however many channels there are.


def read_if_intact(
    obs: Observation, bandpass: Bandpass, start: int, stop: int, decimate: int = 1
) -> np.ndarray | None:
    """Read samples `start` to `stop`, added in runs of `decimate`, as (time, nchan) of unit noise.

    Returns None if any sample may be missing.
    """
    if bandpass.has_dropouts:
        return None
    is_live = bandpass.gain > 0
    spectra = np.zeros(((stop - start) // decimate, len(is_live)), np.float32)
    nread = 0
    for piece in _normalised_pieces(obs, bandpass, start, stop):
        nmissing = _add_piece(piece, spectra, is_live, floor=bandpass.floor, decimate=decimate)
        if nmissing or find_padding(piece.raw[:, 0].T, is_live).size:
            return None
        nread += len(piece.raw)
    return spectra if nread == stop - start else None


def read_with_gaps(obs: Observation, bandpass: Bandpass, start: int, stop: int) -> np.ndarray:
    """Read samples `start` to `stop` as (time, nchan) of unit noise, with NaN for missing ones.

    Channels that are left out are zero.
    """
    is_live = bandpass.gain > 0
    spectra = np.full((stop - start, len(is_live)), np.nan, np.float32)
    for piece in _normalised_pieces(obs, bandpass, start, stop):
        spectra[piece.first : piece.first + len(piece.raw)] = 0
        _add_piece(piece, spectra, is_live)

    is_missing = spectra < bandpass.floor
    if is_missing.any():
        is_missing[find_fringes(spectra)] = True
    if bandpass.has_dropouts:
        is_missing |= find_dropouts(spectra.T, ceiling=np.zeros((len(is_live), 1))).T
    is_missing[find_padding(spectra.T, is_live)] = True
    spectra[is_missing] = np.nan
    spectra[:, ~is_live] = 0
    return spectra


def add_in_time(spectra: np.ndarray, decimate: int) -> np.ndarray:
    """Add `spectra` (time, nchan) in runs of `decimate`, scaled to keep their unit noise."""
    nsamp, nchan = spectra.shape
    piece = _unscaled_piece(0, spectra, offset=np.zeros(nchan, np.float32))
    sums = np.zeros((nsamp // decimate, nchan), np.float32)
    _add_piece(piece, sums, is_live=np.ones(nchan, bool), decimate=decimate)
    return sums


def _normalised_pieces(
    obs: Observation, bandpass: Bandpass, start: int, stop: int
) -> Iterator[Stored]:
    """Yield samples `start` to `stop` in pieces, whose scales and offsets include the bandpass.

    The samples themselves stay as stored. Each piece's `first` counts from `start`.
    """
    length = max(_PIECE_SAMPLES // obs.shape[1], _MIN_PIECE_LENGTH)
    for first in range(start, stop, length):
        for piece in _stored_pieces(obs, bandpass.level, first, min(first + length, stop)):
            with np.errstate(all="ignore"):
                scale = (piece.scale * bandpass.gain).astype(np.float32)
                offset = ((piece.offset - bandpass.level) * bandpass.gain).astype(np.float32)
            yield Stored(first=piece.first - start, raw=piece.raw, scale=scale, offset=offset)


def _stored_pieces(obs: Observation, level: np.ndarray, start: int, stop: int) -> Iterator[Stored]:
    """Yield the pieces that a file's reader gives, or one piece made from an array."""
    if isinstance(obs.data, LazyData) and obs.data.stored:
        yield from obs.data.stored(start, stop)
        return
    with np.errstate(all="ignore"):  # The level goes first, while double precision lasts.
        spectra = (obs.row(0, start, stop).T - level).astype(np.float32, order="C")
    yield _unscaled_piece(start, spectra, offset=level)


def _unscaled_piece(first: int, spectra: np.ndarray, offset: np.ndarray) -> Stored:
    """Present `spectra` (time, nchan) as a piece with one polarisation and a scale of 1."""
    scale = np.ones((1, len(offset)), np.float32)
    return Stored(first=first, raw=spectra[:, None], scale=scale, offset=offset)


def _add_piece(
    piece: Stored, sums: np.ndarray, is_live: np.ndarray, floor: float = -np.inf, decimate: int = 1
) -> int:
    """Add a piece to `sums` (time, nchan), and return how many of its samples were missing.

    Its shape is checked here, because the compiled loop checks no index.
    """
    nsamp, _, nchan = piece.raw.shape
    if nchan != len(is_live) or not 0 <= piece.first <= len(sums) * decimate - nsamp:
        raise ValueError("a reader gave other samples than were asked for")
    return _add_spectra(  # A compiled loop takes no keywords.
        piece.raw,
        piece.scale,
        piece.offset,
        is_live,
        np.float32(max(floor, -_DAMAGED_SIGMAS)),
        int(piece.first),
        int(decimate),
        sums,
    )


@compiled
def _add_spectra(
    raw: np.ndarray,
    scale: np.ndarray,
    offset: np.ndarray,
    is_live: np.ndarray,
    floor: np.float32,
    first: int,
    decimate: int,
    sums: np.ndarray,
) -> int:
    """Scale the live channels of `raw`, add its polarisations, and add runs of spectra to `sums`.

    A sample that is NaN, damaged or under `floor` makes its sum NaN. Returns how many there are.
    """
    nsamp, _, nchan = raw.shape
    has_two_pols = len(scale) == 2
    norm = np.float32(decimate**-0.5)
    ceiling = np.float32(_DAMAGED_SIGMAS)
    nmissing = 0
    for time in range(nsamp):
        total = sums[(first + time) // decimate]
        nbad = np.int32(0)
        for channel in range(nchan):
            value = np.float32(raw[time, 0, channel]) * scale[0, channel] + offset[channel]
            if has_two_pols:
                value += np.float32(raw[time, 1, channel]) * scale[1, channel]
            value = value if is_live[channel] else np.float32(0)
            is_good = (value >= floor) & (value < ceiling)
            total[channel] += value * norm if is_good else np.float32(np.nan)
            nbad = np.int32(nbad + (not is_good))
        nmissing += int(nbad)
    return nmissing
