"""`psr-minent series`, and its templates in the plain command."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from psr_minent import load, measure, simulate
from psr_minent.series.output.figures import epoch_figure

from ..conftest import assert_recovers, needs_psrchive
from .epochs import LOW, fields, read, series_of, write_epochs, write_pair
from .test_dmx import MODEL


def one_series(ran):
    assert ran.status == 0, ran.err
    [series] = json.loads(ran.out, parse_constant=pytest.fail)["series"]
    return series


def test_every_output(run):
    files = write_epochs([30, 30.01, 29.99, 30, 30])
    simulate(files[3], **fields(3, snr=0))
    simulate(files[4], **fields(4, mjd=58277.0))
    Path("a.par").write_text(MODEL)
    ran = run("series", *files, "gone.ar", "--plot", "dm.png", "--par", "a.par", "-e", "dmx")
    assert ran.status == 1 and "gone.ar does not exist" in ran.err and "4 added" in ran.err
    assert all(
        words in ran.out for words in ("5 epochs, 4 ok", "Zero point", "declined:", "Sun at")
    )
    assert Path("dm.png").stat().st_size > 1e4 and Path("a.par").read_text() == MODEL
    series = one_series(run("series", *files, "--json"))
    assert series["zero_point"]["dm"] == pytest.approx(30, abs=0.004)
    epochs = series["epochs"]
    assert [epoch["files"] for epoch in epochs] == [[file] for file in files]
    assert [epoch["near_sun"] for epoch in epochs] == [False] * 4 + [True]
    assert [epoch["reason"] is None for epoch in epochs] == [
        epoch["status"] == "ok" for epoch in epochs
    ]
    rows = list(csv.DictReader(run("series", *files, "--csv").out.splitlines()))
    assert [row["dm_bary"] for row in rows] == [str(epoch["dm_bary"] or "") for epoch in epochs]


def test_workers_give_the_same_series(run):
    files = write_epochs([30, 30.01])
    alone = one_series(run("series", *files, "--json"))
    assert one_series(run("series", *files, "--json", "--jobs", 2)) == alone
    distributed = pytest.importorskip("distributed")
    where = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.LocalCluster(**where) as cluster:
        address = cluster.scheduler_address
        assert one_series(run("series", *files, "--json", "--scheduler", address)) == alone


def test_a_saved_template_keeps_the_zero_point_and_the_offset_between_bands(run):
    files = [file for n in range(3) for file in write_pair(n, late=1e-3, evolution=0.5)]
    old = one_series(run("series", *files, "--json", "--save-template", "t.fits"))
    again = one_series(run("series", *files, "--json", "--template", "t.fits"))
    for epoch, repeated in zip(old["epochs"], again["epochs"]):
        assert epoch["dm_bary"] == pytest.approx(repeated["dm_bary"], abs=epoch["err"] / 2)
    later = write_pair(5, 30.001, late=1e-3, evolution=0.5)
    new = one_series(run("series", *later, "--json", "--template", "t.fits"))
    [epoch] = new["epochs"]
    assert epoch["joined"] == "phase" and new["zero_point"]["dm"] == old["zero_point"]["dm"]
    assert epoch["dm_bary"] - old["zero_point"]["dm"] == pytest.approx(0.001, abs=4 * epoch["err"])
    plain = measure(later[0], "template", template="t.fits")
    assert plain.dm / plain.doppler == pytest.approx(epoch["bands"][0]["dm_bary"], abs=plain.err)
    simulate("s.ar", **fields(6, freq=3000))
    [epoch] = one_series(run("series", "s.ar", "--json", "--template", "t.fits"))["epochs"]
    assert "does not cover" in epoch["reason"]
    fits.setval("s.ar", "SRC_NAME", value="J1111+1111")
    run("series", "s.ar", "--template", "t.fits").assert_one_line("t.fits", "their pulsar")
    with fits.open("t.fits", mode="update") as hdus:
        hdus["MINENT"].data["JSON"][0] = hdus["MINENT"].data["JSON"][0].replace("128", "999")
    run("series", *later, "--template", "t.fits").assert_one_line("t.fits", "damaged")


@needs_psrchive
def test_psrchive_loads_the_template(run):
    run("series", *write_epochs([30, 30]), "--save-template", "t.fits")
    theirs, ours = (load("t.fits", backend=backend) for backend in ("psrchive", "builtin"))
    assert theirs.row(0) == pytest.approx(ours.row(0), abs=1e-5) and theirs.header_dm == 0


def test_a_saved_template_keeps_its_changing_tail(run):
    for n, change in enumerate([0.3, -0.3, 0.1, -0.2, 0.2]):
        simulate(f"{n}.ar", **fields(n, snr=1000, scattering=0.05 * np.exp(change)))
    files = [f"{n}.ar" for n in range(5)]
    old = one_series(run("series", *files, "--json", "--save-template", "t.fits"))["epochs"][0]
    [new] = one_series(run("series", "0.ar", "--json", "--template", "t.fits"))["epochs"]
    assert new["dm_bary"] == pytest.approx(old["dm_bary"], abs=old["err"] / 2)
    assert new["bands"][0]["tau"] == pytest.approx(old["bands"][0]["tau"], rel=0.01)
    with fits.open("t.fits", mode="update") as hdus:
        del hdus["PORTRAIT"]
    run("series", "0.ar", "--template", "t.fits").assert_one_line("t.fits", "PORTRAIT")


def test_a_raw_archive_as_the_template_does_not_move_the_dm(run):
    simulate("raw.ar", **fields(0, header_dm=30.002, nchan=64, **LOW))
    simulate("a.ar", **fields(1, nchan=64, **LOW))
    other, own = (measure(file, "template", template="raw.ar") for file in ("a.ar", "raw.ar"))
    assert_recovers(other["template"], 30 * other.doppler, sigmas=5)
    assert "raw archive" in other.warnings[0] and other["template"].err_sys > other.err / 2
    assert own.err == pytest.approx(other.err, rel=0.2)
    series = one_series(run("series", "a.ar", "raw.ar", "--template", "raw.ar", "--json"))
    assert series["zero_point"]["dm"] == pytest.approx(30, abs=2e-4)
    assert "raw archive" in series["warnings"][0]


def test_an_aligned_portrait_keeps_its_alignment():
    simulate("portrait.ar", **{**fields(0, header_dm=0, snr=3000), "dm": 0.01})
    simulate("a.ar", **fields(1))
    result = measure("a.ar", "template", template="portrait.ar")
    assert_recovers(result["template"], 30 * result.doppler - 0.01)


def test_several_pulsars_get_files_of_their_own(run):
    simulate("b.ar", **fields(0, source="J1111+1111"))
    assert run("series", *write_epochs([30]), "b.ar", "--save-template", "out/t.fits").status == 0
    assert sorted(os.listdir("out")) == ["t_J0000+0000.fits", "t_J1111+1111.fits"]


@pytest.mark.parametrize(
    ("arguments", "word", "status"),
    [
        ("", "no files", 2),
        ("a.ar --save-template a.ar", "replace the input", 2),
        ("a.ar --save-template notes.txt", "--overwrite", 2),
        ("a.ar --template a.ar --save-template t.fits", "choose one", 2),
        ("a.ar --plot dm.doc", "dm.doc", 2),
        ("a.ar -O out", "--par", 2),
        ("a.ar --dmx-split", "--par", 2),
        ("a.ar --par notes.txt --dmx-window -1", "days", 2),
        ("a.ar --tim-subbands 4", "--tim", 2),
        ("a.ar --tim a.tim --tim-subbands 0", "1 or more", 2),
        ("a.ar --tim a.tim --tim-subints", "--tim-subbands", 2),
        ("a.ar --tim notes.txt", "--overwrite", 2),
        ("a.ar --vary-scattering yes", "always", 2),
        ("a.ar --par notes.txt", "not an ephemeris", 1),
        ("a.ar --template notes.txt", "notes.txt", 1),
        ("burst.fil", "search-mode", 1),
    ],
)
def test_bad_input_gets_one_line(run, archive, arguments, word, status):
    Path("notes.txt").write_text("keep me")
    simulate("burst.fil", mode="filterbank", nchan=8, nbin=32)
    run("series", *arguments.split()).assert_one_line(word, status=status)
    assert Path("notes.txt").read_text() == "keep me"


def test_figure_data_come_on_request():
    archives = read(write_pair(0) + write_pair(1, snr=0))
    assert series_of(archives).epochs[0].members[0].thumbnail is None
    first, second = series_of(archives, thumbnails=True).epochs
    thumbnail = first.members[0].thumbnail
    assert np.std(thumbnail.profile - thumbnail.template) == pytest.approx(1, abs=0.3)
    assert second.members[1].thumbnail.template is None and len(epoch_figure(second).axes) == 4
