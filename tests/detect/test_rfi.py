"""RFI gives no DM, does not hide a pulse, and is never confused with one."""

from dataclasses import replace

import numpy as np
import pytest

from psr_minent import load, measure, simulate
from psr_minent.result import Cleaning

from ..conftest import SMALL, assert_recovers, real
from .made import assert_right, burst, folded, noisy, pulsar, searched


def spikes(data, rng):
    for at in rng.integers(data.shape[-1], size=8):
        data[[0, 1, 45, 46, 47], at] += 40


def dead_channel(data, rng):
    data[20] = 1e-3 * rng.normal(size=data.shape[-1])


def blips(data, rng):
    for _ in range(3 + data.shape[-1] // 100):
        channel, at = rng.integers(46), rng.integers(data.shape[-1])
        data[channel : channel + 2, at : at + 4] += 50


def periodic(data, rng):
    data[8:18] += 6 * (np.arange(data.shape[-1]) % 32 < 3)


def chirp(data, rng):
    late = np.arange(data.shape[-1]) - data.shape[-1] * np.linspace(0.9, 0.6, 48)[:, None]
    data += 8 * np.exp(-0.5 * (late / 1.2) ** 2)


def common_red_noise(data, rng):
    data += 0.2 * np.cumsum(rng.normal(size=data.shape[-1]))


def block(data, rng):
    data[:, data.shape[-1] // 2 :][:, :12] += 10 * np.linspace(0.7, 1.3, 48)[:, None]


def lost_packets(data, rng):
    data += 12
    for _ in range(1 + data.shape[-1] // 50):
        channel, at = 8 * rng.integers(6), rng.integers(data.shape[-1])
        data[channel : channel + 8, at : at + 16] = 0


def skewed_noise(data, rng):
    data += rng.exponential(size=data.shape) ** 2 / 4


FAULTS = [
    spikes,
    dead_channel,
    blips,
    periodic,
    chirp,
    common_red_noise,
    block,
    lost_packets,
    skewed_noise,
]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("header_dm", [200, None])
def test_folded(fault, header_dm):
    for snr in (0, 35):
        data = noisy(pulsar(200, snr)[0])
        fault(data, np.random.default_rng(1))
        result = folded(data, header_dm)
        if snr:
            assert_right(result, 200)
        else:
            assert result.status != "ok" and ";" in result.reason


@pytest.mark.parametrize("fault", FAULTS)
def test_search_mode(fault):
    for snr in (0, 30):
        data = noisy(burst(150, 0.4, snr))
        fault(data, np.random.default_rng(1))
        result = searched(data, dm_range=(100, 200) if fault is block else (0, 250))
        if snr:
            assert_right(result, 150)
            assert result.arrival == pytest.approx(0.4, abs=2e-3)
        else:
            assert result.status != "ok" and ";" in result.reason


def test_a_giant_pulse_narrower_than_a_bin_is_kept():
    fine = pulsar(90, 1, width=0.0015, nbin=2048).reshape(48, 128, 16).mean(axis=2)
    data = noisy(np.zeros((12, 48, 128)))
    data[7] += 2000 * fine / np.linalg.norm(fine)
    result = folded(data, 90)
    assert_right(result, 90)
    assert not result.cleaning.dropped_rows


@pytest.mark.parametrize("header_dm", [3.0, None])
def test_a_low_dm_pulsar_is_not_subtracted(header_dm):
    result = folded(noisy(pulsar(3, 500)), header_dm)
    assert_right(result, 3)
    assert result.cleaning == Cleaning("auto") and not result.warnings


def test_a_low_dm_burst_is_not_filtered_away():
    assert_right(searched(noisy(burst(3, 0.4, 100)), dm_range=(0, 100)), 3)


def test_an_aligned_portrait_with_no_header_is_ok():
    assert_right(folded(noisy(pulsar(0, 200, width=0.02))), 0)


def with_and_without_header_dm(name):
    obs = load(real(f"hard/{name}"), backend="builtin")
    return {
        "with": measure(obs, "entropy"),
        "without": measure(replace(obs, header_dm=0), "entropy"),
    }


@pytest.mark.parametrize(
    ("name", "dm"),
    [
        ("B0329_093921.ar", 26.76),
        ("B0329_100808.ar", 26.76),
        ("J1721-3532_IAR.std", 496.8),
        ("J1559-4438_IAR.std", 56.04),
    ],
)
def test_real_archives_with_and_without_their_header_dm(name, dm):
    for result in with_and_without_header_dm(name).values():
        assert_recovers(result["entropy"], dm, sigmas=3)


def test_marginal_real_archives_are_never_wrong_and_two_cases_of_six_are_right():
    dms = {"B1929_zapped.ar": 3.18, "B2020_121849.ar": 24.63, "B1937.ar": 71.02}
    recovered = set()
    for name, dm in dms.items():
        for header, result in with_and_without_header_dm(name).items():
            if result.status == "ok":
                assert abs(result.dm - dm) < 3 * result.err, (name, header)
                recovered.add((name, header))
    assert recovered >= {("B1929_zapped.ar", "without"), ("B2020_121849.ar", "with")}


def test_a_real_pulse_with_a_short_sweep_is_found_among_spikes_at_dm_zero():
    obs = load(real("hard/B0329_141603.npz"))
    assert_right(measure(obs, "entropy"), 26.76)
    assert measure(replace(obs, header_dm=0), "entropy").status == "interference"


def test_a_real_dedispersed_candidate_is_not_its_rfi():
    result = measure(real("hard/MeerTRAP_candidate_rfi.h5"), "entropy")
    assert_right(result, 51)


@pytest.mark.parametrize(("err", "status"), [(0.4, "ok"), (0.6, "unconstrained")])
def test_an_indicators_own_absurd_error_is_declined(monkeypatch, err, status):
    from psr_minent.indicators import snr

    monkeypatch.setattr(
        snr, "fit_profiles", lambda *a, fit=snr.fit_profiles: (fit(*a)[0], err * 30)
    )
    assert measure(simulate(**SMALL), "snr").status == status
