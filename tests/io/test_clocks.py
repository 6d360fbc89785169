"""Time comes from the file's own clock: lost rows, and observations in several files."""

import tracemalloc

import numpy as np
import pytest

from psr_minent import MinentError, load, measure, simulate

from ..conftest import SMALL, assert_recovers
from ..search_files import TSAMP, as_bytes, bursts, filterbank, psrfits

BODY = as_bytes(bursts())
ROW = 64 * TSAMP
CENTRES = (np.arange(16) + 0.5) * ROW


def without(*gaps):
    expected = BODY.T.astype(float)
    for start, stop in gaps:
        expected[:, start:stop] = np.nan
    return expected


@pytest.mark.parametrize(
    ("rows", "offsets", "gaps"),
    [
        ([0, 1, 2, 5, *range(7, 16)], None, [(192, 320), (384, 448)]),
        ([0, 2, 1, *range(3, 16)], None, []),
        ([0, 1, 1, *range(2, 16)], None, []),
        (range(16), CENTRES * (np.arange(16) != 4), [(256, 320)]),
        (range(16), 0 * CENTRES, []),
        (range(16), CENTRES - ROW / 2, []),
        (range(16), CENTRES + np.resize([0, 3e-3, -2e-3], 16), []),
        (range(16), (CENTRES + 40000).astype("f4"), []),
    ],
    ids=["lost", "swapped", "repeated", "unwritten", "unset", "edges", "jitter", "rounded"],
)
def test_rows_go_where_their_offsets_put_them(rows, offsets, gaps):
    obs = load(psrfits("a.sf", BODY, rows=list(rows), offsets=offsets))
    np.testing.assert_array_equal(obs.row(0), without(*gaps))
    np.testing.assert_array_equal(obs.row(0, 200, 400), without(*gaps)[:, 200:400])
    assert ["missing" in warning for warning in obs.header.warnings] == [True] * bool(gaps)


def test_a_gap_of_part_of_a_row():
    obs = load(psrfits("a.sf", BODY, offsets=CENTRES + 0.01 * (np.arange(16) >= 8)))
    np.testing.assert_array_equal(obs.row(0), np.insert(without(), [512] * 10, np.nan, axis=1))


def test_clocks_that_cannot_be_believed():
    obs = load(psrfits("a.sf", BODY, offsets=CENTRES / 4))
    np.testing.assert_array_equal(obs.row(0), BODY.T)
    assert "end to end" in obs.header.warnings[0]
    with pytest.raises(MinentError, match="OFFS_SUB spreads"):
        load(psrfits("a.sf", BODY, offsets=CENTRES + 1e6 * (np.arange(16) > 8)))


def test_whole_split_and_gappy_agree():
    times = 0.2 + 0.5 * np.arange(5)
    body = as_bytes(bursts(2560, times=times, height=4))
    parts = [psrfits(f"{n}.sf", body, rows=range(8 * n, 8 * n + 8)) for n in (3, 0, 4, 2, 1)]
    lost = np.setdiff1d(range(40), [4, 12, 13, 24])  # three of them within sweeps

    def measured(source, **options):
        return measure(source, "entropy", period=0.5, per_pulse=True, **options)

    whole, split = measured(psrfits("whole.sf", body)), measured(parts, join=True)
    assert_recovers(whole["entropy"], 200)
    assert (split.dm, split.arrival, split.file) == (whole.dm, whole.arrival, "0.sf")
    assert split.mjd == pytest.approx(whole.mjd, abs=1e-11)
    gappy = measured(psrfits("gappy.sf", body, rows=lost))
    assert_recovers(gappy["entropy"], whole.dm, sigmas=2)
    for result in (whole, split, gappy):
        assert [pulse.time for pulse in result.pulses] == pytest.approx(times, abs=TSAMP)


OWN_START = {"offsets": CENTRES[:8], "primary": {"STT_OFFS": 8 * ROW}}
DATINGS = {
    "running clock": {},
    "no count": {"NSUBOFFS": 0},
    "own start": {**OWN_START, "NSUBOFFS": 0},
    "own start, running count": OWN_START,
    "count only": {"offsets": CENTRES[:8]},
    "edges": {"offsets": CENTRES[8:] - ROW / 2, "NSUBOFFS": 0},
    "no clock": {"offsets": 0 * CENTRES[:8]},
}


@pytest.mark.parametrize("dating", DATINGS)
def test_each_way_of_dating_a_file_joins(dating):
    psrfits("a.sf", BODY, rows=range(8))
    psrfits("b.sf", BODY, rows=range(8, 16), **DATINGS[dating])
    np.testing.assert_array_equal(load(["b.sf", "a.sf"], join=True).row(0), BODY.T)


def test_the_filling_of_a_last_row_gives_way_to_the_next_file():
    psrfits("a.sf", np.vstack([BODY[:448], np.zeros((64, 32), "u1")]), nsblk=128)
    psrfits("b.sf", BODY[448:], primary={"STT_OFFS": 0.448})
    np.testing.assert_array_equal(load(["a.sf", "b.sf"], join=True).row(0), BODY.T)


def test_filterbanks_join_across_midnight_and_a_gap():
    start = 60000 - 0.3 / 86400
    filterbank("a.fil", BODY[:500], tstart=start)
    filterbank("b.fil", BODY[537:], tstart=start + 0.537 / 86400)
    obs = load(["b.fil", "a.fil"], join=True)
    np.testing.assert_array_equal(obs.row(0, 490, 600), without((500, 537))[:, 490:600])
    assert obs.header.warnings == ("0.037 s are missing between the files, in a gap at 0.5 s",)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"source_name": "R2"}, "source"),
        ({"ibeam": 2}, "beam"),
        ({"fch1": 1501.0}, "band"),
        ({"tsamp": 2e-3}, "sample time"),
        ({"nchans": 16}, "band"),
        ({"src_dej": 110000.0}, "position"),
        ({"tstart": 60000.0}, "overlaps"),
        ({"tstart": 60000 + 0.4 / 86400}, "overlaps a.fil by 0.112 s"),
        ({"tstart": 60001.0}, "after a.fil ends"),
        ({"tstart": None}, "no start time"),
    ],
)
def test_files_that_do_not_belong_together(run, keys, cause):
    filterbank("a.fil", BODY[:512], src_dej=100000.0)
    filterbank("b.fil", BODY[512:], **{"tstart": 60000 + 0.512 / 86400, **keys})
    run("a.fil", "b.fil", "--join").assert_one_line("b.fil", cause)


def test_folded_files_are_not_joined_to_search_mode_ones(run, archive):
    simulate("b.ar", mode="search", **SMALL)
    run("b.ar", archive, "--join").assert_one_line("a.ar", "is folded")
    run(archive, "b.ar", "--join").assert_one_line("b.ar", "not folded")
    with pytest.raises(MinentError, match="join=True"):
        measure([archive, "b.ar"])


def test_the_command_line_suggests_joining_and_joins(run):
    psrfits("a.sf", BODY, rows=range(8))
    psrfits("b.sf", BODY, rows=range(8, 16))
    psrfits("other.sf", BODY, rows=range(8, 16), primary={"IBEAM": 2})
    assert "a.sf and b.sf look like parts" in run("b.sf", "a.sf", "-i", "entropy").err
    assert "--join" not in run("a.sf", "other.sf", "-i", "entropy").err
    [joined] = run("b.sf", "a.sf", "--join", "-i", "entropy", "--json").results
    assert joined["indicators"]["entropy"]["dm"] == pytest.approx(200, abs=2)
    assert run("info", "a.sf", "b.sf", "--join", "--json").results[0]["nbin"] == 1024


def test_memory_does_not_grow_with_the_number_of_files():
    body = np.tile(BODY, (8, 1))
    names = [filterbank(f"{n}.fil", body, tstart=60000 + n * 8.192 / 86400) for n in range(24)]

    def peak(count):
        tracemalloc.start()
        obs = load(names[:count], join=True)
        for start in range(0, obs.shape[2], 4096):
            obs.row(0, start, start + 4096)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(24) < peak(4) + body.nbytes
