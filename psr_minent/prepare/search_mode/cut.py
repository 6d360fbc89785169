"""Cut rows from a time series, so that they can be measured as sub-integrations are.

This is what bursts and a pulsar's pulses share. See "Search-mode data" in docs/pulses.md.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...numerics import fourier
from ...numerics.units import SECONDS_PER_DAY
from ...observation import LazyData, Observation
from ...options import Options
from .samples import SampleReader
from .stream import SubBandStream

MIN_SAMPLES = 16  # A span or a period needs this many samples.
ROW_SAMPLES = 2**21  # A row holds up to this many sub-bands × bins.
_MAX_BINS = 2**15  # Samples are added in time to keep a row within this many bins.
_MIN_BANDS = 64  # A row keeps this many sub-bands, however long it is.


@dataclass(frozen=True, eq=False)
class CutRows:
    """Rows cut from a time series.

    obs: the rows, as folded data.
    times: (nrow,) seconds from the start of the file to each row's centre, at the top of the band.
    start: the same to the beginning of the first row, or of its first turn if it is folded.
    length: the seconds in a row.
    band_of: (nchan,) the sub-band that each of the file's channels went into, or -1.

    The rest are for the row around a burst:

    is_cut_off: part of the burst is missing in nearly all channels.
    blanked: (nband, nbin) where the row holds noise in place of data.
    outside_fraction: the part of the row that lies beyond the ends of the file.
    """

    obs: Observation
    times: np.ndarray
    start: float
    length: float
    band_of: np.ndarray
    is_cut_off: bool = False
    blanked: np.ndarray | None = None
    outside_fraction: float = 0.0


class CutShape(NamedTuple):
    """The size of the rows to cut. Each bin holds `decimate` of the file's samples."""

    decimate: int
    nbin: int
    nband: int


def cut_rows(stream: SubBandStream, times: np.ndarray, nbin: int) -> CutRows:
    """Cut a row of `nbin` bins around each of `times`. Rows are read only when they are asked for.

    Bin nbin / 2 of a row is at its time, in seconds. Rows begin on whole samples, and their
    `offsets` hold the fractions that remain.
    """
    exact_starts = row_starts(stream.samples, times, nbin)
    starts = np.rint(exact_starts).astype(int)
    offsets = ((exact_starts - starts) * stream.tsamp)[:, None] + stream.layout.offsets
    length = nbin * stream.tsamp

    def read(row: int, start: int, stop: int) -> np.ndarray:
        origin = int(starts[row])
        return stream.read(origin + start, origin + stop)

    rows = Observation(
        LazyData(shape=(len(times), len(stream.freqs), nbin), read=read),
        stream.freqs,
        period=length,
        removed_dm=stream.dm,
        ref_freq=stream.top_freq,
        offsets=offsets.astype(np.float32),
        header=replace(stream.samples.obs.header, epochs=times / SECONDS_PER_DAY),
    )
    return CutRows(
        obs=rows,
        times=times,
        start=float(times[0]) - length / 2,
        length=length,
        band_of=stream.layout.band_of,
    )


def row_starts(samples: SampleReader, times: np.ndarray, nbin: int) -> np.ndarray:
    """The fractional samples at which rows begin, if their middle bins are at `times` seconds."""
    # The mean of several samples belongs to a later time than the first of them does.
    centre_delay = (samples.tsamp - samples.obs.tsamp[0]) / 2
    return (times - centre_delay) / samples.tsamp - nbin / 2


def time_span(obs: Observation, options: Options) -> tuple[float, float]:
    """The first and last second at which pulses may reach the top of the band."""
    duration = obs.duration
    start, stop = options.window or (0.0, duration)
    start = max(start, 0.0)
    stop = min(stop, duration)
    if round((stop - start) / obs.tsamp[0], 2) < MIN_SAMPLES:
        cause = f"has fewer than {MIN_SAMPLES} samples to measure (it lasts {duration:.6g} s)"
        raise obs.error(cause, "give a wider --window, in seconds, or a longer file")
    return start, stop


def choose_row_shape(
    obs: Observation, seconds: float, max_bands: int, bin_seconds: float = 0.0
) -> CutShape:
    """Choose the shape of a row that lasts up to `seconds`.

    Its bins are up to `bin_seconds` long, or else as short as they can be.
    """
    tsamp = obs.tsamp[0]
    min_decimate = int(np.ceil(seconds / tsamp / _MAX_BINS))
    decimate = max(min_decimate, int(bin_seconds / tsamp))
    nbin = quick_fft_length(int(seconds / (tsamp * decimate) + 1e-6))
    nband = int(np.clip(fourier.power_of_two(ROW_SAMPLES / nbin / 2), _MIN_BANDS, max_bands))
    return CutShape(decimate=decimate, nbin=nbin, nband=nband)


def quick_fft_length(max_length: int) -> int:
    """The longest even length up to `max_length` with no prime factor over 5.

    FFTs are quick at such lengths. SciPy's `prev_fast_len` gives odd ones too.
    """
    odd_parts = [3**threes * 5**fives for threes in range(7) for fives in range(5)]
    return max(
        odd * 2 ** int(np.log2(max_length / odd)) for odd in odd_parts if 2 * odd <= max_length
    )
