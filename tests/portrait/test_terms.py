"""One entry in the table of terms serves both the main command and a series."""

from dataclasses import replace

import numpy as np
import pytest

from psr_minent import measure, measure_series
from psr_minent.portrait.terms import TERMS, Term, TermPrior

from .scattered import DM, observe

NCHAN = 32
IS_UPPER = np.arange(NCHAN) >= 19


def series_with(late, spoilt=(2,), **fields):
    """A series of six epochs. In the `spoilt` ones, the channels are `late` by these turns."""
    epochs = (observe(late=late * (n in spoilt), seed=n, **fields) for n in range(6))
    return measure_series(replace(obs, mjd=58000.0 + n) for n, obs in enumerate(epochs))


def sigmas_off(series, number):
    """By how many of its errors an epoch's DM differs from those of the rest."""
    dms = [epoch.dm_bary for epoch in series.epochs]
    return abs(dms[number] - np.median(dms)) / series.epochs[number].err


@pytest.mark.parametrize("step", [0.003, 0.02, 0.2])
def test_the_main_command_and_a_series_both_fit_a_step(step):
    result = measure(observe(late=step * IS_UPPER), "entropy")
    assert abs(result.dm - DM) < 3 * result.err and "has a delay" in result.warnings[0]

    series = series_with(step * IS_UPPER)
    assert sigmas_off(series, 2) < 3 and series.epochs[2].err < 3 * series.epochs[0].err
    assert ["a step in" in " ".join(epoch.notes) for epoch in series.epochs].count(True) == 1


def test_a_step_in_half_of_the_epochs_is_fitted_in_all():
    series = series_with(0.008 * IS_UPPER, spoilt=(3, 4, 5), snr=40)
    assert all("a step in" in epoch.notes[-1] for epoch in series.epochs)
    assert max(sigmas_off(series, number) for number in range(6)) < 3


def test_a_step_that_all_epochs_share_leaves_their_changes_as_they_are():
    series = series_with(0.003 * IS_UPPER, spoilt=range(6))
    assert max(sigmas_off(series, number) for number in range(6)) < 3


def test_a_new_delay_needs_only_its_entry(monkeypatch):
    def ripple(freqs):
        return np.sin(freqs / 90)

    late = 0.002 * ripple(observe().freqs[0])

    def measured():
        result = measure(observe(late=late), "scatter")
        return result["scatter"], series_with(late)

    _, unaware = measured()
    entry = Term(TermPrior(0.1), lever=lambda portrait: ripple(portrait.freqs))
    monkeypatch.setitem(TERMS, "ripple", entry)
    estimate, aware = measured()

    def miss(series):
        return sigmas_off(series, 2) * series.epochs[2].err

    assert miss(aware) < min(3 * aware.epochs[2].err, miss(unaware) / 3)
    assert abs(estimate.dm - DM) < 2 * estimate.err_total
