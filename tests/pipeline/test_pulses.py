"""Single pulses and search-mode data."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from psr_minent import MinentError, Observation, load, measure, simulate
from psr_minent.numerics import dispersion
from psr_minent.simulation import Simulation

from ..conftest import assert_recovers

TRAIN = {"dm": 80.0, "nrow": 60, "nulls": 10, "snr": 30 * 50**0.5, "nchan": 64, "nbin": 256}


@pytest.mark.parametrize("mode", ["fold", "search", "filterbank"])
def test_pulses_are_measured_and_nulls_declined(run, mode):
    simulate("pulses", mode=mode, header_dm=75, **TRAIN)
    period = [] if mode == "fold" else ["--period", 0.1]
    [result] = run("pulses", "--per-pulse", *period, "-i", "entropy,svd", "--json").results
    each = [pulse["indicators"]["entropy"] for pulse in result["pulses"]]
    assert [pulse["index"] for pulse in result["pulses"]] == list(range(60))
    assert {i for i, one in enumerate(each) if one["status"] != "ok"} == Simulation(
        **TRAIN
    ).null_rows
    pulls = [(one["dm"] - 80) / one["err"] for one in each if one["status"] == "ok"]
    assert 0.7 < np.std(pulls) < 1.3
    mean = result["indicators"]["entropy"]
    assert mean["n_pulses"] == 50 and 0.5 < mean["chi2_red"] < 1.7
    assert abs(mean["dm"] - 80) < 3.5 * mean["err"] < 0.1


def test_pulses_with_their_own_dms_widen_the_error_of_the_mean():
    dms = [50, 50.8, 49.1, 50.3, 75.0, 49.6, 50.1, 50.9]
    rows = [simulate(dm=dm, seed=i, nchan=64, nbin=256) for i, dm in enumerate(dms)]
    obs = replace(rows[0], data=np.array([row.row(0) for row in rows]))
    result = measure(obs, "entropy", per_pulse=True)
    for pulse, dm in zip(result.pulses, dms):
        assert_recovers(pulse.indicators["entropy"], dm)
    dms.remove(75.0)  # which is plainly another DM
    assert result["entropy"].details["chi2_red"] > 5 and "leaves out 1 " in result.warnings[0]
    assert result.err == pytest.approx(np.std(dms, ddof=1) / len(dms) ** 0.5, rel=0.2)


def test_a_lone_pulse_too_faint_for_the_sum_is_found():
    fields = {"nrow": 40, "nulls": 39, "snr": 20, "nchan": 32, "nbin": 128, "header_dm": 20}
    result = measure(simulate(**fields), "entropy", per_pulse=True)
    assert result.stacked["entropy"].status == "no_detection"
    assert result["entropy"].details["n_pulses"] == 1
    assert_recovers(result["entropy"], 30)


@pytest.mark.parametrize("mode", ["fold", "search"])
def test_pulses_with_errors_near_the_dm_do_not_bias_the_mean(mode):
    fields = {"nrow": 150, "snr": 14 * 150**0.5, "nchan": 16, "nbin": 128, "bandwidth": 100}
    obs = simulate(mode=mode, dm=12, period=0.4, width=0.05, **fields)
    period = None if mode == "fold" else 0.4
    mean = measure(obs, "entropy", per_pulse=True, period=period)["entropy"]
    assert_recovers(mean, 12, sigmas=3)
    assert mean.details["n_pulses"] > 140


@pytest.mark.parametrize("snr", [100, 3000])
def test_bright_scintillated_pulses_keep_their_precision(snr):
    fields = {"nrow": 30, "snr": snr * 30**0.5, "scintillation": 30, "nbin": 256, "width": 0.04}
    mean = measure(simulate(**fields), "entropy", per_pulse=True)["entropy"]
    assert_recovers(mean, 30)
    assert (
        mean.err < 1.3 * Simulation(**fields).cramer_rao_bound
        and 0.45 < mean.details["chi2_red"] < 1.8
    )


def test_one_dispersed_row_among_interference_is_the_only_one_in_the_mean():
    rows = [simulate(dm=300 if i == 3 else 0, seed=i, nchan=32, nbin=128) for i in range(12)]
    obs = replace(rows[0], data=np.array([row.row(0) for row in rows]), header_dm=100)
    result = measure(obs, "entropy", per_pulse=True, clean="none")
    assert_recovers(result.pulses[3].indicators["entropy"], 300)
    assert_recovers(result["entropy"], 300)
    assert result["entropy"].details["n_pulses"] == 1


def test_every_indicator_works_pulse_by_pulse():
    result = measure(simulate(nrow=3, snr=300, nchan=64, nbin=128), "all", per_pulse=True)
    for one in result.indicators.values():
        assert_recovers(one, 30)
        assert one.details["n_pulses"] == 3


def test_first_pulse_and_window_choose_the_pulses():
    obs = simulate(mode="search", nrow=8, snr=150, nchan=32, nbin=200)
    result = measure(obs, "entropy", per_pulse=True, period=0.1, first_pulse=0.25, window=(0, 0.6))
    assert [pulse.time for pulse in result.pulses] == pytest.approx([0.25, 0.35, 0.45, 0.55])
    assert_recovers(result["entropy"], 30)
    assert measure(obs, "entropy", period=0.1).arrival == pytest.approx(0.05, abs=1e-3)


def test_a_pulsar_too_faint_for_single_pulses_is_folded():
    obs = simulate(mode="search", dm=300, nrow=100, snr=30, nchan=32, nbin=100)
    assert_recovers(measure(obs, "entropy", period=0.1)["entropy"], 300)


@pytest.mark.parametrize("bandwidth", [400, -400])
@pytest.mark.parametrize("trouble", [{}, {"interference": 0.1, "impulse": 200}])
def test_blind_search(bandwidth, trouble):
    obs = simulate(
        mode="search",
        dm=623.4,
        snr=30,
        period=2,
        width=0.002,
        nbin=2048,
        nchan=64,
        bandwidth=bandwidth,
        **trouble,
    )
    result = measure(obs, dm_range=(1, 900))
    for one in result.indicators.values():
        assert_recovers(one, 623.4)
    assert result.arrival == pytest.approx(1.0, abs=0.005)


def test_window_picks_the_fainter_of_two_bursts():
    fields = {"mode": "search", "period": 1, "width": 0.004, "nbin": 1024, "nchan": 32}
    bright, faint = (
        simulate(dm=dm, snr=snr, seed=dm, **fields) for dm, snr in ((100, 200), (90, 50))
    )
    obs = replace(bright, data=np.hstack([bright.row(0), faint.row(0)]))
    assert_recovers(measure(obs, "entropy")["entropy"], 100)
    assert_recovers(measure(obs, "entropy", window=(1.5, 1.8))["entropy"], 90)


def test_noise_and_undispersed_bursts_in_time_series():
    fields = {"mode": "search", "snr": 0, "nchan": 32, "nrow": 3}
    assert measure(simulate(**fields)).status == "no_detection"
    assert measure(simulate(impulse=50, **fields)).status == "interference"


def test_the_filling_of_the_last_row_is_not_data():
    simulate("a.fits", mode="search", snr=0, nchan=64, nbin=512)
    with fits.open("a.fits", mode="update") as hdus:
        samples = hdus["SUBINT"].data["DATA"]
        samples[0, 100:] = samples[1:] = 0
    result = measure("a.fits")
    assert result.shape[2] == 100 and result.status == "no_detection"


def test_faint_pulses_do_not_spoil_any_mean():
    result = measure(simulate(nrow=150, snr=7 * 150**0.5, nchan=32, nbin=256), per_pulse=True)
    for name in ("entropy", "svd"):
        assert_recovers(result[name], 30)
        assert result[name].details["chi2_red"] < 2.5


def test_impossible_requests_are_explained():
    obs = simulate(mode="search", nchan=16, nbin=128)
    for options, cause in (
        ({"dm_range": (5000, 6000)}, "shorter than the sweep"),
        ({"period": 33.0}, "in seconds"),
        ({"window": (5, 6)}, "fewer than 16 samples"),
    ):
        with pytest.raises(MinentError, match=cause):
            measure(obs, **options)


def test_short_dedispersed_waterfall():
    freqs, rng = np.linspace(400, 800, 64), np.random.default_rng(0)
    late = dispersion.delay(0.3, freqs, 600)[:, None] / 1e-3
    data = rng.normal(size=(64, 100)) + 4 * np.exp(-0.5 * ((np.arange(100) - 50 - late) / 2) ** 2)
    assert_recovers(measure(Observation(data, freqs, 1e-3, removed_dm=57))["entropy"], 57.3)
    assert_recovers(measure(Observation(data, freqs, 1e-3), dm_range=(-2, 2))["entropy"], 0.3)


def test_memory_does_not_grow_with_the_length_of_a_time_series():
    peaks = []
    for nrow in (120, 480):
        simulate("a.fil", mode="filterbank", nrow=nrow, snr=200, nchan=256, nbin=512)
        obs = load("a.fil")
        tracemalloc.start()
        assert measure(obs, "entropy", period=0.1, dm_range=(20, 40), threads=1).status == "ok"
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("filterbank", {}),
        ("search", {"period": 0.1}),
        ("search", {"period": 0.1, "per_pulse": True}),
    ],
)
def test_bytes_added_as_stored_give_what_their_floats_give(mode, options):
    simulate("a", mode=mode, dm=60, nrow=2, nchan=1024, nbin=4096, width=0.05, uneven_noise=0.3)
    obs = load("a")
    results = [
        measure(one, "entropy", dm_range=(0, 200), **options)
        for one in (obs, replace(obs, data=obs.row(0)))
    ]
    assert_recovers(results[0]["entropy"], 60)
    assert results[0].dm == pytest.approx(results[1].dm, abs=0.01 * results[0].err)
    assert results[0].snr == pytest.approx(results[1].snr, rel=1e-3)
