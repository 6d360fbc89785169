"""The search in period."""

import numpy as np
import pytest

from psr_minent import Observation, measure, plot, simulate

from .made import FREQS, assert_right, folded, noisy, pulsar

X = np.linspace(-0.5, 0.5, 12)


def period_of(drift):
    """Rows of arrays are consecutive turns, and each pulse is one period after the last."""
    return 0.3 * (1 + drift / (len(X) - 1))


@pytest.mark.parametrize(("drift", "header_dm"), [(1.0, 120), (-0.1, 120), (-1.0, None)])
def test_a_drifting_pulsar_is_found_as_precisely_as_a_still_one(drift, header_dm):
    still, moving = (folded(noisy(pulsar(120, 30, phases=d * X)), header_dm) for d in (0, drift))
    assert_right(moving, 120)
    assert moving.err < 1.3 * still.err
    assert abs(moving.best_period - period_of(drift)) < 3 * moving.best_period_err


def test_the_periods_error_is_of_the_right_size():
    results = [folded(noisy(pulsar(120, 30, phases=0.2 * X), seed), 120) for seed in range(25)]
    pulls = [(one.best_period - period_of(0.2)) / one.best_period_err for one in results]
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.4


def test_an_accelerating_pulsar_is_followed():
    result = folded(noisy(pulsar(120, 40, phases=0.3 * X + 1.5 * X**2)), 120)
    assert_right(result, 120)
    assert result.snr > 35 and "derivative" in result.warnings[0]


def test_scintles_do_not_turn_drift_into_dm():
    moving_scintle = np.exp(-0.5 * ((np.linspace(-0.5, 0.5, 48) - X[:, None]) / 0.25) ** 2)
    data = noisy(pulsar(120, 400, phases=0.05 * X) * moving_scintle[..., None])
    assert_right(folded(data, 120), 120)
    unaligned = folded(data, 120, period_search="never")
    assert unaligned.best_period is None and abs(unaligned.dm - 120) > 10 * unaligned.err


def test_rows_that_do_not_drift_are_left_as_they_are():
    data = noisy(pulsar(120, 50, phases=0 * X))
    searched, never = folded(data, 120), folded(data, 120, period_search="never")
    assert searched.indicators == never.indicators and searched.view.drift is None
    assert abs(searched.best_period - 0.3) < 3 * searched.best_period_err


@pytest.mark.parametrize("snr", [30, 300])
def test_search_mode_data_with_a_wrong_period(snr):
    obs = simulate(mode="search", dm=200, nrow=50, snr=snr, nchan=32, nbin=100, width=0.03)
    result = measure(obs, "entropy", period=0.1015, dm_range=(100, 300))
    assert_right(result, 200)
    assert abs(result.best_period - 0.1) < 4 * result.best_period_err < 4e-5
    assert result.period == 0.1015 and result.arrival == pytest.approx(0.05, abs=2e-3)


def test_the_figure_and_the_table_show_the_drift(run):
    data = noisy(pulsar(120, 80, phases=0.3 * X))
    figure = plot(measure(Observation(data, FREQS, period=0.3), "entropy"))
    [panel] = [axes for axes in figure.axes if axes.get_ylabel() == "Elapsed (s)"]
    assert np.ptp(panel.lines[0].get_xdata()) == pytest.approx(0.3, abs=0.02)
    np.savez("a.npz", data=data, freqs=FREQS, period=0.3)
    assert "Best period 0.308" in run("a.npz", "-i", "entropy").out
