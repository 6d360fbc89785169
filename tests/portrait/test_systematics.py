"""Each effect that could be in a pulse reaches `err_total`, whether or not it shows."""

import numpy as np
import pytest

from compare import effect_draws, hard_data
from psr_minent import Observation, Result, measure

from .scattered import DM, K, observe

FREQS = 400 + (np.arange(64) + 0.5) * 400 / 64
TSAMP, BURST_DM = 1e-3, 350.0


def pulls(results, dm=DM):
    assert {one.status for one in results} == {"ok"}
    return np.array([abs(one.dm - dm) / one.err_total for one in results])


def burst(snr, seed, *, spacing=0.0, step=0.0, count=3, bandwidth=50.0):
    """Sub-bursts with a σ of 2 ms, each `spacing` σ after the last and `step` MHz below it."""
    late = K * 0.2 * (FREQS**-2 - 600.0**-2)  # The file was dedispersed at a DM that is 0.2 low.
    times = np.arange(256) * TSAMP - 0.128 - late[:, None]
    signal = sum(
        np.exp(-0.5 * (times / 2e-3 - n * spacing) ** 2)
        * np.exp(-0.5 * ((FREQS[:, None] - 600 + n * step) / bandwidth) ** 2)
        for n in np.arange(count) - (count - 1) / 2
    )
    data = signal * snr / np.linalg.norm(signal) + np.random.default_rng(seed).normal(
        size=(64, 256)
    )
    return Observation(data, FREQS, TSAMP, removed_dm=BURST_DM - 0.2)


def test_sub_bursts_are_aligned_each_within_itself_and_their_drift_is_reported():
    results = [measure(burst(80, seed, spacing=3.5, step=70), "entropy,snr") for seed in range(4)]
    for result in results:
        assert abs(result.dm - BURST_DM) < 0.1 < 0.5 < result["snr"].dm - BURST_DM
        assert abs(result["snr"].dm - BURST_DM) < 2 * result["snr"].err_total
        assert result.burst.sub_bursts == 3
        assert result.burst.drift_rate == pytest.approx(-70 / 7e-3, rel=0.15)
        assert not result.scattering.established
    assert pulls(results, BURST_DM).max() < 3
    assert Result.from_dict(results[0].to_dict()).burst == results[0].burst


@pytest.mark.parametrize("seed", [8091, 8199])
def test_a_bright_train_is_found_in_its_pile(seed):
    draw = effect_draws.draw("drift", 500, seed)
    result = measure(draw.obs, "entropy")
    assert result.burst.sub_bursts == 4
    assert abs(result.dm - draw.dm) < min(3 * result.err_total, 30 * draw.bound)


def test_blips_and_scintles_are_no_train_of_sub_bursts():
    draw = hard_data.draw(301012)
    result = measure(draw.obs, "entropy", **draw.options)
    assert result.burst is None
    assert pulls([result], draw.dms[0]).max() < 3


def test_the_table_gives_the_drift_rate(run):
    obs = burst(80, 0, spacing=3.5, step=70)
    np.savez("a.npz", data=obs.row(0), freqs=FREQS, tsamp=TSAMP, removed_dm=obs.removed_dm)
    [line] = [line for line in run("a.npz").out.splitlines() if "Drift" in line]
    assert "3 sub-bursts" in line and "MHz/ms" in line
    assert float(line.split(" at ")[1].split()[0]) == pytest.approx(-10, rel=0.15)


def test_the_error_reaches_the_dm_of_sub_bursts_that_blend():
    results = [measure(burst(13, seed, spacing=2, step=60), "entropy") for seed in range(6)]
    assert np.median([(one.dm - BURST_DM) / one.err for one in results]) > 4
    assert pulls(results, BURST_DM).max() < 2.5


def test_a_burst_in_an_array_with_a_period_may_drift_but_a_named_pulsar_may_not():
    def folded(seed, source=""):
        obs = burst(20, seed, spacing=2, step=60)
        dms = {"header_dm": obs.removed_dm, "removed_dm": obs.removed_dm}
        return Observation(obs.row(0), FREQS, period=256 * TSAMP, source=source, **dms)

    results = [measure(folded(seed), "entropy") for seed in range(4)]
    assert pulls(results, BURST_DM).max() < 2.5
    assert measure(folded(0, "B0329+54"), "entropy").err_total < results[0].err_total / 2


def test_a_burst_that_fills_the_band_has_no_drift_and_keeps_its_small_error():
    for count, spacing in (1, 0), (2, 5):
        observations = [burst(40, n, count=count, spacing=spacing, bandwidth=1e4) for n in range(3)]
        results = [measure(obs, "entropy") for obs in observations]
        assert all(one.burst is None for one in results)
        assert np.median([one.err_total / one.err for one in results]) < 2.5


def two_bands(snr, seed, late):
    """Two bands of one pulsar, of which the upper is `late` turns."""
    low = observe(snr=snr, nchan=16, band=(700, 760), seed=seed)
    high = observe(snr=snr, nchan=16, band=(1300, 1500), late=late, seed=seed + 100)
    data, freqs = np.vstack([low.row(0), high.row(0)]), np.append(low.freqs, high.freqs)
    return Observation(data, freqs, period=low.period[0], header_dm=DM)


@pytest.mark.parametrize("snr", [9, 25])
def test_a_step_that_is_too_small_to_detect_is_in_the_error(snr):
    results = [measure(two_bands(snr, seed, late=0.015), "entropy") for seed in range(6)]
    assert np.median([abs(one.dm - DM) / one.err for one in results]) > 4
    assert pulls(results).max() < 3


def test_a_few_zapped_channels_are_no_gap_between_back_ends():
    whole = observe(snr=60, nchan=64)
    weights = np.ones(64)
    weights[28:36] = 0
    zapped = Observation(whole.row(0), whole.freqs, period=0.2, header_dm=DM, weights=weights)
    assert measure(zapped, "entropy").err_total < 1.4 * measure(whole, "entropy").err_total


@pytest.mark.parametrize("header_dm", [24.0, 23.0])
@pytest.mark.parametrize("offset", [0.0, 0.01])
def test_an_impulse_under_a_short_sweep_is_in_the_error(offset, header_dm):
    freqs = np.linspace(1200, 1600, 32)
    phases = np.arange(256) / 256 - 0.5
    late = K * 24 * (freqs[:, None] ** -2 - 1400.0**-2)
    pulse = np.exp(-0.5 * ((phases - late) / 0.012) ** 2)
    impulse = 0.3 * np.exp(-0.5 * ((phases - offset) / 0.009) ** 2)
    data = (pulse + impulse) * 200 / np.linalg.norm(pulse)
    data += np.random.default_rng(0).normal(size=data.shape)
    result = measure(Observation(data, freqs, period=1.0, header_dm=header_dm), "entropy")
    assert 24 - result.dm > 5 * result.err
    assert pulls([result], 24).max() < 3


def test_a_pulse_under_a_sample_wide_is_known_only_to_the_sample():
    draws = [effect_draws.draw("whole samples", 100, seed) for seed in range(8)]
    results = [measure(draw.obs, "entropy") for draw in draws]
    assert max(abs(one.dm - draw.dm) / one.err for one, draw in zip(results, draws)) > 8
    assert max(pulls([one], draw.dm).max() for one, draw in zip(results, draws)) < 3
    assert not any(one.scattering.undone for one in results)


def test_the_status_is_judged_on_the_total_error():
    """The pulse is one bin wide and sweeps by under two, so `err` alone says far too little."""
    freqs = np.linspace(1200, 1600, 64)
    data = np.random.default_rng(0).normal(size=(64, 256))
    arrivals = 100.1 + K * 3 * (freqs**-2 - 1600.0**-2) * 256 / 0.9
    data[np.arange(64), arrivals.astype(int)] += 10
    result = measure(Observation(data, freqs, period=0.9, header_dm=3.0), "entropy,svd")
    for estimate in result.indicators.values():
        assert estimate.err < 0.3 and estimate.err_total > 1.5
        assert estimate.status == "unconstrained"


@pytest.mark.parametrize("snr", [9, 100])
def test_every_ok_dm_has_a_systematic_error(snr):
    rows = np.array([observe(snr=snr, seed=seed).row(0) for seed in range(4)])
    obs = Observation(rows, observe().freqs[0], period=0.2, header_dm=DM)
    result = measure(obs, "all", per_pulse=True)
    groups = [result.indicators, result.stacked, *(pulse.indicators for pulse in result.pulses)]
    measured = [one for group in groups for one in group.values() if one.status == "ok"]
    assert len(measured) > 20 and all(one.err_sys > 0 for one in measured)
