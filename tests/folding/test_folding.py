"""Search-mode data of fast pulsars, folded with an ephemeris, a predictor or a period."""

from pathlib import Path

import numpy as np
import pytest

from compare import folding
from psr_minent import Observation, Result, measure
from psr_minent.numerics.dispersion import delay
from psr_minent.numerics.observatory import doppler_towards

from ..detect.made import assert_right
from ..search_files import as_bytes, filterbank
from .test_phases import needs_pint

MJD, SECONDS, SPIN = 60000.25, 12.0, 400.0123
TIGHT = folding.BINARY.replace("PB 0.083333", "PB 0.01")  # which bends within those seconds


def polyco_turns(seconds):
    minutes = seconds / 60
    return SPIN * seconds + 30 * minutes + 200 * minutes**2


def write_polyco(path, centres=(0.0,), span=1, name="1200-30"):
    """Blocks for `polyco_turns`, centred on these seconds after `MJD`."""
    blocks = []
    for centre in centres:
        terms = 0.0, 30 + 400 * centre / 60, 200.0
        blocks.append(
            f"{name} 25-FEB-23 60000.00 {MJD + centre / 86400:.11f} 20.0 0.1 -6.7\n"
            f"{123456789012 + polyco_turns(centre) % 1:.6f} {SPIN} 7 {span} 3 1400.000\n"
            + " ".join(f"{term:.17e}" for term in terms)
        )
    Path(path).write_text("\n".join(blocks) + "\n")
    return path


def saved(obs, path="a.fil"):
    """As an 8-bit filterbank from Parkes."""
    band = {"fch1": folding.FREQS[0], "foff": folding.FREQS[1] - folding.FREQS[0]}
    facts = {"source_name": "J1200-3000", "telescope_id": 4, "tstart": MJD, "tsamp": folding.TSAMP}
    return filterbank(path, as_bytes(obs.row(0).T), **band, **facts)


@needs_pint
def test_a_pulsar_in_a_tight_orbit_keeps_its_snr(run):
    Path("a.par").write_text(TIGHT)
    turns = folding.by_pint(Path("a.par"), MJD, SECONDS)
    path = saved(folding.pulsar(turns, MJD, 1, SECONDS, dm=20.3))
    [found] = run(path, "-E", "a.par", "-i", "entropy", "--json").results
    result = Result.from_dict(found)
    assert_right(result, 20.3)
    assert result.snr > 0.85 * folding.SNR and not result.warnings
    assert (result.header_dm, result.period_source) == (20, "ephemeris")
    period = 1 / turns.deriv()(SECONDS / 2)
    assert abs(result.best_period - period) < 4 * result.best_period_err
    assert abs(turns(result.arrival) % 1 - 0.5) < 0.03
    assert Path("a.par").read_text() == TIGHT


@pytest.mark.parametrize(("centres", "span"), [((5.0,), 1), ((-22.0, 35.0), 1)])
def test_a_polyco_folds_across_its_blocks(centres, span):
    obs = folding.pulsar(polyco_turns, MJD, 2, SECONDS)
    result = measure(obs, "entropy", predictor=write_polyco("p.dat", centres, span))
    assert_right(result, 20)
    assert result.snr > 0.85 * folding.SNR and not result.warnings
    assert result.period_source == "predictor"


def test_single_pulses_are_cut_along_the_predictor():
    obs = folding.pulsar(polyco_turns, MJD, 3, seconds=0.25)
    result = measure(obs, "entropy", predictor=write_polyco("p.dat"), per_pulse=True)
    turns = polyco_turns(np.array([pulse.time for pulse in result.pulses]))
    assert len(turns) > 90
    np.testing.assert_allclose(np.diff(turns), 1, atol=1e-4)
    assert abs(turns[0] % 1 - 0.5) < 0.03


def test_what_cannot_fold_the_data_is_refused(run, archive):
    path = saved(folding.pulsar(polyco_turns, MJD, 4, seconds=1.0))
    run(path, "-P", write_polyco("late.dat", (60.0,))).assert_one_line("late.dat", "does not span")
    run(path, "-P", write_polyco("b.dat", name="0437-47")).assert_one_line("b.dat", "is for 0437")
    Path("a.par").write_text(TIGHT)
    run(path, "-P", "a.par").assert_one_line("a.par", "-E")
    run(path, "-E", "missing.par").assert_one_line("missing.par")
    run(path, "-E", "a.par", "--period", 1).assert_one_line("choose one", status=2)
    undated = filterbank("b.fil", np.zeros((64, 32), "u1"), tstart=None)
    run(undated, "-E", "a.par").assert_one_line("b.fil", "start time")
    assert "-E is ignored" in run(archive, "-E", "a.par", "-i", "entropy").err


@pytest.mark.parametrize("given", ["apparent", "barycentric"])
def test_a_period_may_be_the_apparent_or_the_barycentric_one(given):
    mjd, seconds = 60100.25, 40.0
    doppler = doppler_towards(mjd, (180, -30), folding.Header(telescope="parkes").site)
    assert abs(doppler - 1) * SPIN * seconds > 1
    obs = folding.pulsar(lambda times: SPIN * doppler * times, mjd, 5, seconds)
    period = 1 / SPIN / (doppler if given == "apparent" else 1)
    result = measure(obs, "entropy", period=period, dm_range=(0, 50))
    assert_right(result, 20)
    assert result.snr > 0.85 * folding.SNR and result.period_source == given
    assert ("barycentric" in " ".join(result.warnings)) == (given == "barycentric")
    assert abs(result.best_period - 1 / SPIN / doppler) < 4 * result.best_period_err


def test_a_period_that_drifts_by_many_turns_is_found():
    obs = folding.pulsar(lambda times: SPIN * times + 9 * times / SECONDS, MJD, 6, SECONDS)
    result = measure(obs, "entropy", period=1 / SPIN, dm_range=(0, 50))
    assert_right(result, 20)
    assert abs(result.best_period - 1 / (SPIN + 9 / SECONDS)) < 4 * result.best_period_err


def test_a_drift_that_is_not_followed_gives_a_warning_and_no_period():
    obs = folding.pulsar(lambda times: SPIN * times + 0.3 * np.sin(times), MJD, 7, SECONDS)
    result = measure(obs, "entropy", period=1 / SPIN, dm_range=(0, 50))
    assert_right(result, 20)
    assert result.best_period is None and "could not follow" in result.warnings[0]


@pytest.mark.parametrize("samples", [25.0, 25.37])
def test_the_errors_of_many_folded_pulses_are_of_the_right_size(samples):
    period, pulls = samples * folding.TSAMP, []
    for seed in range(12):
        obs = folding.pulsar(lambda times: times / period, MJD, seed, seconds=3.0, dm=20 + seed)
        result = measure(obs, "entropy", period=period, dm_range=(10, 40), period_search="never")
        pulls.append((result.dm - 20 - seed) / result.err)
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.6


def test_one_giant_pulse_is_found_at_the_dm_of_the_ephemeris():
    obs = folding.pulsar(lambda times: 0 * times, MJD, 8, seconds=4.0)
    data = np.array(obs.row(0))
    for channel, lag in zip(data, delay(20, folding.FREQS, 1400) / folding.TSAMP):
        channel[20_000 + round(lag)] += 8
    giant = Observation(data, folding.FREQS, folding.TSAMP, mjd=obs.mjd, header=obs.header)
    result = measure(
        giant, "entropy", predictor=write_polyco("p.dat"), per_pulse=True, window=(1.9, 2.1)
    )
    assert_right(result, 20)
    assert max(result.pulses, key=lambda pulse: pulse.snr).time == pytest.approx(2, abs=2e-3)
