"""Each kind of RFI, put straight to the function that deals with it."""

import numpy as np
import pytest

from psr_minent import Observation
from psr_minent.detect.rfi.bad_channels import (
    channel_snrs,
    find_blip_channels,
    measure_channel_excess,
)
from psr_minent.detect.rfi.bad_rows import RowOutliers
from psr_minent.detect.rfi.chirps import blank_chirp, find_chirp
from psr_minent.detect.rfi.zero_dm_fit import compare_with_zero_dm
from psr_minent.detect.rfi.zero_dm_subtraction import subtract_zero_dm, subtract_zero_dm_off_pulse
from psr_minent.model.fit import fit_pulse
from psr_minent.prepare.stack import stack_rows

from .made import FREQS, lags, noisy, pulsar, with_snr

DM = 60.0
PERIOD = 0.3
PHASES = np.arange(128) / 128


def stacked(data, dm):
    obs = Observation(data, FREQS, period=PERIOD)
    return obs, stack_rows(obs, dm, obs.weights)


def fitted(data, dm=DM):
    _, stack = stacked(data, dm)
    return fit_pulse(stack.scan, stack.freqs, stack.weights)


def refitted(scan, pulse):
    return fit_pulse(scan, pulse.freqs, pulse.weights)


def snr_at_zero_dm(pulse):
    return compare_with_zero_dm(pulse).zero_dm_only_snr


def test_loud_and_dead_channels_show_in_the_variance():
    data = noisy(pulsar(DM, 40))
    data[0, 10] *= 3
    data[0, 30] *= 0.05
    shown, _ = measure_channel_excess(fitted(data))
    assert np.flatnonzero(shown > 1).tolist() == [10, 30]
    assert shown[10] == pytest.approx(9, rel=0.5)
    assert shown[30] == np.inf


@pytest.mark.parametrize(
    "rfi", [2 * np.sin(4 * np.pi * PHASES), 9.0 * (PHASES == 0)], ids=["ripple", "spike"]
)
def test_ripple_and_spikes_are_found_though_the_variance_hides_them(rfi):
    data = noisy(pulsar(DM, 40))
    data[0, 20] += rfi
    shown, hidden = measure_channel_excess(fitted(data))
    assert np.all(shown == 1)
    assert np.flatnonzero(hidden > 1).tolist() == [20]


def test_blips_on_the_track_are_told_from_a_broad_band_pulse():
    signal = pulsar(DM, 10)
    signal[0, [5, 40]] *= 20
    is_blip, _ = find_blip_channels(channel_snrs(fitted(noisy(signal))))
    assert np.flatnonzero(is_blip).tolist() == [5, 40]

    is_blip, _ = find_blip_channels(channel_snrs(fitted(noisy(pulsar(DM, 200)))))
    assert not is_blip.any()


def test_bad_rows_and_profiles_are_dropped_and_a_giant_pulse_is_kept():
    signal = pulsar(DM, 60, phases=[0.4] * 12)
    signal[2] *= 8
    signal[5] += pulsar(0, 40, phases=[0.9])[0]
    data = noisy(signal)
    data[8, 17] *= 6
    obs, stack = stacked(data, DM)
    outliers = RowOutliers(obs, stack)
    assert outliers.is_suspect[2].any()

    expected = np.ones((12, len(FREQS)))
    expected[5] = 0
    expected[8, 17] = 0
    np.testing.assert_array_equal(outliers.weight_factors(fitted(data)), expected)


def test_a_signal_at_dm_0_is_subtracted_and_the_pulse_is_kept():
    clean = fitted(noisy(pulsar(DM, 40)))
    assert subtract_zero_dm(clean, clean) is None

    dirty = fitted(noisy(pulsar(DM, 40) + pulsar(0, 60, phases=[0.8])))
    scan, error_inflation = subtract_zero_dm(dirty, clean)
    cleaned = refitted(scan, dirty)
    assert snr_at_zero_dm(dirty) > 40
    assert snr_at_zero_dm(cleaned) < 5
    assert cleaned.snr == pytest.approx(clean.snr, rel=0.1)
    assert 1 < error_inflation < 1.5


def test_beside_a_short_sweep_only_the_off_pulse_is_cleaned():
    dm = 4.0
    data = noisy(pulsar(dm, 100))
    clean = fitted(data, dm)
    data += 0.5 * np.random.default_rng(1).normal(size=len(PHASES))  # All channels share this.
    dirty = fitted(data, dm)
    assert subtract_zero_dm(dirty, dirty) is None

    scan = subtract_zero_dm_off_pulse(dirty, dm)

    def rfi_power(scan):
        difference = scan.at(0.0).spectra - clean.scan.at(0.0).spectra
        return np.sum(abs(difference.sum(axis=0)) ** 2)

    assert rfi_power(scan) < 0.6 * rfi_power(dirty.scan)
    assert refitted(scan, dirty).snr == pytest.approx(clean.snr, rel=0.1)


def test_a_straight_sweep_is_a_chirp_and_is_blanked():
    dm = 150.0
    assert find_chirp(fitted(noisy(pulsar(dm, 60)), dm)) is None

    straight = np.linspace(lags(dm).max(), 0, len(FREQS))[:, None] / PERIOD
    offsets = (PHASES - straight + 0.5) % 1 - 0.5
    pulse = fitted(noisy(with_snr(np.exp(-0.5 * (offsets / 0.012) ** 2), 60))[None], dm)
    chirp = find_chirp(pulse)
    assert chirp.snr > pulse.snr > 20
    assert refitted(blank_chirp(pulse.scan, pulse.freqs, chirp), pulse).snr < 5
