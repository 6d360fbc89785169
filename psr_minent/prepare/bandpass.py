"""Each channel's level and noise in a time series, and which channels to leave out."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import no_weights
from ..numerics import stats
from ..numerics.compiled import compiled
from ..numerics.parallel import ordered_map
from ..observation import LazyData, Observation
from .missing import dropouts, padding_of

_STRETCHES = 8
_SAMPLES = 2**21  # read in each stretch
_SIGMAS = 6.0
_SLOW, _LOUD, _DEAD = 0.35, 0.7, 1.4  # the least steps in log σ that are not the bandpass's own
_PROBES = 256  # channels in which lost packets are first looked for
_FLOOR = -6.5  # σ: neither noise nor a pulse goes so low, but the zeros of a lost packet do
_RUN = 16  # samples whose mean shows a channel's slow variations
_RANGE = 1e30  # a noise level beyond this, or under its inverse, leaves single precision
_ROUNDING = 1e-12  # of a channel's level: less variation than this is none
_FEWEST_CHANNELS = 16  # that give a running median to compare with
_FEWEST_STRETCHES = 3  # so that one burst cannot move their median


@dataclass(frozen=True, eq=False)
class Bandpass:
    """(sample - level) × gain has zero mean and unit noise. All are (nchan,).

    gain is zero for channels left out, of which `dropped` marks those with interference.
    floor: σ below which a sample counts as lost. lossy: runs of lost samples were seen.
    """

    level: np.ndarray
    gain: np.ndarray
    dropped: np.ndarray
    floor: float = -np.inf
    lossy: bool = False


def without_padding(obs: Observation) -> Observation:
    """A PSRFITS time series without the filling of its last row, which would dilute the noise."""
    _, nchan, nsamp = obs.shape
    if not (isinstance(obs.data, LazyData) and obs.header.format == "PSRFITS search"):
        return obs
    for _ in range(_STRETCHES):
        length = min(max(_SAMPLES // nchan, 256), nsamp)
        filled = padding_of(obs.row(0, nsamp - length, nsamp), obs.weights[0] > 0)
        real = np.setdiff1d(np.arange(length), filled)
        nsamp -= length - (int(real[-1]) + 1 if real.size else 0)
        if real.size or not nsamp:
            break
    return replace(obs, data=replace(obs.data, shape=(1, nchan, nsamp))) if nsamp else obs


@np.errstate(all="ignore")
def measure_bandpass(obs: Observation, clean: bool) -> Bandpass:
    """Judge the channels from a few stretches spread through the data."""
    _, nchan, nsamp = obs.shape
    if not obs.weights.any():
        raise no_weights(obs.header.file)
    length = min(max(_SAMPLES // nchan, 256), max(nsamp // _STRETCHES, 256), nsamp)
    starts = np.unique(np.linspace(0, nsamp - length, min(_STRETCHES, nsamp // length)).astype(int))

    def statistics(start: int) -> tuple[np.ndarray, bool]:
        return _stretch_statistics(obs.row(0, start, start + length), clean)

    large = obs.allows_threads and length * nchan >= _SAMPLES // 2
    stretches = list(ordered_map(statistics, starts.tolist(), large))
    found, lossy = np.ma.masked_invalid([one for one, _ in stretches]), any(x for _, x in stretches)
    found[np.broadcast_to((found[:, 1:2] <= 0).filled(True), found.shape)] = np.ma.masked
    level, sigma, slow = np.ma.median(found, axis=0).filled(0)
    live = (
        (obs.weights[0] > 0)
        & (sigma > np.maximum(1 / _RANGE, _ROUNDING * abs(level)))
        & (sigma < _RANGE)
    )
    if np.unique(obs.freqs[0, live]).size < 2:
        cause = "has fewer than two channels that vary, and a DM needs two or more"
        raise obs.error(cause, "use the file from before it was scrunched or zapped")
    dropped = np.zeros(nchan, bool)
    if clean and live.sum() >= _FEWEST_CHANNELS and len(starts) >= _FEWEST_STRETCHES:
        logs = np.log(sigma[live])
        for values, least in ((np.log(slow[live] + 1e-30), _SLOW), (logs, _LOUD), (-logs, _DEAD)):
            excess = values - stats.running_median(values, 25)
            dropped[live] |= excess > max(_SIGMAS * float(stats.robust_std(excess)), least)
    gain = np.where(live & ~dropped, 1 / sigma, 0).astype(np.float32)
    return Bandpass(level, gain, dropped, _FLOOR if clean else -np.inf, lossy)


@np.errstate(all="ignore")
def _stretch_statistics(samples: np.ndarray, clean: bool) -> tuple[np.ndarray, bool]:
    """(3, nchan): mean, noise, and how much the means of 16 samples vary, relative to the noise.

    Also whether packets were lost. With `clean`, those do not count.
    """
    if (padding := padding_of(samples, np.ones(len(samples), bool))).size:
        samples = np.delete(samples, padding, axis=1)
    samples = np.array(samples, np.result_type(samples, np.float32), order="C")
    lossy = False
    if clean and samples.shape[1] > 1:
        highest = np.fmax.reduce(samples, axis=1)[:, None]  # a saturated pulse is not lost
        probes = slice(None, None, len(samples) // _PROBES | 1)
        if lossy := bool(dropouts(samples[probes], highest[probes]).any()):
            samples[dropouts(samples, highest)] = np.nan
    statistics = np.empty((3, len(samples)))
    _channel_statistics(samples, statistics)
    return statistics, lossy


@compiled
def _channel_statistics(samples: np.ndarray, statistics: np.ndarray) -> None:
    """Fill `statistics` (3, nchan) with `_stretch_statistics` of the finite `samples`."""
    nchan, nsamp = samples.shape
    nrun = nsamp // _RUN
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
            for time in range(run * _RUN, min((run + 1) * _RUN, nsamp)):
                deviation = values[time] - mean if abs(values[time]) < np.inf else 0.0
                squares += deviation * deviation
                run_sum += deviation
            if run < nrun:
                run_squares += run_sum * run_sum
        sigma = (squares / count) ** 0.5
        statistics[0, channel] = mean
        statistics[1, channel] = sigma
        statistics[2, channel] = (run_squares / max(nrun, 1)) ** 0.5 / sigma
