"""Dedispersion by whole samples: the compiled loops that shift channels and add them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .compiled import compiled
from .scan import add_bands, band_starts

# Channels are taken in turn from this many spectra. More rows of 2^n bytes overfill a cache set.
_TILE_SPECTRA = 8
_SECOND_STAGE_BANDS = 32  # The first stage of a search leaves this many sub-bands.
_MAX_SHARED_TRIALS = 64  # No more trial DMs than this share a first stage.
_MAX_SMEAR_SAMPLES = 1.0  # Sharing a first stage may move the worst channel by this much.


def dedisperse_trials(
    series: np.ndarray, lags: np.ndarray, step: np.ndarray, ntrial: int
) -> Iterator[Callable[[], np.ndarray]]:
    """Yield jobs that each dedisperse `series` at the next few trial DMs, and return (n, nsamp).

    This is sub-band dedispersion, in two stages. A job adds the channels into a few sub-bands
    once, at its middle trial, and then shifts and adds those for each of its trials.

    series: (nchan, nsamp) channels, which wrap.
    lags: (nchan,) the samples by which they are late at the first trial.
    step: (nchan,) the samples that each later trial adds to that.
    """
    nchan, nsamp = series.shape
    nband = _SECOND_STAGE_BANDS if nchan > 2 * _SECOND_STAGE_BANDS else nchan
    starts = band_starts(nchan, nband)
    sizes = np.diff(starts, append=nchan)
    band_of = np.repeat(np.arange(nband), sizes)

    def band_means(values: np.ndarray) -> np.ndarray:
        return add_bands(values, starts) / sizes

    def dedisperse(trials: range) -> np.ndarray:
        middle_lags = lags + step * (trials[0] + trials[-1]) / 2
        lags_within_band = np.rint(middle_lags - band_means(middle_lags)[band_of])
        bands = np.zeros((nband, nsamp), np.float32)
        _add_wrapped(series, band_of, lags_within_band, bands)

        band_lags = band_means(lags - lags_within_band) + np.outer(trials, band_means(step))
        sums = np.zeros((len(trials), nsamp), np.float32)
        for index, trial_lags in enumerate(np.rint(band_lags)):
            _add_wrapped(bands, np.full(nband, index), trial_lags, sums)
        return sums

    smear_per_trial = abs(step - band_means(step)[band_of]).max()
    trials_within_smear = 2 * _MAX_SMEAR_SAMPLES / (smear_per_trial + 1e-9) + 1
    trials_per_job = int(min(trials_within_smear, _MAX_SHARED_TRIALS))
    for first in range(0, ntrial, trials_per_job):
        yield partial(dedisperse, range(first, min(first + trials_per_job, ntrial)))


def _add_wrapped(
    rows: np.ndarray, target_of: np.ndarray, lags: np.ndarray, out: np.ndarray
) -> None:
    """Add `rows` (nrow, n), which wrap, to their rows of `out`, earlier by whole `lags` (nrow,)."""
    nsamp = rows.shape[1]
    shifts = -lags.astype(int) % nsamp
    add_shifted(rows, target_of, shifts, out)
    add_shifted(rows, target_of, shifts - nsamp, out)


@compiled
def add_shifted(
    rows: np.ndarray, target_of: np.ndarray, shifts: np.ndarray, out: np.ndarray
) -> None:
    """Add each of `rows` (nrow, n) to its row of `out`, as far as the two overlap.

    target_of: (nrow,) that row of `out`.
    shifts: (nrow,) the index there of each row's first sample, which may be outside.
    """
    for row in range(len(rows)):
        shift = shifts[row]
        source = rows[row, max(-shift, 0) :]
        target = out[target_of[row], max(shift, 0) :]
        for time in range(min(len(source), len(target))):
            target[time] += source[time]


@compiled
def add_channels(
    spectra: np.ndarray, band_of: np.ndarray, shifts: np.ndarray, bands: np.ndarray
) -> None:
    """Add each channel of `spectra` (time, nchan) to its row of `bands` (nband, longer).

    band_of: (nchan,) that row, or -1 for none.
    shifts: (nchan,) the index there of each channel's first sample.
    """
    nsamp, nchan = spectra.shape
    flat = bands.reshape(-1)
    for start in range(0, nsamp, _TILE_SPECTRA):
        tile = spectra[start : start + _TILE_SPECTRA]
        for channel in range(nchan):
            if band_of[channel] < 0:
                continue
            # An unsigned index spares Numba the test for one that counts from the end.
            first = np.uint64(band_of[channel] * bands.shape[1] + shifts[channel] + start)
            if len(tile) == _TILE_SPECTRA:  # A loop of fixed length is unrolled.
                for time in range(_TILE_SPECTRA):
                    flat[first + np.uint64(time)] += tile[time, channel]
            else:
                for time in range(len(tile)):
                    flat[first + np.uint64(time)] += tile[time, channel]


def boxcar_sums(rows: np.ndarray, starts: np.ndarray, count: int) -> np.ndarray:
    """The sum (nrow,) of `count` samples from `starts` (nrow,) in `rows` (nrow, n), which wrap."""
    sums = np.zeros(len(rows), np.float32)
    _boxcar_sums(rows, starts, int(count), sums)
    return sums


@compiled
def _boxcar_sums(rows: np.ndarray, starts: np.ndarray, count: int, sums: np.ndarray) -> None:
    """Fill `sums` (nrow,) with the sum of `count` samples of each row, from its start."""
    nrow, nsamp = rows.shape
    for row in range(nrow):
        total = np.float32(0)
        for time in range(starts[row], starts[row] + count):
            total += rows[row, time if time < nsamp else time % nsamp]
        sums[row] = total
