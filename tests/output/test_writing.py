"""Updating archives: what changes, what does not, and what survives a crash."""

import gzip
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from psr_minent import MinentError, load, measure, simulate, update_archive
from psr_minent.numerics.sky import dm_of_unit_wind, locate_sun
from psr_minent.output.write import psrfits_edit

from .. import fits_edits
from ..conftest import SMALL, needs_psrchive, psrchive_archive
from ..fits_edits import editing, set_columns

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def pieces(path):
    """Each HDU's header and data bytes."""
    raw = Path(path).read_bytes()
    with fits.open(path) as hdus:
        spans = {hdu.name: hdu.fileinfo() for hdu in hdus}
    return {
        n: (raw[s["hdrLoc"] : s["datLoc"]], raw[s["datLoc"] :][: s["datSpan"]])
        for n, s in spans.items()
    }


@pytest.mark.filterwarnings("error")  # astropy warns of a bad checksum
@pytest.mark.parametrize("dedispersed", [False, True])
def test_only_the_dm_and_history_change_and_checksums_hold(archive, dedispersed):
    if dedispersed:
        fits_edits.store_dedispersed(archive)
    with editing(archive, checksum=True) as hdus:
        hdus[0].header["ODDKEY"] = "kept"
        hdus.append(
            fits.BinTableHDU.from_columns(
                [fits.Column("X", "PJ()", array=[[1, 2], [3]])], name="ODD"
            )
        )
    archive.chmod(0o640)
    old = pieces(archive)
    for dm in np.linspace(28.123456789012345, 30.5, 5):  # enough rows for HISTORY to grow a block
        update_archive(archive, dm, backend="builtin")
    new = pieces(archive)
    assert [new[name] == old[name] for name in ("PRIMARY", "PSRPARAM", "ODD")] == [True] * 3
    assert (new["SUBINT"][1] == old["SUBINT"][1]) != dedispersed
    cards = [
        {header[at : at + 80] for at in range(0, len(header), 80)}
        for header in (old["SUBINT"][0], new["SUBINT"][0])
    ]
    assert {card[:8].strip() for card in cards[0] ^ cards[1]} <= {b"DM", b"CHECKSUM", b"DATASUM"}
    with fits.open(archive, checksum=True) as hdus:
        assert [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in hdus] == [(1, 1)] * 5
        history = hdus["HISTORY"].data
        assert (len(history), history["DM"][-1], hdus["SUBINT"].header["DM"]) == (6, 30.5, 30.5)
        assert history["DEDISP"][-1] == dedispersed and history["PROC_CMD"][-1].startswith(
            "psr-minent"
        )
    assert archive.stat().st_mode & 0o777 == 0o640
    assert [path.name for path in Path().iterdir()] == ["a.ar"]


@pytest.mark.parametrize("storage", ["integers", "floats", "shared scales"])
def test_dedispersed_data_are_rotated_in_every_polarisation(archive, storage):
    cube = fits_edits.samples(archive) * np.array([1, 0.5, -0.2, 0.1])[:, None, None]
    with editing(archive) as hdus:
        fits_edits.set_samples(hdus, cube, "IQUV")
        hdus["HISTORY"].data["DEDISP"] = 1
        if storage != "floats":
            scale = np.full((2, 16 if storage == "shared scales" else 64), 1e-3)
            set_columns(
                hdus,
                "SUBINT",
                DATA=("I", np.rint(cube * 1e3)),
                DAT_SCL=("E", scale),
                DAT_OFFS=("E", 0 * scale),
            )
    update_archive(archive, 31.0, backend="builtin")
    expected = fits_edits.shifted(cube, 4.0, load(archive).freqs[0], 1400, 0.1)
    np.testing.assert_allclose(fits_edits.samples(archive), expected, atol=2e-3)


@pytest.mark.parametrize("dm", [0.0, -1.5, 1e-7])
def test_awkward_dms_read_back(archive, dm):
    update_archive(archive, dm, backend="builtin")
    assert load(archive).header_dm == dm


def test_a_missing_dm_card_is_added_and_no_history_is_invented(archive):
    with editing(archive) as hdus:
        del hdus["HISTORY"], hdus["SUBINT"].header["DM"]
    update_archive(archive, 30.0)
    assert load(archive).header_dm == 30 and "HISTORY" not in pieces(archive)


def test_a_file_that_cannot_hold_the_dm_is_left_alone(archive):
    with editing(archive) as hdus:
        hdus[0].header["HDRVER"] = "2.0"
        del hdus["PSRPARAM"]
    before = archive.read_bytes()
    with pytest.raises(MinentError, match="left unchanged"):
        update_archive(archive, 30.0)
    assert archive.read_bytes() == before


def test_verification_catches_unrotated_data(archive, monkeypatch):
    fits_edits.store_dedispersed(archive)
    monkeypatch.setattr(
        psrfits_edit, "_rotated_rows", lambda fits, *_: psrfits_edit._read_rows(fits.subint)
    )
    with pytest.raises(MinentError, match="wrong samples"):
        update_archive(archive, 30.0)
    assert load(archive).header_dm == 27


def test_destinations(run, archive):
    dm, before = measure(archive).dm, archive.read_bytes()
    assert run(archive).status == 0 and os.listdir() == ["a.ar"]
    for options, path in (
        (["-e", "dm"], "a.dm"),
        (["-O", "x/y"], "x/y/a.ar"),
        (["-e", ".f", "-O", "z"], "z/a.f"),
    ):
        for _ in range(2):  # an earlier update may be replaced
            assert run(archive, *options).status == 0
        assert load(path).header_dm == dm
    assert archive.read_bytes() == before


def test_in_place_follows_links_and_keeps_gzip(run, archive):
    Path("real.gz").write_bytes(gzip.compress(archive.read_bytes()))
    Path("link.ar").symlink_to("real.gz")
    assert run("update", "link.ar", "--dm", 31, "-m").status == 0
    assert Path("link.ar").is_symlink()
    assert gzip.decompress(Path("real.gz").read_bytes()).startswith(b"SIMPLE")
    assert load("real.gz").header_dm == 31


def test_clashing_names_are_refused_before_any_work(run, archive):
    simulate("sub/a.ar", seed=1, mjd=60001, **SMALL)
    simulate("a.fits", seed=2, mjd=60002, **SMALL)
    Path("link.ar").symlink_to(archive)
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    for arguments in (
        [archive, "sub/a.ar", "-O", "out"],
        [archive, "sub/a.ar", "--plot", "out"],
        [archive, "a.fits", "-e", "dm"],
        [archive, "link.ar", "-m"],
        [archive, "-O", "."],
        [archive, "-e", "fits"],
        [archive, "-m", "-e", "dm"],
    ):
        ran = run(*arguments)
        ran.assert_one_line(status=2)
        assert not ran.out
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before
    run(archive, "-e", "fits", "--overwrite").assert_one_line("a.fits holds", status=2)


def test_only_ok_is_written_without_force(run, archive):
    simulate("noise.ar", snr=0, **SMALL)
    ran = run("noise.ar", archive, "-m", "-q")
    ran.assert_one_line("noise.ar", "no_detection", "--force")
    assert load("noise.ar").header_dm == 30 and load(archive).header_dm != 27
    assert run(archive, "-m", "--dm-range", 31, 35, "--force").status == 0
    assert load(archive).header_dm == 31


def test_the_ephemeris_inside_the_archive(run, archive):
    [result] = run(archive, "-m", "--archive-par", "--json").results
    [line] = [line for line in fits.getdata(archive, "PSRPARAM")["PARAM"] if line.startswith("DM")]
    barycentric = result["indicators"]["entropy"]["dm"] / result["doppler"]
    # The ephemeris has EPHVER 5, so tempo2 adds a wind of 4 cm⁻³.
    wind = 4 * dm_of_unit_wind(*locate_sun(result["mjd"], load(archive).position))
    assert float(line.split()[1]) == pytest.approx(barycentric - wind, abs=1e-6)


def test_an_archive_with_no_ephemeris_still_gets_the_dm(run, archive):
    with editing(archive) as hdus:
        del hdus["PSRPARAM"]
    ran = run(archive, "--archive-par", "-O", "out")
    assert ran.status == 0 and "holds no ephemeris" in ran.err
    assert load("out/a.ar").header_dm == measure(archive).dm


def test_one_indicators_part_of_a_result_is_written_with_the_results_guards(archive):
    result = measure(archive)
    assert update_archive(archive, result["snr"]) == result["snr"].dm != result.dm
    assert load(archive).header_dm == result["snr"].dm
    assert " snr DM " in fits.getdata(archive, "HISTORY")["PROC_CMD"][-1]
    other = measure(simulate(source="J1713+0747", **SMALL))
    with pytest.raises(MinentError, match="J1713"):
        update_archive(archive, other["snr"])
    with pytest.raises(MinentError, match="is not a DM"):
        update_archive(archive, "snr")


@needs_psrchive
def test_a_psrchive_archive_and_its_file_get_the_dm(archive):
    loaded = psrchive_archive(archive)
    loaded.tscrunch()
    result = measure(loaded)
    update_archive(loaded, result)
    assert loaded.get_dispersion_measure() == load(archive).header_dm == result.dm
    assert load(archive).shape[0] == 2


def test_extended_attributes_are_kept(run, archive):
    try:
        os.setxattr(archive, "user.origin", b"tape 7")
    except (AttributeError, OSError):
        pytest.skip("needs Linux, and a file system with extended attributes")
    assert run("update", archive, "--dm", 31, "-m").status == 0
    assert os.getxattr(archive, "user.origin") == b"tape 7"


SIGNALLED = """
import os, sys
from psr_minent import cli
from psr_minent.output.write import archive
archive.verify_update = lambda *_, number=int(sys.argv[1]): os.kill(os.getpid(), number)
sys.argv[1:] = ["update", "a.ar", "--dm", "31", "-m"]
cli.main()
"""


@posix
@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM"])
def test_a_signal_in_mid_write_leaves_no_temporary_file(archive, name):
    number = getattr(signal, name)
    done = subprocess.run(
        [sys.executable, "-c", SIGNALLED, str(int(number))],
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    )
    assert done.returncode == 128 + number
    assert os.listdir() == ["a.ar"] and load(archive).header_dm == 27


KILLER = """
import os, random, signal, sys, time
from psr_minent import cli, load
from psr_minent.output.write import archive
random.seed(0)
old = open("a.ar", "rb").read()
command = ["update", "a.ar", "--dm", "31", "-m", "-q", "--backend", "builtin"]
for _ in range(2):
    open("a.ar", "wb").write(old)
    start = time.perf_counter()
    cli.run(command)
    duration = time.perf_counter() - start
new = load("a.ar", backend="builtin").data[:]
for _ in range(50):
    open("a.ar", "wb").write(old)
    if (child := os.fork()) == 0:
        os._exit(cli.run(command))
    time.sleep(random.uniform(0, 2 * duration))
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    found = load("a.ar", backend="builtin")
    whole = found.header_dm == 31 and (found.data[:] == new).all()
    print("old" if open("a.ar", "rb").read() == old else "new" if whole else "broken")
"""


@posix
def test_killing_a_write_leaves_the_old_archive_or_the_new():
    simulate("a.ar", nrow=6, nchan=64, nbin=256)
    fits_edits.store_dedispersed("a.ar")
    outcomes = subprocess.check_output([sys.executable, "-c", KILLER], text=True).split()
    assert len(outcomes) == 50 and set(outcomes) <= {"old", "new"}
    assert list(Path().glob(".psr-minent-*.tmp"))  # so some were killed in mid-write


@posix
def test_running_out_of_space_leaves_the_old_archive(archive):
    import resource

    before = archive.read_bytes()
    done = subprocess.run(
        [sys.executable, "-m", "psr_minent", "update", archive, "--dm", "31", "-m"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2,) * 2),
        capture_output=True,
        text=True,
    )
    assert (
        done.returncode == 1
        and done.stderr.count("\n") == 1
        and "a.ar cannot be written" in done.stderr
    )
    assert archive.read_bytes() == before and os.listdir() == ["a.ar"]
