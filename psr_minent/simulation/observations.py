"""Turn a `Simulation` into an `Observation`, folded or as a time series.

Samples are made only when they are read, and are the same however they are read.
"""

import numpy as np

from ..numerics import dispersion, fourier
from ..numerics.units import SECONDS_PER_DAY
from ..observation import Header, LazyData, Observation
from .pulses import RandomStream, Simulation

# Every channel sits on a baseline of this many σ of its noise.
BASELINE = 10.0

# The zero-DM impulse comes this many turns into each row, or into a time series.
_IMPULSE_PHASE = 0.15
# In folded data its σ is this many turns, or one bin if that is more.
_IMPULSE_WIDTH_TURNS = 0.005
# In a time series its σ is this many samples.
_IMPULSE_WIDTH_SAMPLES = 2
# The squares of that Gaussian, at unit height, add up to σ√π.
_IMPULSE_SUM_OF_SQUARES = 3.545

# Each block of this many samples of a time series has a random stream of its own.
_NOISE_BLOCK_SAMPLES = 256
# A time series is interpolated from profiles that have this many points for each bin.
_OVERSAMPLING = 4
# A time series leaves out a pulse's outer wings, where it is below this fraction of its peak.
_MIN_PULSE_FRACTION = 1e-3

# Narrow-band RFI swings slowly. It has this many harmonics, of about this size in σ of the noise.
_RFI_HARMONICS = 6
_RFI_HARMONIC_SIZE = 0.6
# It also has spikes: on average this many in a row or a block, of this many σ of the noise.
_RFI_SPIKE_COUNT = 3
_RFI_SPIKE_HEIGHT = 30.0


def folded(sim: Simulation) -> Observation:
    """Return a folded observation, not dedispersed, whose rows are pulses or sub-integrations."""
    pulse = _dispersed_profiles(sim)
    impulse = _folded_impulse(sim)

    def read(row: int, start: int, stop: int) -> np.ndarray:
        samples = _noise_and_rfi(sim, row, impulse)
        if row not in sim.null_rows:
            samples += pulse
        return samples[:, start:stop]

    epochs = sim.mjd + (np.arange(sim.nrow) + 0.5) * sim.period / SECONDS_PER_DAY
    return Observation(
        LazyData((sim.nrow, sim.nchan, sim.nbin), read),
        sim.freqs,
        period=sim.period,
        header_dm=sim.dm if sim.header_dm is None else sim.header_dm,
        ref_freq=sim.freq,
        source=sim.source,
        mjd=float(epochs.mean()),
        position=sim.position,
        header=Header(file="<simulation>", format="simulation", epochs=epochs),
    )


def _dispersed_profiles(sim: Simulation) -> np.ndarray:
    """Return one noiseless pulse (nchan, nbin), delayed relative to the middle of the band."""
    turns = dispersion.delay(sim.dm, sim.freqs, sim.freq) / sim.period
    harmonics = np.arange(sim.nbin // 2)
    delayed = sim.portrait * np.exp(-2j * np.pi * turns[:, None] * harmonics)
    return np.fft.irfft(delayed * sim.nbin, sim.nbin).astype(np.float32)


def _folded_impulse(sim: Simulation) -> np.ndarray:
    """Return the zero-DM impulse (nbin,), whose S/N over all channels and rows is `sim.impulse`."""
    phases = np.arange(sim.nbin) / sim.nbin
    width = max(_IMPULSE_WIDTH_TURNS, 1 / sim.nbin)
    impulse = np.exp(-0.5 * ((phases - _IMPULSE_PHASE) / width) ** 2)
    impulse *= sim.impulse / np.sqrt(impulse @ impulse * sim.nchan * sim.nrow)
    return impulse


def _noise_and_rfi(sim: Simulation, row: int, impulse: np.ndarray) -> np.ndarray:
    """Return all of a folded row (nchan, nbin) but its pulse."""
    rng = sim.rng(RandomStream.FOLDED_NOISE, row)
    samples = rng.standard_normal((sim.nchan, sim.nbin), np.float32)
    samples += (BASELINE + impulse).astype(np.float32)
    samples[sim.bad_channels] += _narrow_band_rfi(rng, len(sim.bad_channels), sim.nbin)
    samples *= sim.noise_rms.astype(np.float32)[:, None]
    return samples


def time_series(sim: Simulation, tsamp: float | None = None) -> Observation:
    """Return `sim.nrow` pulses as search-mode samples of `tsamp` seconds (default: period / nbin).

    The first pulse reaches the top of the band after half a period.
    """
    tsamp = tsamp or sim.period / sim.nbin
    sampler = _TimeSeriesSampler(sim, tsamp)
    return Observation(
        LazyData((1, sim.nchan, sampler.nsamp), sampler.read),
        sim.freqs,
        tsamp,
        source=sim.source,
        mjd=sim.mjd + sampler.nsamp * tsamp / 2 / SECONDS_PER_DAY,
        position=sim.position,
        header=Header(file="<simulation>", format="simulation"),
    )


class _TimeSeriesSampler:
    """Makes any stretch of a simulated time series. Times are in samples from its start."""

    def __init__(self, sim: Simulation, tsamp: float) -> None:
        self._sim = sim
        self._samples_per_turn = sim.period / tsamp
        self._delays = dispersion.delay(sim.dm, sim.freqs, sim.freqs.max()) / tsamp
        self.nsamp = int(np.ceil(sim.nrow * self._samples_per_turn + self._delays.max()))

        # These profiles (nchan, npoint) are scaled so that the S/N does not depend on `tsamp`.
        self._npoint = _OVERSAMPLING * sim.nbin
        profiles = np.fft.irfft(sim.portrait * self._npoint, self._npoint).astype(np.float32)
        profiles *= np.sqrt(sim.nbin / self._samples_per_turn)
        self._profiles = profiles
        is_on_pulse = abs(profiles).max(axis=0) > _MIN_PULSE_FRACTION * profiles.max()
        self._on_pulse_phases = np.flatnonzero(is_on_pulse) / self._npoint

    def read(self, row: int, start: int, stop: int) -> np.ndarray:
        """Return the samples (nchan, stop - start). A time series has only one `row`."""
        sim = self._sim
        samples = self._noise(start, stop)
        samples += (BASELINE + self._impulse(start, stop)).astype(np.float32)
        samples *= sim.noise_rms.astype(np.float32)[:, None]
        if self._on_pulse_phases.size:
            for turn in range(sim.nrow):
                if turn not in sim.null_rows:
                    self._add_pulse(samples, turn, start, stop)
        return samples

    def _noise(self, start: int, stop: int) -> np.ndarray:
        """Return noise of unit σ with the narrow-band RFI, cut from whole blocks."""
        first_block = start // _NOISE_BLOCK_SAMPLES
        last_block = (stop - 1) // _NOISE_BLOCK_SAMPLES
        noise = np.hstack([self._noise_block(i) for i in range(first_block, last_block + 1)])
        first_sample = first_block * _NOISE_BLOCK_SAMPLES
        return noise[:, start - first_sample : stop - first_sample]

    def _noise_block(self, index: int) -> np.ndarray:
        """Draw one block of noise with its RFI, which is the same whenever it is drawn."""
        sim = self._sim
        rng = sim.rng(RandomStream.TIME_SERIES_NOISE, index)
        block = rng.standard_normal((sim.nchan, _NOISE_BLOCK_SAMPLES), np.float32)
        block[sim.bad_channels] += _narrow_band_rfi(rng, len(sim.bad_channels), block.shape[1])
        return block

    def _impulse(self, start: int, stop: int) -> np.ndarray:
        """Return the zero-DM impulse, whose S/N over all channels is `sim.impulse`."""
        peak_time = _IMPULSE_PHASE * self._samples_per_turn
        shape = np.exp(-0.5 * ((np.arange(start, stop) - peak_time) / _IMPULSE_WIDTH_SAMPLES) ** 2)
        return shape * self._sim.impulse / np.sqrt(_IMPULSE_SUM_OF_SQUARES * self._sim.nchan)

    def _add_pulse(self, samples: np.ndarray, turn: int, start: int, stop: int) -> None:
        """Add to `samples` whatever part of this turn's pulse lies from `start` to `stop`."""
        turn_starts = turn * self._samples_per_turn + self._delays
        pulse_starts = turn_starts + self._on_pulse_phases[0] * self._samples_per_turn
        pulse_ends = turn_starts + self._on_pulse_phases[-1] * self._samples_per_turn
        channels = np.flatnonzero((pulse_ends >= start) & (pulse_starts < stop))
        if not channels.size:
            return

        pulse_length = int(pulse_ends[0] - pulse_starts[0])
        times = np.ceil(pulse_starts[channels, None]).astype(int) + np.arange(pulse_length)
        points_per_sample = self._npoint / self._samples_per_turn
        points = (times - turn_starts[channels, None]) * points_per_sample
        values = self._interpolate(channels, points)
        i, j = np.nonzero((times >= start) & (times < stop))
        samples[channels[i], times[i, j] - start] += values[i, j]

    def _interpolate(self, channels: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Interpolate these channels' profiles linearly at fractional `points` (nchannel, n)."""
        points = np.minimum(points, self._npoint - 1.001)  # so that each has a point above it
        indices = points.astype(int)
        below = self._profiles[channels[:, None], indices]
        above = self._profiles[channels[:, None], indices + 1]
        return below + (points - indices) * (above - below)


def _narrow_band_rfi(rng: np.random.Generator, nchan: int, nbin: int) -> np.ndarray:
    """Draw RFI (nchan, nbin): slow swings of about three times the noise, with a few spikes."""
    swing_spectra = rng.standard_normal((nchan, 2 * _RFI_HARMONICS)).view(complex)
    spikes = _RFI_SPIKE_HEIGHT * (rng.random((nchan, nbin)) < _RFI_SPIKE_COUNT / nbin)
    swings = _RFI_HARMONIC_SIZE * fourier.to_profiles(swing_spectra, nbin)
    return (swings + spikes).astype(np.float32)
