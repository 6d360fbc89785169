"""Pulses made bin by bin, so that the tests share no Fourier kernel with the code."""

import numpy as np
from scipy.special import erf, j0

from psr_minent import Observation
from psr_minent.observation import Header

K = 1 / 2.41e-4
DM, PERIOD, NBIN = 50.0, 0.2, 256
_FINE = 8


def tail_of(screen, times):
    """A screen's tail at `times` in units of its mean delay, to a constant factor."""
    n, later = np.arange(1, 80)[:, None], np.maximum(times, 0.004)
    if screen == "thick":
        odd = 2 * n - 1
        return np.sum((-1.0) ** (n + 1) * odd * np.exp(-((odd * np.pi) ** 2) * later / 8), axis=0)
    if screen == "uniform":
        return np.sum((-1.0) ** (n + 1) * n**2 * np.exp(-((n * np.pi) ** 2) * later / 6), axis=0)
    if screen == "filament":  # the mean over each step, as it is infinite at 0
        step = times[1] - times[0]
        return np.diff(erf(np.sqrt(np.append(0, times + step / 2) / 2)))
    if screen == "kolmogorov":  # the image is the Hankel transform of exp(-b^(5/3)), and t is θ²/4
        b = (np.arange(1500) + 0.5) / 250
        tail = j0(np.outer(2 * np.sqrt(times), b)) @ (b * np.exp(-(b ** (5 / 3))))
        tail[0] /= 2
        return tail
    if screen == "two thin":
        return np.exp(-times / 0.7) - np.exp(-times / 0.3)
    tail = np.exp(-times)
    tail[0] = (1 + tail[-1]) / 2  # the mean of the two sides of its step
    return tail


def observe(
    *,
    snr=300,
    tau=0.0,
    index=-4.0,
    screen="thin",
    late=0.0,
    components=((0.0, 0.025, 1.0, 0.0),),
    stretch=0.0,
    nchan=32,
    band=(500, 900),
    smeared=0.0,
    coherent_dm=None,
    seed=0,
):
    """Components are (centre, FWHM, height, spectral index), and `tau` is in turns at mid-band.

    `smeared` is the part of a channel's width across which dispersion is left in. `late` is
    a further delay of each channel, in turns.
    """
    step = (band[1] - band[0]) / nchan
    freqs, middle = band[0] + step * (np.arange(nchan) + 0.5), np.mean(band)
    phases = np.arange(NBIN * _FINE) / (NBIN * _FINE)
    offsets = smeared * step * ((np.arange(24) + 0.5) / 24 - 0.5) if smeared else np.zeros(1)
    signal = np.zeros((nchan, len(phases)))
    for row, freq, delay in zip(signal, freqs, np.broadcast_to(late, nchan)):
        x, arrivals = freq / middle, K * DM / PERIOD * (freq + offsets[:, None]) ** -2 + delay
        for centre, fwhm, height, colour in components:
            lag = (phases - arrivals - centre * x**stretch + 0.5) % 1 - 0.5
            shape = np.exp(-0.5 * (lag * 2.3548 / (fwhm * x**stretch)) ** 2)
            row += height * x**colour * shape.mean(axis=0)
        if tau:
            tail = tail_of(screen, phases / (tau * x**index))
            row[:] = np.fft.irfft(np.fft.rfft(row) * np.fft.rfft(tail / tail.sum()))
    signal = signal[:, ::_FINE]
    signal *= snr / np.linalg.norm(signal - signal.mean(axis=1, keepdims=True))
    data = signal + np.random.default_rng(seed).normal(size=signal.shape)
    header = Header(coherent_dm=coherent_dm)
    return Observation(data, freqs, period=PERIOD, header_dm=DM + 0.1, header=header)
