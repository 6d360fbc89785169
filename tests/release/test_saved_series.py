"""The series, DMX ranges and template that each release saved still work."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from psr_minent import Series, plot, to_table, update_par

from ..series.epochs import write_pair
from .stored import (
    RELEASES,
    assert_columns_keep_their_places,
    assert_holds,
    folder,
    keys,
    stored,
)

pytestmark = pytest.mark.parametrize("release", RELEASES[1:])


@pytest.fixture(autouse=True)
def saved_series(in_scratch_directory, release):
    """Copy the release's files here, and give its series."""
    shutil.copytree(folder(release), ".", dirs_exist_ok=True)
    [series] = stored(release, "series.json")["series"]
    return series


def write_epochs(numbers):
    """Two bands, in which the scattering time changes.

    The template was made from epochs 0 to 4. The other files are of epochs 5 and 6.
    """
    files = []
    for number in numbers:
        tau = 0.05 * np.exp(0.3 * np.cos(2 * number))
        files += write_pair(number, 30 + 1e-4 * number, 1e-3, scattering=tau, snr=1000)
    return files


def par_values(path, key):
    """The values of the numbered parameter `key`, such as DMX_0001, DMX_0002 and so on."""
    values = re.findall(rf"^{key}_\d+ +(\S+)", Path(path).read_text(), re.M)
    return [float(value) for value in values]


def test_a_saved_series_opens_whole(saved_series):
    assert_holds(Series.from_dict(saved_series).to_dict(), saved_series)


def test_a_saved_series_is_tabulated_as_its_csv(saved_series):
    table = to_table(Series.from_dict(saved_series))
    rows = list(csv.DictReader(Path("series.csv").read_text().splitlines()))
    for column in ("mjd", "dm_bary", "err", "snr", "sun_angle", "zero_point_dm", "zero_point_err"):
        assert list(table[column]) == [float(row[column]) for row in rows]
    for column in ("source", "status", "files", "joined"):
        assert list(table[column]) == [row[column] for row in rows]


def test_a_saved_series_is_plotted(saved_series):
    figure = plot(Series.from_dict(saved_series), "dm.png")
    low, high = figure.axes[0].get_ylim()
    assert all(low < epoch["dm_bary"] < high for epoch in saved_series["epochs"])
    assert Path("dm.png").exists()


def test_a_saved_series_gives_the_same_dmx_ranges(saved_series):
    lines = Path("dmx.par").read_text().splitlines(keepends=True)
    Path("a.par").write_text("".join(line for line in lines if not line.startswith("DMX")))
    assert update_par("a.par", Series.from_dict(saved_series)).added == 2
    for key in ("DMX", "DMXR1", "DMXR2"):
        assert par_values("a.par", key) == par_values("dmx.par", key)


def test_its_dmx_ranges_are_updated_and_added_to(run):
    shutil.copyfile("dmx.par", "a.par")
    files = write_pair(6, 30.002, 1e-3, scattering=0.05, snr=1000) + write_epochs([7])
    ran = run("series", *files, "--template", "template.fits", "--par", "a.par", "--force")
    assert ran.status == 0 and "1 added and 1 updated" in ran.err
    kept, updated, added = par_values("a.par", "DMX")
    assert kept == par_values("dmx.par", "DMX")[0]
    # The series is tied to the range that it shares, so only the difference is its own.
    assert updated == pytest.approx(par_values("dmx.par", "DMX")[1], abs=1e-6)
    assert updated - added == pytest.approx(0.002 - 0.0007, abs=1e-4)
    for key in ("DMXR1", "DMXR2"):
        assert par_values("a.par", key)[:2] == par_values("dmx.par", key)


def test_series_csv_columns_keep_their_places(run):
    ran = run("series", *write_epochs([5, 6]), "--template", "template.fits", "--csv")
    assert_columns_keep_their_places(ran.out, Path("series.csv"))


def test_a_saved_template_gives_the_same_epochs_with_the_same_keys(run, saved_series, release):
    ran = run("series", *write_epochs([5, 6]), "--template", "template.fits", "--json")
    today = json.loads(ran.out)
    assert today["schema"] == 1 and keys(stored(release, "series.json")) <= keys(today)
    [series] = today["series"]
    assert series["zero_point"] == pytest.approx(saved_series["zero_point"], abs=1e-6)
    for new, old in zip(series["epochs"], saved_series["epochs"], strict=True):
        assert new["status"] == "ok" and new["joined"] == old["joined"] == "phase"
        assert new["dm_bary"] == pytest.approx(old["dm_bary"], abs=old["err"])
        for new_band, old_band in zip(new["bands"], old["bands"], strict=True):
            assert new_band["dm_bary"] == pytest.approx(
                old_band["dm_bary"], abs=old_band["err"] / 5
            )
        assert new["bands"][1]["tau_ratio"] == pytest.approx(old["bands"][1]["tau_ratio"], 0.01)


def test_a_saved_template_gives_the_same_dm_of_single_archives(run, release):
    ran = run(*write_epochs([5]), "-i", "template", "--template", "template.fits", "--json")
    saved = stored(release, "template_results.json")["results"]
    assert keys(saved) <= keys(ran.results)
    for new_result, old_result in zip(ran.results, saved, strict=True):
        new = new_result["indicators"]["template"]
        old = old_result["indicators"]["template"]
        assert new["status"] == "ok"
        assert new["dm"] == pytest.approx(old["dm"], abs=old["err"] / 5)
