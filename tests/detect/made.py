"""Pulses and noise, made from the dispersion law alone."""

import numpy as np

from psr_minent import Observation, measure

FREQS = np.linspace(1100, 1500, 48)
TSAMP = 1e-3


def lags(dm, freqs=FREQS):
    return dm / 2.41e-4 * (freqs**-2.0 - freqs.max() ** -2.0)[:, None]


def with_snr(signal, snr):
    return signal * snr / np.linalg.norm(signal - signal.mean(axis=-1, keepdims=True))


def pulsar(dm, snr, period=0.3, width=0.012, phases=(0.4,), freqs=FREQS, nbin=128):
    """(len(phases), nchan, nbin)."""
    turns = np.arange(nbin) / nbin - lags(dm, freqs) / period - np.reshape(phases, (-1, 1, 1))
    return with_snr(np.exp(-0.5 * (((turns + 0.5) % 1 - 0.5) / width) ** 2), snr)


def burst(dm, time, snr, nsamp=1024, width=1.5e-3):
    late = np.arange(nsamp) * TSAMP - time - lags(dm)
    return with_snr(np.exp(-0.5 * (late / width) ** 2), snr)


def noisy(signal, seed=0):
    return signal + np.random.default_rng(seed).normal(size=signal.shape)


def folded(data, header_dm=None, period=0.3, freqs=FREQS, **options):
    return measure(
        Observation(data, freqs, period=period, header_dm=header_dm), "entropy", **options
    )


def searched(data, **options):
    return measure(Observation(data, FREQS, TSAMP), "entropy", **options)


def assert_right(result, dm):
    assert result.status == "ok", result.reason
    assert result.reason is None and abs(result.dm - dm) < 4 * result["entropy"].err_total
