"""Draws of the studies' generators in which RFI and a pulse are most alike."""

import pytest

from compare import hard_data, precision
from psr_minent import measure
from psr_minent.simulation import folded


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(100200, id="a chirp's tangent"),
        pytest.param(100308, id="red noise like a wide portrait"),
        pytest.param(100560, id="what a subtraction at DM 0 leaves"),
        pytest.param(200281, id="the track that blanking leaves in red noise"),
        pytest.param(100167, id="the end of a chirp"),
    ],
)
def test_rfi_alone_is_declined(seed):
    draw = hard_data.draw(seed)
    assert not draw.dms and measure(draw.obs, "entropy", **draw.options).status != "ok"


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(100975, id="periodic RFI with a hole in it"),
        pytest.param(101199, id="two blips at nearly one time"),
        pytest.param(101687, id="a chirp's tangent"),
    ],
)
def test_the_burst_is_found_behind_brighter_rfi(seed):
    draw = hard_data.draw(seed)
    result = measure(draw.obs, "entropy", **draw.options)
    assert result.status == "ok" and result.dm == pytest.approx(draw.dms[0], abs=4 * result.err)


def test_a_double_pulse_whose_components_are_equally_bright_is_no_chirp():
    sim = precision.simulation(("300-500 MHz, 32 × 256", "double", 30, 45), first_seed=0)[0]
    result = measure(folded(sim), "entropy")
    assert result.status == "ok" and result.dm == pytest.approx(
        sim.dm, abs=3 * sim.cramer_rao_bound
    )
