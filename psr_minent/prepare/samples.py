"""The samples of a time series as a search needs them: normalised, averaged, and with no holes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics import stats
from ..observation import Observation
from .bandpass import Bandpass
from .normalise import added_in_time, intact_spectra, spectra_with_gaps
from .zero_dm import subtract_common, sum_channels

_SPARED_WIDTHS = 6.0  # on each side of a burst, which the zero-DM filter leaves out of its mean
_BLANKED_WIDTHS = 5.0  # on each side of another burst, which become noise
_GAPPY_SAMPLES = 2**22  # of the file, held at a time where some are missing
_EDGE = 256  # samples that give the baseline beyond each end
_OFFSET = 4.0  # σ from which that baseline is not just noise


@dataclass(frozen=True)
class RoughPulse:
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
    watch_blanked: called with the first index of a stretch, and which of its samples (n, nchan)
        were replaced.
    """

    obs: Observation
    bandpass: Bandpass
    decimate: int = 1
    fill: bool = False
    blank: Sequence[RoughPulse] = ()
    zero_dm: bool = False
    spare: RoughPulse | None = None
    watch: Callable[[int, np.ndarray], None] | None = None
    watch_blanked: Callable[[int, np.ndarray], None] | None = None

    @property
    def tsamp(self) -> float:
        return float(self.obs.tsamp[0]) * self.decimate

    @property
    def count(self) -> int:
        return self.obs.shape[2] // self.decimate

    def read(self, start: int, stop: int) -> np.ndarray:
        """Spectra (stop - start, nchan)."""
        first, last = (min(max(at, start), stop) for at in (0, self.count))
        parts = [self._inside(first, last)] if first < last else []
        if start < first:
            parts.insert(0, self._outside(start, first - start, self._first_baseline))
        if last < stop:
            parts.append(self._outside(last, stop - last, self._last_baseline))
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def _inside(self, start: int, stop: int) -> np.ndarray:
        """Spectra `start` to `stop`, all of which are in the file."""
        spectra = self._normalised(start, stop)
        if not (self.blank or self.zero_dm):
            return spectra
        spared = self._near(self.spare, _SPARED_WIDTHS, start, stop) if self.spare else None
        if spared is None:
            spared = np.zeros(spectra.shape, bool)
        for burst in self.blank:
            if (on := self._near(burst, _BLANKED_WIDTHS, start, stop)) is not None:
                self._blank(spectra, on, spared, start)
        if self.zero_dm:
            common = subtract_common(spectra, self.bandpass.gain > 0, spared)
            if self.watch:
                self.watch(start, common)
        return spectra

    def _normalised(self, start: int, stop: int) -> np.ndarray:
        """Spectra `start` to `stop` before any blanking or filtering, with their gaps filled."""
        obs, factor = self.obs, self.decimate
        spectra = intact_spectra(obs, self.bandpass, start * factor, stop * factor, factor)
        if spectra is not None:
            return spectra
        parts = []
        step = max(_GAPPY_SAMPLES // (obs.shape[1] * factor), 1)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            spectra = spectra_with_gaps(obs, self.bandpass, first * factor, last * factor)
            missing = np.isnan(spectra)
            spectra[missing] = self._noise(first, missing.sum()) if self.fill else 0
            self._report_blanked(first, missing.reshape(last - first, factor, -1).any(axis=1))
            parts.append(added_in_time(spectra, factor))
        return np.vstack(parts)

    def _outside(self, start: int, count: int, baseline: np.ndarray) -> np.ndarray:
        """`count` spectra beyond an end of the file, at the `baseline` (nchan,) of that end."""
        shape = count, len(baseline)
        spectra = self._noise(start, shape) if self.fill else np.zeros(shape, np.float32)
        spectra += baseline
        self._report_blanked(start, np.ones(shape, bool))
        return spectra

    def _blank(self, spectra: np.ndarray, on: np.ndarray, spared: np.ndarray, start: int) -> None:
        """Put noise in place of the samples of `spectra` (time, nchan) that are `on` another burst.

        It has the level of the other channels at that time. A level of 0 would leave a dispersed
        track in a baseline that drifts. Where a wide burst fills nearly all the channels, the level
        runs straight from one side of it to the other.
        """
        sums, counts = sum_channels(spectra, self.bandpass.gain > 0, on | spared)
        known = np.flatnonzero(counts >= spectra.shape[1] / 4)
        levels = np.zeros(len(spectra))
        if known.size:
            levels = np.interp(np.arange(len(spectra)), known, sums[known] / counts[known])
        levels = np.repeat(levels, np.count_nonzero(on, axis=1))
        spectra[on] = levels + self._noise(start, len(levels))
        self._report_blanked(start, on)

    def _report_blanked(self, start: int, blanked: np.ndarray) -> None:
        if self.watch_blanked:
            self.watch_blanked(start, blanked)

    def _near(self, burst: RoughPulse, widths: float, start: int, stop: int) -> np.ndarray | None:
        """Which samples (stop - start, nchan) are within so many `widths` of a burst, if any."""
        centres = burst.arrivals(self.obs) / self.tsamp - start
        reach = widths * burst.width / self.tsamp + 1
        if centres.max() + reach < 0 or centres.min() - reach > stop - start:
            return None
        times = np.arange(stop - start, dtype=np.float32)[:, None]
        after_start = times > (centres - reach).astype(np.float32)
        return after_start & (times < (centres + reach).astype(np.float32))

    def _noise(self, start: int, shape: int | tuple[int, int]) -> np.ndarray:
        """Unit noise that is the same whenever it is asked for at this `start`."""
        return np.random.default_rng([abs(start), start < 0]).standard_normal(shape, np.float32)

    @cached_property
    def _first_baseline(self) -> np.ndarray:
        return self._baseline(0, min(_EDGE, self.count))

    @cached_property
    def _last_baseline(self) -> np.ndarray:
        return self._baseline(max(self.count - _EDGE, 0), self.count)

    def _baseline(self, start: int, stop: int) -> np.ndarray:
        """The level (nchan,) at one end, so that a drifting baseline makes no step there."""
        samples = np.ascontiguousarray(self._inside(start, stop).T)
        middle = stats.median(samples)[:, None]
        level = np.clip(samples, middle - 3, middle + 3).mean(axis=1)
        return level * (abs(level) * (stop - start) ** 0.5 > _OFFSET)
