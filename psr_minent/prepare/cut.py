"""Cut a time series into rows, one for each pulse, that the folded-data scan can take."""

from dataclasses import dataclass

import numpy as np

from ..io.limits import MAX_PROFILES
from ..numerics import fourier
from ..observation import LazyData, Observation
from ..options import Options
from .bandpass import Bandpass
from .stream import Stream

_WIDTHS = 64  # a burst is cut out with this many of its σ, for a baseline
_LEAST_BINS = 256
FEWEST_SAMPLES = 16  # in a span or a period
_MOST_BINS = 2**15
_ROW_SAMPLES = 2**21  # sub-bands × bins


@dataclass(frozen=True)
class Rough:
    """Roughly where a pulse is. `time` (at the top of the band) and `width` (σ) are in seconds."""

    dm: float
    time: float
    width: float
    snr: float
    trials: float


@dataclass(frozen=True, eq=False)
class Cut:
    """Rows cut from a time series, each `length` seconds long.

    times: (nrow,) seconds from the start of the file to each row's centre, at the top of the band.
    band_of: (nchan,) the sub-band that each of the file's channels went into, or -1.
    """

    obs: Observation
    times: np.ndarray
    length: float
    band_of: np.ndarray


def time_span(obs: Observation, options: Options) -> tuple[float, float]:
    """The seconds within which pulses may reach the top of the band."""
    duration = float(obs.shape[2] * obs.tsamp[0])
    start, stop = options.window or (0.0, duration)
    start, stop = max(start, 0.0), min(stop, duration)
    if round((stop - start) / obs.tsamp[0], 2) < FEWEST_SAMPLES:
        cause = f"has fewer than 16 samples to measure (it lasts {duration:.6g} s)"
        raise obs.error(cause, "give a wider --window, in seconds, or a longer file")
    return start, stop


def cut_rows(obs: Observation, bandpass: Bandpass, found: Rough, options: Options) -> Cut:
    """Cut at the rough DM: every period, or around the one burst."""
    span, period = time_span(obs, options), options.period
    around = max(_WIDTHS * found.width, _LEAST_BINS * obs.tsamp[0])
    seconds = period or min(around, span[1] - span[0])
    decimate = int(np.ceil(seconds / obs.tsamp[0] / _MOST_BINS))
    nbin = _quick_length(int(seconds / (obs.tsamp[0] * decimate) + 1e-6))
    nband = int(np.clip(fourier.power_of_two(_ROW_SAMPLES / nbin / 2), 64, 128 if period else 512))
    stream = Stream(obs, bandpass, found.dm, nband, decimate)
    half = nbin * stream.tsamp / 2
    if period:
        first = found.time % period if options.first_pulse is None else options.first_pulse
        last = min(span[1], (stream.nsamp - max(stream.sweep, 0)) * stream.tsamp)
        count = max(int((last - first) // period) + 1, 0)
        if count * nband > MAX_PROFILES:
            raise obs.error(f"holds {count} pulses, too many for one run", "use --window")
        times = first + period * np.arange(count)
        times = times[times >= span[0]]
        if not times.size:
            raise obs.error("holds no whole pulse", "check --first-pulse, --window and --dm-range")
    else:
        times = np.array([np.clip(found.time, span[0] + half, max(span[1] - half, span[0] + half))])

    # Row r, bin nbin / 2 is at times[r]; whole samples come within half a step; offsets finish.
    exact = (times - half - (decimate - 1) / 2 * obs.tsamp[0]) / stream.tsamp
    starts = np.rint(exact).astype(int)
    late = ((exact - starts) * stream.tsamp)[:, None] + stream.offsets
    rows = Observation(
        LazyData(
            (len(times), len(stream.freqs), nbin),
            lambda row, start, stop: stream.read(int(starts[row]) + start, int(starts[row]) + stop),
        ),
        stream.freqs,
        period=2 * half,
        removed_dm=found.dm,
        ref_freq=stream.top,
        offsets=late.astype(np.float32),
        header=obs.header,
    )
    return Cut(rows, times, 2 * half, stream.band_of)


def _quick_length(most: int) -> int:
    """The longest even length up to `most` with no prime factor over 5, which FFTs are quick at."""
    odd = [3**a * 5**b for a in range(7) for b in range(5)]
    return max(n << int(np.log2(most / n)) for n in odd if 2 * n <= most)
