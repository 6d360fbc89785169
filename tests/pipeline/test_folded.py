"""Injected DMs, invariants and statuses of folded data."""

from dataclasses import replace

import numpy as np
import pytest

from psr_minent import Observation, load, measure, simulate
from psr_minent.numerics import dispersion
from psr_minent.result import Cleaning
from psr_minent.simulation import Simulation

from ..conftest import SMALL, assert_recovers

MEDIUM = {"nchan": 64, "nbin": 256}


def arrays(obs, data, **changes):
    return replace(obs, data=data, **changes)


def entropy(obs, **options):
    return measure(obs, "entropy", **options)["entropy"]


@pytest.mark.parametrize("bandwidth", [400, -400])
def test_sign_and_constant_on_a_pulse_made_by_hand(bandwidth):
    freqs = 1400 + bandwidth * np.linspace(-0.5, 0.5, 32)
    arrivals = 0.3 + 4149.3776 * 57.0 * freqs**-2.0 / 0.25
    offsets = (np.arange(256) / 256 - arrivals[:, None] + 0.5) % 1 - 0.5
    data = 50 * np.exp(-0.5 * (offsets / 0.01) ** 2) + np.random.default_rng(1).normal(
        size=(32, 256)
    )
    estimate = entropy(Observation(data, freqs, period=0.25))
    assert_recovers(estimate, 57.0)
    assert estimate.err < 0.02


@pytest.mark.parametrize("shape", ["narrow", "double", "broad", "micro"])
def test_every_indicator_recovers_the_dm(shape):
    result = measure(simulate(dm=71.3, header_dm=65, shape=shape, snr=300, seed=3, **MEDIUM), "all")
    for one in result.indicators.values():
        assert_recovers(one, 71.3)
    assert result.adopted == "entropy"


def test_header_dm_channel_order_and_units_do_not_matter():
    obs = simulate(dm=30, snr=80, shape="double", scintillation=4, **MEDIUM)
    first, data = measure(obs), obs.row(0)
    order = np.random.default_rng(0).permutation(64)
    for other in (
        replace(obs, header_dm=0),
        replace(obs, header_dm=38.7),
        replace(obs, header_dm=400),
        arrays(obs, data[::-1], freqs=obs.freqs[:, ::-1]),
        arrays(obs, data[order], freqs=obs.freqs[:, order]),
        arrays(obs, data * np.float32(1e-26)),
        arrays(obs, data.astype(float) * 1e20 + 1e28),
    ):
        for name, one in measure(other).indicators.items():
            assert one.dm == pytest.approx(first[name].dm, abs=0.02 * one.err)


@pytest.mark.parametrize("header_dm", [2.0, 10.3, 18.0])
def test_millisecond_pulsar_at_low_frequency_with_a_wrong_header(header_dm):
    obs = simulate(
        dm=10.39, header_dm=header_dm, period=0.003, freq=400, bandwidth=200, snr=40, **MEDIUM
    )
    assert_recovers(entropy(obs), 10.39)


@pytest.mark.parametrize("nchan", [2, 3, 4, 8])
def test_few_channels_prefer_the_alias_nearest_the_header(nchan):
    one = entropy(simulate(dm=62.4, header_dm=62.2, period=0.005, nchan=nchan, snr=200))
    assert one.status == "ok" and one.dm == pytest.approx(
        62.4, abs=0.02
    )  # aliases are 8 or more off


def test_rows_with_their_own_frequencies_and_periods():
    rows = [
        simulate(
            dm=200,
            snr=100,
            period=0.1 + 0.001 * i,
            freq=1400,
            bandwidth=400 - 30 * i,
            seed=0,
            **MEDIUM,
        )
        for i in range(3)
    ]
    obs = Observation(
        [row.row(0) for row in rows],
        [row.freqs[0] for row in rows],
        period=[row.period[0] for row in rows],
        ref_freq=1400,
        header_dm=150,
    )
    assert_recovers(entropy(obs), 200, sigmas=5)  # the rows share their noise


@pytest.mark.parametrize(("nchan", "nbin", "dm"), [(16, 125, 12), (16, 125, 55.5), (64, 256, 12)])
def test_noise_free_and_odd_length_profiles(nchan, nbin, dm):
    freqs = np.linspace(1200, 1600, nchan)
    turns = np.arange(nbin) / nbin - dispersion.delay(dm, freqs, 1400)[:, None] / 0.1
    data = np.exp(-0.5 * ((turns % 1 - 0.5) * nbin / 4) ** 2)
    for one in measure(Observation(data, freqs, period=0.1, header_dm=10)).indicators.values():
        assert one.dm == pytest.approx(dm, abs=max(2 * one.err, 2e-3))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("snr", [0, 20])
def test_a_slow_wander_in_one_channel_is_not_the_pulse(seed, snr):
    obs, rng = simulate(snr=snr, seed=seed, nchan=32, nbin=256), np.random.default_rng(seed)
    data, channel = obs.row(0).copy(), 10 * seed
    data[channel] += 3 * np.sin(2 * np.pi * (np.arange(256) / 256 + rng.random()))
    data[channel] += 0.15 * np.cumsum(rng.normal(size=256))
    result = measure(arrays(obs, data), "entropy")
    assert result.cleaning.dropped_channels == (channel,)
    if snr:
        assert_recovers(result["entropy"], 30)
    else:
        assert result.status == "no_detection"
        assert entropy(arrays(obs, data), clean="none").status != "ok"


def test_one_bright_scintle_is_kept():
    obs = simulate(snr=300, nchan=8, nbin=256)
    noise = simulate(snr=0, nchan=8, nbin=256).row(0)
    pulse = (obs.row(0) - noise) * np.where(np.arange(8) == 2, 1, 0.05)[:, None]
    result = measure(arrays(obs, noise + pulse), "entropy")
    assert result.cleaning == Cleaning("auto")
    assert_recovers(result["entropy"], 30)


def test_range_and_step_are_obeyed_and_leave_the_answer_alone():
    obs = simulate(dm=30, **MEDIUM)
    free = entropy(obs)
    for dm_range, step in (((29, 31), 0.01), ((0, 200), 25), ((25, 60), None)):
        one = entropy(obs, dm_range=dm_range, dm_step=step)
        assert (one.dm, one.err) == pytest.approx((free.dm, free.err), abs=0.05 * free.err)
        assert one.curve.dms[[0, -1]] == pytest.approx(dm_range)
        assert step is None or np.allclose(np.diff(one.curve.dms), step)


@pytest.mark.parametrize("dm_range", [(30.5, 35), (20, 29.5), (120, 400), (-300, -100)])
def test_a_range_that_misses_the_dm_is_not_trusted(dm_range):
    result = measure(simulate(dm=30, snr=2000, scintillation=5, **MEDIUM), dm_range=dm_range)
    for one in result.indicators.values():
        assert one.status in ("edge", "no_detection", "interference", "unconstrained")
        assert one.dm is None or dm_range[0] <= one.dm <= dm_range[1]
    assert result.status == "edge" or min(abs(dm - 30) for dm in dm_range) > 50  # a turn away


def test_noise_gives_no_dm():
    for one in measure(simulate(snr=0, **MEDIUM), "all").indicators.values():
        assert (one.status, one.dm, one.err) == ("no_detection", None, None)


@pytest.mark.parametrize("clean", ["auto", "none"])
def test_undispersed_signal_is_interference(clean):
    result = measure(simulate(snr=0, impulse=80, **MEDIUM), clean=clean)
    assert {one.status for one in result.indicators.values()} == {"interference"}


def test_pulse_behind_undispersed_interference():
    obs = simulate(dm=60, snr=50, impulse=200, **MEDIUM)
    result = measure(obs, "entropy")
    assert_recovers(result["entropy"], 60)
    assert "subtracted" in result.warnings[0]
    assert entropy(obs, clean="none").status == "interference"


def test_aligned_data_may_have_dm_zero():
    result = measure(simulate(dm=0, **MEDIUM), "entropy")
    assert_recovers(result["entropy"], 0)
    assert "near 0" in result.warnings[0]


def test_narrow_band_is_unconstrained():
    result = measure(simulate(dm=12, bandwidth=2.4, nchan=32, period=0.7))
    assert {one.status for one in result.indicators.values()} == {"unconstrained"}
    assert result.resolution > 100


def test_bad_channels_are_reported_and_a_bright_pulse_is_spared():
    fields = {"snr": 40, "interference": 0.1, **MEDIUM}
    result = measure(simulate(**fields))
    cleaned = {*result.cleaning.dropped_channels, *result.cleaning.downweighted_channels}
    assert cleaned == set(Simulation(**fields).bad_channels)
    for one in result.indicators.values():
        assert_recovers(one, 30)
    for bright in ({"scintillation": 30}, {"occupancy": 0.1}, {"shape": "triple", "drift": 0.3}):
        cleaning = measure(
            simulate(snr=5000, nrow=8, nulls=7, **bright, **MEDIUM), "entropy"
        ).cleaning
        assert cleaning == Cleaning("auto")


def test_bad_rows_profiles_and_hum_are_dropped():
    obs = simulate(nrow=20, snr=40, **MEDIUM)
    data = np.asarray(obs.data)
    data[3, :, 20:24] += 8
    data[11, 40] += 30 * np.sin(np.arange(256) / 9)
    data += 0.1 * np.sin(2 * np.pi * 50 * np.arange(256) / 256)
    result = measure(arrays(obs, data), "entropy")
    assert_recovers(result["entropy"], 30)
    assert (result.cleaning.dropped_rows, result.cleaning.flagged_profiles) == ((3,), 1)
    assert result.cleaning.dropped_harmonics == (50,)
    assert measure(arrays(obs, data), "entropy", clean="none").cleaning == Cleaning("none")


def test_scattering_that_is_left_in_shows_in_err_sys():
    one = entropy(simulate(snr=1000, scattering=0.02, freq=800, **MEDIUM), descatter="never")
    assert 5 * one.err < one.dm - 30 < 2 * one.err_total


def test_drifting_sub_bursts_follow_their_structure_and_disagree():
    result = measure(simulate(shape="triple", drift=0.25, snr=500))
    assert abs(result.dm - 30) < 0.1 * (result["snr"].dm - 30)
    assert result.disagreement
    assert measure(simulate(**SMALL), "phase", cutoff=5)["phase"].details["cutoff"] == 5


def test_window_measures_one_component():
    first, second = (simulate(dm=dm, snr=150, seed=seed) for dm, seed in ((30, 1), (31, 2)))
    both = arrays(first, first.row(0) + 0.7 * np.roll(second.row(0), 256, axis=1))
    assert_recovers(entropy(both, window=(0.35, 0.65)), 30)
    assert_recovers(entropy(both, window=(0.85, 1.15)), 31)
    assert entropy(both, window=(0.15, 0.3)).status == "no_detection"


def test_template_from_a_file():
    simulate("standard.ar", shape="double", nchan=1, nbin=1024, snr=1e5, dm=0)
    obs = simulate(shape="double", **MEDIUM)
    rolled = arrays(obs, np.roll(obs.row(0), 77, axis=1))
    assert_recovers(measure(rolled, "template", template="standard.ar")["template"], 30)
    assert load("standard.ar").shape == (1, 1, 1024)


def test_threads_do_not_change_the_result():
    obs = simulate(nrow=20, nchan=256, nbin=256, snr=200)
    one, two = (measure(obs, "entropy", per_pulse=True, threads=n) for n in (1, 2))
    assert one.to_dict() == two.to_dict()
