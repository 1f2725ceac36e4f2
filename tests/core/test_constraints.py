"""Constrained shapes as declarations: their charts, their starts and what can be held."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxscore as js
from jaxscore.shapes import Orthonormal, Positive, PositiveDefinite, Probabilities, UnitVector

NAN = np.nan
FRAME = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5))).Q


def declared(shape):
    return js.Model(lambda params, z: params["x"].sum() * z[0], {"x": shape}, 3, on="sphere")


def is_orthonormal(x):
    return np.allclose(x.T @ x, np.eye(x.shape[1]), atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "degrees", "keeps_its_rule"),
    [
        (Positive(), 1, lambda x: x > 0),
        (Positive((2, 3), start=2), 6, lambda x: (x > 0).all()),
        (Probabilities(4), 3, lambda x: (x > 0).all() and np.isclose(x.sum(), 1)),
        (PositiveDefinite(3), 6, lambda x: np.allclose(x, x.T) and np.linalg.eigvalsh(x)[0] > 0),
        (UnitVector(2), 1, lambda x: np.isclose(x @ x, 1)),
        (UnitVector(4, start=[-1, 0, 0, 0]), 3, lambda x: np.isclose(x @ x, 1)),
        (Orthonormal(5, 2, start=FRAME[:, :2]), 7, is_orthonormal),
        (Orthonormal(4, 3, start=-np.eye(4)[:, ::-1][:, :3]), 6, is_orthonormal),
        (Orthonormal(5, 5, start=FRAME), 10, is_orthonormal),
    ],
)
def test_theta_has_one_entry_a_degree_of_freedom(shape, degrees, keeps_its_rule):
    model, theta = declared(shape), np.random.default_rng(1).normal(size=degrees)
    assert len(model.names) == degrees
    params = model.unpack(theta)
    assert keeps_its_rule(params["x"])
    assert_allclose(model.pack(params), theta, atol=1e-10)
    moves = [model.unpack(theta + 1e-6 * step)["x"] - params["x"] for step in np.eye(degrees)]
    assert np.linalg.matrix_rank(np.reshape(moves, (degrees, -1)), 1e-9) == degrees
    assert_allclose(jax.jit(model.unpack)(theta)["x"], params["x"], atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "given", "degrees"),
    [
        (Positive(3), [5, NAN, 0], 1),
        (Probabilities(4), [NAN, 0.3, NAN, 0.1], 1),
        (Probabilities(2), [0.3, NAN], 0),
        (PositiveDefinite(2), [[2, 1], [1, 3]], 0),
        (UnitVector(3), [0, -0.6, 0.8], 0),
        (Orthonormal(5, 3), np.where([False, True, False], FRAME[:, :3], NAN), 5),
        (Orthonormal(3, 3), np.where([True, False, False], np.eye(3)[::-1], NAN), 1),
    ],
)
def test_fix_holds_natural_values_exactly(shape, given, degrees):
    model, given = declared(shape).fix(x=given), np.array(given, float)
    assert len(model.names) == degrees
    value = model.unpack(np.full(degrees, 0.7))["x"]
    assert_allclose(value[~np.isnan(given)], given[~np.isnan(given)], rtol=0, atol=1e-15)
    assert_allclose(model.pack({"x": value}), np.full(degrees, 0.7))
    assert not declared(shape).fix(x=value).names  # so it keeps the rule


def test_shares_can_be_held_one_after_another():
    model = declared(Probabilities(3)).fix(x=[0.2, NAN, NAN]).fix(x=[NAN, NAN, 0.5])
    assert_allclose(model.unpack([])["x"], [0.2, 0.3, 0.5])


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: Positive(start=0), "start of Positive must be positive"),
        (lambda: Positive(2.5), r"Positive\(start=2.0\)"),
        (lambda: Positive(2, start=[1, np.inf]), "not finite"),
        (lambda: Probabilities(2, start=[0.5, 0.6]), "a sum of 1"),
        (lambda: UnitVector(3, start=[0, 0, 0]), "length 1"),
        (lambda: UnitVector(3, start=[0, 1]), r"shape \(3,\)"),
        (lambda: Orthonormal(2, 3), "at most 2 exist"),
        (lambda: Orthonormal(2, 2, start=[[1, 1], [0, 0]]), "orthonormal columns"),
        (lambda: PositiveDefinite(2, start=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: PositiveDefinite(2, start=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: declared(Positive()).fix(x=-1), "x must be positive, but is -1"),
        (lambda: declared(Probabilities(3)).fix(x=[0.6, 0.4, NAN]), "a sum of 1"),
        (lambda: declared(UnitVector(3)).fix(x=[0, NAN, NAN]), "Hold all of it"),
        (lambda: declared(Orthonormal(2, 2)).fix(x=[[1, NAN], [NAN] * 2]), "whole columns"),
        (lambda: declared(UnitVector(2)).pack({"x": [-1, 0]}), "opposite to the model's start"),
        (lambda: declared(Positive(2)).fix(x=[1, NAN]).pack({"x": [2, 2]}), r"holds x\[0\] at 1"),
        (lambda: js.sample(declared(UnitVector(2)), {"x": [1, 1]}, 5, key=0), "length 1"),
        (lambda: js.Model(sum, {}, 3, start={"x": 1}), "start must be a function"),
    ],
)
def test_a_value_that_breaks_its_rule_is_refused(make, complaint):
    with pytest.raises(ValueError, match=complaint):
        make()


def test_a_rounded_start_is_mended():
    value = declared(UnitVector(3, start=[0.577] * 3)).unpack([0, 0])["x"]
    assert_allclose(value, np.full(3, 3**-0.5), rtol=1e-14)


def test_the_objective_and_its_gradient_are_those_of_the_natural_values():
    def log_density(params, z):
        return params["k"] * params["m"] @ z

    values = {"k": 2.0, "m": np.array([-1.0, 0, 0])}
    shapes = {"k": Positive(), "m": UnitVector(3)}
    z = FRAME[:, :3] / np.linalg.norm(FRAME[:, :3], axis=1, keepdims=True)

    def value_and_gradient(params):
        model = js.Model(log_density, params, 3, on="sphere")
        with jax.enable_x64(True):
            return jax.value_and_grad(lambda at: js.objective(model, at, z))(values)

    for own, plain in zip(
        *map(jax.tree.leaves, map(value_and_gradient, [shapes, values])), strict=True
    ):
        assert_allclose(own, plain, atol=1e-12)


def test_a_value_may_be_held_under_a_transformation():
    model = declared(UnitVector(2))
    held = jax.vmap(lambda x: model.fix(x=x).unpack(jnp.zeros(0))["x"])(-jnp.eye(2))
    assert_array_equal(held, -np.eye(2))
