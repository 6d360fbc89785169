"""`measure_series` does what the `series` command does."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

from psr_minent import (
    MinentError,
    Series,
    load,
    measure_series,
    plot,
    simulate,
    to_table,
    update_par,
)

from ..series.epochs import fields, write_epochs, write_pair

DMS = [30.0, 30.004, 29.997]
MODEL = "PSRJ J0000+0000\nRAJ 5:00:00\nDECJ 20:00:00\nF0 200\nPEPOCH 58000\nDM 29.9 1 0.5\n"


@pytest.fixture
def files():
    return write_epochs(DMS)


def printed(run, *arguments):
    [series] = json.loads(run("series", *arguments, "--json").out)["series"]
    return series


def test_it_gives_the_commands_json_and_csv(run, files):
    series = measure_series(Path().glob("*.ar"), zap=[3], vary_scattering="never")
    options = ["--zap", 3, "--vary-scattering", "never"]
    assert series.to_dict() == printed(run, *files, *options) != printed(run, *files)
    rows = list(csv.DictReader(io.StringIO(run("series", *files, *options, "--csv").out)))
    table = series.to_table()
    assert table.colnames == list(rows[0]) == to_table(series).colnames
    assert list(table["dm_bary"]) == [float(row["dm_bary"]) for row in rows]


def test_it_writes_the_commands_files(run):
    files = [file for number in range(3) for file in write_pair(number)]
    Path("a.par").write_text(MODEL)
    run(
        "series", *files, "--tim", "a.tim", "--save-template", "t.fits", "--par", "a.par", "-e", "x"
    )
    series = measure_series(files)
    assert series.write_toas("b.tim").count == 6
    assert update_par("a.par", series, "b.x", dmx_fit=True, jumps=True).added == 3
    assert len(series.save_template("u.fits")) == 2
    for ours, commands in (("b.tim", "a.tim"), ("b.x", "a.x"), ("u.fits", "t.fits")):
        assert Path(ours).read_bytes() == Path(commands).read_bytes()
    assert measure_series(files, tim_subbands=2).write_toas("b.tim").count == 12
    for write in (series.write_toas, series.save_template):
        with pytest.raises(MinentError):
            write(files[0], overwrite=True)
    assert load(files[0]).shape == (1, 16, 128)


def test_a_series_from_json_is_the_same_but_for_toas_and_template(files):
    series = measure_series(files)
    saved = Series.from_dict(json.loads(json.dumps(series.to_dict())))
    assert saved == series and saved.to_dict() == series.to_dict()
    assert "Barycentric" in plot(saved, "dm.png").axes[0].get_ylabel()
    Path("a.par").write_text(MODEL)
    update_par("a.par", series, "new.par")
    update_par("a.par", saved, "saved.par")
    assert Path("saved.par").read_text() == Path("new.par").read_text()
    for write in (saved.write_toas, saved.save_template):
        with pytest.raises(MinentError, match="JSON"):
            write("out")


def test_observations_and_templates_in_memory(files):
    first = measure_series(files)
    later = [simulate(**fields(number, 30.01, None)) for number in (5, 6)]
    first.save_template("t.fits")
    against_file = measure_series(later, template="t.fits").to_table()
    assert len(set(against_file["files"])) == 2
    assert list(measure_series(later, template=first).to_table()["dm_bary"]) == pytest.approx(
        list(against_file["dm_bary"]), abs=1e-6
    )
    table = measure_series(later, template=load(files[0]).profile()).to_table()
    assert np.all(
        abs(table["dm_bary"] - 30.01) < 4 * np.hypot(table["err"], table["zero_point_err"])
    )
    with pytest.raises(MinentError, match="file's name"):
        measure_series(later).write_toas("a.tim")


def test_the_repr_is_short_and_keeps_the_files_warnings():
    files = write_epochs([30.0] * 9)
    simulate("rfi.ar", **fields(9, impulse=100))
    series = measure_series([*files, "rfi.ar"])
    assert len(repr(series).splitlines()) <= 10 and "10 epochs" in repr(series)
    assert series._repr_html_().count("<tr>") == 11
    assert "rfi.ar: a signal at DM 0" in repr(series)


def test_bad_input(files):
    simulate("other.ar", **fields(7, source="J1111+1111", period=0.01))
    for given, keywords, words in [
        ([*files, "other.ar"], {}, "2 pulsars"),
        ([*files, "gone.ar"], {}, "gone.ar does not exist"),
        ([], {}, "no files"),
        (np.ones((16, 128)), {}, "Observations"),
        (files, {"clean": "paper"}, 'clean="paper"'),
        (files, {"tim_subints": True}, "add tim_subbands=N"),
    ]:
        with pytest.raises(MinentError, match=words):
            measure_series(given, **keywords)
