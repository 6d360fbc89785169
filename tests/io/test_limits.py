"""Limits hold before the work, and no parser hangs, crashes or fills the memory."""

import pickle
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest

from psr_minent import MinentError, load, measure, simulate
from psr_minent.detect import search
from psr_minent.io.arrays import pickled
from psr_minent.io.par.parfile import parse_number

from ..conftest import SMALL, assert_recovers

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on a process")
BAND = {"freqs": (1500, 1200)}


def refusal_and_peak(path, **reading):
    """The error that reading gives, and the most bytes that it held."""
    tracemalloc.start()
    try:
        with pytest.raises(MinentError) as refusal:
            load(path, **reading)
        return str(refusal.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@linux
def test_fuzzed_files_give_a_result_or_a_clear_error():
    pytest.importorskip("h5py")
    done = subprocess.run(
        [sys.executable, "-m", "tests.fuzz", "100", "1"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("of 100 refused") > 25


def test_a_long_word_is_not_a_number():
    assert parse_number("9" * 10**6 + "x") is None  # a pattern that backtracks would take hours


def doubling(levels):
    """A tuple of two references to a tuple of two references to ..."""
    return b"K\x01" + b"q\x00h\x00\x86" * levels


BOMBS = {
    "a key that takes 2**60 steps to hash": b"}" + doubling(60) + b"K\x01s.",
    "a value of 2**60 items": doubling(60) + b".",
    "a key nested 500,000 deep": b"})" + b"\x85" * 500_000 + b"K\x01s.",
    "a value nested 500,000 deep": b")" + b"\x85" * 500_000 + b".",
    "a list that holds itself": b"]q\x00h\x00a.",
    "one long text, many times": pickle.dumps(["x" * 2**20] * 2**14, 2),
    "a set": pickle.dumps({1, 2}, 4),
}


@linux
@pytest.mark.parametrize("name", BOMBS)
def test_a_pickle_that_would_hang_or_crash_python_is_refused(name):
    from ..fuzz import npz_with_pickle

    npz_with_pickle("a.npz", b"\x80\x02" + BOMBS[name])
    with pytest.raises(MinentError, match="pickle"):
        load("a.npz")


@pytest.mark.parametrize("protocol", range(5))
def test_plain_data_come_back_from_any_protocol(protocol):
    shared = [1.5, -(2**70), None, True]
    plain = {"a": shared, "b": shared, 3: {"text": "σ", "bytes": b"\x00\xff"}}
    arrays = np.asfortranarray(np.arange(6, dtype=">f4").reshape(2, 3)), np.int16(7)
    found, (array, number) = pickled.loads(pickle.dumps((plain, arrays), protocol))
    assert found == plain and number == 7 and np.array_equal(array, arrays[0])


@pytest.mark.parametrize(
    ("shape", "words"), [((100, 200_000), "200000 channels"), ((500_000, 1000), "over the limit")]
)
def test_an_hdf5_array_is_refused_by_its_shape(shape, words):
    with pytest.importorskip("h5py").File("a.h5", "w") as root:
        root.create_dataset("data_freq_time", shape, "f4", chunks=True)
        root.attrs.update(dm=100.0, fch1=1500.0, foff=-0.001, tsamp=1e-3)
    message, peak = refusal_and_peak("a.h5")
    assert words in message and peak < 1e7


def test_a_folded_array_with_too_many_bins_is_refused_unread():
    np.save("a.npy", np.zeros((2, 2**22 + 1), "f4"))
    message, peak = refusal_and_peak("a.npy", folded=True, period=1.0, **BAND)
    assert "4194305 bins, over the limit" in message and peak < 1e7


def test_an_npzs_small_arrays_have_to_be_small():
    with zipfile.ZipFile("a.npz", "w", zipfile.ZIP_DEFLATED) as packed:
        for key, shape in (("data", (8, 64)), ("freqs", 2**22)):
            with packed.open(f"{key}.npy", "w") as member:
                np.save(member, np.zeros(shape))
    message, peak = refusal_and_peak("a.npz", tsamp=1e-3)
    assert "freqs of shape" in message and peak < 1e7


def test_a_profile_with_more_harmonics_than_the_search_holds_at_once(monkeypatch):
    monkeypatch.setattr(
        search, "_MAX_HELD_TRIAL_HARMONICS", 4
    )  # as 2**22 bins are to the true limit
    assert_recovers(measure(simulate(**SMALL), "entropy")["entropy"], 30)
