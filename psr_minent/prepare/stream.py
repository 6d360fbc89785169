"""Dedisperse a time series by whole samples into sub-bands, reading each sample once."""

import numpy as np

from ..numerics import dispersion
from ..numerics.scan import add_bands, band_starts
from ..observation import Observation
from .samples import Samples

_CHUNK = 2**22  # samples read at a time
_LEAST = 1024  # and in each channel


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
        length = max(_CHUNK // len(self.band_of), _LEAST) // self.samples.decimate
        length = max(min(length, self.nsamp if self._ahead else stop + most - self._next), 1)
        if self._next < stop + most:
            chunks = range(self._next, stop + most, length)
            grown = np.zeros((len(self.freqs), chunks[-1] + length - least - start), np.float32)
            kept = self._buffer[:, start - self._origin :]
            grown[:, : kept.shape[1]] = kept
            self._buffer, self._origin, self._next = grown, start, chunks[-1] + length
            for first in chunks:
                self._add(self.samples.read(first, first + length), first - start)
        return self._buffer[:, start - self._origin : stop - self._origin] * self._scale

    def _add(self, samples: np.ndarray, at: int) -> None:
        length = samples.shape[1]
        places = (at - self._lags).tolist()
        for channel, band, place in zip(self._channels.tolist(), self._bands.tolist(), places):
            if place + length > 0:
                self._buffer[band, max(place, 0) : place + length] += samples[
                    channel, max(-place, 0) :
                ]


def sweep_per_dm(obs: Observation) -> float:
    """Seconds of delay across the band per unit DM."""
    return float(np.ptp(dispersion.delay(1.0, obs.freqs[0])))
