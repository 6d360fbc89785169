"""Rules of the layout that import-linter cannot state."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import psr_minent

PACKAGE = Path(psr_minent.__file__).parent
PATHS = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in PATHS.items()}


def imported_by(name):
    """The package's modules that this one imports, even late or only for type checkers."""
    package = name if PATHS[name].name == "__init__.py" else name.rpartition(".")[0]
    for node in ast.walk(TREES[name]):
        if not isinstance(node, ast.ImportFrom):
            continue
        source = resolve_name("." * node.level + (node.module or ""), package)
        for alias in node.names:
            # The top gives the version, and imports the rest only when it is used.
            if source in PATHS and alias.name != "__version__":
                yield f"{source}.{alias.name}" if f"{source}.{alias.name}" in PATHS else source


def test_there_is_no_import_circle():
    imports = {name: set(imported_by(name)) for name in PATHS}
    assert "psr_minent.errors" in imports["psr_minent.io.formats"]
    order = list(TopologicalSorter(imports).static_order())  # which raises an error at a circle
    assert len(order) == len(PATHS)


def test_no_class_name_is_used_twice():
    homes = defaultdict(list)
    for name, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(name)
    assert "Result" in homes
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_every_module_and_class_has_a_docstring():
    missing = [
        (name, getattr(node, "name", ""))
        for name, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Module | ast.ClassDef) and not ast.get_docstring(node)
    ]
    assert missing == []
