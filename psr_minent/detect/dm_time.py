"""The plane of DM and time for one stretch of a time series, and its peaks.

The work goes through a few sub-bands or trials at a time, which stay in the cache and are shared
between threads.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..model.trials import DmBounds
from ..numerics import filters, fourier, stats
from ..numerics.parallel import batches, ordered_map
from ..numerics.shifts import dedisperse_trials
from . import search, views

_BATCH_SAMPLES = 2**17
_THREADED_SAMPLES = 2**19
_MAX_OVERSAMPLED = 2**21  # samples up to which shifts of half a sample cost little
_MAX_WIDTH = 0.05  # σ, as part of the stretch


@dataclass(frozen=True, eq=False)
class SearchBands:
    """Sub-bands that are ready to be added at trial DMs. A turn is the whole stretch.

    series: (nband, n), dedispersed at `dm`, and perhaps with two samples for each of the data's.
    slopes: (nband,) turns of delay per unit DM.
    whitening: (nharm,) factors that give their sum white noise of power 1.
    """

    series: np.ndarray
    slopes: np.ndarray
    dm: float
    whitening: np.ndarray


def level(values: np.ndarray, guard: int) -> None:
    """Take the mean and the slope out of sub-bands (nband, n), and put `guard` samples last."""
    length = values.shape[1]
    ends = max(length // 16, 1)
    ramp = np.arange(length, dtype=np.float32) / (length - ends)

    def in_batch(rows: slice) -> None:
        bands = values[rows]
        bands -= np.outer(bands[:, -ends:].mean(axis=1) - bands[:, :ends].mean(axis=1), ramp)
        bands -= bands.mean(axis=1, keepdims=True)
        bands[...] = np.roll(bands, -guard, axis=1)

    parts = batches(len(values), length, _BATCH_SAMPLES)
    list(ordered_map(in_batch, parts, values.size > _THREADED_SAMPLES))


def brightest(values: np.ndarray, longest: int) -> float:
    """The most σ in any run of up to `longest` samples of one of the sub-bands (nband, n)."""

    def in_batch(rows: slice) -> float:
        return float(stats.peak_at_any_scale(values[rows], longest).max())

    parts = batches(len(values), values.shape[1], _BATCH_SAMPLES)
    return max(ordered_map(in_batch, parts, values.size > _THREADED_SAMPLES))


def prepared(
    values: np.ndarray, slopes: np.ndarray, dm: float, clip: float, filled: float
) -> SearchBands:
    """Sub-bands (nband, n) of unit noise, clipped at `clip` σ and equalised as for any search.

    filled: the part of the samples that is not missing.
    """
    nband, length = values.shape
    series = np.empty((nband, length * (2 if values.size <= _MAX_OVERSAMPLED else 1)), np.float32)

    def prepare(rows: slice) -> tuple[np.ndarray, int]:
        kept = values[rows] if clip == np.inf else stats.clip_at_all_scales(values[rows], clip)
        spectra = views.limited(fourier.to_spectra(kept), nband)
        series[rows] = fourier.to_profiles(spectra, series.shape[1])
        return fourier.power(spectra).sum(axis=0), int(spectra.any(axis=1).sum())

    parts = batches(nband, length, _BATCH_SAMPLES)
    powers, counts = zip(*ordered_map(prepare, parts, values.size > _THREADED_SAMPLES))
    whitening = views.whitening(np.sum(powers, axis=0), sum(counts), nband)
    return SearchBands(series, slopes, dm, whitening * np.float32(filled**0.5))


def peaks(
    bands: SearchBands, bounds: DmBounds, latest: float, widest: int, least_snr: float
) -> Iterator[tuple[np.ndarray, int]]:
    """For each filter, the DM, width, phase and S/N (4, n) of the peaks in time, and the trials.

    latest: the last phase at which a peak may begin. widest: the widest filter's σ, in samples.
    The highest peak is given even if it is under `least_snr`.
    """
    nharm, span = len(bands.whitening), float(np.ptp(bands.slopes))
    sizes = filters.filter_sizes(nharm)
    max_width = min(widest / (2 * nharm + 2), _MAX_WIDTH)
    sizes = [size for size in sizes[::-1] if filters.WIDTH_TIMES_SIZE / size <= max_width] or sizes[
        -1:
    ]
    dms, sums = np.zeros(0), np.zeros((0, nharm), np.complex64)
    for size in sizes:
        finer = dms
        dms = search.trial_dms(bounds.low, bounds.high, 0.0, search.trial_step(size, span), 2**20)
        shared = np.isin(finer, dms)  # a filter's trials are every other one of the last's
        if np.count_nonzero(shared) == len(dms):
            sums = sums[shared, :size]
        else:
            sums = _dedispersed(bands, dms, min(size, nharm))
        count = min(int(4 * size * latest) + 1, 4 * size)
        best, where = _best_trials(sums, size, count, least_snr)
        around = np.pad(best, 1, constant_values=-np.inf)
        tops = np.flatnonzero((best > around[:-2]) & (best >= around[2:]))
        widths = np.full(len(tops), filters.WIDTH_TIMES_SIZE / size)
        yield np.array([dms[where[tops]], widths, tops / (4 * size), best[tops]]), count * len(dms)


def _dedispersed(bands: SearchBands, dms: np.ndarray, nharm: int) -> np.ndarray:
    """The first harmonics (ndm, nharm) of the sub-bands' sum at evenly spaced `dms`."""
    samples_per_dm = bands.slopes * bands.series.shape[1]
    step = (dms[-1] - dms[0]) / (len(dms) - 1)
    jobs = dedisperse_trials(
        bands.series, (dms[0] - bands.dm) * samples_per_dm, step * samples_per_dm, len(dms)
    )

    def transform(job: Callable[[], np.ndarray]) -> np.ndarray:
        return fourier.to_spectra(job())[:, :nharm] * bands.whitening[:nharm]

    sums, done = np.empty((len(dms), nharm), np.complex64), 0
    for part in ordered_map(transform, jobs, sums.size > _THREADED_SAMPLES):
        sums[done : done + len(part)] = part
        done += len(part)
    return sums


def _best_trials(
    sums: np.ndarray, size: int, count: int, least_snr: float
) -> tuple[np.ndarray, np.ndarray]:
    """At each of a filter's first `count` phases, the best S/N in `sums` (ndm, n) and its trial.

    Phases at which no trial stands out have an S/N of minus infinity.
    """

    def in_batch(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        snrs = filters.matched(sums[rows], size)[:, :count]
        top = snrs.max(axis=0)
        phases = np.flatnonzero(top > min(least_snr, top.max() - 1e-3))
        return phases, top[phases], rows.start + snrs[:, phases].argmax(axis=0)

    best, where = np.full(count, -np.inf, np.float32), np.zeros(count, int)
    parts = batches(len(sums), size, _BATCH_SAMPLES)
    for phases, snrs, trials in ordered_map(in_batch, parts, sums.size > _THREADED_SAMPLES):
        better = snrs > best[phases]
        best[phases[better]], where[phases[better]] = snrs[better], trials[better]
    return best, where
