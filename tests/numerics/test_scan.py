"""The DM scan against the plain sum that it stands for."""

import numpy as np
import pytest

from psr_minent.numerics import fourier
from psr_minent.numerics.scan import Scan


@pytest.mark.parametrize("ndm", [1, 7, 3000])  # products, and the non-uniform FFT
def test_scan_is_the_sum_of_shifted_channels(ndm):
    rng = np.random.default_rng(0)
    spectra = rng.normal(size=(200, 140)).view(complex).astype("c8")
    scan, dms = Scan(spectra, rng.normal(size=200), 3.0, 142), np.linspace(1, 9, ndm)
    turns = (dms[-1] - 3.0) * np.outer(scan.slopes, np.arange(1, 71))
    np.testing.assert_allclose(
        scan.summed(dms)[-1], (spectra * np.exp(2j * np.pi * turns)).sum(0), atol=2e-3
    )


def test_spectra_and_profiles_keep_single_precision():
    spectra = fourier.to_spectra(np.ones((2, 16), np.float32))
    assert spectra.dtype == np.complex64 and fourier.to_profiles(spectra, 16).dtype == np.float32
