"""In Python an error names the keyword, and on the command line the flag."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import psr_minent
from psr_minent import MinentError, measure, simulate, update_archive

from ..conftest import SMALL

PACKAGE = Path(psr_minent.__file__).parent
# Flags of commands that have no Python function, or that no error names.
COMMAND_LINE_ONLY = {"--csv", "--dm", "--list", "--psrcat", "--save-template", "--to"}


@pytest.mark.parametrize(
    ("keywords", "flags", "in_python", "on_command_line"),
    [
        ({"dm_range": (60, 40)}, "--dm-range 60 40", "dm_range=(60, 40) is", "--dm-range 60 40 is"),
        ({"clean": "hard"}, "--clean hard", 'no clean="hard";', "no --clean hard;"),
        ({"dm_step": -1}, "--dm-step -1", "dm_step=-1 is", "--dm-step -1 is"),
        ({"first_pulse": 1}, "--first-pulse 1", "period, ephemeris or predictor", "-E or -P"),
        ({"freq_range": (1, 2)}, "--freq-range 1 2", "in freq_range;", "in --freq-range;"),
        ({"tsamp": 1}, "--tsamp 1", "folded=True period=S", "--folded --period S"),
    ],
)
def test_each_caller_is_told_in_its_own_words(
    run, archive, keywords, flags, in_python, on_command_line
):
    with pytest.raises(MinentError) as raised:
        measure(archive, **keywords)
    assert in_python in str(raised.value) and "--" not in str(raised.value)
    assert on_command_line in run(archive, *flags.split()).err


def test_a_bare_array_and_a_refused_write():
    with pytest.raises(MinentError, match=r"freqs=\(FIRST, LAST\)"):
        measure(np.ones((16, 64)))
    with pytest.raises(MinentError, match="not a list of numbers"):
        measure(np.ones((16, 64)), freqs=np.linspace(1200, 1500, 16)[None], period=0.1)
    simulate("--zap.ar", snr=0, **SMALL)
    with pytest.raises(
        MinentError, match=r"^\./--zap\.ar has.*dm_range, or insist with force=True"
    ):
        update_archive("./--zap.ar", measure("./--zap.ar"))


def test_every_flag_that_a_message_names_has_a_keyword():
    left = set()
    for path in PACKAGE.rglob("*.py"):
        if "cli" in path.parts or path.name == "keywords.py":
            continue
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                left.update(re.findall(r"--[a-z][a-z-]*", str(MinentError(f"{node.value}"))))
    assert left == COMMAND_LINE_ONLY
