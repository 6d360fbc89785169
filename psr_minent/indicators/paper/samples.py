"""The samples of a waterfall that the paper keeps, and their entropy at many DMs.

At a trial DM, each channel is shifted by a whole number of bins. Few channels' shifts change
between neighbouring trials. So the trials are taken in runs: the profile is summed for the first
of a run, and after that only the samples of the channels that cross into the next bin are moved.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...numerics.parallel import ordered_map, with_progress

# The paper keeps the samples that are this many σ above the median.
_MIN_SAMPLE_SIGMAS = 3
# Times are lowered by this fraction of a bin, so that samples do not sit on the edges of bins.
_BIN_OFFSET = 0.1
# A profile with less total flux than this has no samples, and holds only rounding.
_MIN_TOTAL_FLUX = 1e-6

# A run has at most this many trials, as a fresh sum keeps rounding from building up.
_MAX_RUN_TRIALS = 512
# It also has at most about this many trials × bins, and moves about this many samples.
_MAX_RUN_BINS = 2**20
_MAX_RUN_MOVES = 2**17
# Moving a sample takes this many times as long as adding it afresh.
_MOVE_COST = 3
# A run of more than this many trials × bins is worth a thread.
_MIN_THREADED_BINS = 2**18
# Entropies are worked out for about this many bins at a time.
_ENTROPY_BATCH_BINS = 2**17

# Up to this many values are quick to sort whole for their median.
_MAX_SORTED_VALUES = 2**20
# With more, the median is bracketed by this many ranks each way in a random subset of this size.
_BRACKET_RANKS = 800
_SUBSET_SIZE = 2**16
# They are then passed over in chunks of this size.
_CHUNK_SIZE = 2**18


class _SampleMoves(NamedTuple):
    """The moves of samples into the next bin during a run, in the order of the trials.

    sources, targets, flux: (nmoves,) the slots that each sample leaves and enters, and its flux.
    edges: (ntrials + 1,) trial i needs the moves from edges[i] up to edges[i + 1].
    """

    sources: np.ndarray
    targets: np.ndarray
    flux: np.ndarray
    edges: list[int]


@dataclass(frozen=True, eq=False)
class BrightSamples:
    """The bright samples of a waterfall with `nbin` bins, in order of channel.

    bins, flux: (nsamples,) each sample's bin as recorded, and its value.
    channel_edges: (nchan + 1,) the index at which each channel's samples start, and their number.
    bins_per_dm: (nchan,) the delay after the lowest frequency, which is never positive.
    window_start: dedispersed samples count from this bin to `nbin`; None if the bins wrap instead.
    """

    bins: np.ndarray
    flux: np.ndarray
    channel_edges: np.ndarray
    bins_per_dm: np.ndarray
    nbin: int
    window_start: float | None

    def entropy(self, dm: float) -> float:
        """The entropy in bits at one DM."""
        return float(self._entropies_in_run(np.array([dm]))[0])

    def entropy_curve(self, dms: np.ndarray) -> np.ndarray:
        """The entropy in bits at each of the rising `dms`."""
        length = self._run_length(dms)
        runs = [dms[start : start + length] for start in range(0, len(dms), length)]
        is_large = length * self.nbin > _MIN_THREADED_BINS
        curves = ordered_map(self._entropies_in_run, runs, is_large=is_large)
        return np.concatenate(list(with_progress("entropy-paper", curves, len(runs))))

    def shuffled(self, rng: np.random.Generator) -> "BrightSamples":
        """A copy with each channel rolled at random, which leaves no dispersed signal."""
        rolls = rng.integers(self.nbin, size=len(self.bins_per_dm))
        return replace(self, bins=self._shifted_bins(rolls) % self.nbin)

    @property
    def _channel_sizes(self) -> np.ndarray:
        """The number of samples (nchan,) in each channel."""
        return np.diff(self.channel_edges)

    @property
    def _first_bin(self) -> int:
        """The first bin that the window covers, in whole or in part."""
        if self.window_start is None:
            return 0
        return max(int(np.floor(self.window_start - _BIN_OFFSET)), 0)

    def _run_length(self, dms: np.ndarray) -> int:
        """How many trials to take in each run. It is 1 if fresh sums are quicker than moves."""
        dm_step = np.ptp(dms) / max(len(dms) - 1, 1)
        moves_per_trial = dm_step * (-self.bins_per_dm @ self._channel_sizes)
        if moves_per_trial > len(self.flux) / _MOVE_COST:
            return 1
        max_length = min(_MAX_RUN_TRIALS, _MAX_RUN_BINS // self.nbin + 1)
        return int(np.clip(_MAX_RUN_MOVES / max(moves_per_trial, 1), 1, max_length))

    def _entropies_in_run(self, dms: np.ndarray) -> np.ndarray:
        """The entropy at each of the rising `dms` of one run."""
        start_bins = self._shifted_bins(self._channel_shifts(dms[0]))
        slots = np.bincount(self._slots(start_bins), self.flux, self.nbin + 2).astype(float)
        sources, targets, flux, edges = self._moves(dms, start_bins)

        in_window = slots[1 + self._first_bin : -1]  # This view follows the changes to `slots`.
        profiles = np.empty((len(dms), self.nbin - self._first_bin), np.float32)
        for profile, start, stop in zip(profiles, edges, edges[1:]):
            np.subtract.at(slots, sources[start:stop], flux[start:stop])
            np.add.at(slots, targets[start:stop], flux[start:stop])
            profile[:] = in_window
        if self.window_start is not None:
            self._trim_end_bins(profiles, dms, start_bins, self.window_start)
        return _entropies(profiles)

    def _channel_shifts(self, dm: float) -> np.ndarray:
        """The whole bins (nchan,) by which dedispersing at `dm` moves each channel later."""
        return np.floor(-dm * self.bins_per_dm - _BIN_OFFSET).astype(int)

    def _shifted_bins(self, channel_shifts: np.ndarray) -> np.ndarray:
        """Each sample's bin (nsamples,), once its channel is shifted."""
        return self.bins + np.repeat(channel_shifts, self._channel_sizes)

    def _slots(self, bins: np.ndarray) -> np.ndarray:
        """The indices of `bins` in a profile with a spare slot at each end for what is outside."""
        if self.window_start is None:
            return bins % self.nbin + 1
        return np.clip(bins, -1, self.nbin) + 1

    def _moves(self, dms: np.ndarray, start_bins: np.ndarray) -> _SampleMoves:
        """List the moves in a run, for samples that are in `start_bins` at its first trial."""
        first_shifts = self._channel_shifts(dms[0])
        last_shifts = self._channel_shifts(dms[-1])

        # A crossing is a channel's step into its next bin. Find the trial at which each comes.
        channels, earlier_steps = _expand_ranges(
            np.zeros_like(first_shifts), last_shifts - first_shifts
        )
        new_shifts = first_shifts[channels] + earlier_steps + 1
        crossing_dms = (new_shifts + _BIN_OFFSET) / -self.bins_per_dm[channels]
        trials = np.clip(np.searchsorted(dms, crossing_dms), 1, len(dms) - 1)
        order = np.argsort(trials.astype(np.int16), kind="stable")
        channels = channels[order]
        earlier_steps = earlier_steps[order]
        crossing_edges = np.searchsorted(trials[order], np.arange(len(dms) + 1))

        # Each crossing moves all the samples of its channel.
        sizes = self._channel_sizes[channels]
        crossings, samples = _expand_ranges(self.channel_edges[channels], sizes)
        source_bins = start_bins[samples] + earlier_steps[crossings]
        return _SampleMoves(
            sources=self._slots(source_bins),
            targets=self._slots(source_bins + 1),
            flux=self.flux[samples],
            edges=np.concatenate([[0], sizes.cumsum()])[crossing_edges].tolist(),
        )

    def _trim_end_bins(
        self, profiles: np.ndarray, dms: np.ndarray, start_bins: np.ndarray, window_start: float
    ) -> None:
        """Sum the first and last bins of `profiles` afresh, as the window cuts through them."""
        stop_bins = self._shifted_bins(self._channel_shifts(dms[-1]))
        for end_bin in {self._first_bin, self.nbin - 1}:
            passing = np.flatnonzero((start_bins <= end_bin) & (end_bin <= stop_bins))
            channels = np.searchsorted(self.channel_edges, passing, "right") - 1
            shifts = -dms[:, None] * self.bins_per_dm[channels]
            times = self.bins[passing] + shifts
            bins = self.bins[passing] + np.floor(shifts - _BIN_OFFSET)
            is_inside = (bins == end_bin) & (times > window_start) & (times < self.nbin)
            profiles[:, end_bin - self._first_bin] = is_inside @ self.flux[passing]


def _expand_ranges(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the members of ranges of integers. Returns the range of each member, and the members.

    Starts of [5, 9] with counts of [2, 1] give [0, 0, 1] and [5, 6, 9].
    """
    ranges = np.repeat(np.arange(len(counts)), counts)
    offsets = starts - counts.cumsum() + counts
    return ranges, np.arange(len(ranges)) + offsets[ranges]


def _entropies(profiles: np.ndarray) -> np.ndarray:
    """The entropy in bits of each of the `profiles` (n, nbin). An empty one counts as flat."""
    nprofiles, nbin = profiles.shape
    entropies = np.empty(nprofiles)
    batch_size = _ENTROPY_BATCH_BINS // nbin + 1
    for start in range(0, nprofiles, batch_size):
        batch = slice(start, start + batch_size)
        flux = np.maximum(profiles[batch], np.float32(1e-30))
        totals = flux.sum(axis=1, dtype=float)
        # Near a mean of 1 the logarithms are small, so single precision is good to 1e-7 bit.
        flux *= np.log2(flux)
        bits = np.log2(totals) - flux.sum(axis=1, dtype=float) / totals
        entropies[batch] = np.where(totals > _MIN_TOTAL_FLUX, bits, np.log2(nbin))
    return entropies


def select_bright_samples(
    waterfall: np.ndarray, bins_per_dm: np.ndarray, window_start: float | None = None
) -> BrightSamples:
    """Keep the samples of `waterfall` (nchan, nbin) that are over 3σ above its median.

    Their flux includes the baseline, as in the paper, unless that is negative. It is scaled so that
    a profile of all of them has a mean of 1.
    """
    nchan, nbin = waterfall.shape
    median, sigma = median_and_std(waterfall)
    threshold = np.float64(median + _MIN_SAMPLE_SIGMAS * sigma)
    channels, bins = np.divmod(np.flatnonzero(waterfall > threshold), nbin)
    flux = waterfall[channels, bins].astype(float) - min(median, 0)
    total = flux.sum()
    if total != 0:
        flux *= nbin / total
    return BrightSamples(
        bins=bins,
        flux=flux,
        channel_edges=np.searchsorted(channels, np.arange(nchan + 1)),
        bins_per_dm=bins_per_dm,
        nbin=nbin,
        window_start=window_start,
    )


class _ChunkSummary(NamedTuple):
    """What one chunk of values adds to their median and σ.

    total, total_squares: the sums of the values' offsets from a rough median, and of their squares.
    count_below, bracketed: how many values are below the median's bracket, and those within it.
    """

    total: float
    total_squares: float
    count_below: int
    bracketed: np.ndarray


def median_and_std(values: np.ndarray) -> tuple[float, float]:
    """The exact median and σ of `values`, in one pass that sorts only those near the median."""
    flat = values.reshape(-1)
    if flat.size <= _MAX_SORTED_VALUES:
        return float(np.median(flat.astype(float))), float(flat.std(dtype=float))

    subset = np.sort(flat[np.random.default_rng(0).integers(flat.size, size=_SUBSET_SIZE)])
    rough_median = subset[_SUBSET_SIZE // 2]
    low = subset[_SUBSET_SIZE // 2 - _BRACKET_RANKS]
    high = subset[_SUBSET_SIZE // 2 + _BRACKET_RANKS]

    def summarise(start: int) -> _ChunkSummary:
        chunk = flat[start : start + _CHUNK_SIZE]
        offsets = np.subtract(chunk, rough_median, dtype=float)
        reaches_bracket = chunk >= low
        return _ChunkSummary(
            total=offsets.sum(),
            total_squares=offsets @ offsets,
            count_below=chunk.size - int(np.count_nonzero(reaches_bracket)),
            bracketed=chunk[reaches_bracket & (chunk <= high)],
        )

    chunks = list(ordered_map(summarise, range(0, flat.size, _CHUNK_SIZE)))
    bracketed = np.concatenate([chunk.bracketed for chunk in chunks])
    count_below = sum(chunk.count_below for chunk in chunks)
    middle_ranks = np.array([(flat.size - 1) // 2, flat.size // 2]) - count_below
    if middle_ranks[0] >= 0 and middle_ranks[1] < bracketed.size:
        median = np.partition(bracketed, middle_ranks)[middle_ranks].mean(dtype=float)
    else:  # The bracket missed the median.
        median = np.median(flat)

    mean = sum(chunk.total for chunk in chunks) / flat.size
    mean_square = sum(chunk.total_squares for chunk in chunks) / flat.size
    return float(median), float(np.sqrt(max(mean_square - mean**2, 0)))
