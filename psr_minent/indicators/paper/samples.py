"""The samples of a waterfall that the paper keeps, and their entropy at many DMs."""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.parallel import ordered_map, tracked

_OFFSET = 0.1  # of a bin, so that samples do not sit on the edges of bins
_CELLS = 2**20  # trials × bins in a run
_MOVES = 2**17  # samples moved in a run
_RUN = 512  # trials between fresh sums, which keep rounding from building up
_BRIGHT = 3  # σ above the median from which the paper keeps a sample
_MOVE_COST = 3  # moving a sample takes this many times as long as adding it afresh
_THREADED = 2**18  # trials × bins in a run that is worth a thread
_SORTED = 2**20  # samples that are quick to sort whole
_EMPTY = 1e-6  # total flux of a profile with no samples, which holds rounding only


@dataclass(frozen=True, eq=False)
class BrightSamples:
    """Samples in order of channel.

    lags: (nchan,) bins of delay per unit DM, relative to the lowest frequency, so never positive.
    first: (nchan + 1,) where each channel's samples start.
    opens: dedispersed samples count between this bin and `nbin`; None if the bins wrap instead.
    """

    bins: np.ndarray
    flux: np.ndarray
    first: np.ndarray
    lags: np.ndarray
    nbin: int
    opens: float | None

    def shuffled(self, rng: np.random.Generator) -> "BrightSamples":
        """Each channel rolled at random, which leaves no dispersed signal."""
        rolls = np.repeat(rng.integers(self.nbin, size=len(self.lags)), np.diff(self.first))
        return replace(self, bins=(self.bins + rolls) % self.nbin)

    def entropy(self, dm: float) -> float:
        """The entropy in bits at one DM."""
        return float(self._run(np.array([dm]))[0])

    def entropy_curve(self, dms: np.ndarray) -> np.ndarray:
        """The entropy in bits at each of the rising `dms`."""
        moves = np.ptp(dms) / max(len(dms) - 1, 1) * (-self.lags @ np.diff(self.first))  # per trial
        length = int(np.clip(_MOVES / max(moves, 1), 1, min(_RUN, _CELLS // self.nbin + 1)))
        length = 1 if moves > len(self.flux) / _MOVE_COST else length
        runs = [dms[at : at + length] for at in range(0, len(dms), length)]
        curves = ordered_map(self._run, runs, large=length * self.nbin > _THREADED)
        return np.concatenate(list(tracked("entropy-paper", curves, len(runs))))

    def _run(self, dms: np.ndarray) -> np.ndarray:
        """Few channels change bin between neighbouring trials, so only their samples are moved."""
        first, last = (np.floor(-dm * self.lags - _OFFSET).astype(int) for dm in dms[[0, -1]])
        sizes = np.diff(self.first)
        start = self.bins + np.repeat(first, sizes)
        profile = np.bincount(self._slot(start), self.flux, self.nbin + 2).astype(float)

        # Each step of a channel into the next bin: when it comes, and the samples that it moves.
        channel, step = _expand(np.zeros_like(first), last - first)
        trial = np.searchsorted(dms, (first[channel] + step + 1 + _OFFSET) / -self.lags[channel])
        order = np.argsort(np.clip(trial, 1, len(dms) - 1).astype(np.int16), kind="stable")
        channel, step = channel[order], step[order]
        event, sample = _expand(self.first[channel], sizes[channel])
        leaving, flux = start[sample] + step[event], self.flux[sample]
        old, new = self._slot(leaving), self._slot(leaving + 1)
        done = np.searchsorted(np.clip(trial[order], 1, len(dms) - 1), np.arange(len(dms) + 1))
        ends = np.concatenate([[0], sizes[channel].cumsum()])[done].tolist()

        low = 0 if self.opens is None else max(int(np.floor(self.opens - _OFFSET)), 0)
        profiles = np.empty((len(dms), self.nbin - low), np.float32)
        for row, begin, end in zip(profiles, ends, ends[1:]):
            np.subtract.at(profile, old[begin:end], flux[begin:end])
            np.add.at(profile, new[begin:end], flux[begin:end])
            row[:] = profile[1 + low : -1]
        if self.opens is not None:  # the window cuts through its first and last bins
            stop = self.bins + np.repeat(last, sizes)
            for edge in {low, self.nbin - 1}:
                near = np.flatnonzero((start <= edge) & (edge <= stop))
                lags = self.lags[np.searchsorted(self.first, near, "right") - 1]
                moves = -dms[:, None] * lags
                times, landed = self.bins[near] + moves, self.bins[near] + np.floor(moves - _OFFSET)
                inside = (landed == edge) & (times > self.opens) & (times < self.nbin)
                profiles[:, edge - low] = inside @ self.flux[near]
        return _entropy(profiles)

    def _slot(self, bins: np.ndarray) -> np.ndarray:
        """Places in a profile that has a spare bin at each end for what falls outside."""
        return (bins % self.nbin if self.opens is None else np.clip(bins, -1, self.nbin)) + 1


def _expand(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of consecutive numbers: each number's run, and the numbers."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) + (starts - counts.cumsum() + counts)[run]


def _entropy(profiles: np.ndarray) -> np.ndarray:
    entropy = np.empty(len(profiles))
    for at in range(0, len(profiles), rows := 2**17 // profiles.shape[1] + 1):
        flux = np.maximum(profiles[at : at + rows], np.float32(1e-30))
        totals = flux.sum(axis=1, dtype=float)
        # Near a mean of 1 the logarithms are small, so single precision is good to 1e-7 bit.
        flux *= np.log2(flux)
        bits = np.log2(totals) - flux.sum(axis=1, dtype=float) / totals
        entropy[at : at + rows] = np.where(totals > _EMPTY, bits, np.log2(flux.shape[1]))
    return entropy


def select(waterfall: np.ndarray, lags: np.ndarray, opens: float | None = None) -> BrightSamples:
    """The samples of `waterfall` (nchan, nbin) that are over 3σ above its median.

    Their flux includes the baseline, as in the paper, unless that is negative.
    """
    level, sigma = median_and_std(waterfall)
    channels, bins = np.divmod(
        np.flatnonzero(waterfall > np.float64(level + _BRIGHT * sigma)), waterfall.shape[1]
    )
    flux = waterfall[channels, bins].astype(float) - min(level, 0)
    first = np.searchsorted(channels, np.arange(len(waterfall) + 1))
    return BrightSamples(
        bins,
        flux * (waterfall.shape[1] / (flux.sum() or 1)),
        first,
        lags,
        waterfall.shape[1],
        opens,
    )


def median_and_std(values: np.ndarray) -> tuple[float, float]:
    """Both exactly, in one pass that sorts only the values near a sample's median."""
    flat = values.reshape(-1)
    if flat.size <= _SORTED:
        return float(np.median(flat.astype(float))), float(flat.std(dtype=float))
    sample = np.sort(flat[np.random.default_rng(0).integers(flat.size, size=2**16)])
    low, centre, high = sample[[2**15 - 800, 2**15, 2**15 + 800]]

    def summarise(start: int) -> tuple[float, float, int, np.ndarray]:
        part = flat[start : start + 2**18]
        offsets, above = np.subtract(part, centre, dtype=float), part >= low
        near = part[above & (part <= high)]
        return offsets.sum(), offsets @ offsets, part.size - int(np.count_nonzero(above)), near

    sums, squares, below, near = zip(*ordered_map(summarise, range(0, flat.size, 2**18)))
    middle = np.array([(flat.size - 1) // 2, flat.size // 2]) - sum(below)
    nearby = np.concatenate(near)
    inside = middle[0] >= 0 and middle[1] < nearby.size
    median = np.partition(nearby, middle)[middle].mean(dtype=float) if inside else np.median(flat)
    return float(median), float(
        np.sqrt(max(sum(squares) / flat.size - (sum(sums) / flat.size) ** 2, 0))
    )
