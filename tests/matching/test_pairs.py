"""Conjugate gradients on the short form of W, against a direct solve."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from jaxscore._core.engine import pairs
from jaxscore._matching.solvers import cg
from tests.helpers import assert_close, errors, pairwise

pytestmark = pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")

P = 12
RANDOM = np.random.default_rng(0)
U = np.exp(1.5 * RANDOM.normal(size=P) + RANDOM.normal(size=(1500, P)))
U /= U.sum(axis=1, keepdims=True)
COUNTS = RANDOM.multinomial(300, U)
HELD = pairwise(P).fix(beta=-0.5)


def quadratic(transform, size=P, linear=True):
    def density(params, u):
        v = transform(u)
        return v @ params["A"] @ v + params["b"] @ v

    model = js.Model(density, {"A": js.Symmetric(size), "b": np.zeros(size)}, P, on="simplex")
    return model if linear else model.fix(b=0)


@pytest.fixture
def fallbacks(monkeypatch):
    """Take the path of many parts, and list each use of the other preconditioner."""
    uses, schwarz = [], cg.schwarz_system
    monkeypatch.setattr(cg, "_MANY_PARTS", P)
    monkeypatch.setattr(cg, "_PATIENCE", 20)
    monkeypatch.setattr(cg, "schwarz_system", lambda *a: uses.append(a) or schwarz(*a))
    return uses


def assert_as_direct(model, data, **options):
    direct = js.fit(model, data, solver="direct", **options | {"precision": "float64"})
    fit = js.fit(model, data, solver="cg", stderr=False, **options)
    assert fit.converged
    assert np.abs((fit.theta - direct.theta) / errors(direct)).max() < 1e-5
    return fit, direct


@pytest.mark.parametrize(
    ("model", "data", "options"),
    [
        (HELD, COUNTS, {}),
        (HELD, COUNTS, {"precision": "float32", "sample_weight": 1 + np.arange(1500) % 3}),
        (HELD, U[:5], {"ridge": 1e-5}),
        (pairwise(P), COUNTS, {"geometry": "clr"}),
        (pairwise(P), U, {}),
        (HELD.fix(b=0), U, {}),
        (HELD.fix(A=np.where(np.diag(np.arange(P - 1) % 2)[::-1], 0, np.nan)), U, {}),
        (quadratic(jnp.sqrt).fix(A=np.where(np.eye(P), 0, np.nan)), U, {}),
        (quadratic(lambda u: u, linear=False).fix(A=np.where(np.eye(P), 0, np.nan)), U, {}),
    ],
)
def test_products_over_pairs_take_the_short_form(model, data, options, fallbacks):
    fit, _ = assert_as_direct(model, data, **options)
    assert not fallbacks
    assert fit.iterations < 100


def test_features_that_cannot_be_kept_give_the_same_fit_and_errors(fallbacks, monkeypatch):
    monkeypatch.setattr(pairs, "_KEPT_ON_CPU", 0)
    fit, direct = assert_as_direct(HELD, COUNTS)
    assert_close(fit.contrast(["A[0, 1]"]).cov, direct.contrast(["A[0, 1]"]).cov, 1e-7)
    assert not fallbacks


def test_terms_of_two_parts_that_are_no_products_are_found_out(fallbacks):
    def density(params, u):
        v = u[:-1]
        return (params["A"] * jnp.outer(v, v) * (1 + 1e-6 * jnp.outer(v, v))).sum()

    assert_as_direct(js.Model(density, {"A": js.Symmetric(P - 1)}, P, on="simplex"), U)
    assert fallbacks


def test_products_go_on_in_float64_if_float32_drifts(fallbacks, monkeypatch):
    monkeypatch.setattr(cg, "_MOST_DRIFT", 0)
    fit, _ = assert_as_direct(HELD, COUNTS, precision="float32")
    assert "began again in float64" in " ".join(fit.notes)
    assert not fallbacks


def clr(u):
    return jnp.log(u) - jnp.log(u).mean()


@pytest.mark.parametrize(
    ("model", "data", "options", "steps"),
    [
        (js.models.logistic_normal(P), U, {}, 3),
        (js.models.aitchison(P), U[:8], {"ridge": 0.01}, 50),
        (quadratic(lambda u: clr(u)[1:], P - 1), U, {"weight": js.weights.product()}, 100),
    ],
)
def test_quadratics_in_logs_have_a_preconditioner(model, data, options, steps, fallbacks):
    fit, _ = assert_as_direct(model, data, **options)
    assert not fallbacks
    assert fit.iterations <= steps


def test_slow_progress_turns_to_the_stronger_preconditioner(fallbacks, monkeypatch):
    monkeypatch.setattr(cg, "_PATIENCE", 1)
    assert_as_direct(HELD, COUNTS)
    assert len(fallbacks) == 1


@pytest.mark.parametrize(
    ("model", "data", "name"),
    [
        (HELD, np.column_stack([U[:, 1], U[:, 1:]]), r"A\[0, 0\], A\[0, 1\], A\[1, 1\]"),
        (HELD, np.column_stack([np.arange(1500) == 0, U[:, 1:]]), r"A\[0, 0\]"),
        (quadratic(lambda u: u), U, "b"),
        (js.models.logistic_normal(P), np.column_stack([U[:, 1], U[:, 1:]]), r"K\[0, 1\]"),
    ],
)
def test_a_singular_w_is_refused(model, data, name, fallbacks):
    with pytest.raises(ValueError, match=f"{name}.*not identified"):
        js.fit(model, data, solver="cg", stderr=False)
    assert not fallbacks
