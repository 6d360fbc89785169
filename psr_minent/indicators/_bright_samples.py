"""The samples of a waterfall that the paper keeps, and their entropy at many DMs."""

from dataclasses import dataclass, replace

import numpy as np

from ..parallel import ordered_map, tracked

_OFFSET = 0.1  # of a bin, so that samples do not sit on the edges of bins
_CELLS = 2**17  # trials × bins in a block of profiles
_RUN = 512  # trials between fresh sums, which keep rounding from building up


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
        """The entropy in bits at each of `dms`."""
        runs = [dms[at : at + _RUN] for at in range(0, len(dms), _RUN)]
        curves = ordered_map(self._run, runs, large=len(dms) * self.nbin > 2**22)
        return np.concatenate(list(tracked("entropy-paper", curves, len(runs))))

    def _run(self, dms: np.ndarray) -> np.ndarray:
        """Few channels change bin between neighbouring trials, so only their samples are moved."""
        block = int(np.clip(_CELLS // max(self.nbin, len(self.lags)), 1, len(dms)))
        profile, entropy = np.zeros(self.nbin + 1), np.empty(len(dms))
        state = np.zeros((3, 1, len(self.lags)), int)  # the empty window: nothing is there yet
        for at in range(0, len(dms), block):
            state = np.concatenate([state[:, -1:], self._placement(dms[at : at + block])], axis=1)
            count = state.shape[1] - 1
            trial, channel = np.nonzero((state[:, 1:] != state[:, :-1]).any(axis=0))
            sizes = self.first[channel + 1] - self.first[channel]
            which = np.arange(sizes.sum()) + np.repeat(
                self.first[channel] - sizes.cumsum() + sizes, sizes
            )
            bins, flux = self.bins[which], self.flux[which]
            row = np.repeat(trial * len(profile), sizes)
            old, new = (self._land(bins, state[:, trial + i, channel], sizes) + row for i in (0, 1))
            cells = count * len(profile)
            profiles = np.bincount(np.concatenate([new, old]), np.concatenate([flux, -flux]), cells)
            profiles = profiles.astype(float, copy=False).reshape(count, -1)
            for change in profiles:
                change += profile
                profile = change
            entropy[at : at + count] = _entropy(profiles[:, :-1], self.nbin)
        return entropy

    def _placement(self, dms: np.ndarray) -> np.ndarray:
        """(3, ndm, nchan): each channel's shift in bins, and the first and stop bins that count."""
        moves = -dms[:, None] * self.lags
        out = np.empty((3, *moves.shape), int)
        out[0] = np.floor(moves - _OFFSET)
        if self.opens is None:
            out[0] %= self.nbin
            out[1], out[2] = 0, self.nbin
        else:
            out[1], out[2] = np.floor(self.opens - moves) + 1, np.ceil(self.nbin - moves)
        return out

    def _land(self, bins: np.ndarray, state: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The bins that samples land in; the extra one at the end if they do not count."""
        shift, first, stop = np.repeat(state, sizes, axis=1)
        landed = (bins + shift) % self.nbin if self.opens is None else bins + shift
        return np.where((bins >= first) & (bins < stop), np.maximum(landed, 0), self.nbin)


def _entropy(profiles: np.ndarray, nbin: int) -> np.ndarray:
    totals = profiles.sum(axis=1)
    empty = totals < 1e-6  # nothing in the window: as uninformative as can be
    totals[empty] = 1
    # Near a mean of 1 the logarithms are small, so single precision is good to 1e-7 bit.
    scaled = np.multiply(profiles, (nbin / totals)[:, None], out=np.empty(profiles.shape, "f4"))
    np.maximum(scaled, np.float32(1e-30), out=scaled)
    scaled *= np.log2(scaled)
    return np.log2(nbin) - np.where(empty, 0, scaled.sum(axis=1, dtype=float) / nbin)


def select(waterfall: np.ndarray, lags: np.ndarray, opens: float | None = None) -> BrightSamples:
    """The samples of `waterfall` (nchan, nbin) that are over 3σ above its median.

    Their flux includes the baseline, as in the paper, unless that is negative.
    """
    level, sigma = median_and_std(waterfall)
    channels, bins = np.divmod(
        np.flatnonzero(waterfall > np.float64(level + 3 * sigma)), waterfall.shape[1]
    )
    flux = waterfall[channels, bins].astype(float) - min(level, 0)
    first = np.searchsorted(channels, np.arange(len(waterfall) + 1))
    return BrightSamples(
        bins, flux / (flux.mean() if flux.size else 1), first, lags, waterfall.shape[1], opens
    )


def median_and_std(values: np.ndarray) -> tuple[float, float]:
    """Both exactly, in one pass that sorts only the values near a sample's median."""
    flat = values.reshape(-1)
    if flat.size <= 2**20:
        return float(np.median(flat.astype(float))), float(flat.std(dtype=float))
    sample = np.sort(flat[np.random.default_rng(0).integers(flat.size, size=2**16)])
    low, centre, high = sample[[2**15 - 800, 2**15, 2**15 + 800]]

    def summarise(start: int) -> tuple[float, float, int, np.ndarray]:
        part = flat[start : start + 2**18]
        offsets, above = np.subtract(part, centre, dtype=float), part >= low
        near = part[above & (part <= high)]
        return offsets.sum(), offsets @ offsets, part.size - np.count_nonzero(above), near

    sums, squares, below, near = zip(*ordered_map(summarise, range(0, flat.size, 2**18)))
    middle = np.array([(flat.size - 1) // 2, flat.size // 2]) - sum(below)
    nearby = np.concatenate(near)
    inside = middle[0] >= 0 and middle[1] < nearby.size
    median = np.partition(nearby, middle)[middle].mean(dtype=float) if inside else np.median(flat)
    return float(median), float(
        np.sqrt(max(sum(squares) / flat.size - (sum(sums) / flat.size) ** 2, 0))
    )
