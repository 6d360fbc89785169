"""Simulated samples, made on demand as an Observation: folded, or as a time series."""

import numpy as np

from ..numerics import dispersion, fourier
from ..observation import Header, LazyData, Observation
from .pulses import Simulation

BASELINE = 10.0  # in units of the noise
_BLOCK = 256  # samples of a time series that share a random stream


def folded(sim: Simulation) -> Observation:
    """One row for each pulse or sub-integration, not dedispersed."""
    turns = dispersion.delay(sim.dm, sim.freqs, sim.freq) / sim.period
    shifted = sim.portrait * np.exp(-2j * np.pi * turns[:, None] * np.arange(sim.nbin // 2))
    pulse = np.fft.irfft(shifted * sim.nbin, sim.nbin).astype(np.float32)
    phases = np.arange(sim.nbin) / sim.nbin
    impulse = np.exp(-0.5 * ((phases - 0.15) / max(0.005, 1 / sim.nbin)) ** 2)
    impulse *= sim.impulse / np.sqrt(impulse @ impulse * sim.nchan * sim.nrow)

    def read(row: int, start: int, stop: int) -> np.ndarray:
        rng = sim.rng(10, row)
        samples = rng.standard_normal((sim.nchan, sim.nbin), np.float32)
        samples += (BASELINE + impulse).astype(np.float32)
        samples[sim.bad_channels] += _interference(rng, len(sim.bad_channels), sim.nbin)
        samples *= sim.sigma.astype(np.float32)[:, None]
        if row not in sim.null_rows:
            samples += pulse
        return samples[:, start:stop]

    epochs = sim.mjd + (np.arange(sim.nrow) + 0.5) * sim.period / 86400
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


def time_series(sim: Simulation, tsamp: float | None = None) -> Observation:
    """`nrow` pulses in search-mode samples of `tsamp` seconds (default: period / nbin).

    The first pulse reaches the top of the band after half a period.
    """
    tsamp = tsamp or sim.period / sim.nbin
    per_turn = sim.period / tsamp
    lags = dispersion.delay(sim.dm, sim.freqs, sim.freqs.max()) / tsamp
    nsamp = int(np.ceil(sim.nrow * per_turn + lags.max()))
    fine = 4 * sim.nbin
    table = np.fft.irfft(sim.portrait * fine, fine).astype(np.float32)
    table *= np.sqrt(sim.nbin / per_turn)
    lit = np.flatnonzero(abs(table).max(axis=0) > 1e-3 * table.max())
    channels = np.arange(sim.nchan)[:, None]
    burst_at = 0.15 * per_turn

    def noise(block: int) -> np.ndarray:
        rng = sim.rng(11, block)
        samples = rng.standard_normal((sim.nchan, _BLOCK), np.float32)
        samples[sim.bad_channels] += _interference(rng, len(sim.bad_channels), _BLOCK)
        return samples

    def read(_: int, start: int, stop: int) -> np.ndarray:
        first = start // _BLOCK
        blocks = np.hstack([noise(block) for block in range(first, -(-stop // _BLOCK))])
        samples = blocks[:, start - first * _BLOCK : stop - first * _BLOCK]
        impulse = np.exp(-0.5 * ((np.arange(start, stop) - burst_at) / 2) ** 2)
        samples += (BASELINE + impulse * sim.impulse / np.sqrt(3.545 * sim.nchan)).astype("f4")
        samples *= sim.sigma.astype(np.float32)[:, None]
        for row in set(range(sim.nrow) if lit.size else ()) - sim.null_rows:
            origin = row * per_turn + lags
            begin, end = (origin + lit[at] / fine * per_turn for at in (0, -1))
            on = np.flatnonzero((end >= start) & (begin < stop))
            if on.size:
                times = np.ceil(begin[on, None]).astype(int) + np.arange(int(end[0] - begin[0]))
                at = np.minimum((times - origin[on, None]) * (fine / per_turn), fine - 1.001)
                whole, rows = at.astype(int), channels[on]
                values = table[rows, whole] + (at - whole) * (
                    table[rows, whole + 1] - table[rows, whole]
                )
                row_of, column = np.nonzero((times >= start) & (times < stop))
                samples[on[row_of], times[row_of, column] - start] += values[row_of, column]
        return samples

    return Observation(
        LazyData((1, sim.nchan, nsamp), read),
        sim.freqs,
        tsamp,
        source=sim.source,
        mjd=sim.mjd + nsamp * tsamp / 2 / 86400,
        position=sim.position,
        header=Header(file="<simulation>", format="simulation"),
    )


def _interference(rng: np.random.Generator, nchan: int, nbin: int) -> np.ndarray:
    """Slow swings of about three times the noise, with a few spikes."""
    swings = rng.standard_normal((nchan, 12)).view(complex)
    spikes = 30.0 * (rng.random((nchan, nbin)) < 3 / nbin)
    return (0.6 * fourier.to_profiles(swings, nbin) + spikes).astype(np.float32)
