"""What release 0.1.0 offered and stored. The files in v0_1_0/ came from it: never remake them."""

import json
import shutil
from pathlib import Path

import pytest

import psr_minent
from psr_minent import Result, load, measure, update_archive

from ..conftest import assert_recovers
from . import interface

STORED = Path(__file__).parent / "v0_1_0"


def stored(name):
    return json.loads((STORED / name).read_text())


RELEASED = stored("interface.json")


@pytest.fixture(autouse=True)
def inputs(in_scratch_directory):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)


def keys(value, above=""):
    """The path of every key in a JSON document."""
    if isinstance(value, dict):
        below = (keys(item, f"{above}/{key}") | {f"{above}/{key}"} for key, item in value.items())
        return set().union(*below)
    return set().union(*(keys(item, above) for item in value)) if isinstance(value, list) else set()


def test_names_and_attributes():
    assert set(RELEASED["names"]) <= set(psr_minent.__all__)
    today = interface.attributes()
    for kind, names in RELEASED["attributes"].items():
        assert set(names) <= set(today[kind]), kind


@pytest.mark.parametrize("name", RELEASED["callables"])
def test_arguments_keep_their_places_and_defaults(name):
    then, now = RELEASED["callables"][name], interface.callables()[name]
    placed = [one for one in then if one[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(placed)] == placed
    assert all(one in now for one in then)
    assert all(one[2] != "required" for one in now if one not in then)


def test_flags_keep_their_values_and_defaults():
    today = interface.flags()
    for command, flags in RELEASED["flags"].items():
        assert {flag: today[command].get(flag) for flag in flags} == flags


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("results.json", "a.ar burst.fil noise.ar gone.ar -i all"),
        ("per_pulse.json", "a.ar -i entropy,svd --per-pulse --curves"),
        ("info.json", "info a.ar"),
    ],
)
def test_json_keys(run, name, arguments):
    today = json.loads(run(*arguments.split(), "--json").out)
    assert today["schema"] == 1 and keys(stored(name)) <= keys(today)


def test_csv_columns_keep_their_places(run):
    then = (STORED / "results.csv").read_text().splitlines()
    now = run("a.ar", "gone.ar", "--csv").out.splitlines()
    assert len(now) == len(then) and f"{now[0]},".startswith(f"{then[0]},")


def test_stored_results_are_compared_with_the_catalogue(run):
    Path("psrcat.db").write_text("#CATALOGUE 9.1\nPSRJ J0837-4135\nDM 147.29 7 ref\n@-\n")
    ran = run("atnf", "results.json", "--psrcat", "psrcat.db", "--json")
    today = json.loads(ran.out)
    assert ran.status == 0 and set(stored("atnf_keys.json")) <= keys(today)
    first = stored("results.json")["results"][0]
    assert today["pulsars"][0]["indicators"]["entropy"]["dm"] == pytest.approx(
        first["indicators"]["entropy"]["dm"] / first["doppler"]
    )


def test_an_updated_archive_opens_and_can_be_updated_again():
    dm = stored("results.json")["results"][0]["indicators"]["entropy"]["dm"]
    obs = load("a.updated.ar")
    assert obs.header_dm == pytest.approx(dm) and (obs.row(1) == load("a.ar").row(1)).all()
    assert_recovers(measure(obs, "entropy")["entropy"], 30)
    update_archive("a.updated.ar", 31.0)
    assert load("a.updated.ar").header_dm == 31.0


def within(then, now):
    """Whether everything in the JSON value `then` is in `now`, unchanged."""
    if isinstance(then, dict):
        return all(key in now and within(value, now[key]) for key, value in then.items())
    if isinstance(then, list):
        return len(then) == len(now) and all(map(within, then, now))
    return then == now


@pytest.mark.parametrize("name", ["results.json", "per_pulse.json"])
def test_stored_results_open_whole(name):
    entries = [entry for entry in stored(name)["results"] if "error" not in entry]
    assert within(entries, [Result.from_dict(entry).to_dict(curves=True) for entry in entries])
