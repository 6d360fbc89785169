"""Single pulses as back ends leave them: across rows, one to a file, and over noise at DM 0."""

import csv
import io
import os
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from psr_minent import MinentError, Observation, load, measure, simulate
from psr_minent.numerics.dispersion import delay, rotate

from ..conftest import real

DM, PERIOD, NBIN, WIDTH = 70.0, 0.5, 128, 0.012
FREQS = np.linspace(400, 300, 16)
LATE = delay(DM, FREQS, 350.0) / PERIOD  # The sweep is 2.8 turns.


def train(snrs, *, late=LATE, phase=0.4, crosses=True, jitter=1.0):
    """Rows (npulse, nchan, nbin) of pulses with jitter, whose sweep `crosses` rows or wraps."""
    rng = np.random.default_rng(0)
    times = np.arange(len(snrs) * NBIN) / NBIN
    series = np.zeros((len(FREQS), len(times)))
    for number, snr in enumerate(snrs):
        offsets = times - number - phase - late[:, None] - rng.normal() * jitter * WIDTH
        if not crosses:
            offsets = np.where(times // 1 == number, (offsets + 0.5) % 1 - 0.5, 1)
        series += snr * np.exp(-0.5 * (offsets / WIDTH) ** 2)
    series /= np.sqrt(len(FREQS) * NBIN * WIDTH * np.pi**0.5)
    series += rng.normal(size=series.shape)
    return series.reshape(len(FREQS), -1, NBIN).swapaxes(0, 1)


def observe(data, period=PERIOD, **facts):
    return Observation(data, FREQS, period=period, header_dm=DM, source="J1000+1000", **facts)


def pulls(result, error="err"):
    each = [pulse.indicators["entropy"] for pulse in result.pulses]
    return np.array([(one.dm - DM) / getattr(one, error) for one in each if one.status == "ok"])


def with_turns(obs, turns):
    """The observation with one turn in each row, at these numbers of turns from the start."""
    epochs = 60000 + np.asarray(turns) * PERIOD / 86400
    return replace(obs, header=replace(obs.header, epochs=epochs, row_turns=1.0))


@pytest.mark.parametrize("crosses", [True, False])
@pytest.mark.parametrize("phase", [0.4, 0.99])
def test_each_pulse_has_the_dm_whether_or_not_its_sweep_crosses_rows(crosses, phase):
    obs = observe(train([50] * 30, crosses=crosses, phase=phase))
    found = pulls(measure(obs, "entropy", per_pulse=True))
    assert len(found) >= 29
    assert 0.6 < np.std(found) < 1.4


def test_pulses_are_put_together_in_an_archive_that_was_dedispersed():
    data = np.array([rotate(row, LATE) for row in train([50] * 30)])
    found = pulls(measure(observe(data, removed_dm=DM), "entropy", per_pulse=True))
    assert len(found) == 30
    assert np.std(found) < 1.4


def test_a_missing_turn_does_not_stop_the_others_being_put_together():
    kept = np.delete(np.arange(30), 11)
    obs = with_turns(observe(train([50] * 30)[kept]), kept)
    assert np.std(pulls(measure(obs, "entropy", per_pulse=True))) < 1.4


def test_one_giant_pulse_is_one():
    result = measure(observe(train([0] * 9 + [80] + [0] * 10)), "entropy", per_pulse=True)
    [giant] = [pulse for pulse in result.pulses if pulse.indicators["entropy"].status == "ok"]
    assert giant.index == 9
    assert giant.snr == pytest.approx(measure(observe(train([80], crosses=False))).snr, rel=0.1)


def test_the_error_covers_jitter_where_the_turns_do_not_follow_on():
    obs = with_turns(observe(train([50] * 90)[3::3]), np.arange(3, 90, 3))
    result = measure(obs, "entropy", per_pulse=True)
    assert np.std(pulls(result)) > 5
    assert 0.5 < np.std(pulls(result, "err_total")) < 1.4
    assert abs(result.dm - DM) < 3 * result.err


def test_noise_that_the_channels_share_does_not_draw_the_mean_towards_dm_0():
    period = PERIOD * 2.8 / (6 * WIDTH)  # The sweep is 6 widths.
    data = train([10] * 96, late=LATE * PERIOD / period)
    shared = np.fft.rfft(np.random.default_rng(1).normal(size=(96, 1, NBIN)))
    data += np.fft.irfft(shared * 0.5 / np.hypot(1, np.arange(NBIN // 2 + 1) / 20))
    obs = observe(data, period)
    for estimate in measure(obs, per_pulse=True).indicators.values():
        assert abs(estimate.dm - DM) < 3 * estimate.err
    uncleaned = measure(obs, "svd", per_pulse=True, clean="none")
    assert DM - uncleaned.dm > 4 * uncleaned.err


def test_every_mean_over_faint_real_sub_integrations_has_the_dm(run):
    path = real("fold/J0837-4135_IAR_128sub.std")
    for estimate in measure(path, per_pulse=True).indicators.values():
        assert abs(estimate.dm - 147.2) < 3 * estimate.err_total
    table = run(path, "--per-pulse", "-i", "entropy").out
    assert "128 sub-integrations" in table
    assert "pulses" not in table


@pytest.mark.parametrize("snr", [8, 40])
def test_the_error_of_snr_matches_its_scatter_from_pulse_to_pulse(snr):
    result = measure(observe(train([snr] * 120, crosses=False, jitter=0.5)), "snr", per_pulse=True)
    assert 0.6 < result["snr"].details["chi2_red"] < 1.4


@pytest.fixture
def folder():
    """Twelve consecutive turns as whole.ar, and each of them as a file in pulses/."""
    fields = {"dm": DM, "period": PERIOD, "freq": 350, "bandwidth": 100, "nchan": 16, "nbin": NBIN}
    simulate("whole.ar", nrow=12, snr=120, **fields)
    os.mkdir("pulses")
    for row in range(12):
        with fits.open("whole.ar") as hdus:
            hdus["SUBINT"].data = hdus["SUBINT"].data[row : row + 1]
            hdus.writeto(f"pulses/pulse_{row + 5}.ar")  # These names are not in order of time.
    return "pulses"


def test_a_folder_of_single_pulses_is_measured_as_one_archive(run, folder):
    [whole] = run("whole.ar", "--per-pulse", "--json").results
    [joined] = run(folder, "--join", "--per-pulse", "--json").results
    assert len(joined["pulses"]) == 12
    for ours, theirs in zip(joined["pulses"], whole["pulses"]):
        assert ours["time"] == pytest.approx(theirs["time"])
        assert ours["indicators"]["entropy"] == pytest.approx(theirs["indicators"]["entropy"])
    result = measure(folder, "entropy", join=True, per_pulse=True)
    assert result.dm == pytest.approx(joined["indicators"]["entropy"]["dm"])
    assert len(result.checksums) == 12


def test_each_joined_file_gets_the_dm(run, folder):
    [result] = run(folder, "--join", "--per-pulse", "-O", "fixed", "--json").results
    written = {load(f"fixed/{name}").header_dm for name in os.listdir(folder)}
    assert list(written) == [pytest.approx(result["indicators"]["entropy"]["dm"])]


def test_files_that_are_not_one_train_of_pulses_are_refused(folder):
    simulate("other.ar", dm=DM, period=PERIOD, nchan=16, nbin=NBIN)
    for extra, words in ("whole.ar", "repeats a time of"), ("other.ar", "channels or bins"):
        with pytest.raises(MinentError, match=words):
            measure([folder, extra], join=True, per_pulse=True)
    os.mkdir("empty")
    with pytest.raises(MinentError, match="folder with no files"):
        measure("empty", join=True, per_pulse=True)


def test_the_csv_has_each_pulses_time_snr_and_flux(run, folder):
    [result] = run("whole.ar", "--per-pulse", "-i", "entropy", "--json").results
    text = run("whole.ar", "--per-pulse", "-i", "entropy", "--csv").out
    _, *rows = csv.DictReader(io.StringIO(text))
    for key in ("time", "snr", "flux"):
        expected = [pulse[key] for pulse in result["pulses"]]
        assert [float(row[key]) for row in rows] == pytest.approx(expected)


def test_the_error_of_a_tail_that_bursts_share_counts_once_in_their_mean():
    fields = {"nrow": 4, "snr": 200, "nchan": 64, "period": 0.4, "width": 0.01, "dm": 100}
    obs = simulate(mode="search", scattering=0.006, **fields)
    mean = measure(obs, "entropy", per_pulse=True)
    each = [pulse.indicators["entropy"] for pulse in mean.pulses]
    shared = mean["entropy"].details["err_shared"]
    own = sum(1 / (one.err**2 - shared**2) for one in each) ** -0.5
    scatter = max(mean["entropy"].details["chi2_red"], 1) ** 0.5
    assert len(each) == 4
    assert mean.err == pytest.approx(np.hypot(own * scatter, shared))
