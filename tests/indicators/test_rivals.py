"""Errors where an indicator's curve has more than one optimum."""

import numpy as np
import pytest

from psr_minent import Observation, measure, simulate
from psr_minent.numerics.peak import DmGrid, error_reaching_rivals, find_peak

from ..detect import made


def two_wells(depth, scale):
    """The peak of -χ² × `scale`, with a 1σ of 0.1 at DM 10, and a rival at 12 that is worse."""

    def curve(dms):
        return -scale * np.minimum(((dms - 10) / 0.1) ** 2, ((dms - 12) / 0.1) ** 2 + depth)

    return find_peak(curve, DmGrid(centre=10, half_width=4, step=0.15))


@pytest.mark.parametrize("scale", [1e-6, 1e3])
@pytest.mark.parametrize(("depth", "expected"), [(1, 2), (40, 2), (150, 0.1), (1000, 0.1)])
def test_the_error_reaches_only_a_rival_that_is_about_as_good(depth, expected, scale):
    assert error_reaching_rivals(two_wells(depth, scale), 0.1) == pytest.approx(expected, rel=0.05)


def test_a_peak_that_falls_between_coarse_trials_is_not_its_own_rival():
    peak = find_peak(lambda dms: -((dms - 10.04) ** 2), DmGrid(centre=10, half_width=1, step=0.1))
    assert error_reaching_rivals(peak, 1e-3) == 1e-3


@pytest.mark.parametrize("name", ["entropy", "phase", "svd", "structure", "subband"])
def test_a_pulse_that_aligns_at_two_dms_has_an_error_that_spans_both(name):
    """Two narrow components of equal S/N are at DMs 48.5 and 51.5, and a broad one is between."""
    signal = made.pulsar(50, 60, width=0.02, phases=(0.75,), nbin=512)
    for dm, phase in ((48.5, 0.3), (51.5, 0.5)):
        signal += made.pulsar(dm, 60, width=0.002, phases=(phase,), nbin=512)
    obs = Observation(made.noisy(signal, seed=9), made.FREQS, period=0.3, header_dm=50)
    estimate = measure(obs, name)[name]
    assert estimate.status == "ok"
    assert abs(estimate.dm - 50) > 1 and 1.5 < estimate.err < 3.5


def test_structure_is_not_fooled_by_ripples_on_a_faint_broad_pulse():
    pulls = []
    for seed in range(80):
        obs = simulate(dm=100, shape="broad", snr=12, nchan=32, nbin=512, seed=seed)
        estimate = measure(obs, "structure")["structure"]
        if estimate.status == "ok":
            pulls.append(abs(estimate.dm - 100) / estimate.err)
    assert len(pulls) > 70
    assert np.count_nonzero(np.array(pulls) > 4) <= 1 and 0.4 < np.median(pulls) < 0.9
