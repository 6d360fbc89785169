"""Gaussian pulses in white noise, as the arrays that `model/` works on."""

import numpy as np

from psr_minent.model.fit import fit_pulse
from psr_minent.numerics import fourier
from psr_minent.numerics.scan import Scan

DM = 50.0
NCHAN = 32
NBIN = 512
PERIOD = 0.5
PHASE = 0.25
WIDTH = 0.0125
FREQS = np.linspace(600, 900, NCHAN)
SLOPES = (FREQS**-2 - np.mean(FREQS**-2)) / 2.41e-4 / PERIOD


def gaussian(phase=PHASE, width=WIDTH):
    """A waterfall (nchan, nbin) of height 1. `phase` is one number, or one for each channel."""
    centres = np.broadcast_to(phase, NCHAN)[:, None]
    distances = (np.arange(NBIN) / NBIN - centres + 0.5) % 1 - 0.5
    return np.exp(-0.5 * (distances / width) ** 2)


def with_snr(waterfall, snr):
    """Scale a waterfall so that a perfect matched filter gives this S/N in unit noise."""
    return waterfall * snr / np.linalg.norm(waterfall - waterfall.mean(axis=1, keepdims=True))


def white_noise(seed=0):
    return np.random.default_rng(seed).normal(size=(NCHAN, NBIN))


def pulse_in(waterfall):
    """Fit the pulse in a waterfall that is dedispersed at `DM`."""
    spectra = np.ascontiguousarray(fourier.to_spectra(waterfall.astype(np.float32)))
    return fit_pulse(Scan(spectra, SLOPES, DM, NBIN), FREQS, np.ones(NCHAN))


def noisy_pulse(waterfall, snr=100, seed=0):
    return pulse_in(with_snr(waterfall, snr) + white_noise(seed))


def dm_bound(snr):
    """The Cramér-Rao bound on the DM of `gaussian()`."""
    return np.sqrt(2) * WIDTH / snr / SLOPES.std()
