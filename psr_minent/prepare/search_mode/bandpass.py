"""Measure each channel's level and noise in a time series, and choose channels to leave out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import no_weights
from ...numerics import stats
from ...numerics.compiled import compiled
from ...numerics.parallel import ordered_map
from ...observation import LazyData, Observation
from .missing import find_dropouts, find_loud_fringes, find_padding

_MAX_STRETCHES = 8  # The channels are judged from this many stretches of the file.
_STRETCH_SAMPLES = 2**21  # A stretch holds this many times × channels.
_MIN_STRETCH_LENGTH = 256  # It has at least this many spectra, if the file does.
_RUN_SAMPLES = 16  # The mean of this many samples shows a channel's slow variations.
_MEAN_STEP_SIGMAS = 2 / np.pi**0.5  # This is the mean size of the steps in Gaussian noise.
_DROPOUT_PROBES = 256  # Lost packets are first looked for in about this many channels.
_FLOOR_SIGMAS = -6.5  # Neither noise nor a pulse goes so low, but the zeros of a lost packet do.
_MAX_SIGMA = 1e30  # A noise level over this, or under its inverse, leaves single precision.
_MIN_RELATIVE_SIGMA = 1e-12  # Less variation than this part of a channel's level is only rounding.

# A channel has RFI if it stands out from the running median of its neighbours.
_MIN_CHANNELS_TO_FLAG = 16  # Fewer give no running median to compare with.
_MIN_STRETCHES_TO_FLAG = 3  # With this many, one burst cannot move their median.
_NEIGHBOURS = 25  # The running median takes this many channels on each side.
_FLAG_SIGMAS = 6.0  # The channel has to stand this far out of the scatter about that median.
# It also needs a step in log σ of this size, since smaller ones are the bandpass's own.
_MIN_SLOW_STEP = 0.35  # Its slow variations are too large.
_MIN_NOISY_STEP = 0.7  # It is too noisy.
_MIN_DEAD_STEP = 1.4  # It is nearly dead.


@dataclass(frozen=True, eq=False)
class Bandpass:
    """Each channel's scaling, such that (sample − level) × gain has zero mean and unit noise.

    level, gain: (nchan,). The gain is zero for channels that are left out.
    dropped: (nchan,) which of those were left out for RFI.
    white_noise: (nchan,) the σ from one sample to the next, after that scaling. It is under 1
        where a bright pulse or a drifting baseline makes much of a channel's variance.
    floor: the σ below which a sample counts as lost.
    has_dropouts: runs of lost samples were seen.
    """

    level: np.ndarray
    gain: np.ndarray
    dropped: np.ndarray
    white_noise: np.ndarray
    floor: float = -np.inf
    has_dropouts: bool = False


class _StretchStatistics(NamedTuple):
    """What one stretch of the file says about the channels.

    by_channel: (4, nchan) the mean, the noise σ, the slow variation and the white noise. Those
        are the rms of the sums of short runs of samples, and that of single samples as the steps
        between them give it, both over σ.
    has_dropouts: packets were lost.
    """

    by_channel: np.ndarray
    has_dropouts: bool


@np.errstate(all="ignore")
def measure_bandpass(obs: Observation, clean: bool) -> Bandpass:
    """Judge the channels from a few stretches spread through a time series.

    clean: leave out channels with RFI, and look for lost samples.
    """
    if not obs.weights.any():
        raise no_weights(obs.header.file)
    stretches = _measure_stretches(obs, clean)
    level, sigma, slow_variation, white_noise = _median_over_stretches(stretches)

    min_sigma = np.maximum(1 / _MAX_SIGMA, _MIN_RELATIVE_SIGMA * abs(level))
    is_live = (obs.weights[0] > 0) & (sigma > min_sigma) & (sigma < _MAX_SIGMA)
    if np.unique(obs.freqs[0, is_live]).size < 2:
        cause = "has fewer than two channels that vary, and a DM needs two or more"
        raise obs.error(cause, "use the file from before it was scrunched or zapped")

    has_rfi = np.zeros(len(is_live), bool)
    can_flag = is_live.sum() >= _MIN_CHANNELS_TO_FLAG and len(stretches) >= _MIN_STRETCHES_TO_FLAG
    if clean and can_flag:
        has_rfi[is_live] = _flag_channels(sigma[is_live], slow_variation[is_live])
    return Bandpass(
        level=level,
        gain=np.where(is_live & ~has_rfi, 1 / sigma, 0).astype(np.float32),
        dropped=has_rfi,
        white_noise=np.minimum(white_noise, 1).astype(np.float32),
        floor=_FLOOR_SIGMAS if clean else -np.inf,
        has_dropouts=any(stretch.has_dropouts for stretch in stretches),
    )


def trim_padding(obs: Observation) -> Observation:
    """Cut the filling of its last row from a PSRFITS time series, as it would dilute the noise."""
    if not (isinstance(obs.data, LazyData) and obs.header.format == "PSRFITS search"):
        return obs
    _, nchan, nsamp = obs.shape
    # Work back from the end, a stretch at a time, to the last real sample.
    for _ in range(_MAX_STRETCHES):
        start = max(nsamp - _full_stretch_length(nchan), 0)
        padding = find_padding(obs.row(0, start, nsamp), obs.weights[0] > 0)
        real_times = np.setdiff1d(np.arange(nsamp - start), padding)
        if real_times.size:
            nsamp = start + int(real_times[-1]) + 1
            break
        if start == 0:  # There is nothing but padding.
            return obs
        nsamp = start
    return replace(obs, data=replace(obs.data, shape=(1, nchan, nsamp)))


def _full_stretch_length(nchan: int) -> int:
    """The number of spectra in a stretch, if the file is long enough."""
    return max(_STRETCH_SAMPLES // nchan, _MIN_STRETCH_LENGTH)


def _measure_stretches(obs: Observation, clean: bool) -> list[_StretchStatistics]:
    """Measure evenly spaced stretches, from the start of the file to its end."""
    _, nchan, nsamp = obs.shape
    share_of_file = max(nsamp // _MAX_STRETCHES, _MIN_STRETCH_LENGTH)
    length = min(_full_stretch_length(nchan), share_of_file, nsamp)
    nstretch = min(_MAX_STRETCHES, nsamp // length)
    starts = np.unique(np.linspace(0, nsamp - length, nstretch).astype(int))

    def measure(start: int) -> _StretchStatistics:
        return _measure_stretch(obs.row(0, start, start + length), clean)

    is_large = obs.allows_threads and length * nchan >= _STRETCH_SAMPLES // 2
    return list(ordered_map(measure, starts.tolist(), is_large))


@np.errstate(all="ignore")
def _measure_stretch(samples: np.ndarray, clean: bool) -> _StretchStatistics:
    """Measure `samples` (nchan, n), less any padding. `clean` leaves out other missing ones too."""
    nchan = len(samples)
    padding = find_padding(samples, np.ones(nchan, bool))
    if padding.size:
        samples = np.delete(samples, padding, axis=1)
    samples = np.array(samples, np.result_type(samples, np.float32), order="C")

    has_dropouts = False
    if clean and samples.shape[1] > 1:
        highest = np.fmax.reduce(samples, axis=1)[:, None]  # A saturated pulse is not lost.
        odd_stride = (nchan // _DROPOUT_PROBES) | 1
        has_dropouts = bool(find_dropouts(samples[::odd_stride], highest[::odd_stride]).any())
        if has_dropouts:
            samples[find_dropouts(samples, highest)] = np.nan
        samples[:, find_loud_fringes(samples)] = np.nan

    by_channel = np.empty((4, nchan))
    _channel_statistics(samples, by_channel)
    return _StretchStatistics(by_channel=by_channel, has_dropouts=has_dropouts)


def _median_over_stretches(stretches: list[_StretchStatistics]) -> np.ndarray:
    """Each channel's median statistics (4, nchan) over the stretches in which it varies, or 0."""
    statistics = np.ma.masked_invalid([stretch.by_channel for stretch in stretches])
    sigmas = statistics[:, 1:2]
    is_flat = (sigmas <= 0).filled(True)
    statistics[np.broadcast_to(is_flat, statistics.shape)] = np.ma.masked
    return np.ma.median(statistics, axis=0).filled(0)


def _flag_channels(sigma: np.ndarray, slow_variation: np.ndarray) -> np.ndarray:
    """Which channels, beside their neighbours, have slow variations or too much or little noise."""
    log_sigma = np.log(sigma)
    has_slow_variation = _stands_out(np.log(slow_variation + 1e-30), _MIN_SLOW_STEP)
    is_noisy = _stands_out(log_sigma, _MIN_NOISY_STEP)
    is_nearly_dead = _stands_out(-log_sigma, _MIN_DEAD_STEP)
    return has_slow_variation | is_noisy | is_nearly_dead


def _stands_out(values: np.ndarray, min_step: float) -> np.ndarray:
    """Which `values` (nchan,) lie significantly above their running median, and by `min_step`."""
    excess = values - stats.running_median(values, _NEIGHBOURS)
    return excess > max(_FLAG_SIGMAS * float(stats.robust_std(excess)), min_step)


@compiled
def _channel_statistics(samples: np.ndarray, statistics: np.ndarray) -> None:
    """Fill `statistics` (4, nchan), laid out as in `_StretchStatistics`, from finite samples."""
    nchan, nsamp = samples.shape
    nrun = nsamp // _RUN_SAMPLES
    for channel in range(nchan):
        values = samples[channel]
        total = 0.0
        count = 0.0
        for time in range(nsamp):
            is_finite = abs(values[time]) < np.inf
            total += values[time] if is_finite else 0.0
            count += is_finite
        mean = total / count

        squares = 0.0
        run_squares = 0.0
        for run in range(nrun + 1):
            run_sum = 0.0
            for time in range(run * _RUN_SAMPLES, min((run + 1) * _RUN_SAMPLES, nsamp)):
                deviation = values[time] - mean if abs(values[time]) < np.inf else 0.0
                squares += deviation * deviation
                run_sum += deviation
            if run < nrun:
                run_squares += run_sum * run_sum
        sigma = (squares / count) ** 0.5

        steps = 0.0
        nstep = 0.0
        for time in range(1, nsamp):
            step = abs(values[time] - values[time - 1])
            steps += step if step < np.inf else 0.0
            nstep += step < np.inf
        statistics[0, channel] = mean
        statistics[1, channel] = sigma
        statistics[2, channel] = (run_squares / max(nrun, 1)) ** 0.5 / sigma
        statistics[3, channel] = steps / max(nstep, 1) / _MEAN_STEP_SIGMAS / sigma
