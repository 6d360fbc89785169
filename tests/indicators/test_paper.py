"""`entropy-paper` and `--clean paper`."""

import json
import subprocess
import sys

import numpy as np
import pytest

from psr_minent import Observation, load, measure, simulate
from psr_minent.indicators.paper.samples import median_and_std
from psr_minent.prepare.three_segments import clean_by_thirds

from ..conftest import DATA, assert_recovers
from ..detect import made

LISTING = DATA.parent / "reference" / "paper_listing.py"
GRIDS = [(25, 35, 0.01), (1, 60, 0.5), (29, 31.001, 0.002), (-5, 45, 0.05)]
RUN_LISTING = """
import json, runpy, sys, numpy as np
run, saved = runpy.run_path(sys.argv[1])["run"], np.load("waterfall.npz")
inputs = saved["data"].T, saved["freqs"], float(saved["tsamp"])
found = [run(*inputs, *grid) for grid in json.loads(sys.argv[2])]
print(json.dumps([[list(map(float, part)) for part in one] for one in found]))
"""


@pytest.mark.skipif(not LISTING.exists(), reason=f"the paper's listing is not at {LISTING}")
def test_matches_the_papers_listing(run):
    pytest.importorskip("pandas")
    simulate("a.fil", mode="filterbank", snr=150, nchan=48, nrow=2, bandwidth=-400)
    obs = load("a.fil")
    np.savez("waterfall", data=obs.row(0)[::-1], freqs=obs.freqs[0, ::-1], tsamp=obs.tsamp[0])
    output = subprocess.check_output(
        [sys.executable, "-c", RUN_LISTING, LISTING, json.dumps(GRIDS)]
    )
    for (low, high, step), (dms, curve, best) in zip(GRIDS, json.loads(output), strict=True):
        for names in ("entropy-paper", "entropy,entropy-paper"):
            ran = run(
                "a.fil",
                "-i",
                names,
                "--clean",
                "none",
                "--dm-range",
                low,
                high,
                "--dm-step",
                step,
                "--json",
                "--curves",
            )
            ours = ran.results[0]["indicators"]["entropy-paper"]
            assert ours["curve"]["dm"] == pytest.approx(dms, abs=1e-9)
            assert ours["curve"]["value"] == pytest.approx(curve, abs=1e-6)
            assert [ours["dm"], ours["low"], ours["high"]] == pytest.approx(best, abs=1e-9)


def test_entropy_of_a_waterfall_small_enough_to_work_out():
    data = np.ones((2, 200))
    data[0, 100], data[1, 90] = 30, 10  # aligned by a sweep of ten samples
    per_sample = 1e-3 * 2.41e-4 / (400**-2.0 - 800**-2.0)
    obs = Observation(data, [400, 800], 1e-3)
    span = (5.5 * per_sample, 15 * per_sample)
    curve = measure(obs, "entropy-paper", dm_range=span, dm_step=per_sample, clean="none")[
        "entropy-paper"
    ].curve
    apart = -(0.75 * np.log2(0.75) + 0.25 * np.log2(0.25))
    # The 0.1-bin offset puts the lowest channel one bin early, so 9.5 samples align, not 10.5.
    assert curve.values == pytest.approx([apart] * 4 + [0] + [apart] * 5, abs=1e-6)


@pytest.mark.parametrize("mode", ["fold", "search"])
@pytest.mark.parametrize("baseline", [0, -10, -500])
def test_runs_with_any_baseline(mode, baseline):
    sim = simulate(mode=mode, snr=200, nchan=32)
    obs = Observation(sim.row(0) + baseline, sim.freqs[0], sim.tsamp, period=sim.period)
    one = measure(obs, "entropy-paper", clean="none", dm_range=(20, 40))["entropy-paper"]
    assert one.status == "ok" and one.low <= one.dm <= one.high
    assert one.dm == pytest.approx(30, abs=0.5)


def test_noise_gives_no_dm():
    for seed in range(20):
        obs = simulate(mode="search", snr=0, nchan=64, nrow=2, seed=seed)
        assert measure(obs, "entropy-paper", dm_range=(20, 40), clean="none").dm is None


def chirp():
    """A bright sweep that is linear in frequency, of about the delay of DM 150."""
    late = np.arange(1024) - np.linspace(530, 300, 48)[:, None]
    return 8 * np.exp(-0.5 * (late / 1.5) ** 2)


def paper_on(data, **options):
    obs = Observation(made.noisy(data), made.FREQS, made.TSAMP)
    return measure(obs, "entropy-paper", **options)["entropy-paper"]


@pytest.mark.parametrize("per_pulse", [False, True])
@pytest.mark.parametrize("options", [{}, {"dm_range": (100, 200), "clean": "none"}])
def test_a_chirp_is_interference_and_a_burst_is_not(options, per_pulse):
    assert paper_on(chirp(), per_pulse=per_pulse, **options).status == "interference"
    burst = paper_on(made.burst(150, 0.3, 80), per_pulse=per_pulse, **options)
    assert burst.status == "ok" and burst.err_sys is not None
    assert burst.dm == pytest.approx(150, abs=2)


def test_a_chirp_does_not_borrow_the_verdict_on_a_burst():
    data = chirp() + made.burst(40, 0.7, 30)
    assert paper_on(data, dm_range=(20, 200)).status == "unconstrained"
    assert paper_on(data, dm_range=(20, 200), window=(0.6, 0.9)).dm == pytest.approx(40, abs=2)


def test_streamed_median_is_exact():
    for values in (np.random.default_rng(0).normal(size=2**21), np.arange(2**21 + 1) % 7):
        assert median_and_std(values) == pytest.approx((np.median(values), values.std()), rel=1e-12)


def test_three_segments_remove_interference_and_keep_a_dispersed_pulse():
    data = np.random.default_rng(0).normal(100, 1, (90, 600))
    pulse = np.arange(90), 400 - 3 * np.arange(90)
    data[pulse] += 30
    data[:, 50] += 30
    data[7] += 30
    cleaned = clean_by_thirds(data)
    assert (cleaned[:, 50] == np.median(data)).all() and (cleaned[7] == np.median(data)).all()
    assert np.count_nonzero(cleaned != data) <= 90 + 600
    assert np.count_nonzero(cleaned[pulse] > 120) == 89


@pytest.mark.parametrize("mode", ["fold", "search"])
def test_paper_cleaning_uncovers_the_pulse(mode):
    sim = simulate(mode=mode, dm=60, snr=100, nchan=64, nbin=256)
    data = sim.row(0).copy()
    data[:, 30] += 60
    obs = Observation(data, sim.freqs[0], sim.tsamp, period=sim.period, header_dm=55)
    assert measure(obs, "entropy", clean="none").status == "interference"
    assert_recovers(measure(obs, "entropy", clean="paper")["entropy"], 60)
