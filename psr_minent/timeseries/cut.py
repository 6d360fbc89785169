"""Cut a time series into rows, one for each pulse, that the folded-data scan can take."""

from dataclasses import dataclass, replace

import numpy as np

from .. import fourier
from ..limits import MAX_PROFILES
from ..observation import LazyData, Observation
from ..options import Options
from ..pulse import Bounds
from ..verdict import Prior
from . import blind
from .bandpass import Bandpass, measure_bandpass, without_padding
from .stream import Stream

_FARTHEST = 3000.0  # the default range ends here, or where the sweep outlasts the data
_MOST_BINS = 2**15
_ROW_SAMPLES = 2**21  # sub-bands × bins


@dataclass(frozen=True, eq=False)
class Cut:
    """Rows cut from a time series, with what the blind search learned.

    whole: the time series, with its channels in the order that showed the signal.
    times: (nrow,) seconds from the start of the file to each row's centre, at the top of the band.
    band_of: (nchan,) the sub-band that each of the file's channels went into, or -1.
    """

    whole: Observation
    obs: Observation
    prior: Prior
    bounds: Bounds
    times: np.ndarray
    band_of: np.ndarray
    bandpass: Bandpass
    warnings: tuple[str, ...]


def dm_bounds(obs: Observation, options: Options) -> tuple[Bounds, list[str]]:
    """The DMs to search, as far as their sweep fits in the data, and a warning if cut short."""
    if not blind.sweep_per_dm(obs) > 0:
        cause = "has only one channel frequency, and a DM needs two or more"
        raise obs.error(cause, "use the file from before it was scrunched")
    reach = obs.shape[2] * obs.tsamp[0] / blind.sweep_per_dm(obs)
    centre = obs.removed_dm
    if options.dm_range is None:
        half = min(reach / 2 if centre else 0.8 * reach, max(_FARTHEST, 2 * abs(obs.header_dm)))
        low = centre - half if centre < 0 else max(centre - half, 0)
        return Bounds(low, centre + half, options.dm_step), []
    low, high = max(options.dm_range[0], centre - reach), min(options.dm_range[1], centre + reach)
    if not low < high:
        cause = "is shorter than the sweep of every DM in --dm-range"
        raise obs.error(cause, f"search between {centre - reach:.6g} and {centre + reach:.6g}")
    warning = f"only DMs from {low:.6g} to {high:.6g} sweep the band within the data's length"
    return Bounds(low, high, options.dm_step, True), [warning] * (
        (low, high) != tuple(options.dm_range)
    )


def time_span(obs: Observation, options: Options) -> tuple[float, float]:
    """The seconds within which pulses may reach the top of the band."""
    duration = float(obs.shape[2] * obs.tsamp[0])
    start, stop = options.window or (0.0, duration)
    start, stop = max(start, 0.0), min(stop, duration)
    if (stop - start) / obs.tsamp[0] < 15.99:
        cause = f"has fewer than 16 samples to measure (it lasts {duration:.6g} s)"
        raise obs.error(cause, "give a wider --window, in seconds, or a longer file")
    return start, stop


def cut(obs: Observation, options: Options) -> Cut:
    """Search blindly, then cut at the rough DM: every period, or around the brightest burst."""
    obs = without_padding(obs)
    bounds, warnings = dm_bounds(obs, options)
    span, period, clean = time_span(obs, options), options.period, options.clean == "auto"
    if period and not 16 * obs.tsamp[0] <= period <= obs.shape[2] * obs.tsamp[0]:
        cause = f"cannot be cut at a period of {period:g} s, under 16 samples or over its length"
        raise obs.error(cause, "give --period in seconds")
    bandpass = measure_bandpass(obs, clean)

    def rough(obs: Observation) -> blind.Rough:
        found = period and blind.folded_pulsar(obs, bandpass, bounds, span, clean, period)
        return found or blind.brightest_burst(obs, bandpass, bounds, span, clean)

    found = rough(obs)
    if obs.header.order_in_doubt:
        flipped = replace(obs, freqs=obs.freqs[:, ::-1])
        if (other := rough(flipped)).snr > max(1.2 * found.snr, 8):
            obs, found = flipped, other
            warnings.append("the signal shows in CHAN_BW's order, so DAT_FREQ was reversed")

    seconds = period or min(max(64 * found.width, 256 * obs.tsamp[0]), span[1] - span[0])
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
    reach = half / blind.sweep_per_dm(obs)
    if not bounds.given:
        bounds = Bounds(found.dm - reach, found.dm + reach, bounds.step)
    bounds = replace(bounds, reach=reach)
    dispersed = not obs.removed_dm and not (options.dm_range and options.dm_range[0] < 0)
    prior = Prior(obs.removed_dm, dispersed, found.trials)
    return Cut(obs, rows, prior, bounds, times, stream.band_of, bandpass, tuple(warnings))


def _quick_length(most: int) -> int:
    """The longest even length up to `most` with no prime factor over 5, which FFTs are quick at."""
    odd = [3**a * 5**b for a in range(7) for b in range(5)]
    return max(n << int(np.log2(most / n)) for n in odd if 2 * n <= most)
