"""Data that leave the model get a wider error and a note, and a delay between bands is fitted."""

import re
from dataclasses import replace

import numpy as np
import pytest

from psr_minent import measure, simulate

from ..conftest import real
from .scattered import DM, PERIOD, observe

UPPER = np.arange(32) >= 19
WITH_GAP = (np.arange(32) < 11) | UPPER


def delay_in(result):
    """The split in MHz and the delay in turns, as the result's note gives them."""
    [note] = result.warnings
    split, ms = re.search(r"above (\S+) MHz has a delay of (\S+) ± \S+ ms", note).groups()
    return float(split), float(ms) / 1e3 / PERIOD


@pytest.mark.parametrize("turns", [0.004, -0.03, 0.3])
@pytest.mark.parametrize("weights", [1, WITH_GAP], ids=["adjacent", "apart"])
def test_a_delay_between_bands_is_fitted(turns, weights):
    obs = replace(observe(snr=400, late=turns * UPPER), weights=weights)
    result = measure(obs, "entropy,svd")
    split, found = delay_in(result)
    assert np.all((obs.freqs[0] > split) == UPPER, where=obs.weights[0] > 0)
    assert found == pytest.approx(turns, abs=1e-3)
    for one in result.indicators.values():
        assert abs(one.dm - DM) < 3.5 * one.err < 0.1


def test_a_delay_is_fitted_beside_a_tail():
    result = measure(observe(snr=600, tau=0.02, late=0.02 * UPPER), "entropy")
    assert result.scattering.established and delay_in(result)[1] == pytest.approx(0.02, abs=2e-3)
    assert abs(result.dm - DM) < 3 * result.err_total


@pytest.mark.parametrize("fields", [{}, {"tau": 0.02}, {"tau": 0.03, "screen": "two thin"}])
def test_bands_with_no_delay_get_no_note(fields):
    assert not measure(replace(observe(**fields), weights=WITH_GAP), "entropy").warnings


def test_sub_bursts_that_drift_down_the_band_are_no_delay():
    result = measure(simulate(shape="triple", drift=0.25, snr=300, nchan=64), "entropy")
    assert result.status == "ok" and not any("delay" in note for note in result.warnings)


def test_a_real_archive_with_rfi_at_the_top_of_its_band_has_no_delay():
    result = measure(real("fold/J1909-3744_GMRT_b5_59590.fits"), "entropy")
    assert result.status == "ok" and not any("delay" in note for note in result.warnings)


def test_arrival_times_that_wander_widen_the_error():
    steady, results = measure(observe(snr=1000), "entropy"), []
    for seed in range(8):
        late = np.cumsum(np.random.default_rng(seed).normal(0, 2e-4, 32))
        results.append(measure(observe(snr=1000, late=late, seed=seed), "entropy"))
    assert np.median([one.err_total for one in results]) > 5 * steady.err_total
    assert 0.2 < np.median([abs(one.dm - DM) / one.err_total for one in results]) < 2
    assert sum("arrival times by" in " ".join(one.warnings) for one in results) >= 3


def test_a_shape_that_no_model_has_is_noted():
    components = ((0.0, 0.03, 1.0, 0.0), (0.01, 0.008, 0.05, 12.0), (-0.01, 0.008, 0.05, -12.0))
    result = measure(observe(snr=3000, components=components), "entropy")
    assert "shapes by" in result.warnings[0] and result.err_total > 5 * result.err
