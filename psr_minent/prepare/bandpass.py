"""Each channel's level and noise in a time series, and which channels to leave out."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import no_weights
from ..numerics import stats
from ..observation import LazyData, Observation

_STRETCHES = 8
_SAMPLES = 2**21  # read in each stretch
_SIGMAS = 6.0
_SLOW, _LOUD, _DEAD = 0.35, 0.7, 1.4  # the least steps in log σ that are not the bandpass's own
_PROBES = 256  # channels in which lost packets are first looked for
_FLOOR = -6.5  # σ: neither noise nor a pulse goes so low, but the zeros of a lost packet do
_NO_CHANCE = 25.0  # minus the log of the chance that noise repeats one value for a whole run
ABSURD = 1e8  # σ: such a sample is a damaged number, and a channel with one has _ABSURD_POWER
_ABSURD_POWER = 1e20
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

    def normalise(self, samples: np.ndarray) -> np.ndarray:
        """(nchan, n) in units of the noise. Missing samples become zero."""
        return self.with_missing(samples)[0]

    @np.errstate(all="ignore")
    def with_missing(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """`normalise`, and which samples are missing, if any: NaN, padding or lost packets."""
        level = self.level[:, None].astype(np.result_type(samples, "f4"))
        out = (samples - level).astype("f4", copy=False)
        out *= self.gain[:, None]
        doubtful = np.flatnonzero(~(np.einsum("ct,ct->c", out, out) < _ABSURD_POWER))
        padding = padding_of(samples, self.gain > 0)
        sunk = self.floor > -np.inf and np.fmin.reduce(out, axis=None) < self.floor
        if not (doubtful.size or padding.size or sunk or self.lossy):
            return out, None
        missing = out < self.floor
        if self.lossy:
            missing |= _dropouts(samples, level)
        missing[doubtful] |= ~(abs(out[doubtful]) < ABSURD)
        missing[:, padding] = True
        out[missing] = 0
        return out, missing


def _dropouts(samples: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Which samples (nchan, n) are in runs of one value under `level`, as lost packets are."""
    same = samples[:, 1:] == samples[:, :-1]
    chance = np.median(same[:, :: 1 + same.shape[1] // 256].mean(axis=1)) if same.size else 1
    half = int(_NO_CHANCE / -np.log(np.clip(chance, 1e-3, 0.9))) // 2
    same &= samples[:, 1:] < level
    runs = stats.dilate(~stats.dilate(~np.pad(same, ((0, 0), (1, 1))), half), half)
    return runs[:, 1:] | runs[:, :-1]


def padding_of(samples: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Times in runs over which no channel changes, as where a writer filled a gap."""
    probe = samples[np.flatnonzero(live)[:: max(np.count_nonzero(live) // 64, 1)]]
    same = (probe[:, 1:] == probe[:, :-1]).all(axis=0)
    run = 1 + 64 // len(probe) if len(probe) else 1  # longer than chance gives one-bit data
    if len(same) < run or not same.any():
        return np.zeros(0, int)
    starts = np.convolve(same, np.ones(run), "valid") == run
    return np.flatnonzero(np.convolve(starts, np.ones(run + 1)))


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
    stretches = [_stretch_statistics(obs.row(0, at, at + length), clean) for at in starts]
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


def _stretch_statistics(samples: np.ndarray, clean: bool) -> tuple[np.ndarray, bool]:
    """(3, nchan): mean, noise, and how much the means of 16 samples vary, relative to the noise.

    Also whether packets were lost. With `clean`, those do not count.
    """
    if (padding := padding_of(samples, np.ones(len(samples), bool))).size:
        samples = np.delete(samples, padding, axis=1)
    good, lossy = np.isfinite(samples), False
    if clean and samples.shape[1] > 1:
        highest = np.fmax.reduce(samples, axis=1)[:, None]  # a saturated pulse is not lost
        probes = slice(None, None, len(samples) // _PROBES | 1)
        if lossy := bool(_dropouts(samples[probes], highest[probes]).any()):
            good &= ~_dropouts(samples, highest)
    samples = samples.astype(float)
    if not (whole := good.all()):
        samples[~good] = 0
    counts = samples.shape[1] if whole else good.sum(axis=1)
    mean = samples.sum(axis=1) / counts
    samples -= mean[:, None]
    if not whole:
        samples[~good] = 0
    sigma = np.sqrt(np.einsum("ct,ct->c", samples, samples) / counts)
    blocks = samples[:, : samples.shape[1] // 16 * 16].reshape(len(samples), -1, 16) @ np.ones(16)
    slow = np.sqrt((blocks**2).sum(axis=1) / max(blocks.shape[1], 1)) / sigma
    return np.array([mean, sigma, slow]), lossy
