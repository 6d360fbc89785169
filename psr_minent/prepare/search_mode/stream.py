"""Dedisperse a time series by whole samples into sub-bands, reading each sample once.

Two kinds of index appear here. A *recorded* sample counts from the start of the file, in every
channel. A *dedispersed* sample counts arrival time at the top of the band: it is the recorded one
less the channel's lag. Both are after decimation.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...numerics import dispersion
from ...numerics.parallel import ordered_map
from ...numerics.scan import add_bands, band_starts
from ...numerics.shifts import add_channels, add_shifted
from ...observation import Observation
from .samples import SampleReader

_CHUNK_SAMPLES = 2**21  # A thread holds this many times × channels.
_MIN_CHUNK_LENGTH = 128  # That is at least this many spectra, however many channels there are.
_MIN_FILTERED_LENGTH = 1024  # The zero-DM filter needs more, as it judges each chunk by itself.


@dataclass(frozen=True, eq=False)
class StreamLayout:
    """Which channels go into which sub-band, and by how many whole samples they are shifted.

    freqs: (nband,) rising, in MHz. Each has the mean delay of its channels.
    offsets: (nband,) the seconds of delay that shifts by whole samples leave in.
    scales: (nband, 1) the factors that bring the sums to unit noise.
    band_lags: (nband,) the samples by which each one's latest channel lags the top of the band.
    band_of: (nchan,) each channel's sub-band, or -1 if it is left out.
    leads: (nchan,) the samples by which each channel is ahead of its sub-band's latest.
    min_lag, max_lag: the range of the channels' lags.
    """

    freqs: np.ndarray
    offsets: np.ndarray
    scales: np.ndarray
    band_lags: np.ndarray
    band_of: np.ndarray
    leads: np.ndarray
    min_lag: int
    max_lag: int


def lay_out_sub_bands(samples: SampleReader, dm: float, nband: int) -> StreamLayout:
    """Divide the live channels among at most `nband` sub-bands, and find their lags at `dm`."""
    freqs = samples.obs.freqs[0]
    channels = np.flatnonzero(samples.bandpass.gain)
    channels = channels[np.argsort(freqs[channels], kind="stable")]
    starts = band_starts(len(channels), nband)
    sizes = np.diff(starts, append=len(channels))
    band_of = np.full(len(freqs), -1)
    band_of[channels] = np.repeat(np.arange(len(starts)), sizes)

    delays = samples.obs.delays(0, dm)
    delays = delays[channels] - delays[freqs.argmax()]
    lags = np.rint(delays / samples.tsamp).astype(int)
    band_lags = np.maximum.reduceat(lags, starts)
    leads = np.zeros(len(freqs), int)
    leads[channels] = band_lags[band_of[channels]] - lags
    return StreamLayout(
        freqs=(add_bands(freqs[channels] ** -2.0, starts) / sizes) ** -0.5,
        offsets=add_bands(delays - lags * samples.tsamp, starts) / sizes,
        scales=(sizes**-0.5).astype(np.float32)[:, None],
        band_lags=band_lags,
        band_of=band_of,
        leads=leads,
        min_lag=int(lags.min()),
        max_lag=int(lags.max()),
    )


@dataclass(frozen=True, eq=False)
class StreamChunk:
    """What one stretch of the file adds to the sub-bands. Neighbouring chunks overlap.

    sums: (nband, n).
    starts: (nband,) the dedispersed sample at which each row of `sums` begins.
    """

    sums: np.ndarray
    starts: np.ndarray


class SubBandStream:
    """Sub-bands of unit noise, dedispersed at `dm`, against arrival time at the top of the band.

    `read` gives any stretch of them. It keeps the partial sums beyond that stretch, so reads that
    move forward reuse the sweep already read. `chunks` gives the partial sums themselves, for a
    caller that adds them up in its own way.

    tsamp: the seconds in a sample.
    freqs: (nband,) rising, in MHz.
    top_freq: the frequency of the file's highest channel, to which times refer.
    """

    def __init__(
        self, samples: SampleReader, dm: float, nband: int, read_ahead: bool = True
    ) -> None:
        """Prepare to read. With `read_ahead`, chunks are large, as more reads will follow."""
        self.samples = samples
        self.dm = dm
        self.layout = lay_out_sub_bands(samples, dm, nband)
        self.tsamp = samples.tsamp
        self.freqs = self.layout.freqs
        self.top_freq = float(samples.obs.freqs[0].max())
        self._read_ahead = read_ahead
        self._restart(0)

    def slopes(self, nsamp: int) -> np.ndarray:
        """Delays (nband,) per unit DM behind the top of the band, in turns of `nsamp` samples."""
        return dispersion.delay(1.0, self.freqs, self.top_freq) / (nsamp * self.tsamp)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Read the dedispersed samples from `start` to `stop`, as (nband, stop - start)."""
        buffer_stop = self._next_recorded - self.layout.min_lag
        if not self._buffer_start <= start <= buffer_stop:
            self._restart(start)
        recorded_stop = stop + self.layout.max_lag
        if self._next_recorded < recorded_stop:
            self._advance(start, recorded_stop)
        return self._buffer[:, start - self._buffer_start : stop - self._buffer_start].copy()

    def chunks(self, start: int, stop: int) -> tuple[Iterator[StreamChunk], int]:
        """The chunks that cover the dedispersed samples `start` to `stop`, and their number."""
        starts = self._chunk_starts(start + self.layout.min_lag, stop + self.layout.max_lag)
        return self._dedisperse_chunks(starts), len(starts)

    def _restart(self, start: int) -> None:
        """Empty the buffer, and make it begin at the dedispersed sample `start`."""
        self._buffer = np.zeros((len(self.freqs), 0), np.float32)
        self._buffer_start = start
        self._next_recorded = start + self.layout.min_lag  # This is the first that is unread.

    def _advance(self, start: int, recorded_stop: int) -> None:
        """Drop the buffer before `start`, and add the file to it up to at least `recorded_stop`."""
        nband = len(self.freqs)
        chunk_starts = self._chunk_starts(self._next_recorded, recorded_stop)
        next_recorded = chunk_starts[-1] + chunk_starts.step
        buffer = np.zeros((nband, next_recorded - self.layout.min_lag - start), np.float32)
        kept = self._buffer[:, start - self._buffer_start :]
        buffer[:, : kept.shape[1]] = kept
        for chunk in self._dedisperse_chunks(chunk_starts):
            add_shifted(chunk.sums, np.arange(nband), chunk.starts - start, buffer)
        self._buffer = buffer
        self._buffer_start = start
        self._next_recorded = next_recorded

    def _chunk_starts(self, start: int, stop: int) -> range:
        """Where chunks of the recorded samples `start` to `stop` begin. The step is their size."""
        min_length = _MIN_FILTERED_LENGTH if self.samples.zero_dm else _MIN_CHUNK_LENGTH
        max_length = self.samples.nsamp if self._read_ahead else stop - start
        nchan = len(self.layout.band_of)
        length = min(max(_CHUNK_SAMPLES // nchan, min_length), max_length)
        return range(start, stop, max(length, 1))

    def _dedisperse_chunks(self, starts: range) -> Iterator[StreamChunk]:
        """Read the chunks that begin at these recorded samples, and add each into sub-bands."""
        layout = self.layout

        def dedisperse(start: int) -> StreamChunk:
            spectra = self.samples.read(start, start + starts.step)
            sums = np.zeros((len(layout.freqs), len(spectra) + layout.leads.max()), np.float32)
            add_channels(spectra, layout.band_of, layout.leads, sums)
            sums *= layout.scales
            return StreamChunk(sums=sums, starts=start - layout.band_lags)

        is_large = self.samples.obs.allows_threads and len(starts) > 1
        return ordered_map(dedisperse, starts, is_large)


def sweep_per_dm(obs: Observation) -> float:
    """The seconds of delay across the band, per unit DM."""
    return float(np.ptp(dispersion.delay(1.0, obs.freqs[0])))
