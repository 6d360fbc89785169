"""Read a time series as a search needs it: normalised, averaged, cleaned and with no holes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics import stats
from ...observation import Observation
from .bandpass import Bandpass
from .missing import bridge_gaps
from .normalise import add_in_time, read_if_intact, read_with_gaps
from .zero_dm import subtract_zero_dm, sum_channels

_SPARED_WIDTHS = 6.0  # The zero-DM filter's mean leaves out this much on each side of a burst.
_BLANKED_WIDTHS = 5.0  # This much on each side of another burst is replaced by noise.
_BRIDGE_WIDTHS = 1.0  # A gap is bridged by the samples within this many of the burst's widths.
_MIN_LEVEL_CHANNEL_FRACTION = 0.25  # This part of the channels can give the level of that noise.
_MAX_GAPPY_SAMPLES = 2**22  # Where some are missing, this many of the file's are held at a time.

# The baseline beyond each end of the file is a clipped mean of the samples at that end.
_BASELINE_SAMPLES = 256
_BASELINE_CLIP_SIGMAS = 3
_MIN_BASELINE_SIGMAS = 4.0  # A less significant baseline is just noise, and is taken as zero.


@dataclass(frozen=True)
class RoughPulse:
    """Roughly where a pulse is in a time series.

    time: seconds from the start of the file, at the top of the band.
    width: its σ, in seconds.
    finest_period: the period in seconds of its mean profile's finest structure, or 0 if unknown.
    """

    dm: float
    time: float
    width: float
    snr: float
    finest_period: float = 0.0

    def arrivals(self, obs: Observation) -> np.ndarray:
        """The seconds (nchan,) at which the pulse reaches each channel."""
        delays = obs.delays(0, self.dm)
        top_channel = obs.freqs[0].argmax()
        return self.time + delays - delays[top_channel]


@dataclass(frozen=True, eq=False)
class SampleReader:
    """Reads any stretch of a time series, even beyond its ends, as channels of unit noise.

    A read normalises the samples and fills their gaps, blanks other bursts, and then applies the
    zero-DM filter. Indices count samples after decimation.

    decimate: how many of the file's samples are added into one.
    fill_with_noise: what is missing, or past the file's ends, becomes seeded noise and not zeros.
        That is for a row whose noise is measured by itself, and would otherwise seem too low.
    blanked_bursts: bursts to replace by noise.
    zero_dm: apply the zero-DM filter.
    spared_burst: a burst to leave out of that filter's mean. Gaps in it are bridged.

    A read has two by-products, which are handed to callbacks because reads are made in chunks, on
    any thread, and are not kept. Each callback is given the first index of a stretch, and an array:

    on_zero_dm: gets the zero-DM filter's mean (n,), as S/N. A burst search looks for RFI in it.
    on_replaced: gets a mask (n, nchan) of the samples that are not the file's own, for the figure.
    """

    obs: Observation
    bandpass: Bandpass
    decimate: int = 1
    fill_with_noise: bool = False
    blanked_bursts: Sequence[RoughPulse] = ()
    zero_dm: bool = False
    spared_burst: RoughPulse | None = None
    on_zero_dm: Callable[[int, np.ndarray], None] | None = None
    on_replaced: Callable[[int, np.ndarray], None] | None = None

    @property
    def tsamp(self) -> float:
        """The seconds in a sample, after decimation."""
        return float(self.obs.tsamp[0]) * self.decimate

    @property
    def nsamp(self) -> int:
        """The number of samples in the file, after decimation."""
        return self.obs.shape[2] // self.decimate

    def read(self, start: int, stop: int) -> np.ndarray:
        """Read the spectra from `start` to `stop`, as (stop - start, nchan)."""
        inside_start = min(max(0, start), stop)
        inside_stop = min(max(self.nsamp, start), stop)
        parts = []
        if inside_start < inside_stop:
            parts.append(self._read_inside(inside_start, inside_stop))
        if start < inside_start:
            parts.insert(0, self._fill_outside(start, inside_start, self._start_baseline))
        if inside_stop < stop:
            parts.append(self._fill_outside(inside_stop, stop, self._end_baseline))
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        """Read and clean spectra that are all in the file."""
        spectra = self._read_normalised(start, stop)
        if not (self.blanked_bursts or self.zero_dm):
            return spectra

        is_spared = None
        if self.spared_burst:
            is_spared = self._burst_mask(self.spared_burst, _SPARED_WIDTHS, start, stop)
        if is_spared is None:
            is_spared = np.zeros(spectra.shape, bool)

        for burst in self.blanked_bursts:
            is_blanked = self._burst_mask(burst, _BLANKED_WIDTHS, start, stop)
            if is_blanked is not None:
                self._blank(spectra, is_blanked, is_spared, start)
        if self.zero_dm:
            zero_dm_snr = subtract_zero_dm(spectra, self.bandpass.gain > 0, is_spared)
            if self.on_zero_dm:
                self.on_zero_dm(start, zero_dm_snr)
        return spectra

    def _read_normalised(self, start: int, stop: int) -> np.ndarray:
        """Read spectra with their gaps filled, before any blanking or filtering."""
        obs = self.obs
        decimate = self.decimate
        spectra = read_if_intact(obs, self.bandpass, start * decimate, stop * decimate, decimate)
        if spectra is not None:
            return spectra

        reach = 0
        if self.spared_burst:
            reach = int(_BRIDGE_WIDTHS * self.spared_burst.width / obs.tsamp[0])
        parts = []
        length = max(_MAX_GAPPY_SAMPLES // (obs.shape[1] * decimate), 1)
        for first in range(start, stop, length):
            last = min(first + length, stop)
            spectra = read_with_gaps(obs, self.bandpass, first * decimate, last * decimate)
            is_missing = np.isnan(spectra)
            bridge_gaps(spectra, reach)
            if self.fill_with_noise:
                spectra[is_missing] += self._noise(first, is_missing)
            if self.on_replaced:
                self.on_replaced(first, is_missing.reshape(last - first, decimate, -1).any(axis=1))
            parts.append(add_in_time(spectra, decimate))
        return np.vstack(parts)

    def _fill_outside(self, start: int, stop: int, baseline: np.ndarray) -> np.ndarray:
        """Make up spectra beyond an end of the file, at the `baseline` (nchan,) of that end."""
        shape = stop - start, len(baseline)
        is_missing = np.ones(shape, bool)
        if self.fill_with_noise:
            spectra = self._noise(start, is_missing).reshape(shape)
        else:
            spectra = np.zeros(shape, np.float32)
        spectra += baseline
        if self.on_replaced:
            self.on_replaced(start, is_missing)
        return spectra

    def _blank(
        self, spectra: np.ndarray, is_blanked: np.ndarray, is_spared: np.ndarray, start: int
    ) -> None:
        """Put noise in place of another burst. All three arrays are (time, nchan).

        The noise has the level of the other channels at that time. A level of 0 would leave a
        dispersed track in a baseline that drifts. Where a wide burst fills nearly all the channels,
        the level runs straight from one side of it to the other.
        """
        nsamp, nchan = spectra.shape
        sums, counts = sum_channels(spectra, self.bandpass.gain > 0, is_blanked | is_spared)
        known_times = np.flatnonzero(counts >= _MIN_LEVEL_CHANNEL_FRACTION * nchan)
        if known_times.size:
            known_levels = sums[known_times] / counts[known_times]
            levels = np.interp(np.arange(nsamp), known_times, known_levels)
        else:
            levels = np.zeros(nsamp)
        sample_levels = np.repeat(levels, np.count_nonzero(is_blanked, axis=1))
        spectra[is_blanked] = sample_levels + self._noise(start, is_blanked)
        if self.on_replaced:
            self.on_replaced(start, is_blanked)

    def _noise(self, start: int, is_replaced: np.ndarray) -> np.ndarray:
        """Noise no louder than the data's own, for the samples of `is_replaced` (time, nchan).

        It is the same whenever it is asked for at this `start`.
        """
        sigmas = np.broadcast_to(self.bandpass.white_noise, is_replaced.shape)[is_replaced]
        seed = [abs(start), start < 0]  # A seed cannot be negative.
        return sigmas * np.random.default_rng(seed).standard_normal(len(sigmas), np.float32)

    def _burst_mask(
        self, burst: RoughPulse, widths: float, start: int, stop: int
    ) -> np.ndarray | None:
        """Which samples (stop - start, nchan) are within so many `widths` of a burst.

        Returns None if the whole burst lies outside this stretch.
        """
        centres = burst.arrivals(self.obs) / self.tsamp - start
        margin = widths * burst.width / self.tsamp + 1
        if centres.max() + margin < 0 or centres.min() - margin > stop - start:
            return None
        times = np.arange(stop - start, dtype=np.float32)[:, None]
        has_begun = times > (centres - margin).astype(np.float32)
        return has_begun & (times < (centres + margin).astype(np.float32))

    @cached_property
    def _start_baseline(self) -> np.ndarray:
        return self._baseline(0, min(_BASELINE_SAMPLES, self.nsamp))

    @cached_property
    def _end_baseline(self) -> np.ndarray:
        return self._baseline(max(self.nsamp - _BASELINE_SAMPLES, 0), self.nsamp)

    def _baseline(self, start: int, stop: int) -> np.ndarray:
        """The level (nchan,) at one end, so that a drifting baseline makes no step there."""
        channels = np.ascontiguousarray(self._read_inside(start, stop).T)
        medians = stats.median(channels)[:, None]
        lowest = medians - _BASELINE_CLIP_SIGMAS
        highest = medians + _BASELINE_CLIP_SIGMAS
        level = np.clip(channels, lowest, highest).mean(axis=1)
        is_significant = abs(level) * (stop - start) ** 0.5 > _MIN_BASELINE_SIGMAS
        return level * is_significant
