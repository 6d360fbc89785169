"""Each channel's level and noise in a time series, and which channels to leave out."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import no_weights
from ..numerics import stats
from ..observation import LazyData, Observation

_STRETCHES = 8
_SAMPLES = 2**21  # read in each stretch
_SIGMAS = 6.0
_ABSURD = 1e8  # σ: such a sample is a damaged number, and a channel with one has _ABSURD_POWER
_ABSURD_POWER = 1e20
_RANGE = 1e30  # a noise level beyond this, or under its inverse, leaves single precision
_ROUNDING = 1e-12  # of a channel's level: less variation than this is none
_FEWEST_CHANNELS = 16  # that give a running median to compare with
_FEWEST_STRETCHES = 3  # so that one burst cannot move their median


@dataclass(frozen=True, eq=False)
class Bandpass:
    """(sample - level) × gain has zero mean and unit noise. All are (nchan,).

    gain is zero for channels left out, of which `dropped` marks those with interference.
    """

    level: np.ndarray
    gain: np.ndarray
    dropped: np.ndarray

    def normalise(self, samples: np.ndarray) -> np.ndarray:
        """(nchan, n) in units of the noise. Missing samples and padding become zero."""
        with np.errstate(all="ignore"):
            out = (samples - self.level[:, None].astype(np.result_type(samples, "f4"))).astype(
                "f4", copy=False
            )
            out *= self.gain[:, None]
            doubtful = np.flatnonzero(~(np.einsum("ct,ct->c", out, out) < _ABSURD_POWER))
            out[doubtful] = np.where(abs(out[doubtful]) < _ABSURD, out[doubtful], 0)
        out[:, _padding(samples, self.gain > 0)] = 0
        return out


def _padding(samples: np.ndarray, live: np.ndarray) -> np.ndarray:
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
        filled = _padding(obs.row(0, nsamp - length, nsamp), obs.weights[0] > 0)
        real = np.setdiff1d(np.arange(length), filled)
        nsamp -= length - (int(real[-1]) + 1 if real.size else 0)
        if real.size or not nsamp:
            break
    return replace(obs, data=LazyData((1, nchan, nsamp), obs.data.read)) if nsamp else obs


@np.errstate(all="ignore")
def measure_bandpass(obs: Observation, clean: bool) -> Bandpass:
    """Judge the channels from a few stretches spread through the data."""
    _, nchan, nsamp = obs.shape
    if not obs.weights.any():
        raise no_weights(obs.header.file)
    length = min(max(_SAMPLES // nchan, 256), max(nsamp // _STRETCHES, 256), nsamp)
    starts = np.unique(np.linspace(0, nsamp - length, min(_STRETCHES, nsamp // length)).astype(int))
    found = np.ma.masked_invalid(
        [_stretch_statistics(obs.row(0, at, at + length)) for at in starts]
    )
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
        for values, least in ((np.log(slow[live] + 1e-30), 0.35), (np.log(sigma[live]), 0.7)):
            excess = values - stats.running_median(values, 25)
            dropped[live] |= excess > max(_SIGMAS * float(stats.robust_std(excess)), least)
    gain = np.where(live & ~dropped, 1 / sigma, 0).astype(np.float32)
    return Bandpass(level, gain, dropped)


def _stretch_statistics(samples: np.ndarray) -> np.ndarray:
    """(3, nchan): mean, noise, and how much the means of 16 samples vary, relative to the noise."""
    samples = np.delete(samples, _padding(samples, np.ones(len(samples), bool)), axis=1).astype(
        float
    )
    good = np.isfinite(samples)
    mean = np.where(good, samples, 0).sum(axis=1) / good.sum(axis=1)
    samples = np.where(good, samples - mean[:, None], 0)
    sigma = np.sqrt(np.einsum("ct,ct->c", samples, samples) / good.sum(axis=1))
    blocks = samples[:, : samples.shape[1] // 16 * 16].reshape(len(samples), -1, 16).sum(axis=2)
    return np.array(
        [mean, sigma, np.sqrt((blocks**2).sum(axis=1) / max(blocks.shape[1], 1)) / sigma]
    )
