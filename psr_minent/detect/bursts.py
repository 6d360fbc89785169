"""The blind search for bursts in search-mode data: every distinct peak in time and DM."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.trials import DmBounds
from ..numerics import fourier, stats
from ..numerics.parallel import ordered_map, tracked
from ..numerics.shifts import boxcar_sums
from ..observation import Observation
from ..prepare.bandpass import Bandpass
from ..prepare.samples import RoughPulse, Samples
from ..prepare.stream import Stream, sweep_per_dm
from . import dm_time, search, views
from .evidence import widest_part

APART = 6.0  # peaks closer than this many of their summed widths are parts of one burst
_SWEEP = 2048  # samples are averaged until the whole DM range sweeps over at most this many
_MOST_BANDS = 1024
_CHUNK = 8192
_WIDEST = 64  # σ, in those samples
_THREADED = 2**21  # samples in a chunk; threads with more would strain the memory
_HINT = 6.0  # S/N from which weighting and cleaning may lift a peak over the threshold
_BRIGHT = 7.0  # σ in one sub-band, which noise does not reach; without it, clipping changes nothing
_BOXCAR = 2.8  # σ in the boxcar that best matches a Gaussian
_LIT, _LONGEST = 2.0, 24  # σ in a boxcar that is still the burst, and the most such boxcars
_MOST_PEAKS = 2000  # of each view of a chunk
_EARLY = 0.9  # of its sweep, by which a burst may have reached the top of the band before the start
_UNDISPERSED = 2  # the strongest events at DM 0 are candidates too, as they may have a small DM


@dataclass(frozen=True)
class Bursts:
    """Distinct broad-band peaks, the strongest first, and the best peak of any kind."""

    candidates: list[RoughPulse]
    best: RoughPulse
    trials: float


def find_bursts(
    obs: Observation, bandpass: Bandpass, bounds: DmBounds, span: tuple[float, float], clean: bool
) -> Bursts:
    """The peaks that reach the top of the band within `span` seconds, or began before the file."""
    sweep = (bounds.high - bounds.low) * sweep_per_dm(obs) / obs.tsamp[0]
    decimate = int(sweep / _SWEEP) + 1
    overlap = int(sweep / decimate) + 1
    at_zero: list[tuple[RoughPulse, RoughPulse]] = []

    def watch(start: int, common: np.ndarray) -> None:
        at_zero.append(_at_zero(common, start, samples.tsamp, span))

    samples = Samples(obs, bandpass, decimate, zero_dm=clean and not obs.removed_dm, watch=watch)
    stream = Stream(samples, bounds.low, min(max(2 * overlap, 64), _MOST_BANDS))
    early = _EARLY * max(bounds.high - obs.removed_dm, 0) * sweep_per_dm(obs)
    first, last = int((span[0] or -early) / stream.tsamp), int(np.ceil(span[1] / stream.tsamp))
    guard = min(2 * _WIDEST, (last - first) // 8)  # so that no pulse lies across a chunk's ends
    length = min(fourier.power_of_two(max(last - first + overlap + 2 * guard, 16)), _CHUNK)
    hop = length - overlap - 2 * guard

    def in_chunk(chunk: tuple[int, np.ndarray]) -> Bursts:
        start, values = chunk
        length = values.shape[1]
        hop = length - overlap - 2 * guard
        filled = np.count_nonzero(values) / values.size  # zeros stand for what is missing
        dm_time.level(values, guard)
        found = _in_samples(values, stream, bounds, min(hop, last - start), clean, filled)
        moved = [
            replace(one, time=one.time + start * stream.tsamp)
            for one in (found.best, *found.candidates)
        ]
        return Bursts(moved[1:], moved[0], found.trials)

    starts = range(first, max(last, first + 1), hop)
    needed = (fourier.power_of_two(max(last - at + overlap + 2 * guard, 16)) for at in starts)
    chunks = (
        (at, stream.read(at - guard, at - guard + min(size, length)))
        for at, size in zip(starts, needed)
    )
    large = len(starts) > 1 and len(stream.freqs) * length <= _THREADED
    found = list(tracked("searching", ordered_map(in_chunk, chunks, large), len(starts)))
    least_sweep = bounds.low * sweep_per_dm(obs)
    near_zero = [one for one, _ in at_zero if one.snr > _HINT and least_sweep < APART * one.width]
    slow = [
        one for _, one in at_zero if one.snr > search.SURE_SNR and least_sweep < APART * one.width
    ]
    each = _by_snr(
        [one for chunk in found for one in chunk.candidates] + _by_snr(near_zero)[:_UNDISPERSED]
    )
    kept: list[RoughPulse] = []
    for one in each:  # across the ends of chunks, and between the two kinds
        if not any(_same(one, other, obs) for other in kept):
            kept.append(one)
    best = _by_snr([chunk.best for chunk in found])[0]
    if slow and not kept:  # the zero-DM filter takes a slow pulse out with the baseline
        kept = _by_snr(slow)[:1]
    return Bursts(kept, best, sum(chunk.trials for chunk in found))


def _by_snr(peaks: Sequence[RoughPulse]) -> list[RoughPulse]:
    return sorted(peaks, key=lambda one: (-one.snr, one.time))


def _same(one: RoughPulse, other: RoughPulse, obs: Observation) -> bool:
    """Whether two tracks run together from the top of the band to the bottom."""
    ends = one.time - other.time + np.array([0, (one.dm - other.dm) * sweep_per_dm(obs)])
    return bool(abs(ends).max() < APART * (one.width + other.width))


def _at_zero(
    common: np.ndarray, start: int, tsamp: float, span: tuple[float, float]
) -> tuple[RoughPulse, RoughPulse]:
    """The strongest events in the channels' mean (n,): against its own scatter, and the noise's.

    The second may be a slow pulse, which fills so much of the data that it sets that scatter.
    """
    times = (start + np.arange(len(common))) * tsamp
    common = (common - np.median(common)) * ((times >= span[0]) & (times < span[1]))
    sharp, slow = [], []
    for size in 2 ** np.arange(int(np.log2(min(4 * _WIDEST, len(common) / 8 + 1))) + 1):
        snrs = stats.running_sum(common, int(size) // 2) / (size | 1) ** 0.5
        event = RoughPulse(
            0.0, float(times[snrs.argmax()]), size * tsamp / _BOXCAR, float(snrs.max())
        )
        scatter = max(float(stats.robust_std(snrs[:: max(size // 2, 1)])), 1)
        sharp.append(replace(event, snr=event.snr / scatter))
        slow.append(event)
    return _by_snr(sharp)[0], _by_snr(slow)[0]


def _in_samples(
    values: np.ndarray, stream: Stream, bounds: DmBounds, latest: int, clean: bool, filled: float
) -> Bursts:
    """Those that start in the first `latest` of `values` (nband, n), `filled` with unit noise."""
    length = values.shape[1]
    slopes = stream.slopes(length)
    levels = [np.inf]
    if clean and dm_time.brightest(values, _WIDEST) > _BRIGHT:
        levels.append(views.clip_level(len(values)))
    found = []
    for level in levels:
        bands = dm_time.prepared(values, slopes, stream.dm, level, filled)
        found.append(list(dm_time.peaks(bands, bounds, latest / length, _WIDEST, _HINT)))
    peaks = [np.hstack([peak for peak, _ in one]) for one in found]
    peaks = [one[:, np.argsort(-one[3])[:_MOST_PEAKS]] for one in peaks]

    def rough(dm: float, width: float, phase: float, snr: float) -> RoughPulse:
        return RoughPulse(dm, phase * length * stream.tsamp, width * length * stream.tsamp, snr)

    strong = np.hstack([one[:, one[3] > _HINT] for one in peaks]).T
    bursts = [rough(*one) for one in _unexplained(strong, values, slopes, stream.dm)]
    return Bursts(bursts, rough(*peaks[-1][:, 0].tolist()), sum(count for _, count in found[0]))


def _unexplained(
    peaks: np.ndarray, values: np.ndarray, slopes: np.ndarray, dm: float
) -> Iterator[list[float]]:
    """The broad-band `peaks` (n, 4) that are neither part of a stronger one nor a cut across it.

    values: (nband, n), dedispersed at `dm`. slopes: (nband,) turns of delay per unit DM.
    """
    nband, length = values.shape

    def along(peak: np.ndarray, later: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The phase and the boxcar S/N in each sub-band, so many widths `later` than the peak."""
        phases = peak[2] + later * peak[1] + (peak[0] - dm) * slopes
        count = max(round(_BOXCAR * peak[1] * length), 1)
        starts = np.rint(phases * length - (count - 1) / 2).astype(int) % length
        return phases, boxcar_sums(values, starts, count) / count**0.5

    def extent(peak: np.ndarray, sign: int) -> float:
        """The turns for which emission goes on, as a scattering tail does, before or after it."""
        steps = sign * _BOXCAR * np.arange(1, _LONGEST)
        dark = (abs(step) for step in steps if along(peak, step)[1].sum() < _LIT * nband**0.5)
        return peak[1] * max(next(dark, abs(steps[-1])) * 1.5, APART)

    heights = np.array([along(peak)[1].sum() / nband**0.5 for peak in peaks])
    claimed: list[tuple[np.ndarray, np.ndarray, float]] = []
    for index in np.argsort(-heights):
        phases, snrs = along(peak := peaks[index])
        free = np.ones(nband, bool)
        for first, last, width in claimed:
            margin = APART / 2 * min(peak[1], width) + 2 * peak[1]
            free &= (phases < first - margin) | (phases > last + margin)
        snrs = snrs[free]
        strong = 2 * len(snrs) > nband and snrs.sum() > (_HINT - 1) * len(snrs) ** 0.5
        if strong and widest_part(snrs):
            claimed.append((phases - extent(peak, -1), phases + extent(peak, 1), peak[1]))
            yield [*peak[:3].tolist(), float(max(heights[index], peak[3]))]
