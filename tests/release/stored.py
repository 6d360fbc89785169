"""The files that each release wrote. They are the record of what it offered: never remake them.

v0_1_0/ came from commit bb7a3fc, v0_2_0/ from 70647ea and v0_3_0/ from 25eb373. Each measured the
earlier ones' inputs too.
"""

import json
from pathlib import Path

RELEASES = ["0.1.0", "0.2.0", "0.3.0"]


def folder(release):
    return Path(__file__).parent / f"v{release.replace('.', '_')}"


def stored(release, name):
    """The content of a JSON file that this release wrote."""
    return json.loads((folder(release) / name).read_text())


def keys(value, parent=""):
    """The path of every key in a JSON document."""
    paths = set()
    if isinstance(value, dict):
        for key, item in value.items():
            paths.add(f"{parent}/{key}")
            paths |= keys(item, f"{parent}/{key}")
    elif isinstance(value, list):
        for item in value:
            paths |= keys(item, parent)
    return paths


def assert_holds(new, old, path=""):
    """Everything in the JSON value `old` is in `new`, unchanged."""
    if isinstance(old, dict):
        for key, item in old.items():
            assert key in new, f"{path}/{key}"
            assert_holds(new[key], item, f"{path}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for index, item in enumerate(old):
            assert_holds(new[index], item, f"{path}/{index}")
    else:
        assert new == old, path


def assert_arguments_are_kept(new, old, function):
    """Any call that the `old` arguments allowed is allowed by the `new`, with the same defaults."""
    positional = [argument for argument in old if "POSITIONAL_OR_KEYWORD" in argument]
    assert new[: len(positional)] == positional, function
    for argument in old:
        assert argument in new, function
    for name, kind, default in new:
        assert [name, kind, default] in old or default != "required", function


def assert_columns_keep_their_places(printed, path):
    """The printed CSV has as many lines as the stored one, and starts with its columns."""
    new_lines = printed.splitlines()
    old_lines = path.read_text().splitlines()
    old_columns = old_lines[0].split(",")
    assert new_lines[0].split(",")[: len(old_columns)] == old_columns
    assert len(new_lines) == len(old_lines)
