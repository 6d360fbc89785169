"""What each release offered still works, and what it stored still opens."""

import json
import shutil
from pathlib import Path

import pytest

import psr_minent
from psr_minent import Result, load, measure, update_archive

from ..conftest import assert_recovers
from . import interface
from .stored import (
    RELEASES,
    assert_arguments_are_kept,
    assert_columns_keep_their_places,
    assert_holds,
    folder,
    keys,
    stored,
)

pytestmark = pytest.mark.parametrize("release", RELEASES)


@pytest.fixture(autouse=True)
def inputs(in_scratch_directory, release):
    """Copy the earlier releases' inputs here, and this release's files over them."""
    for one in RELEASES[: RELEASES.index(release) + 1]:
        shutil.copytree(folder(one), ".", dirs_exist_ok=True)


def test_names_and_attributes(release):
    released = stored(release, "interface.json")
    assert set(released["names"]) <= set(psr_minent.__all__)
    today = interface.attributes()
    for kind, names in released["attributes"].items():
        assert set(names) <= set(today[kind]), kind


def test_arguments_keep_their_places_and_defaults(release):
    today = interface.callables()
    for function, old in stored(release, "interface.json")["callables"].items():
        assert_arguments_are_kept(today[function], old, function)


def test_flags_keep_their_values_and_defaults(release):
    today = interface.flags()
    for command, flags in stored(release, "interface.json")["flags"].items():
        assert {flag: today[command].get(flag) for flag in flags} == flags


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("results.json", "{files} -i all"),
        ("per_pulse.json", "{files} -i entropy,svd --per-pulse --curves"),
        ("info.json", "info {files}"),
    ],
)
def test_json_keys(run, release, name, command):
    old = stored(release, name)
    files = " ".join(entry["file"] for entry in old["results"])
    new = json.loads(run(*command.format(files=files).split(), "--json").out)
    assert new["schema"] == 1 and keys(old) <= keys(new)
    for new_entry, old_entry in zip(new["results"], old["results"], strict=True):
        assert new_entry.keys() >= old_entry.keys()


def test_csv_columns_keep_their_places(run, release):
    printed = run("a.ar", "gone.ar", "--csv").out
    assert_columns_keep_their_places(printed, folder(release) / "results.csv")


def test_stored_results_are_compared_with_the_catalogue(run, release):
    Path("psrcat.db").write_text("#CATALOGUE 9.1\nPSRJ J0837-4135\nDM 147.29 7 ref\n@-\n")
    ran = run("atnf", "results.json", "--psrcat", "psrcat.db", "--json")
    today = json.loads(ran.out)
    assert ran.status == 0 and set(stored(release, "atnf_keys.json")) <= keys(today)
    first = stored(release, "results.json")["results"][0]
    assert today["pulsars"][0]["indicators"]["entropy"]["dm"] == pytest.approx(
        first["indicators"]["entropy"]["dm"] / first["doppler"]
    )


def test_an_updated_archive_opens_and_can_be_updated_again(release):
    dm = stored(release, "results.json")["results"][0]["indicators"]["entropy"]["dm"]
    obs = load("a.updated.ar")
    assert obs.header_dm == pytest.approx(dm) and (obs.row(1) == load("a.ar").row(1)).all()
    assert_recovers(measure(obs, "entropy")["entropy"], 30)
    update_archive("a.updated.ar", 31.0)
    assert load("a.updated.ar").header_dm == 31.0


@pytest.mark.parametrize("name", ["results.json", "per_pulse.json"])
def test_stored_results_open_whole(release, name):
    entries = [entry for entry in stored(release, name)["results"] if "error" not in entry]
    assert_holds([Result.from_dict(entry).to_dict(curves=True) for entry in entries], entries)
