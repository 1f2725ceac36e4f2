"""Imports run one way, and the engine knows no model and no closed form."""

import ast
import inspect

import pytest

import jaxscore as js
from jaxscore._matching.setup.inputs import Inputs
from tests.helpers import ROOT

# Each may import only from the layers before its own.
LAYERS = [
    {"_support", "reference"},
    {"_data", "_declare"},
    {"_geometry", "_tables", "shapes", "weights", "baselines"},
    {"_engine"},
    {"_sampling"},
    {"_validity"},
    {"_solvers"},
    {"_inference"},
    {"_setup"},
    {"_counts", "_latent", "models"},
    {"_likelihood"},
    {"_networks", "_regression"},
    {"_results"},
    {"_selection"},
    {"_estimators", "diagnostics"},
    {"_regress", "directional", "plots", "tuning"},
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
    paths = [*PACKAGE.glob(f"{owner}.py"), *PACKAGE.glob(f"{owner}/**/*.py")]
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


def test_estimators_do_not_import_one_another():
    for path in PACKAGE.glob("_estimators/*.py"):
        assert not [name for name in imported(path) if name.startswith("jaxscore._estimators")]


def test_only_declare_touches_the_private_members_of_a_model():
    private = {name for name in dir(js.models.ppi(3)) if name[0] == "_" != name[1]}
    assert "_spec" in private
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("_declare/*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                assert node.attr not in private, f"{path}, line {node.lineno}"


@pytest.mark.parametrize(
    "estimator",
    [
        *(getattr(js, name) for name in js.__all__ if name.startswith("fit")),
        js.cross_validate,
        js.tuning.compare_weights,
        js.tuning.tune_cap,
        js.tuning.tune_weight,
    ],
)
def test_every_estimator_takes_every_option_about_rows(estimator):
    assert set(Inputs.plain(None).options) <= set(inspect.signature(estimator).parameters)
