"""What timing programmes meet: changing scattering, modes, interpulses, and bands that disagree."""

from dataclasses import replace
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from compare import hard_series
from psr_minent import Observation, simulate
from psr_minent.portrait.broadening import Broadening
from psr_minent.series.output.figures import series_figure
from psr_minent.series.records import reduce_archive
from psr_minent.series.scattering.hidden_delay import hidden_delay_error
from psr_minent.series.settings import SeriesOptions

from ..portrait import scattered
from .epochs import LOW, PULSAR, fields, pulls, reduced, series_of

TAUS = 0.03 * np.exp([0.2, -0.2, 0.1, -0.3, 0.3, -0.1, 0.0, 0.15])


def study_series(name, snr, seed=0, count=8):
    """Measure the first epochs of a case of the errors' study. Return that, and the true DMs."""
    [case] = [case for case in hard_series.CASES if case.name == name]
    epochs = list(islice(hard_series.epochs(case, snr, seed), count))
    observations = [Observation(**band) for epoch in epochs for band in epoch.bands]
    archives = [reduce_archive(obs, SeriesOptions()) for obs in observations]
    return series_of(archives), np.array([epoch.dm for epoch in epochs])


@pytest.fixture(scope="module")
def changing():
    return [reduced(n, snr=300, scattering=tau, evolution=0.5) for n, tau in enumerate(TAUS)]


def test_each_epoch_gets_its_scattering_time(changing):
    series = series_of(changing)
    members = [epoch.members[0] for epoch in series.epochs]
    taus, errors = np.array([(member.tau, member.tau_err) for member in members]).T
    true = TAUS * PULSAR["period"] * (members[0].tau_freq / 1400) ** -4
    assert taus.mean() == pytest.approx(true.mean(), rel=0.25)
    assert np.all(abs(taus - true * taus.mean() / true.mean()) < 4 * errors + 0.03 * taus)
    assert abs(pulls(series, 30)).max() < 3
    assert series.to_dict()["epochs"][0]["bands"][0]["tau"] == taus[0]
    drawn_taus = series_figure(series).axes[1].lines[0].get_ydata()
    assert drawn_taus / taus == pytest.approx(1e3) and members[0].screen == "thin"


def test_the_user_overrules_the_weighing(changing):
    held = series_of(changing, vary_scattering="never")
    assert not any(epoch.members[0].tau for epoch in held.epochs)
    dms = [[epoch.dm_bary for epoch in series.epochs] for series in (held, series_of(changing))]
    assert np.std(dms[0]) > 2 * np.std(dms[1])
    assert abs(pulls(held, 30)).max() < 3  # the change of shape has widened the errors

    steady = [reduced(n, snr=100, scattering=0.03) for n in range(5)]
    weighed, freed = (series_of(steady, vary_scattering=way) for way in ("auto", "always"))
    assert weighed.epochs[0].members[0].tau_ratio is None and not weighed.warnings
    assert freed.epochs[0].members[0].tau_ratio == pytest.approx(1, abs=0.3)
    plain = series_of(steady, vary_scattering="never")
    assert weighed.epochs[0].err < 1.1 * plain.epochs[0].err
    assert freed.epochs[0].err > weighed.epochs[0].err


def test_another_mode_widens_its_own_errors_and_not_the_others():
    def other_mode(number):
        obs = simulate(**fields(number, site=None, snr=600))
        bright = simulate(**fields(number + 50, site=None, snr=3000, mjd=obs.mjd, dm=30))
        extra = np.roll(bright.row(0), -4, axis=1) * (obs.freqs[0][:, None] / 1400) ** -6 / 70
        return reduce_archive(replace(obs, data=obs.row(0) + extra), SeriesOptions())

    usual = [reduced(n, snr=600) for n in range(6)]
    mixed = [*usual, other_mode(6), other_mode(7)]
    series, alone = series_of(mixed), series_of(usual)
    assert abs(pulls(series, 30)).max() < 3 and not series.warnings
    assert [bool(epoch.notes) for epoch in series.epochs] == [False] * 6 + [True] * 2
    assert "shape differs" in series.epochs[7].notes[0]
    assert 30 - series.epochs[7].dm_bary > 4 * alone.epochs[0].err
    held = series_of(mixed, vary_scattering="never")
    assert held.epochs[0].err == pytest.approx(alone.epochs[0].err, rel=0.1)


def with_changed_index(number, change):
    """An epoch of a blended pair, one of which has its spectral index changed by this much."""
    components = ((0.0, 0.04, 1.0, 0.0), (0.02, 0.04, 0.5, change))
    obs = scattered.observe(snr=200, components=components, seed=number)
    obs = replace(obs, mjd=58000.0 + number, header=replace(obs.header, file=f"{number}.ar"))
    return reduce_archive(obs, SeriesOptions())


def test_a_mode_that_hardly_shows_in_the_shape_is_within_the_errors():
    series = series_of(with_changed_index(n, 1.6 * (n == 3)) for n in range(8))
    usual_err = series.epochs[0].err
    assert abs(series.epochs[3].dm_bary - series.zero_point.dm) > 5 * usual_err
    assert abs(pulls(series, scattered.DM)).max() < 3
    assert series.epochs[3].notes == ("it may be in another mode, and the error allows for that",)
    steady = series_of(with_changed_index(n, 0.0) for n in range(8))
    assert usual_err == pytest.approx(steady.epochs[0].err, rel=0.15)


def test_a_lone_change_of_dm_that_no_mode_could_hide_keeps_its_error():
    series = series_of(reduced(n, 30 + 0.1 * (n == 3)) for n in range(8))
    assert series.epochs[3].err < 1.5 * series.epochs[0].err


@pytest.mark.parametrize("seed", range(3))
def test_an_equal_interpulse_loses_no_epoch(seed):
    series, dms = study_series("an equal interpulse", 40, seed, count=6)
    assert len(series.epoch_dms()) == 6 and abs(pulls(series, dms)).max() < 3.5


def test_a_new_receiver_makes_no_step_beyond_the_errors():
    profile = {"shape": "double", "width": 0.12, "evolution": 0.0, "scattering": 0.02, "snr": 1000}
    old = [reduced(n, **profile) for n in range(4)]
    new = [reduced(n, bandwidth=1200, nchan=48, **profile) for n in range(4, 8)]
    series = series_of(old + new)
    assert len(series.template.receiver_starts) == 2 and "where they overlap" in series.warnings[0]
    assert abs(pulls(series, 30)).max() < 3
    # Each zero point alone is far less sure than the overlap makes their difference.
    assert series.epochs[0].err < 1.5 * series.epochs[0].members[0].err


def test_a_band_that_disagrees_with_its_epoch_is_said_to():
    archives = [reduced(n) for n in range(5)]
    archives += [reduced(n + 20, 30 + 0.03 * (n == 2), mjd=58000 + 41 * n, **LOW) for n in range(5)]
    series = series_of(archives)
    assert abs(pulls(series, 30)).max() < 3
    assert ["bands disagree" in " ".join(epoch.notes) for epoch in series.epochs].count(True) == 1
    assert (
        min(member.err for member in series.epochs[2].members) > 0.015
    )  # which goes with its TOAs
    assert series.epochs[2].err > 0.015 > 20 * series.epochs[1].err


def test_one_discordant_archive_does_not_set_the_zero_point():
    usual = [reduced(n) for n in range(6)]
    series = series_of([*usual, reduced(20, 30.05, mjd=58000.0, **LOW)])
    assert "bands disagree: 20.ar" in series.warnings[0]
    alone = series_of(usual).zero_point
    assert abs(series.zero_point.dm - alone.dm) < alone.err / 2
    assert alone.err < series.zero_point.err < 2 * alone.err
    agreeing = series_of([*usual, reduced(20, 30, mjd=58000.0, **LOW)]).zero_point
    assert alone.err / 2 < agreeing.err < alone.err


def test_a_noise_diode_does_not_name_the_series():
    diode = reduced(0, 0.001, source="J0000+0000_R")
    assert series_of([diode, reduced(1), reduced(2)]).source == "J0000+0000"


def test_a_bright_epoch_beside_a_faint_one_keeps_its_precision():
    profile = {"shape": "micro", "evolution": 1.0, "scintillation": 2}
    archives = [reduced(0, snr=1000, **profile), reduced(1, snr=25, **profile)]
    weighed, held = series_of(archives), series_of(archives, vary_scattering="never")
    assert weighed.epochs[0].err == pytest.approx(held.epochs[0].err, rel=0.1)


@pytest.mark.parametrize("slope", [0.0, 0.004])
def test_dms_that_follow_the_scattering_time_get_that_as_an_error(slope):
    rng = np.random.default_rng(0)
    log_tau_ratios = rng.normal(0, 0.2, 30)
    walk = np.cumsum(rng.normal(0, 3e-4, 30))
    tail = Broadening(1400, 0.01, -4)
    record = replace(reduced(0).record, position=None)
    fits = {
        replace(record, mjd=58000.0 + n): SimpleNamespace(dm=dm + slope * x, log_tau_ratio=x)
        for n, (dm, x) in enumerate(zip(walk, log_tau_ratios))
    }
    err = hidden_delay_error(fits, tail)
    assert err == pytest.approx(slope, abs=4e-4 if slope else 1e-4)
