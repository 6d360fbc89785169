"""Dedisperse a time series by whole samples into sub-bands, reading each sample once."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from ..numerics import dispersion
from ..numerics.parallel import ordered_map
from ..numerics.scan import add_bands, band_starts
from ..observation import Observation
from .samples import Samples
from .stored import added_in_bands

_CHUNK = 2**21  # samples held at a time
_LEAST = 2048  # and in each channel, as each is added in a step of its own
_MANY, _STORED = 8, 1024  # channels in a sub-band, and samples, that are quicker to add as stored


class Stream:
    """Sub-bands of unit noise against arrival time at the top of the band, in steps of `tsamp`.

    Reads that move forward reuse the sweep already read.
    freqs: (nband,) rising. offsets: (nband,) seconds of delay that whole samples leave in.
    band_of: (nchan,) each channel's sub-band, or -1.
    """

    def __init__(self, samples: Samples, dm: float, nband: int, ahead: bool = True) -> None:
        """`ahead`: read in large chunks, as more reads will follow."""
        obs, freqs = samples.obs, samples.obs.freqs[0]
        self.samples, self.dm, self._ahead = samples, dm, ahead
        self.tsamp, self.nsamp, self.top = samples.tsamp, samples.count, float(freqs.max())
        delays = obs.delays(0, dm)
        delays -= delays[freqs.argmax()]
        used = np.flatnonzero(samples.bandpass.gain)
        self._channels = used[np.argsort(freqs[used], kind="stable")]
        delays = delays[self._channels]
        self._lags = np.rint(delays / self.tsamp).astype(int)
        starts = band_starts(len(used), nband)
        sizes = np.diff([*starts, len(used)])
        self.freqs = (add_bands(freqs[self._channels] ** -2.0, starts) / sizes) ** -0.5
        self.offsets = add_bands(delays - self._lags * self.tsamp, starts) / sizes
        self._bands = np.repeat(np.arange(len(starts)), sizes)
        self.band_of = np.full(len(freqs), -1)
        self.band_of[self._channels] = self._bands
        self._scale = (sizes**-0.5).astype(np.float32)[:, None]
        spread = np.maximum.reduceat(self._lags, starts) - np.minimum.reduceat(self._lags, starts)
        native = samples.in_file and samples.decimate == 1 and ahead
        self._banded = bool(native and sizes.min() >= _MANY and spread.max() < _STORED)
        self._starts = starts
        self._restart(0)

    @property
    def sweep(self) -> int:
        """Samples by which the bottom of the band lags the top."""
        return int(self._lags.max())

    def slopes(self, nsamp: int) -> np.ndarray:
        """Delay per unit DM behind the top of the band, in turns of `nsamp` samples."""
        return dispersion.delay(1.0, self.freqs, self.top) / (nsamp * self.tsamp)

    def _restart(self, start: int) -> None:
        self._origin, self._next = start, start + int(self._lags.min())
        self._buffer = np.zeros((len(self.freqs), 0), np.float32)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples `start` to `stop`, (nband, stop - start)."""
        least, most = int(self._lags.min()), int(self._lags.max())
        if not self._origin <= start <= self._next - least:
            self._restart(start)
        if self._next < stop + most:
            length = _STORED if self._banded else max(_CHUNK // len(self.band_of), _LEAST)
            length = min(length, self.nsamp if self._ahead else stop + most - self._next)
            chunks = range(self._next, stop + most, max(length, 1))
            end = chunks[-1] + chunks.step
            grown = np.zeros((len(self.freqs), end - least - start), np.float32)
            kept = self._buffer[:, start - self._origin :]
            grown[:, : kept.shape[1]] = kept
            self._buffer, self._origin, self._next = grown, start, end
            parts = ordered_map(partial(self._shifted, chunks.step), chunks, self._banded)
            for first, rows in zip(chunks, parts):
                for band, lag, values in rows:
                    place = first - start - lag
                    if place + len(values) > 0:
                        grown[band, max(place, 0) : place + len(values)] += values[max(-place, 0) :]
        return self._buffer[:, start - self._origin : stop - self._origin] * self._scale

    def _shifted(self, length: int, first: int) -> Iterable[tuple[int, int, np.ndarray]]:
        """What a chunk adds: each sub-band, by how much it lags, and its samples."""
        if self._banded and (pieces := self.samples.as_stored(first, first + length)):
            latest = np.maximum.reduceat(self._lags, self._starts)
            shifts = latest[self._bands] - self._lags
            sums = np.zeros((len(latest), length + shifts.max()), np.float32)
            for piece in pieces:
                part = added_in_bands(piece, self._channels, self._starts, shifts)
                sums[:, piece.first :][:, : part.shape[1]] += part
            ends = length + np.maximum.reduceat(shifts, self._starts)
            return [
                (band, lag, sums[band, : ends[band]]) for band, lag in enumerate(latest.tolist())
            ]
        samples = self.samples.read(first, first + length)
        each = (samples[channel] for channel in self._channels.tolist())
        return zip(self._bands.tolist(), self._lags.tolist(), each)


def sweep_per_dm(obs: Observation) -> float:
    """Seconds of delay across the band per unit DM."""
    return float(np.ptp(dispersion.delay(1.0, obs.freqs[0])))
