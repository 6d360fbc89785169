"""Arrays on the command line."""

import gzip
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from psr_minent import MinentError, Observation, load, measure, simulate, update_archive

from .. import array_files
from ..array_files import DEDISPERSED
from ..conftest import SMALL, assert_recovers, real
from ..search_files import FREQS, TSAMP


def entropy(ran):
    assert ran.status == 0, ran.err
    return ran.results[0]["indicators"]["entropy"]


@pytest.mark.parametrize(
    "write",
    [
        array_files.npz,
        array_files.fitburst,
        array_files.candidate,
        lambda path: array_files.candidate(path, reduced=False),
        array_files.catalogue_entry,
        array_files.beamformed,
    ],
)
def test_files_that_describe_themselves(write):
    write("burst")
    obs = load("burst")
    assert sorted(obs.freqs[0]) == pytest.approx(sorted(FREQS)) and obs.tsamp == pytest.approx(
        TSAMP
    )
    assert_recovers(measure(obs, "entropy")["entropy"], 200)


def test_the_other_facts_are_kept():
    array_files.npz("a")
    obs = load("a")
    assert (obs.source, obs.mjd, obs.position) == ("R1", 60000.5, (80, 33))
    array_files.fitburst("a", is_dedispersed=False)
    obs = load("a")
    assert (obs.header_dm, obs.removed_dm) == (195, 0)
    assert np.flatnonzero(obs.weights[0] == 0).tolist() == [1, 7]
    array_files.beamformed("a")
    assert load("a").header.coherent_dm == 199


def test_a_bare_array_is_described_by_options(run):
    array_files.npy("a.npy")
    Path("a.npy.gz").write_bytes(gzip.compress(Path("a.npy").read_bytes()))
    options = ["--freqs", 1500, 1200, "--tsamp", TSAMP, "--removed-dm", 195]
    found = entropy(run("a.npy.gz", *options, "-i", "entropy", "--json"))
    assert abs(found["dm"] - 200) < 4 * found["err"]
    same = measure(DEDISPERSED, "entropy", freqs=FREQS, tsamp=TSAMP, removed_dm=195)
    assert same.dm == pytest.approx(found["dm"], abs=1e-6)


def test_an_array_that_may_be_transposed_gets_a_warning():
    np.save("a.npy", DEDISPERSED.T)
    assert "transpose" in load("a.npy", freqs=(1500, 1200), tsamp=TSAMP).header.warnings[0]


def test_a_folded_array(run):
    sim = simulate(nrow=2, header_dm=0, **SMALL)
    np.save("a.npy", np.asfortranarray(np.asarray(sim.data).astype(">f8")))
    options = ["--freqs", *sim.freqs[0, [0, -1]], "--folded", "-i", "entropy", "--json"]
    for scale in (["--period", 0.1], ["--tsamp", 0.1 / 64]):
        ran = run("a.npy", *options, *scale)
        assert entropy(ran)["dm"] == pytest.approx(30, abs=1) and ran.err == ""
    with pytest.raises(MinentError, match="read but not updated"):
        update_archive("a.npy", 30.0)


@pytest.mark.parametrize(
    ("write", "options", "named"),
    [
        (array_files.npy, [], ["--freqs", "--tsamp"]),
        (array_files.npy, ["--freqs", 1, 2, "--folded"], ["--period"]),
        (lambda path: array_files.fitburst(path, dm=0.0), [], ["--removed-dm"]),
        (lambda path: array_files.fitburst(path, res_time=None), [], ["--tsamp"]),
        (lambda path: array_files.catalogue_entry(path, dm="None"), [], ["--removed-dm"]),
        (lambda path: np.savez(path, x=[1], y=[2]), [], ["no array named data"]),
        (lambda path: np.savez(path, np.ones((2, 4, 8, 16))), [], ["total intensity"]),
    ],
)
def test_a_missing_fact_is_named(run, write, options, named):
    write("a.npz")
    run("a.npz", *options).assert_one_line("a.npz", *named)


def test_no_pickle_is_run(run):
    class MakesDirectory:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    array_files.fitburst("a.npz", extra=MakesDirectory())
    np.save("a.npy", np.array([MakesDirectory()]))
    for name in ("a.npz", "a.npy"):
        run(name).assert_one_line(name, "mkdir")
    assert not Path("ran").exists()
    np.load("a.npy", allow_pickle=True)
    assert Path("ran").exists()


def test_other_hdf5_files(run, monkeypatch):
    with pytest.importorskip("h5py").File("a.h5", "w") as root:
        root["image"] = np.ones((3, 3))
    run("a.h5").assert_one_line("a.h5", "save its waterfall")
    monkeypatch.setitem(sys.modules, "h5py", None)
    run("a.h5").assert_one_line("a.h5", "pip install h5py")


def test_no_weights_are_equal_weights():
    assert (Observation(DEDISPERSED, FREQS, TSAMP, weights=None).weights == 1).all()


def test_a_real_candidate(run):
    pytest.importorskip("h5py")
    found = entropy(run(real("search/FRB180417_ASKAP_candidate.h5"), "-i", "entropy", "--json"))
    assert 474 < found["dm"] < 476 and found["status"] == "ok"


def test_a_real_folded_npz(run):
    found = entropy(run(real("scattered/B0823+26_LOFAR.npz"), "-i", "entropy", "--json"))
    assert found["dm"] == pytest.approx(19.474, abs=0.01)
