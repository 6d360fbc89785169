"""`--descatter` and `scatter` as a user meets them: options, bursts, single pulses and output."""

import csv
import io

import numpy as np
import pytest

from psr_minent import measure, plot, simulate

from ..portrait.scattered import DM, observe

SCATTERED = {"scattering": 0.02, "freq": 800, "nchan": 32, "nbin": 256}


def test_never_keeps_the_bias_and_reports_it():
    result = measure(observe(tau=0.02), "entropy", descatter="never")
    assert result.scattering.established and not result.scattering.undone
    assert result.dm - DM > 10 * result.err
    assert 0.8 < result["entropy"].err_sys / (result.dm - DM) < 2  # it reaches the furthest screen


def test_always_undoes_a_tail_that_is_not_established():
    faint = (observe(snr=35, tau=0.005, seed=seed) for seed in range(20))
    obs = next(one for one in faint if not measure(one, "entropy").scattering.established)
    auto, always = (measure(obs, "entropy,scatter", descatter=word) for word in ("auto", "always"))
    assert not auto.scattering.undone and always.scattering.undone
    assert always.dm < auto.dm and always.err > 1.5 * auto.err
    assert always.dm == pytest.approx(auto["scatter"].dm, abs=auto.err)


def test_scatter_is_honest_on_plain_pulses():
    found = [measure(observe(seed=seed), "scatter")["scatter"] for seed in range(20)]
    pulls = np.array([abs(one.dm - DM) / one.err for one in found])
    assert pulls.max() < 3 and np.median(pulls) > 0.2


def test_entropy_does_not_depend_on_the_other_indicators():
    obs = observe(tau=0.02)
    assert measure(obs, "entropy")["entropy"] == measure(obs, "scatter,entropy")["entropy"]


def test_a_burst_in_search_mode():
    result = measure(simulate(mode="search", dm=60, snr=300, **SCATTERED), "entropy,scatter")
    assert result.scattering.tau == pytest.approx(0.002, rel=0.15)
    for one in result.indicators.values():
        assert abs(one.dm - 60) < 3.5 * one.err_total


def test_single_pulses_are_descattered_with_their_sum():
    obs = simulate(nrow=30, snr=200, **SCATTERED)
    result = measure(obs, "entropy,scatter", per_pulse=True)
    biased = measure(obs, "entropy", descatter="never")
    for name, mean in result.indicators.items():
        assert abs(mean.dm - 30) < 3.5 * mean.err < biased.dm - 30
        assert mean.details["chi2_red"] == pytest.approx(1, abs=0.6)
        assert mean.err == pytest.approx(result.stacked[name].err, rel=0.25)


def test_the_table_and_csv_say_so(run):
    simulate("tail.ar", snr=300, **SCATTERED)
    simulate("plain.ar", snr=300, nchan=32, nbin=256)
    text = run("tail.ar", "-i", "entropy").out
    assert "err_total" in text and "ms at 800 MHz" in text and "undone for entropy" in text
    assert "not undone" in run("tail.ar", "-i", "entropy", "--descatter", "never").out
    assert "Scattering" not in run("plain.ar", "-i", "entropy").out
    assert "not established" in run("plain.ar", "-i", "scatter").out
    tail, plain = csv.DictReader(io.StringIO(run("tail.ar", "plain.ar", "-i", "svd", "--csv").out))
    assert float(tail["tau"]) == pytest.approx(0.002, rel=0.15) and not plain["tau"]


def test_the_figure_shows_a_tail_until_it_is_undone():
    obs = observe(tau=0.02, snr=500)
    undone, kept = (measure(obs, "entropy", descatter=word) for word in ("auto", "never"))
    assert np.nanmax(abs(undone.view.residual)) < 5 < np.nanmax(abs(kept.view.residual)) / 2
    found = undone.view.arrivals
    assert found.times[0] - found.times[-1] > 20 * found.errs[0]  # the tail delays low frequencies
    assert abs((found.times - found.model) / found.errs).max() < 4
    titles = [axes.get_title() for axes in plot(undone).axes]
    assert "Arrival times" in titles and any("τ" in title for title in titles)
