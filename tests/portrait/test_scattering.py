"""What is taken for scattering, what is not, and whether the total error reaches the truth."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from compare import j1643
from psr_minent import Observation, Result, measure, simulate
from psr_minent.portrait.screens import SCREENS

from ..conftest import public, real
from .scattered import DM, PERIOD, observe

DOUBLE = ((-0.025, 0.02, 1.0, 0.0), (0.025, 0.03, 0.5, 0.0))
BLENDED = ((-0.02, 0.025, 1.0, 0.6), (0.02, 0.03, 0.5, -0.6))


def draws(count, **fields):
    pulsars = (replace(observe(seed=seed, **fields), source="J0000+0000") for seed in range(count))
    return [measure(obs, "entropy") for obs in pulsars]


def misses(results, error="err_total"):
    return np.array([abs(one.dm - DM) / getattr(one, error) for one in results])


@pytest.mark.parametrize(
    "fields",
    [
        {"tau": 0.02},
        {"tau": 0.02, "index": -2.6, "components": DOUBLE},
        {"tau": 0.03, "nchan": 4},
        {"tau": 0.25},
        {"tau": 0.03, "smeared": 1.0, "nchan": 16},
    ],
    ids=["single", "shallow double", "four channels", "wraps", "smeared too"],
)
def test_a_tail_is_measured_and_undone(fields):
    result = measure(observe(**fields), "entropy,scatter,svd")
    fit = result.scattering
    assert fit.established and fit.undone and fit.freq == pytest.approx(700)
    width = fit.tau * SCREENS[fit.screen].rms_width  # beside smearing, the screen is in doubt
    assert abs(width - fields["tau"] * PERIOD) < 3.5 * fit.tau_err < 0.7 * fit.tau
    assert abs(fit.index - fields.get("index", -4)) < 3.5 * fit.index_err
    for one in (result["entropy"], result["scatter"]):
        assert abs(one.dm - DM) < (3.5 * one.err if fit.screen == "thin" else one.err_total)
    biased = result["svd"]
    assert biased.dm - DM > 4 * biased.err
    assert 0.7 < biased.err_sys / (biased.dm - DM) < 2


def test_the_error_of_a_descattered_dm_includes_that_of_the_tail():
    assert np.sqrt(np.mean(misses(draws(30, tau=0.02), "err") ** 2)) == pytest.approx(1, abs=0.3)


def test_plain_pulses_are_left_alone_and_their_error_hardly_grows():
    results = draws(30, components=DOUBLE)
    assert not any(one.scattering.established for one in results)
    assert 1 < np.median([one.err_total / one.err for one in results]) < 1.4


def test_evolution_is_no_tail_but_shows_in_the_total_error():
    results = draws(6, snr=600, components=BLENDED, stretch=-0.25)
    assert not any(one.scattering.established for one in results)
    assert misses(results, "err").min() > 4
    assert 0.2 < np.median(misses(results)) < 2


@pytest.mark.parametrize(("smeared", "nchan"), [(1.0, 32), (0.25, 8)], ids=["whole", "scrunched"])
def test_smearing_is_no_tail(smeared, nchan):
    results = draws(4, snr=600, smeared=smeared, nchan=nchan)
    width = 2 * 4149.4 * DM * 12.5 / 700**3
    for one in results:
        assert not one.scattering.established
        assert one.scattering.smearing == pytest.approx(width, rel=0.1)
        assert one.scattering.tau < 0.15 * width
    assert misses(results).max() < 3


def test_coherent_dedispersion_rules_smearing_out():
    unknown, coherent = (
        measure(observe(smeared=1.0, coherent_dm=dm), "entropy").scattering for dm in (None, DM)
    )
    assert coherent.smearing < 0.02 * unknown.smearing


def test_a_tail_too_faint_to_establish_widens_the_error():
    results = draws(30, snr=35, tau=0.005)
    missed = [one for one in results if not one.scattering.established]
    assert len(missed) >= 8
    assert np.median(misses(missed)) < 0.6 * np.median(misses(missed, "err"))


@pytest.mark.parametrize("screen", ["thin", "thick"])
def test_a_faint_tail_widens_the_error_and_does_not_move_the_dm(screen):
    results = draws(40, snr=13, tau=0.03, screen=screen)
    assert sum(one.scattering.undone for one in results) <= 4
    assert np.median(misses(results, "err")) > 2
    assert np.median(misses(results)) < 1.2 and np.sum(misses(results) > 4) <= 2


def test_two_bands_with_a_gap_between_them():
    low, high = (
        observe(tau=0.03 * (f / 600) ** -4, band=(f - 50, f + 50), nchan=16, seed=f)
        for f in (600, 1300)
    )
    data, freqs = np.vstack([low.row(0), high.row(0)]), np.hstack([low.freqs[0], high.freqs[0]])
    result = measure(Observation(data, freqs, period=PERIOD, header_dm=DM), "entropy")
    assert result.scattering.established and abs(result.dm - DM) < 3.5 * result.err


def test_drifting_sub_bursts_are_no_tail():
    for seed in range(3):
        result = measure(
            simulate(shape="triple", drift=0.25, snr=300, nchan=64, seed=seed), "entropy"
        )
        assert not result.scattering.established and abs(result.dm - 30) < 4 * result.err


def test_the_fit_is_saved_and_read_back():
    result = measure(observe(tau=0.02), "entropy")
    saved = json.loads(json.dumps(result.to_dict()))
    assert {"established", "tau", "tau_err", "freq", "index", "index_err"} <= set(
        saved["scattering"]
    )
    assert Result.from_dict(saved).scattering == result.scattering


def test_the_simulated_j1643_is_descattered_to_its_injected_dm():
    injected = j1643.EPHEMERIS_DM + np.loadtxt(public("toas/J1643_injected.txt"))[0, 1]
    result = measure(public("fold/J1643-1224_Parkes_PDFB3_081010.dzTf8p"), "entropy")
    assert result.scattering.established
    assert abs(result.dm / result.doppler - injected) < 2 * result.err < 0.03


@pytest.mark.parametrize("name", ["J0437-4715_MeerKAT_L.ar", "J0255-5304_MeerKAT_UHF.ar"])
def test_real_evolution_is_no_tail(name):
    result = measure(real(f"fold/{name}"), "entropy")
    assert not result.scattering.established and result.err_total > 5 * result.err


def test_lofar_pulsars_agree_with_their_reference_fits():
    with open(real("scattered/reference.csv"), newline="") as file:
        rows = list(csv.DictReader(file))
    agree = 0
    for row in rows:
        result = measure(real(f"scattered/{row['file']}"), "entropy")
        low, high = sorted(float(row[key]) for key in ("gauss_dm", "free_dm"))
        agree += low - 2 * result.err_total <= result.dm <= high + 2 * result.err_total
    assert agree >= 8
