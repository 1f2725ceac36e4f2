"""Imports run one way, and the engine knows no model and no closed form."""

import ast

import pytest

from tests.helpers import ROOT

# Each may import only from the layers before its own.
LAYERS = [
    {"_support", "reference", "baselines"},
    {"_data", "_declare"},
    {"_geometry", "_tables", "shapes", "weights"},
    {"_engine"},
    {"_solvers", "_counts"},
    {"models", "_sampling"},
    {"_results"},
    {"_estimators", "diagnostics"},
    {"directional", "plots", "tuning"},
    {"_cli"},
    {"__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
PACKAGE = ROOT / "jaxscore"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("owner", sorted(LEVEL))
def test_imports_run_one_way(owner):
    paths = [*PACKAGE.glob(f"{owner}.py"), *PACKAGE.glob(f"{owner}/*.py")]
    names = {name for path in paths for name in imported(path)}
    used = {name.split(".")[1] for name in names if name.startswith("jaxscore.")} - {owner}
    assert paths
    assert not {name for name in used if LEVEL.get(name, 0) >= LEVEL[owner]}
    assert owner == "__init__" or "reference" not in used
    assert not {name for name in names if name.startswith("jax._")}


def test_every_module_has_a_layer():
    assert {
        path.stem for path in PACKAGE.iterdir() if path.stem not in ("py", "__pycache__")
    } == set(LEVEL)
