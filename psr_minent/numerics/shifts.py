"""Dedispersion by whole samples: the loops that shift channels and add them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .compiled import compiled
from .scan import add_bands, band_starts

_TILE = 8  # spectra whose channels are taken in turn; more rows of 2^n bytes overfill a cache set
_SUB_BANDS = 32  # in the second stage of a search
_MAX_SHARED_TRIALS = 64
_MAX_SMEAR_SAMPLES = 1.0  # by which sharing a first stage may move the worst channel


@compiled
def add_channels(
    spectra: np.ndarray, band_of: np.ndarray, places: np.ndarray, bands: np.ndarray
) -> None:
    """Add each channel of `spectra` (time, nchan) to its row of `bands` (nband, longer).

    band_of: (nchan,) that row, or -1 for none. places: (nchan,) where its first sample goes.
    """
    nsamp, nchan = spectra.shape
    flat = bands.reshape(-1)
    for start in range(0, nsamp, _TILE):
        tile = spectra[start : start + _TILE]
        for channel in range(nchan):
            if band_of[channel] < 0:
                continue
            # An unsigned index spares Numba the test for one that counts from the end.
            first = np.uint64(band_of[channel] * bands.shape[1] + places[channel] + start)
            if len(tile) == _TILE:  # a loop of fixed length is unrolled
                for time in range(_TILE):
                    flat[first + np.uint64(time)] += tile[time, channel]
            else:
                for time in range(len(tile)):
                    flat[first + np.uint64(time)] += tile[time, channel]


@compiled
def add_shifted(
    rows: np.ndarray, target_of: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    """Add each of `rows` (nrow, n) to its row of `out`, as far as the two overlap.

    target_of: (nrow,) that row. places: (nrow,) where its first sample goes, which may be outside.
    """
    for row in range(len(rows)):
        place = places[row]
        source = rows[row, max(-place, 0) :]
        target = out[target_of[row], max(place, 0) :]
        for time in range(min(len(source), len(target))):
            target[time] += source[time]


def dedisperse_trials(
    series: np.ndarray, lags: np.ndarray, step: np.ndarray, ntrial: int
) -> Iterator[Callable[[], np.ndarray]]:
    """Jobs that each give the sum (n, nsamp) of `series` (nchan, nsamp) at the next few trial DMs.

    The channels wrap. At the first trial they are late by `lags` (nchan,) samples, and at each
    later one by `step` (nchan,) more. A job's trials share a first stage, which adds the channels
    into a few sub-bands.
    """
    nchan, nsamp = series.shape
    starts = band_starts(nchan, _SUB_BANDS if nchan > 2 * _SUB_BANDS else nchan)
    sizes = np.diff(starts, append=nchan)
    band_of = np.repeat(np.arange(len(starts)), sizes)

    def band_means(values: np.ndarray) -> np.ndarray:
        return add_bands(values, starts) / sizes

    smear_per_trial = abs(step - band_means(step)[band_of]).max()
    shared = int(min(2 * _MAX_SMEAR_SAMPLES / (smear_per_trial + 1e-9) + 1, _MAX_SHARED_TRIALS))

    def add_trials(trials: range) -> np.ndarray:
        middle = lags + step * (trials[0] + trials[-1]) / 2
        shifts = np.rint(middle - band_means(middle)[band_of])
        bands = np.zeros((len(starts), nsamp), np.float32)
        _add_around(series, band_of, shifts, bands)
        left = band_means(lags - shifts) + np.outer(trials, band_means(step))
        sums = np.zeros((len(trials), nsamp), np.float32)
        for row, band_lags in enumerate(np.rint(left)):
            _add_around(bands, np.full(len(bands), row), band_lags, sums)
        return sums

    for first in range(0, ntrial, shared):
        yield partial(add_trials, range(first, min(first + shared, ntrial)))


def _add_around(rows: np.ndarray, target_of: np.ndarray, lags: np.ndarray, out: np.ndarray) -> None:
    """`add_shifted` for rows that wrap, each of which moves earlier by its whole `lags`."""
    places = -lags.astype(int) % rows.shape[1]
    add_shifted(rows, target_of, places, out)
    add_shifted(rows, target_of, places - rows.shape[1], out)


def boxcar_sums(rows: np.ndarray, starts: np.ndarray, count: int) -> np.ndarray:
    """The sum (nrow,) of `count` samples from `starts` (nrow,) in `rows` (nrow, n), which wrap."""
    sums = np.zeros(len(rows), np.float32)
    _boxcar_sums(rows, starts, int(count), sums)
    return sums


@compiled
def _boxcar_sums(rows: np.ndarray, starts: np.ndarray, count: int, sums: np.ndarray) -> None:
    """Fill `sums`, as `boxcar_sums` returns them."""
    nrow, nsamp = rows.shape
    for row in range(nrow):
        total = np.float32(0)
        for time in range(starts[row], starts[row] + count):
            total += rows[row, time if time < nsamp else time % nsamp]
        sums[row] = total
