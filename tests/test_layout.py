"""Rules of the layout that import-linter cannot state."""

from pathlib import Path

import psr_minent

PACKAGE = Path(psr_minent.__file__).parent


def test_the_top_holds_only_the_public_types():
    modules = {path.stem for path in PACKAGE.glob("*.py")} - {"__init__", "__main__"}
    assert modules == {"errors", "observation", "options", "result"}
