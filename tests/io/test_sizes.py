"""Readers check what a header says against what the file holds."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from psr_minent import MinentError, load, measure, simulate
from psr_minent.numerics.observatory import doppler_towards, site_of

from ..conftest import ROOT, SMALL, assert_recovers, real
from ..fits_edits import editing, set_columns
from ..search_files import FREQS, TSAMP, as_bytes, bursts, filterbank


def search_file(*polarisations, npol):
    """Search-mode PSRFITS with these (time, channel) samples, and a header that has `npol`."""
    fields = {"nchan": 32, "freq": 1350, "bandwidth": -309.677, "nbin": 1024, "period": 1.024}
    simulate("a.fits", mode="search", **fields)
    with editing("a.fits") as hdus:
        samples = np.stack([as_bytes(one) for one in polarisations], axis=1)
        samples = np.resize(samples, (len(hdus["SUBINT"].data), *samples.shape))
        set_columns(hdus, "SUBINT", DATA=("B", samples))
        hdus["SUBINT"].header.update(NPOL=npol, POL_TYPE="AA+BB")
    return "a.fits"


def test_a_data_column_that_holds_more_than_its_header_claims_is_refused():
    with pytest.raises(MinentError, match="fewer than DATA holds"):
        load(search_file(*[bursts()] * 4, npol=1))


def test_two_polarisations_are_added_whatever_they_are_called():
    path = search_file(bursts(height=0, seed=1), bursts(), npol=2)
    assert_recovers(measure(path, "entropy", dm_range=(100, 300))["entropy"], 200)


def test_a_filterbank_that_holds_several_times_its_samples_is_refused():
    with pytest.raises(MinentError, match="4 times the samples"):
        load(filterbank("a.fil", as_bytes(bursts()), nsamples=256))


@pytest.mark.parametrize("kind", ["npy", "Timer", "pfd"])
def test_other_files_that_hold_more_than_they_claim_are_refused(kind):
    if kind == "npy":
        np.save("a.npy", simulate(**SMALL).row(0))
    elif kind == "Timer":
        shutil.copyfile(ROOT / "tests" / "io" / "psrchive" / "timer.ar", "a.npy")
    else:
        shutil.copyfile(real("other/cand_LOFAR_presto.pfd"), "a.npy")
    axes = {"freqs": (1200, 1600), "tsamp": 1e-3} if kind == "npy" else {}
    load("a.npy", backend="builtin", **axes)
    Path("a.npy").write_bytes(2 * Path("a.npy").read_bytes())
    with pytest.raises(MinentError, match="holds"):
        load("a.npy", backend="builtin", **axes)


def test_a_filterbank_in_barycentric_time_gives_the_barycentric_dm():
    # The Earth approaches this source at nearly 30 km/s.
    place = {"src_raj": 180000.0, "src_dej": -232600.0, "tstart": 60023.9, "telescope_id": 4}
    doppler = doppler_towards(60023.9, (270, -23.43), site_of("parkes"))
    # Delays are those of the barycentre's frequencies, and the file has the telescope's.
    data = bursts(dm=300, times=[0.2], height=3000, freqs=FREQS / doppler).astype("f4")
    result = measure(filterbank("a.fil", data, barycentric=1, tsamp=TSAMP, **place), "entropy")
    assert result.dm - 300 > 0.05
    assert result.dm / result.doppler == pytest.approx(300, abs=0.01)
