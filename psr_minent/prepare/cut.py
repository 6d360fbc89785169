"""Rows cut from a time series, which the folded-data scan can take."""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics import fourier
from ..observation import LazyData, Observation
from ..options import Options
from .stream import Stream

MIN_SAMPLES = 16  # in a span or a period
_MOST_BINS = 2**15
ROW_SAMPLES = 2**21  # sub-bands × bins


@dataclass(frozen=True, eq=False)
class CutRows:
    """Rows cut from a time series, each `length` seconds long.

    times: (nrow,) seconds from the start of the file to each row's centre, at the top of the band.
    start: the same to the beginning of the first row, or of its first turn if it is folded.
    band_of: (nchan,) the sub-band that each of the file's channels went into, or -1.
    cut_off: part of the burst is missing in nearly all channels.
    blanked: (nband, nbin) where the row around a burst holds noise in place of data.
    outside: the part of that row that lies beyond the ends of the file.
    """

    obs: Observation
    times: np.ndarray
    start: float
    length: float
    band_of: np.ndarray
    cut_off: bool = False
    blanked: np.ndarray | None = None
    outside: float = 0.0


def time_span(obs: Observation, options: Options) -> tuple[float, float]:
    """The seconds within which pulses may reach the top of the band."""
    duration = obs.duration
    start, stop = options.window or (0.0, duration)
    start, stop = max(start, 0.0), min(stop, duration)
    if round((stop - start) / obs.tsamp[0], 2) < MIN_SAMPLES:
        cause = f"has fewer than 16 samples to measure (it lasts {duration:.6g} s)"
        raise obs.error(cause, "give a wider --window, in seconds, or a longer file")
    return start, stop


def row_shape(
    obs: Observation, seconds: float, most_bands: int, step: float = 0.0
) -> tuple[int, int, int]:
    """The file's samples in a bin, and the bins and sub-bands of a row of up to `seconds`.

    Bins are up to `step` seconds long, or as short as they can be.
    """
    decimate = max(int(np.ceil(seconds / obs.tsamp[0] / _MOST_BINS)), int(step / obs.tsamp[0]))
    nbin = quick_length(int(seconds / (obs.tsamp[0] * decimate) + 1e-6))
    return (
        decimate,
        nbin,
        int(np.clip(fourier.power_of_two(ROW_SAMPLES / nbin / 2), 64, most_bands)),
    )


def first_samples(stream: Stream, times: np.ndarray, nbin: int) -> np.ndarray:
    """Where rows begin whose middle bins are at `times` seconds, in the stream's samples."""
    lead = (stream.tsamp - stream.samples.obs.tsamp[0]) / 2  # of the mean of several samples
    return (times - lead) / stream.tsamp - nbin / 2


def cut_rows(stream: Stream, times: np.ndarray, nbin: int) -> CutRows:
    """Bin nbin / 2 of row r is at times[r]. Whole samples come near that, and offsets finish."""
    obs, half = stream.samples.obs, nbin * stream.tsamp / 2
    exact = first_samples(stream, times, nbin)
    starts = np.rint(exact).astype(int)
    late = ((exact - starts) * stream.tsamp)[:, None] + stream.offsets
    rows = Observation(
        LazyData(
            (len(times), len(stream.freqs), nbin),
            lambda row, start, stop: stream.read(int(starts[row]) + start, int(starts[row]) + stop),
        ),
        stream.freqs,
        period=2 * half,
        removed_dm=stream.dm,
        ref_freq=stream.top,
        offsets=late.astype(np.float32),
        header=replace(obs.header, epochs=times / 86400),
    )
    return CutRows(rows, times, float(times[0]) - half, 2 * half, stream.band_of)


def quick_length(most: int) -> int:
    """The longest even length up to `most` with no prime factor over 5, which FFTs are quick at."""
    odd = [3**a * 5**b for a in range(7) for b in range(5)]
    return max(n << int(np.log2(most / n)) for n in odd if 2 * n <= most)
