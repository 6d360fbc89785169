"""Every bad input gets one line with the file, the cause and the cure."""

import contextlib
import gzip
import json
import random
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from psr_minent import MinentError, load, measure, simulate, update_archive, update_par
from psr_minent.catalogue.comparison import compare
from psr_minent.catalogue.measurements import read_measurements
from psr_minent.catalogue.psrcat import read_catalogue
from psr_minent.io.files.text import read_file_list
from psr_minent.output.table import comparison_table, table

from .. import array_files, fits_edits, fold_files, search_files
from ..catalogue.test_atnf import CATALOGUE, SAVED, tarball
from ..conftest import SMALL, without_psrchive
from ..fold_files import timer_file
from ..mutations import mutated


def card(key, value):
    def edit(path):
        raw = path.read_bytes()
        at = raw.rindex(f"{key:8}=".encode())
        path.write_bytes(raw[:at] + fits.Card(key, value).image.encode() + raw[at + 80 :])

    return edit


def column(name, value):
    def edit(path):
        with fits_edits.editing(path) as hdus:
            hdus["SUBINT"].data[name] = value

    return edit


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (Path.unlink, "does not exist"),
        (lambda path: (path.unlink(), path.mkdir()), "not a directory"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_bytes(path.read_bytes()[:-3000]), "is truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:2880]), "is truncated"),
        (lambda path: path.write_bytes(gzip.compress(path.read_bytes())[:900]), "gzip"),
        (lambda path: path.write_text("just some notes\n" * 99), "not a pulsar archive"),
        (lambda path: fits.writeto(path, np.zeros((3, 3)), overwrite=True), "FITS but not"),
        (lambda path: path.write_bytes(b"EPN 6.0" + bytes(500)), "needs PSRCHIVE"),
        (lambda path: simulate(path, nchan=1), "one channel"),
        (card("NAXIS2", 0), "no rows"),
        (card("NAXIS2", 10**12), "header claims"),
        (card("NCHAN", 32), "header claims"),
        (card("NCHAN", 10**9), "over the limit"),
        (card("OBS_MODE", "CAL"), "calibrator"),
        (column("DAT_WTS", 0), "all weights zero"),
        (column("PERIOD", 0), "no period"),
        (column("DATA", 7), "only constant"),
        (column("DAT_FREQ", 1400), "one usable channel"),
    ],
)
def test_bad_files(run, archive, spoil, cause):
    spoil(archive)
    ran = run(archive, "--json", "--backend", "builtin")
    ran.assert_one_line("a.ar", cause)
    assert cause in ran.results[0]["error"]


@pytest.mark.parametrize(
    "options",
    [
        "--dm-range 40 20",
        "--dm-range 0 1e12",
        "--dm-range nan 5",
        "--dm-range 0 1000 --dm-step 1e-9",
        "--dm-step 0",
        "--window 0.6 0.4",
        "--first-pulse 1",
        "--period -1",
        "--clean gently",
        "--backend fortran",
        "--jobs 0",
        "-i entropie",
        "--json --csv",
        "--no-such-option",
    ],
)
def test_bad_usage(run, archive, options):
    run(archive, *options.split()).assert_one_line(status=2)


@without_psrchive
@pytest.mark.parametrize("options", [["-j", "T"], ["--backend", "psrchive"]])
def test_asking_for_missing_psrchive(run, archive, options):
    run(archive, *options).assert_one_line("a.ar", "conda")


def test_search_data_cannot_be_updated(run):
    simulate("a.sf", mode="search", **SMALL)
    run("update", "a.sf", "--dm", 3, "-m").assert_one_line("search-mode")


def test_timer_file_takes_its_polarisations_from_the_mode():
    Path("a").write_bytes(timer_file())
    np.testing.assert_allclose(
        load("a", backend="builtin").row(0), simulate(**SMALL).row(0), atol=2e-3
    )


def simulated(**fields):
    simulate("sound", period=1.0, **{**SMALL, **fields})
    return Path("sound").read_bytes()


def dedispersed():
    simulated(nrow=2)
    fits_edits.store_dedispersed("sound")
    predictor = (
        "ChebyModel BEGIN,TIME_RANGE 59999 60001,NCOEFF_TIME 2,NCOEFF_FREQ 1,"
        "COEFFS 0,COEFFS 172800,ChebyModel END"
    )
    with fits_edits.editing("sound", checksum=True) as hdus:
        lines = fits.Column("PREDICT", "32A", array=predictor.split(","))
        hdus.insert(2, fits.BinTableHDU.from_columns([lines], name="T2PREDICT"))
    return Path("sound").read_bytes()


def use_archive(path):
    result = measure(path, backend="builtin")
    json.dumps(result.to_dict(), allow_nan=False)
    table(result)
    with contextlib.suppress(MinentError):
        update_archive(path, 31.0, "copy", archive_par=True, backend="builtin")


def written(write):
    write("sound")
    return Path("sound").read_bytes()


def use_array(path, **facts):
    result = measure(path, "entropy", **facts)
    json.dumps(result.to_dict(), allow_nan=False)


BURST = search_files.as_bytes(search_files.bursts(256, dm=50, times=[0.1]))


def odd_filterbank(path):
    body = np.stack([BURST] * 4, axis=1).astype("<i2") - 100
    search_files.filterbank(path, body, nifs=4, refdm=50.0, site="here", gain=2.0)


def second_part(path):
    search_files.psrfits("first", BURST, nsblk=32, rows=range(3))
    search_files.psrfits(path, BURST, nsblk=32, rows=[3, 4, 6, 7])


def use_par(path):
    update_par(path, RESULT, "copy")


def use_results(path):
    Path("psrcat.db").write_text(CATALOGUE, encoding="utf-8")
    comparison = compare(read_measurements(path)[0], read_catalogue("psrcat.db"))
    json.dumps(comparison.to_dict(), allow_nan=False)
    comparison_table(comparison)


def packed_catalogue():
    Path("psrcat.db").write_text(CATALOGUE, encoding="utf-8")
    return tarball()


RESULT = measure(simulate(**SMALL), "entropy")
PAR = (
    b"PSRJ J0000+0000\nELONG 7\nELAT 3\nF0 10\nPEPOCH 59000\n"
    b"DM 2.7D1 1 0.5\nDM1 1e-3\nDMX_1 2\nDMXR1_1 5\nDMXR2_1 7e4\n"
)
FORMATS = {
    "fold": (dedispersed, use_archive),
    "gzip": (lambda: gzip.compress(simulated()), use_archive),
    "timer": (timer_file, use_archive),
    "search": (lambda: simulated(mode="search", dm=100), use_archive),
    "filterbank": (lambda: simulated(mode="filterbank", dm=100), use_archive),
    "odd filterbank": (partial(written, odd_filterbank), use_array),
    "joined": (partial(written, second_part), lambda path: use_array(["first", path], join=True)),
    "npy": (partial(written, array_files.npy), partial(use_array, freqs=(1500, 1200), tsamp=1e-3)),
    **{
        name: (partial(written, getattr(array_files, name)), use_array)
        for name in ("npz", "fitburst", "candidate", "catalogue_entry", "beamformed")
    },
    "pfd": (partial(written, fold_files.pfd), use_array),
    "par": (lambda: PAR, use_par),
    "catalogue": (CATALOGUE.encode, read_catalogue),
    "tarball": (packed_catalogue, read_catalogue),
    "results": (lambda: json.dumps(SAVED).encode(), use_results),
    "list": (lambda: b'# list\na.ar\n"b c.ar"\n', read_file_list),
}
# The mutants of these cost little. Most of the others are measured, which is slow.
QUICK = {"npz", "fitburst", "gzip", "par", "catalogue", "tarball", "results", "list"}


@pytest.mark.parametrize("name", FORMATS)
def test_mutated_files_give_a_result_or_a_clear_error(name, seed=0):
    make, use = FORMATS[name]
    rounds = 60 if name in QUICK else 20
    sound, rng, refused = make(), random.Random(seed), 0
    Path("file").write_bytes(sound)
    use("file")
    for number in range(rounds):
        Path("file").write_bytes(mutated(sound, rng))
        if number % 4 == 0:  # tracing is slow
            tracemalloc.start()
        try:
            use("file")
        except MinentError as error:
            assert "file" in str(error) and ";" in str(error) and "\n" not in str(error)
            refused += 1
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < 400e6
    assert refused
