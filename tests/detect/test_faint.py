"""Faint pulses: the header is a strong prior, and a marginal detection is called so."""

from dataclasses import replace

import numpy as np
import pytest

from compare import hard_data
from psr_minent import MinentError, load, measure, simulate, update_archive, update_par

from ..conftest import SMALL
from .made import assert_right, folded, noisy, pulsar


def test_a_faint_alias_far_from_the_header_is_not_believed():
    draw = hard_data.draw(200249)
    result = measure(draw.obs, "entropy")
    assert result.status != "ok" or result.dm == pytest.approx(draw.dms[0], abs=1)


@pytest.mark.parametrize(("snr", "believed"), [(10.5, False), (30, True)])
def test_a_faint_pulse_is_no_narrower_than_its_channels_allow(snr, believed):
    data = noisy(pulsar(1500, snr, period=0.05, width=0.012))
    assert_right(folded(data, 1500, period=0.05), 1500)
    assert (folded(data, 52.3, period=0.05).status == "ok") == believed


@pytest.mark.parametrize(("snr", "marginal"), [(7, True), (12, False)])
def test_a_marginal_detection_is_called_marginal(snr, marginal):
    result = folded(noisy(pulsar(200, snr), seed=1), 200)
    assert_right(result, 200)
    assert any("marginal" in note for note in result.warnings) == marginal


def test_a_faint_dm_far_from_the_headers_is_written_only_by_force():
    simulate("a.ar", **SMALL | {"snr": 10.5, "dm": 30, "header_dm": 60})
    with open("a.par", "w") as file:
        file.write(f"PSRJ {load('a.ar').source}\nDM 60\n")
    result = measure("a.ar", "entropy")
    assert_right(result, 30)
    for write, name in ((update_archive, "a.ar"), (update_par, "a.par")):
        with pytest.raises(MinentError, match=r"far from its header's.*force=True"):
            write(name, result)
    assert load("a.ar").header_dm == 60
    assert update_archive("a.ar", replace(result, snr=20.0), "bright.ar") == result.dm
    assert update_archive("a.ar", result, force=True) == result.dm
    assert update_archive("a.ar", measure("a.ar", "entropy")) == pytest.approx(result.dm, abs=1)


@pytest.mark.parametrize("snr", [0, 20])
def test_two_blips_beside_the_pulse_do_not_set_its_dm(snr):
    data = noisy(pulsar(200, snr)[0])
    bright = pulsar(206, 1)[0]
    data[[8, 40]] += 60 * bright[[8, 40]] / np.linalg.norm(bright[8])
    result = folded(data, 200)
    assert {8, 40} <= set(result.cleaning.dropped_channels)
    if snr:
        assert_right(result, 200)
    else:
        assert result.status == "no_detection"


def test_spikes_at_dm_zero_do_not_draw_a_pulse_with_a_short_sweep():
    common = 0.15 * np.random.default_rng(0).normal(size=1024)
    assert_right(folded(noisy(pulsar(2, 45, width=0.006, nbin=1024)[0]) + common, 2), 2)


@pytest.mark.parametrize(
    ("rfi", "header_dm", "believed"), [(0, 160, True), (100, 200, True), (100, 160, False)]
)
def test_a_faint_signal_behind_rfi_needs_the_header_to_bear_it_out(rfi, header_dm, believed):
    data = noisy(pulsar(200, 9) + pulsar(0, rfi, phases=(0.8,)), seed=1)
    assert (folded(data, header_dm).status == "ok") == believed
