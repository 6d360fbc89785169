"""Data whose owner subtracted the channels' mean from each spectrum."""

import numpy as np
import pytest

from .made import assert_right, folded, noisy, pulsar, searched


def filtered(data):
    return data - data.mean(axis=-2, keepdims=True)


def is_named(result):
    return any("zero-DM filtered" in warning for warning in result.warnings)


@pytest.mark.parametrize(("dm", "header_dm"), [(14, 14.2), (20, None), (60, 59)])
def test_the_pulse_is_restored(dm, header_dm):
    data = noisy(pulsar(dm, 200))
    plain, result = folded(data, header_dm), folded(filtered(data), header_dm)
    assert_right(result, dm)
    assert result.snr == pytest.approx(plain.snr, rel=0.1)
    assert is_named(result) and not is_named(plain)


def test_the_errors_hold_at_a_short_sweep():
    results = [folded(filtered(noisy(pulsar(14, 100), seed)), 14) for seed in range(16)]
    pulls = np.array([(result.dm - 14) / result.err for result in results])
    assert abs(pulls.mean()) < 0.75 and 0.5 < pulls.std() < 1.4


def test_a_filtered_time_series_with_an_uneven_bandpass():
    gains = np.linspace(0.7, 1.3, 48)[:, None]
    data = noisy(np.tile(pulsar(10, 40, period=0.128, width=0.015)[0], 20)) * gains
    result = searched(filtered(data), period=0.128)
    assert_right(result, 10)
    assert is_named(result)


def test_a_pulse_that_the_filter_took_most_of_is_unconstrained():
    result = folded(filtered(noisy(pulsar(4, 300))), 4)
    assert result.status == "unconstrained" and "zero-DM filter" in result.reason
