"""Rules of the layout that import-linter cannot state."""

import ast
from pathlib import Path
from typing import get_args

import psr_minent
from psr_minent.result import Status

PACKAGE = Path(psr_minent.__file__).parent


def test_the_top_holds_only_the_public_types():
    modules = {path.stem for path in PACKAGE.glob("*.py")} - {"__init__", "__main__"}
    assert modules == {"errors", "observation", "options", "result"}


def gives_a_status(path):
    """Whether the module names a status other than to compare with it."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    compared = {part for n in nodes if isinstance(n, ast.Compare) for part in ast.walk(n)}
    named = [n for n in nodes if isinstance(n, ast.Constant) and n.value in get_args(Status)]
    return not compared.issuperset(named)


def test_one_module_gives_every_status():
    giving = {path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py") if gives_a_status(path)}
    assert giving == {Path("result.py"), Path("detect/status.py")}
