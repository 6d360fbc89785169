"""The built-in readers, on variants of small files."""

import gzip
import re
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from psr_minent import MinentError, Observation, load, measure, simulate
from psr_minent.io.files.binary import BinaryFile
from psr_minent.io.psrfits.fitsfile import read_hdus

from .. import fits_edits
from ..conftest import SMALL, assert_recovers
from ..fits_edits import editing, set_columns
from ..search_files import pack


def read(path):
    return load(path, backend="builtin")


def dm_of(path):
    return measure(path, "entropy", backend="builtin")["entropy"]


def test_samples_follow_the_definition(archive):
    obs = read(archive)
    np.testing.assert_allclose(np.asarray(obs.data), fits_edits.samples(archive)[:, 0], rtol=1e-6)
    assert np.array_equal(obs.data[-1, 3], obs.row(1)[3])


@pytest.mark.parametrize(
    ("pol_type", "mix"),
    [
        ("AABB", [0.2, 0.8]),
        ("AABBCRCI", [0.2, 0.8, 5, -3]),
        ("IQUV", [1, 0.5, 5, -3]),
        ("STOKE", [1, 0.5, 5, -3]),
        ("AA+BB", [1]),
    ],
)
def test_total_intensity(archive, pol_type, mix):
    cube = fits_edits.samples(archive)
    with editing(archive) as hdus:
        fits_edits.set_samples(hdus, cube * np.array(mix)[:, None, None], pol_type)
    np.testing.assert_allclose(np.asarray(read(archive).data), cube[:, 0], rtol=1e-5)


def test_dm_precedence(archive):
    with editing(archive) as hdus:
        hdus[0].header["CHAN_DM"] = 99.0
        hdus["HISTORY"].data["DM"] = 11.0
    assert read(archive).header_dm == 27
    with editing(archive) as hdus:
        hdus["SUBINT"].header["DM"] = "*"
    assert read(archive).header_dm == 11
    with editing(archive) as hdus:
        hdus["PSRPARAM"] = fits.BinTableHDU.from_columns(
            [fits.Column("DM", "D", array=[5.0])], name="PSREPHEM"
        )
    assert read(archive).header_dm == 5
    with editing(archive) as hdus:
        hdus["SUBINT"].header["DM"] = "10.5"
    assert read(archive).header_dm == 10.5


def test_old_versions_take_their_shape_from_history(archive):
    with editing(archive) as hdus:
        hdus[0].header["HDRVER"] = "2.0"
        hdus["SUBINT"].header.update(NCHAN=3, NBIN=5, DM=1.0)
    assert (read(archive).shape, read(archive).header_dm) == ((2, 16, 64), 27)


def test_polyco_outranks_the_period_column(archive):
    columns = {"NSPAN": 60, "NCOEF": 3, "NPBLK": 1, "REF_MJD": 60000.0, "REF_F0": 20.0}
    table = [fits.Column(key, "D", array=[1, value]) for key, value in columns.items()]
    table.append(fits.Column("COEFF", "4D", array=[[0] * 4, [0.3, 6.0, 1200.0, 1e9]]))
    with editing(archive) as hdus:
        hdus.insert(2, fits.BinTableHDU.from_columns(table, name="POLYCO"))
    minutes = np.array([0.05, 0.15]) / 60
    assert read(archive).period == pytest.approx(1 / (20 + (6 + 2400 * minutes) / 60), rel=1e-12)
    with editing(archive) as hdus:
        hdus[0].header["STT_IMJD"] = 60001
    with pytest.raises(MinentError, match="does not cover"):
        read(archive)


@pytest.mark.parametrize("removed", [0, 1])
def test_auxiliary_dm(archive, removed):
    with editing(archive) as hdus:
        set_columns(hdus, "SUBINT", AUX_DM=("D", [4.0, 4.0]))
        hdus["HISTORY"].data["AUX_DM_C"] = removed
    assert_recovers(dm_of(archive), 30 if removed else 26)


def test_stored_dedispersion_does_not_matter(archive):
    before = dm_of(archive)
    fits_edits.store_dedispersed(archive)
    assert dm_of(archive).dm == pytest.approx(before.dm, abs=0.02 * before.err)


def test_gzip_odd_names_stars_and_accents_just_work(archive):
    expected = dm_of(archive).dm
    with editing(archive) as hdus:
        hdus[0].header.update(OBSFREQ="*", OBSBW="*", ANT_X="*", CHAN_DM="*")
    raw = archive.read_bytes().replace(b"J0000+0000'", b"P\xe9ga\xdfus $1'", 1)
    Path("mes données.txt").write_bytes(gzip.compress(raw))
    result = measure("mes données.txt", "entropy", backend="builtin")
    assert (result.dm, result.source) == (expected, "Pégaßus $1")


def test_nan_and_constant_channels_are_left_out(archive):
    cube = fits_edits.samples(archive)
    cube[:, :, 2], cube[:, :, 5], cube[0, :, 7, 10], cube[1, :, 9] = np.nan, 1e3, np.inf, 0
    with editing(archive) as hdus:
        fits_edits.set_samples(hdus, cube)
        hdus["SUBINT"].data["DAT_WTS"][0, 11] = np.nan
        hdus["SUBINT"].data["DAT_FREQ"][:, 12] = 0
    assert_recovers(dm_of(archive), 30)


def test_rows_are_not_held_together():
    simulate("big.ar", nrow=300, nchan=64, nbin=512)
    measure(simulate(**SMALL), "entropy")  # imports are not the file's memory
    tracemalloc.start()
    measure("big.ar", "entropy", backend="builtin")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Path("big.ar").stat().st_size


@pytest.mark.parametrize("nbits", [1, 2, 4, 8, 16, 32])
@pytest.mark.parametrize(
    ("npol", "pol_type"), [(1, "AA+BB"), (2, "AABB"), (4, "AABBCRCI"), (4, "IQUV")]
)
def test_search_mode_samples(nbits, npol, pol_type):
    simulate("a.sf", mode="search", nchan=6, nbin=1500, bandwidth=-400, dm=0)
    rng = np.random.default_rng(nbits)
    raw = rng.integers(0, 2 ** min(nbits, 14), (2, 8, npol, 6))
    scale, offset = rng.uniform(1, 2, (2, 2, 1, npol, 6))
    data = {16: ("I", raw), 32: ("E", raw)}.get(nbits) or ("B", pack(raw, nbits, True))
    with editing("a.sf") as hdus:
        set_columns(hdus, "SUBINT", DATA=data, DAT_SCL=("E", scale), DAT_OFFS=("E", offset))
        hdus["SUBINT"].header.update(
            NBITS=nbits, NSBLK=8, NPOL=npol, POL_TYPE=pol_type, ZERO_OFF=0.5, NSTOT=15
        )
    values = ((raw - 0.5) * scale + offset).reshape(16, npol, 6)
    expected = values[:, : 2 if pol_type.startswith("AABB") else 1].sum(axis=1).T
    obs = read("a.sf")
    assert obs.shape == (1, 6, 15) and obs.freqs[0, 0] > obs.freqs[0, -1]
    np.testing.assert_allclose(obs.row(0, 3, 13), expected[:, 3:13], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("nbits", [1, 2, 4, 8, 16, 32])
def test_filterbank_samples(nbits):
    simulate("a.fil", mode="filterbank", nchan=8, nbin=16, dm=0)
    head = Path("a.fil").read_bytes().partition(b"HEADER_END")
    head = (
        head[0].replace(b"nbits" + struct.pack("<i", 8), b"nbits" + struct.pack("<i", nbits))
        + head[1]
    )
    raw = np.random.default_rng(nbits).integers(0, 2 ** min(nbits, 16), (20, 8))
    body = raw.astype("<f4") if nbits == 32 else pack(raw, nbits, False)
    Path("a.fil").write_bytes(head + body.tobytes())
    obs = read("a.fil")
    assert np.array_equal(obs.row(0, 3, 20), raw[3:].T)
    assert obs.position == pytest.approx((75, 20))


def test_arrays_are_checked_and_left_unchanged():
    sim = simulate(**SMALL)
    data = np.ma.masked_array(sim.row(0).copy())
    data[4] = np.ma.masked
    before = data.copy()
    assert_recovers(
        measure(Observation(data, sim.freqs[0], period=0.1, header_dm=25))["entropy"], 30
    )
    assert np.array_equal(data.data, before.data)
    with pytest.raises(MinentError, match=r"order the data"):
        Observation(data.T, sim.freqs[0], period=0.1)
    with pytest.raises(MinentError, match="no time scale"):
        Observation(data, sim.freqs[0])


def test_simulated_search_files_have_the_keys_that_other_readers_need():
    simulate("a.sf", mode="search", mjd=60000.5, **SMALL)
    primary = fits.getheader("a.sf")
    assert {"PROJID", "TRK_MODE", "BMIN"} <= set(primary) and "NCHNOFFS" in fits.getheader(
        "a.sf", 1
    )
    assert primary["DATE-OBS"] == "2023-02-25T12:00:00.000"


@pytest.mark.parametrize(
    "value",
    ["'a b  '", "'it''s'", "'&'", "''", "-012", "1.50E-3 / s", "2.", "1D3", "T", "*", "'*'"],
)
def test_cards_are_read_as_astropy_reads_them(archive, value):
    image = f"ANYTHING= {value}".ljust(80)
    archive.write_bytes(re.sub(b"OBSERVER.{72}", image.encode(), archive.read_bytes(), count=1))
    expected = "" if "*" in value else str(fits.Card.fromstring(image).value)
    assert read_hdus(BinaryFile(archive))[0].text("ANYTHING") == expected
