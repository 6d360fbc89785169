"""The blind search for bursts in search-mode data: every distinct peak in time and DM.

The file is read in overlapping chunks. `dm_time.py` finds the peaks of each, and `burst_peaks.py`
keeps one for each burst. The zero-DM filter would hide a burst with hardly any sweep, so what it
takes out is searched too. See "Search-mode data" in docs/pulses.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.trials import DmBounds
from ..numerics import fourier, stats
from ..numerics.parallel import ordered_map, with_progress
from ..numerics.runs import running_sum
from ..observation import Observation
from ..prepare.search_mode.bandpass import Bandpass
from ..prepare.search_mode.samples import RoughPulse, SampleReader
from ..prepare.search_mode.stream import SubBandStream, sweep_per_dm
from . import conditioning, dm_time, search
from .burst_peaks import (
    BOXCAR_WIDTHS,
    MIN_CANDIDATE_SNR,
    SAME_BURST_WIDTHS,
    ChunkBands,
    distinct_bursts,
)

# Samples are averaged until the whole DM range sweeps over at most this many.
_MAX_SWEEP_SAMPLES = 2048
_MIN_SUBBANDS = 64
_MAX_SUBBANDS = 1024
_MIN_CHUNK_LENGTH = 16
_MAX_CHUNK_LENGTH = 8192
# Threads with more samples than this in a chunk would strain the memory.
_MAX_THREADED_SAMPLES = 2**21
# Noise does not reach this S/N in one sub-band. Below it, clipping changes nothing.
_MIN_SNR_TO_CLIP = 7.0
# A burst may have reached the top of the band before the file began, by this part of its sweep.
_MAX_EARLY_SWEEP_FRACTION = 0.9
# This many of the strongest events at DM 0 are candidates too, as they may have a small DM.
_MAX_ZERO_DM_CANDIDATES = 2


@dataclass(frozen=True)
class BurstCandidates:
    """What a search for bursts found.

    candidates: the distinct broad-band peaks, the strongest first.
    best: the best peak of any kind, even if it is only noise.
    trials: the roughly independent places that were looked at.
    """

    candidates: list[RoughPulse]
    best: RoughPulse
    trials: float


@dataclass(frozen=True)
class _Chunking:
    """How the time from `first` to `last` is cut into chunks. All are in samples of the stream.

    sweep: that of the whole DM range, by which a chunk has to go on after its last arrival time.
    guard: what is added at each end, so that no pulse lies across the ends of a chunk.
    """

    first: int
    last: int
    sweep: int
    guard: int

    @property
    def starts(self) -> range:
        """The first arrival time that each chunk searches."""
        hop = self.searched_length(self.length(self.first))
        return range(self.first, max(self.last, self.first + 1), hop)

    def length(self, start: int) -> int:
        """The length of the chunk that searches from `start`. The last ones may be shorter."""
        needed = self.last - start + self.sweep + 2 * self.guard
        return min(fourier.power_of_two(max(needed, _MIN_CHUNK_LENGTH)), _MAX_CHUNK_LENGTH)

    def searched_length(self, length: int) -> int:
        """How many arrival times a chunk of this `length` can search."""
        return length - self.sweep - 2 * self.guard


@dataclass(frozen=True)
class _ZeroDmEvents:
    """The strongest events in the channels' mean, in one stretch that the zero-DM filter saw.

    sharp: by its S/N against the mean's own scatter.
    slow: by its S/N against the noise. A slow pulse fills so much of the data that it sets that
        scatter.
    """

    sharp: RoughPulse
    slow: RoughPulse


def find_bursts(
    obs: Observation, bandpass: Bandpass, bounds: DmBounds, span: tuple[float, float], clean: bool
) -> BurstCandidates:
    """Find the bursts that reach the top of the band within `span` seconds, or before the file.

    clean: whether to suppress RFI, by the zero-DM filter and by clipping.
    """
    file_sweep = (bounds.high - bounds.low) * sweep_per_dm(obs) / obs.tsamp[0]
    decimate = int(file_sweep / _MAX_SWEEP_SAMPLES) + 1
    sweep = int(file_sweep / decimate) + 1
    zero_dm_events: list[_ZeroDmEvents] = []

    def search_channel_mean(start: int, mean: np.ndarray) -> None:
        zero_dm_events.append(_find_zero_dm_events(mean, start, samples.tsamp, span))

    samples = SampleReader(
        obs,
        bandpass,
        decimate,
        zero_dm=clean and not obs.removed_dm,
        on_zero_dm=search_channel_mean,
    )
    stream = SubBandStream(samples, bounds.low, min(max(2 * sweep, _MIN_SUBBANDS), _MAX_SUBBANDS))
    chunking = _plan_chunks(samples, bounds, span, sweep)
    chunk_results = _search_chunks(stream, chunking, bounds, clean)

    min_sweep = bounds.low * sweep_per_dm(obs)
    sharp = _plausible([events.sharp for events in zero_dm_events], MIN_CANDIDATE_SNR, min_sweep)
    dispersed = [burst for result in chunk_results for burst in result.candidates]
    candidates = _without_repeats(dispersed + sharp[:_MAX_ZERO_DM_CANDIDATES], obs)
    if not candidates:  # The zero-DM filter takes a slow pulse out with the baseline.
        slow = _plausible([events.slow for events in zero_dm_events], search.SURE_SNR, min_sweep)
        candidates = slow[:1]
    return BurstCandidates(
        candidates=candidates,
        best=_strongest_first([result.best for result in chunk_results])[0],
        trials=sum(result.trials for result in chunk_results),
    )


def _plan_chunks(
    samples: SampleReader, bounds: DmBounds, span: tuple[float, float], sweep: int
) -> _Chunking:
    """Plan the chunks for `span` seconds. One that starts with the file is taken back before it."""
    obs = samples.obs
    start_time, stop_time = span
    if start_time == 0:
        max_dm = max(bounds.high - obs.removed_dm, 0)
        start_time = -_MAX_EARLY_SWEEP_FRACTION * max_dm * sweep_per_dm(obs)
    first = int(start_time / samples.tsamp)
    last = int(np.ceil(stop_time / samples.tsamp))
    guard = min(2 * dm_time.MAX_WIDTH_SAMPLES, (last - first) // 8)
    return _Chunking(first=first, last=last, sweep=sweep, guard=guard)


def _search_chunks(
    stream: SubBandStream, chunking: _Chunking, bounds: DmBounds, clean: bool
) -> list[BurstCandidates]:
    """Search every chunk. They are read in order, and searched on threads if memory allows."""

    def read_chunk(start: int) -> tuple[int, np.ndarray]:
        first = start - chunking.guard
        return start, stream.read(first, first + chunking.length(start))

    def search_chunk(item: tuple[int, np.ndarray]) -> BurstCandidates:
        start, series = item
        return _search_chunk(
            series, start, stream=stream, chunking=chunking, bounds=bounds, clean=clean
        )

    starts = chunking.starts
    chunk_samples = len(stream.freqs) * chunking.length(chunking.first)
    use_threads = len(starts) > 1 and chunk_samples <= _MAX_THREADED_SAMPLES
    results = ordered_map(search_chunk, map(read_chunk, starts), use_threads)
    return list(with_progress("searching", results, len(starts)))


def _search_chunk(
    series: np.ndarray,
    start: int,
    *,
    stream: SubBandStream,
    chunking: _Chunking,
    bounds: DmBounds,
    clean: bool,
) -> BurstCandidates:
    """Find the bursts in one chunk's sub-bands (nband, n), which arrive from the sample `start`.

    The chunk is searched as it is, and again clipped if RFI could be hiding a burst.
    """
    nband, length = series.shape
    filled_fraction = np.count_nonzero(series) / series.size  # Zeros stand for what is missing.
    dm_time.detrend_and_roll(series, chunking.guard)
    chunk = ChunkBands(series=series, slopes=stream.slopes(length), dm=stream.dm)
    last_phase = min(chunking.searched_length(length), chunking.last - start) / length

    def find_peaks(clip_level: float) -> tuple[list[search.Candidate], int]:
        bands = dm_time.prepare_bands(
            series, chunk.slopes, chunk.dm, clip_level=clip_level, filled_fraction=filled_fraction
        )
        return dm_time.find_plane_peaks(bands, bounds, last_phase, MIN_CANDIDATE_SNR)

    def in_seconds(peak: search.Candidate) -> RoughPulse:
        return RoughPulse(
            dm=peak.dm,
            time=peak.phase * length * stream.tsamp + start * stream.tsamp,
            width=peak.width * length * stream.tsamp,
            snr=peak.snr,
        )

    peaks, trials = find_peaks(clip_level=np.inf)
    best = peaks[0]
    if clean and dm_time.peak_subband_snr(series) > _MIN_SNR_TO_CLIP:
        clipped_peaks, _ = find_peaks(conditioning.clip_level(nband))
        best = clipped_peaks[0]
        peaks += clipped_peaks
    strong_peaks = [peak for peak in peaks if peak.snr > MIN_CANDIDATE_SNR]
    candidates = [in_seconds(peak) for peak in distinct_bursts(strong_peaks, chunk)]
    return BurstCandidates(candidates=candidates, best=in_seconds(best), trials=trials)


def _find_zero_dm_events(
    mean: np.ndarray, start: int, tsamp: float, span: tuple[float, float]
) -> _ZeroDmEvents:
    """Search the channels' `mean` (n,), which begins at the sample `start`, with boxcars."""
    times = (start + np.arange(len(mean))) * tsamp
    is_in_span = (times >= span[0]) & (times < span[1])
    mean = (mean - np.median(mean)) * is_in_span
    max_size = min(4 * dm_time.MAX_WIDTH_SAMPLES, len(mean) / 8 + 1)

    against_noise = []
    against_scatter = []
    for size in 2 ** np.arange(int(np.log2(max_size)) + 1):
        half = size // 2
        snrs = running_sum(mean, int(half)) / (2 * half + 1) ** 0.5
        event = RoughPulse(
            dm=0.0,
            time=float(times[snrs.argmax()]),
            width=size * tsamp / BOXCAR_WIDTHS,
            snr=float(snrs.max()),
        )
        against_noise.append(event)
        scatter = max(float(stats.robust_std(snrs[:: max(half, 1)])), 1)
        against_scatter.append(replace(event, snr=event.snr / scatter))
    return _ZeroDmEvents(
        sharp=_strongest_first(against_scatter)[0], slow=_strongest_first(against_noise)[0]
    )


def _plausible(events: Sequence[RoughPulse], min_snr: float, min_sweep: float) -> list[RoughPulse]:
    """Keep the events at DM 0 that could be bursts in the DM range, the strongest first.

    They have to be wide enough to hide `min_sweep`, the sweep in seconds of the lowest DM allowed.
    """
    return _strongest_first(
        [
            event
            for event in events
            if event.snr > min_snr and min_sweep < SAME_BURST_WIDTHS * event.width
        ]
    )


def _without_repeats(bursts: Sequence[RoughPulse], obs: Observation) -> list[RoughPulse]:
    """Keep the strongest sighting of each burst. Two chunks may show one, and so may DM 0."""
    distinct: list[RoughPulse] = []
    for burst in _strongest_first(bursts):
        if not any(_is_same_burst(burst, stronger, obs) for stronger in distinct):
            distinct.append(burst)
    return distinct


def _is_same_burst(burst: RoughPulse, other: RoughPulse, obs: Observation) -> bool:
    """Whether two tracks run together from the top of the band to the bottom."""
    gap_at_top = burst.time - other.time
    gap_at_bottom = gap_at_top + (burst.dm - other.dm) * sweep_per_dm(obs)
    return bool(
        max(abs(gap_at_top), abs(gap_at_bottom)) < SAME_BURST_WIDTHS * (burst.width + other.width)
    )


def _strongest_first(bursts: Sequence[RoughPulse]) -> list[RoughPulse]:
    return sorted(bursts, key=lambda burst: (-burst.snr, burst.time))
