"""Quick, seeded versions of the precision and error studies in compare/."""

import numpy as np
import pytest

from psr_minent import measure
from psr_minent.simulation import Simulation, folded

SHAPES = ("narrow", "double", "broad", "micro")


def draws(names, count, shapes=SHAPES, **fields):
    """(count, indicator) DM errors over the bound, and over the reported error."""
    found = []
    for seed in range(count):
        shape = shapes[seed % len(shapes)]
        sim = Simulation(
            dm=300 + 0.01 * seed, period=1.0, nchan=32, nbin=256, shape=shape, seed=seed, **fields
        )
        estimates = measure(folded(sim), names).indicators.values()
        each = [(one.dm, one.err) if one.status == "ok" else (np.nan, np.nan) for one in estimates]
        found.append(
            [((dm - sim.dm) / sim.cramer_rao_bound, (dm - sim.dm) / err) for dm, err in each]
        )
    return np.moveaxis(found, -1, 0)


def test_the_bound_is_the_textbook_one_for_a_gaussian():
    sim = Simulation(snr=50, width=0.02)
    arrival_error = np.sqrt(2) * (0.02 / 2.3548 * sim.period) / 50
    assert sim.cramer_rao_bound == pytest.approx(
        arrival_error / np.std(sim.freqs**-2 / 2.41e-4), rel=1e-3
    )


# At S/N 30 each spike of the microstructure is lost in the noise, though the bound counts it.
@pytest.mark.parametrize(
    ("snr", "limit", "shapes"),
    [(30, 1.5, SHAPES[:3]), (30, 3.0, SHAPES[3:]), (100, 1.3, SHAPES), (1000, 1.3, SHAPES)],
)
def test_entropy_is_near_the_bound(snr, limit, shapes):
    ratios, _ = draws(["entropy"], 80, shapes, snr=snr)
    assert np.sqrt(np.mean(ratios**2)) < limit


def test_entropy_errors_cover_the_truth():
    conditions = ({}, {"scintillation": 5}, {"occupancy": 0.3}, {"uneven_noise": 0.7})
    pulls = np.concatenate([draws(["entropy"], 120, snr=40, **fields)[1] for fields in conditions])
    assert 0.62 <= np.mean(abs(pulls) <= 1) <= 0.75


def test_the_other_errors_are_of_the_right_size():
    _, pulls = draws(
        ["snr", "phase", "svd", "power", "structure", "subband", "template"], 100, snr=150
    )
    # The 68th percentile of 100 draws scatters by 10%.
    assert np.quantile(abs(pulls), 0.683, axis=0) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("snr", [30, 100])
def test_entropy_aligns_drifting_sub_bursts_within_themselves(snr):
    _, pulls = draws(["entropy"], 16, ["triple"], snr=snr, drift=0.25)
    assert abs(pulls).max() < 5


def test_noise_is_declined_and_faint_pulses_are_not():
    assert np.isfinite(draws(["entropy"], 100, snr=0.0001)[0]).mean() <= 0.01
    assert np.isfinite(draws(["entropy"], 100, snr=15)[0]).mean() >= 0.95


def test_the_template_indicator_takes_the_highest_of_a_faint_pulses_peaks():
    band = {"freq": 2350, "bandwidth": 3300, "nchan": 256, "nbin": 1024, "period": 0.5}
    sim = Simulation(dm=100.5954135, header_dm=100, shape="micro", snr=10, seed=703004, **band)
    result = measure(folded(sim), "template")
    assert result.status == "ok" and abs(result.dm - sim.dm) < result.err
