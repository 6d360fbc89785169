"""The compiled loops against plain NumPy, and when they are compiled."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import psr_minent
from psr_minent import load, measure
from psr_minent.numerics import dispersion
from psr_minent.numerics.shifts import dedisperse_trials
from psr_minent.prepare.search_mode.bandpass import measure_bandpass
from psr_minent.prepare.search_mode.samples import SampleReader
from psr_minent.prepare.search_mode.stream import SubBandStream

from ..search_files import FREQS, TSAMP, as_bytes, bursts, filterbank, psrfits


@pytest.mark.parametrize("decimate", [1, 3])
def test_sub_bands_are_the_shifted_sums_of_both_polarisations(decimate):
    pols = np.stack([as_bytes(bursts(seed=seed)) for seed in range(4)], axis=1)
    obs = load(psrfits("a.sf", pols, NPOL=4, POL_TYPE="AABBCRCI", scales=0.5))
    bandpass = measure_bandpass(obs, clean=False)
    total = 0.5 * pols[:, :2].sum(axis=1)
    assert bandpass.level == pytest.approx(total.mean(axis=0), abs=1)

    unit = ((total - bandpass.level) * bandpass.gain)[: 1024 // decimate * decimate]
    unit = unit.reshape(-1, decimate, 32).sum(axis=1) / decimate**0.5
    lags = np.rint(dispersion.delay(200, FREQS, FREQS[0]) / (TSAMP * decimate)).astype(int)
    shifted = np.array([unit[lag + 5 : lag + 205, channel] for channel, lag in enumerate(lags)])
    expected = shifted[::-1].reshape(8, 4, -1).sum(axis=1) / 2
    stream = SubBandStream(SampleReader(obs, bandpass, decimate), 200, nband=8)
    found = np.hstack([stream.read(5, 80), stream.read(80, 205)])
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("nchan", [20, 300])
def test_the_search_gathers_a_pulse_at_its_own_trial(nchan):
    step = np.linspace(0, 1, nchan) ** 2 * 1.6  # samples of delay for each trial
    late = np.arange(1024) - 900 - 137 * step[:, None]
    series = np.exp(-0.5 * (((late + 512) % 1024 - 512) / 2) ** 2).astype(np.float32)
    plane = np.vstack([job() for job in dedisperse_trials(series, 0 * step, step, 200)])
    assert np.unravel_index(plane.argmax(), plane.shape) == (137, 900)
    assert plane.max() > 0.96 * nchan
    np.testing.assert_allclose(plane.sum(axis=1), series.sum(), rtol=1e-4)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    monkeypatch.setattr("psr_minent.prepare.search_mode.stream._CHUNK_SAMPLES", 2**12)
    path = filterbank("a.fil", as_bytes(bursts(8192, times=np.arange(0.1, 8, 0.5), height=1)))
    for options in ({}, {"period": 0.5}):
        one, three = (measure(path, "entropy", threads=count, **options) for count in (1, 3))
        assert one.status == "ok" and one.to_dict() == three.to_dict()


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_a_folded_archive_does_not_import_numba(archive):
    python(
        "import sys; from psr_minent import cli\n"
        "assert cli.run(['a.ar', '--per-pulse']) == 0 and 'numba' not in sys.modules"
    )


UNPACK = (
    "import numpy as np; from psr_minent.io.search_mode.samples import unpack\n"
    "assert unpack(np.array([0x1F], 'u1'), 4, high_first=True, signed=True).tolist() == [1, -1]"
)


def test_only_the_first_run_compiles_and_says_so():
    first, second = (python(UNPACK, NUMBA_CACHE_DIR="cache") for _ in range(2))
    assert first.count("compiling") == 1 and not second


def test_an_install_with_nowhere_to_keep_the_loops_still_works():
    """Plain files stand where the caches would go, which stops even root."""
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(psr_minent.__file__).parent, "site/psr_minent", ignore=ignored)
    for path in (Path(package, "io", "search_mode", "__pycache__"), Path("home")):
        path.touch()
    places = {"PYTHONPATH": "site", "HOME": "home", "XDG_CACHE_HOME": "home", "NUMBA_CACHE_DIR": ""}
    assert "compiling" in python(UNPACK, **places)
    assert not list(Path().rglob("*.nbi"))
