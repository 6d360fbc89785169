"""`--join` of search-mode files that split one observation by channels."""

import numpy as np
import pytest

from psr_minent import load, measure

from ..search_files import FREQS, TSAMP, as_bytes, bursts, filterbank

BODY = as_bytes(bursts())


def part(path, channels, samples=slice(0, None), body=BODY, late=0.0):
    start = 60000 + (samples.start * TSAMP + late) / 86400
    return filterbank(path, body[samples, channels], fch1=FREQS[channels][0], tstart=start)


def test_files_split_by_channels_and_in_time_give_the_whole(run):
    names = [
        part("c.fil", slice(12, 32), slice(0, 600)),
        part("a.fil", slice(0, 12)),
        part("b.fil", slice(12, 32), slice(600, None)),
    ]
    obs = load(names, join=True)
    np.testing.assert_array_equal(obs.row(0), BODY.T)
    np.testing.assert_allclose(obs.freqs[0], FREQS)
    whole = measure(filterbank("whole.fil", BODY), "entropy")
    [joined] = run(*names, "--join", "-i", "entropy", "--json").results
    assert joined["indicators"]["entropy"]["dm"] == pytest.approx(whole.dm, abs=1e-3)


def test_bands_that_are_stored_alike_give_the_whole():
    joined = measure([part("a.fil", slice(0, 16)), part("b.fil", slice(16, 32))], join=True)
    assert joined.dm == pytest.approx(measure(filterbank("whole.fil", BODY)).dm, abs=1e-6)


def test_a_band_that_starts_between_samples_is_placed_by_its_clock():
    late = 20.4 * TSAMP
    early, delayed = (as_bytes(bursts(times=(0.4 - lag,), height=12)) for lag in (0, late))
    names = (
        part("a.fil", slice(0, 16), body=early),
        part("b.fil", slice(16, 32), body=delayed, late=late),
    )
    result = measure(names, "entropy", join=True)
    assert result.status == "ok" and abs(result.dm - 200) < 4 * result.err < 0.3


def test_channels_that_two_bands_share_count_once():
    obs = load([part("a.fil", slice(0, 20)), part("b.fil", slice(16, 32))], join=True)
    np.testing.assert_allclose(obs.freqs[0, obs.weights[0] > 0], FREQS)
    assert "4 repeated channels" in obs.header.warnings[0]
