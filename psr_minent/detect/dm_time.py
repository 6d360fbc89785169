"""The plane of DM and time for one chunk of a time series, and its peaks.

A turn here is the whole chunk. The work goes through a few sub-bands or trial DMs at a time, which
stay in the cache and are shared between threads.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.trials import DmBounds
from ..numerics import filters, fourier
from ..numerics.parallel import batches, ordered_map
from ..numerics.runs import clip_at_all_scales, peak_at_any_scale
from ..numerics.shifts import dedisperse_trials
from . import conditioning, search

# The widest filter's σ is at most this many samples, and at most this part of the chunk.
MAX_WIDTH_SAMPLES = 64
_MAX_WIDTH_TURNS = 0.05
_MAX_TRIAL_DMS = 2**20
# Only this many of the highest peaks are kept.
_MAX_PEAKS = 2000
_BATCH_SAMPLES = 2**17
_MIN_THREADED_SAMPLES = 2**19
# Up to this many samples, shifts of half a sample cost little.
_MAX_OVERSAMPLED_SAMPLES = 2**21


@dataclass(frozen=True, eq=False)
class SearchBands:
    """Sub-bands that are ready to be added at trial DMs.

    series: (nband, n), dedispersed at `dm`, and perhaps with two samples for each of the data's.
    slopes: (nband,) turns of delay per unit DM.
    whitening: (nharm,) factors that give their sum white noise of power 1.
    """

    series: np.ndarray
    slopes: np.ndarray
    dm: float
    whitening: np.ndarray


def detrend_and_roll(series: np.ndarray, guard: int) -> None:
    """Take the mean and the slope out of sub-bands (nband, n), and put `guard` samples last.

    This is done in place. The slope is that between the two ends, which meet when the chunk wraps.
    """
    length = series.shape[1]
    end_length = max(length // 16, 1)
    ramp = np.arange(length, dtype=np.float32) / (length - end_length)

    def detrend_batch(batch: slice) -> None:
        bands = series[batch]
        rises = bands[:, -end_length:].mean(axis=1) - bands[:, :end_length].mean(axis=1)
        bands -= np.outer(rises, ramp)
        bands -= bands.mean(axis=1, keepdims=True)
        bands[...] = np.roll(bands, -guard, axis=1)

    band_batches = batches(len(series), length, _BATCH_SAMPLES)
    list(ordered_map(detrend_batch, band_batches, series.size > _MIN_THREADED_SAMPLES))


def peak_subband_snr(series: np.ndarray) -> float:
    """The highest S/N in any one of the sub-bands (nband, n), in boxcars of any searched width."""

    def batch_peak(batch: slice) -> float:
        return float(peak_at_any_scale(series[batch], MAX_WIDTH_SAMPLES).max())

    band_batches = batches(len(series), series.shape[1], _BATCH_SAMPLES)
    return max(ordered_map(batch_peak, band_batches, series.size > _MIN_THREADED_SAMPLES))


def prepare_bands(
    series: np.ndarray, slopes: np.ndarray, dm: float, clip_level: float, filled_fraction: float
) -> SearchBands:
    """Clip sub-bands (nband, n) of unit noise, and equalise them as for any search.

    clip_level: in σ, or infinity for no clipping.
    filled_fraction: the part of the samples that is not missing.
    """
    nband, length = series.shape
    oversampling = 2 if series.size <= _MAX_OVERSAMPLED_SAMPLES else 1
    prepared = np.empty((nband, length * oversampling), np.float32)

    def prepare_batch(batch: slice) -> tuple[np.ndarray, int]:
        """Fill in these sub-bands. Returns their summed power, and how many of them hold data."""
        bands = series[batch]
        if clip_level < np.inf:
            bands = clip_at_all_scales(bands, clip_level)
        spectra = conditioning.normalise_and_limit(fourier.to_spectra(bands), nband)
        prepared[batch] = fourier.to_profiles(spectra, prepared.shape[1])
        return fourier.power(spectra).sum(axis=0), int(spectra.any(axis=1).sum())

    band_batches = batches(nband, length, _BATCH_SAMPLES)
    is_large = series.size > _MIN_THREADED_SAMPLES
    powers, live_counts = zip(*ordered_map(prepare_batch, band_batches, is_large))
    whitening = conditioning.whitening_factors(np.sum(powers, axis=0), sum(live_counts), nband)
    whitening = whitening * np.float32(filled_fraction**0.5)
    return SearchBands(series=prepared, slopes=slopes, dm=dm, whitening=whitening)


def find_plane_peaks(
    bands: SearchBands, bounds: DmBounds, last_phase: float, min_snr: float
) -> tuple[list[search.Candidate], int]:
    """Find the peaks in time of each filter, the highest first. Also returns the number of trials.

    last_phase: the latest at which a peak may reach the top of the band.
    min_snr: weaker peaks may be left out, but the highest is always given.
    """
    nharm = len(bands.whitening)
    turns_per_dm = float(np.ptp(bands.slopes))
    tables = []
    trials = 0
    dms = np.zeros(0)
    sums = np.zeros((0, nharm), np.complex64)
    for size in _narrow_to_wide_sizes(nharm):
        previous_dms = dms
        dm_step = search.trial_step(size, turns_per_dm)
        dms = search.trial_dms(bounds.low, bounds.high, 0.0, dm_step, _MAX_TRIAL_DMS)
        # As a rule a filter's trials are every other one of the last's, whose sums are reused.
        is_reused = np.isin(previous_dms, dms)
        if np.count_nonzero(is_reused) == len(dms):
            sums = sums[is_reused, :size]
        else:
            sums = _dedispersed_sums(bands, dms, min(size, nharm))

        nphase = min(int(4 * size * last_phase) + 1, 4 * size)  # A filter has 4 × size phases.
        snrs, dm_indices = _best_dm_at_each_phase(sums, size, nphase, min_snr)
        maxima = _local_maxima(snrs)
        widths = np.full(len(maxima), filters.WIDTH_TIMES_SIZE / size)
        tables.append([dms[dm_indices[maxima]], widths, maxima / (4 * size), snrs[maxima]])
        trials += nphase * len(dms)

    peak_dms, widths, phases, snrs = np.hstack(tables)
    peaks = [
        search.Candidate(
            dm=float(peak_dms[i]),
            width=float(widths[i]),
            phase=float(phases[i]),
            snr=float(snrs[i]),
        )
        for i in np.argsort(-snrs)[:_MAX_PEAKS]
    ]
    return peaks, trials


def _narrow_to_wide_sizes(nharm: int) -> list[int]:
    """The sizes of the filters that are not too wide. The narrowest is always among them."""
    sizes = filters.filter_sizes(nharm)[::-1]
    nsamp = 2 * nharm + 2
    max_width = min(MAX_WIDTH_SAMPLES / nsamp, _MAX_WIDTH_TURNS)
    return sizes[:1] + [size for size in sizes[1:] if filters.WIDTH_TIMES_SIZE / size <= max_width]


def _local_maxima(values: np.ndarray) -> np.ndarray:
    """The indices of the local maxima. Of equal neighbours, the first is taken."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    return np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))


def _dedispersed_sums(bands: SearchBands, dms: np.ndarray, nharm: int) -> np.ndarray:
    """The first harmonics (ndm, nharm) of the sub-bands' whitened sum, at evenly spaced `dms`."""
    samples_per_dm = bands.slopes * bands.series.shape[1]
    dm_step = (dms[-1] - dms[0]) / (len(dms) - 1)
    first_lags = (dms[0] - bands.dm) * samples_per_dm
    jobs = dedisperse_trials(bands.series, first_lags, dm_step * samples_per_dm, len(dms))

    def transform(job: Callable[[], np.ndarray]) -> np.ndarray:
        return fourier.to_spectra(job())[:, :nharm] * bands.whitening[:nharm]

    sums = np.empty((len(dms), nharm), np.complex64)
    start = 0
    for spectra in ordered_map(transform, jobs, sums.size > _MIN_THREADED_SAMPLES):
        sums[start : start + len(spectra)] = spectra
        start += len(spectra)
    return sums


def _best_dm_at_each_phase(
    sums: np.ndarray, size: int, nphase: int, min_snr: float
) -> tuple[np.ndarray, np.ndarray]:
    """The best S/N at each of a filter's first `nphase` phases, and the index of its trial DM.

    sums: (ndm, nharm). Phases at which no trial stands out have an S/N of minus infinity.
    """

    def filter_batch(batch: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The phases that stand out in these trials, and the best S/N and trial at each."""
        plane = filters.matched_snr(sums[batch], size)[:, :nphase]
        snrs = plane.max(axis=0)
        phases = np.flatnonzero(snrs > min(min_snr, snrs.max() - 1e-3))
        return phases, snrs[phases], batch.start + plane[:, phases].argmax(axis=0)

    best_snrs = np.full(nphase, -np.inf, np.float32)
    best_indices = np.zeros(nphase, int)
    dm_batches = batches(len(sums), size, _BATCH_SAMPLES)
    is_large = sums.size > _MIN_THREADED_SAMPLES
    for phases, snrs, indices in ordered_map(filter_batch, dm_batches, is_large):
        is_better = snrs > best_snrs[phases]
        best_snrs[phases[is_better]] = snrs[is_better]
        best_indices[phases[is_better]] = indices[is_better]
    return best_snrs, best_indices
