"""Dedisperse a time series by whole samples into sub-bands, reading each sample once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..numerics import dispersion
from ..numerics.parallel import ordered_map
from ..numerics.scan import add_bands, band_starts
from ..numerics.shifts import add_channels, add_shifted
from ..observation import Observation
from .samples import Samples

_CHUNK_SAMPLES = 2**21  # times × channels that a thread holds
_MIN_CHUNK_LENGTH = 128
_MIN_FILTERED_LENGTH = 1024  # as the zero-DM filter judges each chunk by itself


@dataclass(frozen=True, eq=False)
class Chunk:
    """What one stretch of the file adds to the sub-bands. Those of neighbours overlap.

    sums: (nband, n). firsts: (nband,) the sample, at the top of the band, at which each row begins.
    """

    sums: np.ndarray
    firsts: np.ndarray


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
        used = np.flatnonzero(samples.bandpass.gain)
        channels = used[np.argsort(freqs[used], kind="stable")]
        starts = band_starts(len(used), nband)
        sizes = np.diff([*starts, len(used)])
        self.freqs = (add_bands(freqs[channels] ** -2.0, starts) / sizes) ** -0.5
        self.band_of = np.full(len(freqs), -1)
        self.band_of[channels] = np.repeat(np.arange(len(starts)), sizes)
        self._scale = (sizes**-0.5).astype(np.float32)[:, None]

        delays = obs.delays(0, dm)
        delays = delays[channels] - delays[freqs.argmax()]
        lags = np.rint(delays / self.tsamp).astype(int)
        self.offsets = add_bands(delays - lags * self.tsamp, starts) / sizes
        self._least_lag, self._most_lag = int(lags.min()), int(lags.max())
        self._band_lags = np.maximum.reduceat(lags, starts)
        self._places = np.zeros(len(freqs), int)  # by which a channel leads its sub-band's last
        self._places[channels] = self._band_lags[self.band_of[channels]] - lags
        self._restart(0)

    def _restart(self, start: int) -> None:
        """Empty the buffer. It begins at `_origin`, and `_next` is the first unread sample."""
        self._origin, self._next = start, start + self._least_lag
        self._buffer = np.zeros((len(self.freqs), 0), np.float32)

    @property
    def sweep(self) -> int:
        """Samples by which the bottom of the band lags the top."""
        return self._most_lag

    def slopes(self, nsamp: int) -> np.ndarray:
        """Delay per unit DM behind the top of the band, in turns of `nsamp` samples."""
        return dispersion.delay(1.0, self.freqs, self.top) / (nsamp * self.tsamp)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples `start` to `stop`, (nband, stop - start)."""
        if not self._origin <= start <= self._next - self._least_lag:
            self._restart(start)
        if self._next < stop + self._most_lag:
            firsts = self._chunk_starts(self._next, stop + self._most_lag)
            end = firsts[-1] + firsts.step
            grown = np.zeros((len(self.freqs), end - self._least_lag - start), np.float32)
            kept = self._buffer[:, start - self._origin :]
            grown[:, : kept.shape[1]] = kept
            for chunk in self._chunks(firsts):
                add_shifted(chunk.sums, np.arange(len(grown)), chunk.firsts - start, grown)
            self._buffer, self._origin, self._next = grown, start, end
        return self._buffer[:, start - self._origin : stop - self._origin].copy()

    def chunks(self, start: int, stop: int) -> tuple[Iterator[Chunk], int]:
        """The chunks that make up samples `start` to `stop` and a few more, and their number."""
        firsts = self._chunk_starts(start + self._least_lag, stop + self._most_lag)
        return self._chunks(firsts), len(firsts)

    def places_of(self, start: int, marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sub-band and the time of each `marked` sample (n, nchan) of the file from `start`."""
        times, channels = np.nonzero(marked & (self.band_of >= 0))
        bands = self.band_of[channels]
        return bands, start + times + self._places[channels] - self._band_lags[bands]

    def _chunk_starts(self, start: int, stop: int) -> range:
        """The first sample of each chunk, for the file's samples `start` to `stop`."""
        shortest = _MIN_FILTERED_LENGTH if self.samples.zero_dm else _MIN_CHUNK_LENGTH
        length = max(_CHUNK_SAMPLES // len(self.band_of), shortest)
        length = min(length, self.nsamp if self._ahead else stop - start)
        return range(start, stop, max(length, 1))

    def _chunks(self, firsts: range) -> Iterator[Chunk]:
        def dedisperse(first: int) -> Chunk:
            spectra = self.samples.read(first, first + firsts.step)
            sums = np.zeros((len(self.freqs), len(spectra) + self._places.max()), np.float32)
            add_channels(spectra, self.band_of, self._places, sums)
            sums *= self._scale
            return Chunk(sums, first - self._band_lags)

        large = self.samples.obs.allows_threads and len(firsts) > 1
        return ordered_map(dedisperse, firsts, large)


def sweep_per_dm(obs: Observation) -> float:
    """Seconds of delay across the band per unit DM."""
    return float(np.ptp(dispersion.delay(1.0, obs.freqs[0])))
