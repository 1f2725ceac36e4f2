"""The rules that follow a program, which must keep up with JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from jaxscore._core.declare.checks import checked_spec
from jaxscore._core.declare.parameters import spec_of
from jaxscore._core.structure import dependence
from jaxscore._core.structure.analysis import analyse
from tests.helpers import assert_close, dirichlet_rows


def structure_of(density):
    return analyse(checked_spec(spec_of(js.Model(density, {"a": np.zeros(8)}, 8, on="simplex"))))


def scanned(params, u):
    return jax.lax.scan(lambda total, x: (total + x[0] * x[1] ** 2, None), 0.0, (params["a"], u))[0]


def looped(params, u):
    return jax.lax.fori_loop(0, 8, lambda i, total: total + params["a"][i] * u[i] ** 2, 0.0)


@pytest.mark.parametrize("density", [scanned, looped])
def test_a_loop_is_affine_by_the_rule_for_scan_alone(density, monkeypatch):
    assert structure_of(density).affine
    monkeypatch.setattr(dependence, "_scan", lambda equation, marks: None)
    assert not structure_of(lambda params, u: density(params, u)).affine


def test_a_rule_that_no_longer_fits_says_so(monkeypatch):
    monkeypatch.setattr(dependence, "_scan", lambda equation, marks: equation.params["renamed"])
    with pytest.raises(RuntimeError, match=f"`scan` does not fit JAX {jax.__version__}"):
        structure_of(lambda params, u: scanned(params, u))


def test_a_custom_rule_is_followed_through_its_derivative():
    first = jax.custom_jvp(lambda a, b: a)
    first.defjvp(lambda x, t: (x[0], t[0] + t[1]))
    support = structure_of(lambda params, u: params["a"] @ first(u, u[::-1]) ** 2).support.table()
    np.testing.assert_array_equal(support, np.eye(8) + np.eye(8)[::-1] > 0)


@pytest.mark.parametrize("model", [js.models.ppi(3), js.models.fisher_bingham(3)])
def test_built_in_models_work_under_strict_promotion(model):
    u = dirichlet_rows(300, [2, 3, 4])
    rows = np.sqrt(u) if model.on == "sphere" else u
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        strict = js.fit(
            model, rows, weight=js.weights.minimum(0.2) if model.on != "sphere" else "auto"
        )
        pure = js.estimate(model, jnp.asarray(rows), weight=strict.weight)
    assert_close(model.pack(pure), strict.theta, 0.02)  # in float32
