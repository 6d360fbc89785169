"""The samples of a time series as a search needs them: normalised, averaged, and with no holes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.parallel import ordered_map
from ..observation import LazyData, Observation, Stored
from .bandpass import Bandpass
from .stored import added_in_time, intact_pieces
from .zero_dm import subtract_common

_SPARED, _BLANKED = 6.0, 5.0  # widths on each side of a burst
_PIECE = 2**22  # of the file's samples that one thread converts at a time
_SPACE = 16  # after each channel, as rows of 2^n samples would all share one cache set
_EDGE = 256  # samples that give the baseline beyond each end
_OFFSET = 4.0  # σ from which that baseline is not just noise


@dataclass(frozen=True)
class Rough:
    """Roughly where a pulse is. `time` (at the top of the band) and `width` (σ) are in seconds.

    detail: the period in seconds of the finest structure in its mean profile, if that is known.
    """

    dm: float
    time: float
    width: float
    snr: float
    detail: float = 0.0

    def arrivals(self, obs: Observation) -> np.ndarray:
        """Seconds (nchan,) at which it is in each channel."""
        delays = obs.delays(0, self.dm)
        return self.time + delays - delays[obs.freqs[0].argmax()]


@dataclass(frozen=True, eq=False)
class Samples:
    """Channels of unit noise, in steps of `decimate` of the file's samples.

    fill: what is missing, or past the file's ends, becomes seeded noise and not zeros, so that
        errors allow for it. The bursts in `blank` become noise too.
    zero_dm: apply the zero-DM filter, leaving the burst `spare` out of its mean.
    watch: called with the first index and the channels' mean of each stretch that is filtered.
    """

    obs: Observation
    bandpass: Bandpass
    decimate: int = 1
    fill: bool = False
    blank: Sequence[Rough] = ()
    zero_dm: bool = False
    spare: Rough | None = None
    watch: Callable[[int, np.ndarray], None] | None = None

    @property
    def tsamp(self) -> float:
        return float(self.obs.tsamp[0]) * self.decimate

    @property
    def count(self) -> int:
        return self.obs.shape[2] // self.decimate

    @property
    def in_file(self) -> bool:
        """Whether a file's reader gives them, which may be called from several threads."""
        return isinstance(self.obs.data, LazyData) and self.obs.data.stored is not None

    def as_stored(self, start: int, stop: int) -> list[Stored] | None:
        """The `intact_pieces`, if they are what `read` would give."""
        plain = self.decimate == 1 and not (self.blank or self.zero_dm)
        inside = plain and start >= 0 and stop <= self.count
        return intact_pieces(self.obs, self.bandpass, start, stop) if inside else None

    def read(self, start: int, stop: int) -> np.ndarray:
        """(nchan, stop - start)."""
        first, last = (min(max(at, start), stop) for at in (0, self.count))
        parts = [self._inside(first, last)] if first < last else []
        if start < first:
            parts.insert(0, self._noise(start, first - start) + self._baselines[0])
        if last < stop:
            parts.append(self._noise(last, stop - last) + self._baselines[1])
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _inside(self, start: int, stop: int) -> np.ndarray:
        samples = np.empty((self.obs.shape[1], stop - start + _SPACE), np.float32)[:, :-_SPACE]
        firsts = range(start, stop, max(_PIECE // (len(samples) * self.decimate), 1))

        def convert(first: int) -> None:
            self._convert(first, samples[:, first - start :][:, : firsts.step])

        list(ordered_map(convert, firsts, self.in_file and len(firsts) > 1))
        spared = self._near(self.spare, _SPARED, start, stop) if self.spare else None
        for burst in self.blank:
            if (on := self._near(burst, _BLANKED, start, stop)) is not None:
                self._blank(samples, on, spared, start)
        if self.zero_dm:
            live = self.bandpass.gain > 0
            samples[~live] = 0
            common = subtract_common(samples, live, spared)
            if self.watch:
                self.watch(start, common)
        return samples

    def _blank(
        self, samples: np.ndarray, on: np.ndarray, spared: np.ndarray | None, start: int
    ) -> None:
        """Put noise in place of the `samples` (nchan, n) that are `on` another burst.

        It has the level of the other channels at that time. A level of 0 would leave a dispersed
        track in a baseline that drifts.
        """
        others = (self.bandpass.gain > 0)[:, None] & ~(on if spared is None else on | spared)
        counts = others.sum(axis=0)
        levels = np.sum(samples, axis=0, where=others) / np.maximum(counts, 1)
        levels[counts < len(samples) / 4] = 0
        noise = self._rng(start).standard_normal(on.sum(), np.float32)
        samples[on] = noise + np.broadcast_to(levels, on.shape)[on]

    def _convert(self, start: int, out: np.ndarray) -> None:
        factor = self.decimate
        first, last = start * factor, (start + out.shape[1]) * factor
        if pieces := intact_pieces(self.obs, self.bandpass, first, last):
            return added_in_time(pieces, factor, out)
        samples, missing = self.bandpass.with_missing(self.obs.row(0, first, last))
        if self.fill and missing is not None:
            samples[missing] = self._rng(start).standard_normal(missing.sum(), np.float32)
        if factor > 1:
            mean = np.full(factor, factor**-0.5, np.float32)
            samples = (samples.reshape(-1, factor) @ mean).reshape(len(samples), -1)
        out[...] = samples

    def _near(self, burst: Rough, widths: float, start: int, stop: int) -> np.ndarray | None:
        """Which samples (nchan, stop - start) are within so many `widths` of a burst, if any."""
        centres, reach = (
            burst.arrivals(self.obs) / self.tsamp,
            widths * burst.width / self.tsamp + 1,
        )
        if centres.max() + reach < start or centres.min() - reach > stop:
            return None
        times = np.arange(start, stop)
        return (times > centres[:, None] - reach) & (times < centres[:, None] + reach)

    def _rng(self, start: int) -> np.random.Generator:
        return np.random.default_rng([abs(start), start < 0])

    def _noise(self, start: int, count: int) -> np.ndarray:
        shape = self.obs.shape[1], count
        return (
            self._rng(start).standard_normal(shape, np.float32)
            if self.fill
            else np.zeros(shape, "f4")
        )

    @cached_property
    def _baselines(self) -> list[np.ndarray]:
        """(nchan, 1) at each end, so that a drifting level makes no step there."""
        size, levels = min(_EDGE, self.count), []
        for start in (0, self.count - size):
            samples = self._inside(start, start + size)
            middle = np.median(samples, axis=1, keepdims=True)
            level = np.clip(samples, middle - 3, middle + 3).mean(axis=1, keepdims=True)
            levels.append(level * (abs(level) * size**0.5 > _OFFSET))
        return levels
