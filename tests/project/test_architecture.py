"""What import-linter cannot see. The order of the rooms is in `pyproject.toml`."""

import ast
import inspect

import pytest

import jaxscore as js
from jaxscore._matching.setup.inputs import Inputs
from tests.helpers import ROOT

PACKAGE = ROOT / "jaxscore"


def test_only_the_public_interface_of_jax_is_used():
    for path in PACKAGE.rglob("*.py"):
        assert "jax._src" not in path.read_text(encoding="utf-8"), path


def test_only_declare_touches_the_private_members_of_a_model():
    private = {name for name in dir(js.models.ppi(3)) if name[0] == "_" != name[1]}
    assert "_spec" in private
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("_core/declare/*.py")):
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
