"""Cut a time series into rows, one for each pulse, that the folded-data scan can take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..folding.rotation import Rotation
from ..io.limits import MAX_PROFILES
from ..numerics import dispersion, fourier
from ..numerics.parallel import tracked
from ..observation import LazyData, Observation
from ..options import Options
from .bandpass import Bandpass
from .fold import Fold, fold_together
from .normalise import intact_spectra, spectra_with_gaps
from .samples import Rough, Samples
from .stream import Stream

_WIDTHS = 64  # a burst is cut out with this many of its σ, for a baseline
_LEAST_BINS = 256
FEWEST_SAMPLES = 16  # in a span or a period
_WHOLE = 3.0  # widths on each side of a burst that a channel has to hold
_FEWEST, _LEAST_SHARE = 4, 0.1  # channels, and part of them, that have to hold the whole burst
_STRAY = 0.1  # of those samples may be missing without moving it
_FILTERED = 24.0  # widths of sweep; a burst with less is told from DM 0 within its row instead
_PER_DETAIL = 12  # bins in the finest cycle of a profile, which then loses 1% of its amplitude
_ENOUGH_BINS = 1024  # in a turn, however smooth the profile
_HELD, _COSTLY = 2**25, 8  # samples kept for a second use, if each is the sum of so many channels
_END_PARTS = 16  # of a row, of which the first and the last give the levels at its ends
_SEAM_SIGMAS = 5.0
_MOST_BINS = 2**15
_MAX_SINGLE_PULSES = 1000  # rows, each of which costs a transform and a look for RFI
_FOLDED_SAMPLES = 2**24  # in all the sub-integrations
_MIN_SUBINTS, _MAX_SUBINTS = 8, 64
_PROBED_SAMPLES = 2**20
_MAX_UNEVENNESS = 0.2  # rms of the samples in each bin, over their mean
_ROW_SAMPLES = 2**21  # sub-bands × bins


@dataclass(frozen=True, eq=False)
class Train:
    """A pulsar's pulses, which reach the top of the band at `phase` in each turn of `rotation`.

    given: the rotation as the user gave it, before any drift was followed.
    """

    rough: Rough
    phase: float
    rotation: Rotation
    given: Rotation


@dataclass(frozen=True, eq=False)
class Cut:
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
    if round((stop - start) / obs.tsamp[0], 2) < FEWEST_SAMPLES:
        cause = f"has fewer than 16 samples to measure (it lasts {duration:.6g} s)"
        raise obs.error(cause, "give a wider --window, in seconds, or a longer file")
    return start, stop


def cut_pulses(obs: Observation, bandpass: Bandpass, train: Train, options: Options) -> Cut:
    """A row for every pulse, at the rough DM. Many pulses are folded into fewer rows instead."""
    rotation, period = train.rotation, train.rotation.period
    # Single pulses may have structure that their sum lacks, so they keep every sample.
    step = (
        0.0 if options.per_pulse else min(train.rough.detail / _PER_DETAIL, period / _ENOUGH_BINS)
    )
    decimate, nbin, nband = _shape(obs, period, most_bands=128, step=step)
    stream = Stream(Samples(obs, bandpass, decimate, fill=True), train.rough.dm, nband)

    start, stop = time_span(obs, options)
    stop = min(stop, (stream.nsamp - max(stream.sweep, 0)) * stream.tsamp)
    phase = train.phase
    if options.first_pulse is not None:
        start = max(start, options.first_pulse)
        phase = float(rotation.turns_at(options.first_pulse))
    first_turn, last_turn = rotation.turns_at(np.array([start, stop])) - phase
    turns = range(int(np.ceil(first_turn - 1e-9)), int(np.floor(last_turn)) + 1)
    if not turns:
        raise obs.error("holds no whole pulse", "check --first-pulse, --window and --dm-range")
    if len(turns) > _MAX_SINGLE_PULSES and not options.per_pulse:
        return _subints(stream, rotation, phase + turns[0], phase + turns[-1])
    if len(turns) * nband > MAX_PROFILES:
        raise obs.error(f"holds {len(turns)} pulses, too many for one run", "use --window")

    times = rotation.times_of(phase + np.array(turns))
    cut, size = _rows(stream, times, nbin), len(times) * nband * nbin
    if size <= _HELD and obs.shape[1] * decimate >= _COSTLY * nband:
        rows = tracked("cutting pulses", map(cut.obs.row, range(len(times))), len(times))
        held = np.fromiter(rows, np.dtype((np.float32, cut.obs.shape[1:])), len(times))
        return replace(cut, obs=replace(cut.obs, data=held))
    return cut


def _subints(stream: Stream, rotation: Rotation, first: float, last: float) -> Cut:
    """Sub-integrations of the pulses from turn `first` to turn `last`, which are in mid-row."""
    nbin = _bins_to_fold(rotation.period / stream.tsamp, (last - first) / _MAX_SUBINTS)
    nsub = int(np.clip(_FOLDED_SAMPLES // (len(stream.freqs) * nbin), _MIN_SUBINTS, _MAX_SUBINTS))
    start, stop = rotation.times_of(np.array([first - 0.5, last + 0.5]))
    fold = Fold(stream, rotation, (start, stop), (nsub, nbin), zero=first - 0.5)
    return Cut(fold_together([fold])[0], fold.middles, start, rotation.period, stream.band_of)


def _bins_to_fold(per_turn: float, nturn: float) -> int:
    """The bins for sub-integrations of `nturn` turns, each of `per_turn` samples.

    Bins as long as the samples would widen a narrow pulse. Finer ones are used if the samples fill
    them evenly, which they do not when a turn is nearly a whole number of samples.
    """
    phases = np.arange(min(per_turn * nturn, _PROBED_SAMPLES)) / per_turn
    for factor in (4, 2):
        nbin = _quick_length(int(factor * per_turn))
        hits = np.bincount(np.rint(phases * nbin).astype(int) % nbin, minlength=nbin)
        if nbin <= _ENOUGH_BINS and hits.std() < _MAX_UNEVENNESS * hits.mean():
            return nbin
    return _quick_length(int(per_turn))


def cut_burst(
    obs: Observation, bandpass: Bandpass, found: Rough, others: Sequence[Rough], options: Options
) -> Cut:
    """One row around a burst, without the `others`, in the channels that hold all of it."""
    span = time_span(obs, options)
    seconds = min(max(_WIDTHS * found.width, _LEAST_BINS * obs.tsamp[0]), span[1] - span[0])
    decimate, nbin, nband = _shape(obs, seconds, most_bands=512)
    whole, live = _holds(obs, bandpass, found), int(np.count_nonzero(bandpass.gain))
    cut_off = np.count_nonzero(whole) < min(max(_FEWEST, _LEAST_SHARE * live), live)
    if not cut_off:
        bandpass = replace(bandpass, gain=bandpass.gain * whole)
    dispersed = np.ptp(found.arrivals(obs)) > _FILTERED * found.width and not obs.removed_dm
    zero_dm = bool(dispersed and options.clean == "auto")
    samples = Samples(
        obs, bandpass, decimate, fill=True, blank=others, zero_dm=zero_dm, spare=found
    )
    # The row keeps inside a window, and inside the data unless the burst is at their very end.
    half, margin = nbin * samples.tsamp / 2, 2 * _WHOLE * found.width
    start = -np.inf if span[0] == 0 and found.time < margin else span[0]
    ends = span[1] == obs.duration and found.time > span[1] - margin
    time = np.clip(found.time, start + half, np.inf if ends else max(span[1] - half, start + half))
    return replace(_burst_row(samples, found.dm, float(time), nband, nbin), cut_off=bool(cut_off))


def _burst_row(samples: Samples, dm: float, time: float, nband: int, nbin: int) -> Cut:
    """The one row around `time` seconds, which is read now, and a record of what was blanked."""

    def record(start: int, replaced: np.ndarray) -> None:
        bands, times = stream.locate(start, replaced)
        inside = (times >= first) & (times < first + nbin)
        blanked[bands[inside], times[inside] - first] = True

    stream = Stream(replace(samples, watch_blanked=record), dm, nband, ahead=False)
    first = round(float(_first_samples(stream, np.array(time), nbin)))
    blanked = np.zeros((len(stream.freqs), nbin), bool)
    cut = _rows(stream, np.array([time]), nbin)
    row = _without_seam(cut.obs.row(0))
    lags = dispersion.delay(dm - samples.obs.removed_dm, stream.freqs, stream.top) / stream.tsamp
    starts = first + lags
    beyond = np.clip(-starts, 0, nbin) + np.clip(starts + nbin - stream.nsamp, 0, nbin)
    outside = float(beyond.mean() / nbin)
    return replace(cut, obs=replace(cut.obs, data=row), blanked=blanked, outside=outside)


def _without_seam(row: np.ndarray) -> np.ndarray:
    """A row (nband, nbin) of unit noise, less the slope that joins its ends if their levels differ.

    A row is measured as if it wrapped. A step between its ends would pass for a sharp edge at the
    DM with which it was cut, whereas a slope looks the same at every DM.
    """
    nband, nbin = row.shape
    length = max(nbin // _END_PARTS, 1)
    steps = row[:, -length:].mean(axis=1) - row[:, :length].mean(axis=1)
    if abs(steps.mean()) < _SEAM_SIGMAS * np.sqrt(2 / (length * nband)):
        return row
    return row - np.outer(steps, np.arange(nbin, dtype=np.float32) / (nbin - length))


def _holds(obs: Observation, bandpass: Bandpass, found: Rough) -> np.ndarray:
    """Which channels (nchan,) have every sample of a burst."""
    centres, reach = found.arrivals(obs) / obs.tsamp[0], _WHOLE * found.width / obs.tsamp[0]
    whole = (bandpass.gain > 0) & (centres >= reach) & (centres + reach <= obs.shape[2])
    if whole.any():
        stop, step = int(centres[whole].max() + reach), max(_ROW_SAMPLES // obs.shape[1], 256)
        for start in range(int(centres[whole].min() - reach), stop, step):
            stretch = obs, bandpass, start, min(start + step, stop)
            if intact_spectra(*stretch) is None:
                times, channels = np.nonzero(np.isnan(spectra_with_gaps(*stretch)))
                near = abs(start + times - centres[channels]) < reach
                lost = np.bincount(channels[near], minlength=len(whole))
                whole &= lost < _STRAY * 2 * reach
    return whole


def _shape(
    obs: Observation, seconds: float, most_bands: int, step: float = 0.0
) -> tuple[int, int, int]:
    """The file's samples in a bin, and the bins and sub-bands of a row of up to `seconds`.

    Bins are up to `step` seconds long, or as short as they can be.
    """
    decimate = max(int(np.ceil(seconds / obs.tsamp[0] / _MOST_BINS)), int(step / obs.tsamp[0]))
    nbin = _quick_length(int(seconds / (obs.tsamp[0] * decimate) + 1e-6))
    return (
        decimate,
        nbin,
        int(np.clip(fourier.power_of_two(_ROW_SAMPLES / nbin / 2), 64, most_bands)),
    )


def _first_samples(stream: Stream, times: np.ndarray, nbin: int) -> np.ndarray:
    """Where rows begin whose middle bins are at `times` seconds, in the stream's samples."""
    lead = (stream.tsamp - stream.samples.obs.tsamp[0]) / 2  # of the mean of several samples
    return (times - lead) / stream.tsamp - nbin / 2


def _rows(stream: Stream, times: np.ndarray, nbin: int) -> Cut:
    """Bin nbin / 2 of row r is at times[r]. Whole samples come near that, and offsets finish."""
    obs, half = stream.samples.obs, nbin * stream.tsamp / 2
    exact = _first_samples(stream, times, nbin)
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
    return Cut(rows, times, float(times[0]) - half, 2 * half, stream.band_of)


def _quick_length(most: int) -> int:
    """The longest even length up to `most` with no prime factor over 5, which FFTs are quick at."""
    odd = [3**a * 5**b for a in range(7) for b in range(5)]
    return max(n << int(np.log2(most / n)) for n in odd if 2 * n <= most)
