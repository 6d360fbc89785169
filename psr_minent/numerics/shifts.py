"""Dedispersion by whole samples: the loops that shift channels and add them."""

import numpy as np

from .compiled import kernel
from .parallel import ordered_map
from .scan import add_bands, band_starts

_TILE = 64  # spectra that stay in the cache while their channels are taken in turn
_SUB_BANDS = 32  # in the second stage of a search
_MAX_SMEAR_SAMPLES = 0.5  # by which sharing a first stage may move a channel


@kernel
def add_channels(
    spectra: np.ndarray, band_of: np.ndarray, places: np.ndarray, bands: np.ndarray
) -> None:
    """Add each channel of `spectra` (time, nchan) to its row of `bands` (nband, longer).

    band_of: (nchan,) that row, or -1 for none. places: (nchan,) where its first sample goes.
    """
    nsamp, nchan = spectra.shape
    for start in range(0, nsamp, _TILE):
        tile = spectra[start : start + _TILE]
        for channel in range(nchan):
            if band_of[channel] >= 0:
                band = bands[band_of[channel], start + places[channel] :]
                for time in range(len(tile)):
                    band[time] += tile[time, channel]


@kernel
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


def dedisperse_trials(series: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The sum (ntrial, n) of the channels of `series` (nchan, n), which wrap, at each trial DM.

    lags: (ntrial, nchan) samples by which each channel is late, for evenly spaced DMs.
    Neighbouring trials share a first stage, which adds the channels into a few sub-bands.
    """
    (ntrial, nchan), nsamp = lags.shape, series.shape[1]
    starts = band_starts(nchan, _SUB_BANDS if nchan > 2 * _SUB_BANDS else nchan)
    sizes = np.diff(starts, append=nchan)
    band_of = np.repeat(np.arange(len(starts)), sizes)
    band_lags = add_bands(lags.T, starts).T / sizes
    within = lags - band_lags[:, band_of]
    smear_per_trial = abs(within[-1] - within[0]).max() / max(ntrial - 1, 1)
    shared = int(min(2 * _MAX_SMEAR_SAMPLES / (smear_per_trial + 1e-9) + 1, 64))
    sums = np.zeros((ntrial, nsamp), np.float32)
    all_in_one = np.zeros(len(starts), int)

    def add_trials(first: int) -> None:
        trials = range(first, min(first + shared, ntrial))
        shifts = np.rint(within[first : trials.stop].mean(axis=0))
        bands = np.zeros((len(starts), nsamp), np.float32)
        _add_around(series, band_of, shifts, bands)
        mean_shifts = add_bands(shifts, starts) / sizes
        for trial in trials:
            rest = np.rint(band_lags[trial] - mean_shifts)
            _add_around(bands, all_in_one, rest, sums[trial : trial + 1])

    list(ordered_map(add_trials, range(0, ntrial, shared), large=series.size > 2**18))
    return sums


def _add_around(rows: np.ndarray, target_of: np.ndarray, lags: np.ndarray, out: np.ndarray) -> None:
    """`add_shifted` for rows that wrap, each of which moves earlier by its whole `lags`."""
    places = -lags.astype(int) % rows.shape[1]
    add_shifted(rows, target_of, places, out)
    add_shifted(rows, target_of, places - rows.shape[1], out)
