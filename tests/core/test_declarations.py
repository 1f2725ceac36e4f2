import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from tests.helpers import dirichlet_rows, run_python

nan = np.nan


def declared(shape):
    return js.Model(lambda params, z: params["X"].sum() * z[0], {"X": shape}, dim=3)


BAND = np.abs(np.subtract.outer(range(3), range(3))) <= 1


@pytest.mark.parametrize(
    ("shape", "size", "holds"),
    [
        (js.Symmetric(3), 6, lambda X: X - X.T),
        (js.Symmetric(3, mask=BAND), 5, lambda X: X[0, 2]),
        (js.shapes.Traceless(3), 5, np.trace),
        (js.shapes.ZeroSum(3), 3, lambda X: X.sum(axis=1)),
        (js.shapes.Diagonal(3), 3, lambda X: X - np.diag(np.diag(X))),
        (js.shapes.Masked(np.triu(BAND)), 5, lambda X: X[~np.triu(BAND)]),
    ],
)
def test_shapes_keep_their_structure(shape, size, holds):
    model, theta = declared(shape), np.arange(1.0, size + 1)
    params = model.unpack(theta)
    np.testing.assert_array_equal(holds(params["X"]), 0)
    np.testing.assert_array_equal(model.pack(params), theta)
    np.testing.assert_array_equal(jax.jit(model.unpack)(theta)["X"], params["X"])


def test_fix_broadcasts_scalars_and_leaves_nan_free():
    model = js.models.ppi(3, b=2).fix(beta=[nan, 0.5, nan], A=[[nan, 7], [nan, nan]])
    assert model.names == ("A[0, 0]", "A[1, 1]", "beta[0]", "beta[2]")
    params = model.unpack([1, 2, 3, 4])
    assert params["A"].tolist() == [[1, 7], [7, 2]]
    assert params["b"].tolist() == [2, 2]
    assert params["beta"].tolist() == [3, 0.5, 4]


def test_fix_leaves_the_original_alone():
    model = js.models.ppi(3)
    model.fix(A=0)
    assert len(model.names) == 8


def test_pytrees_are_named_and_fixed_by_leaf():
    params = {"net": {"w": np.ones((1, 2)), "layers": [np.zeros(1), np.zeros(())]}, "c": [1.0, 2.0]}
    model = js.Model(lambda params, z: z[0], params, dim=2)
    held = model.fix(net={"w": [[nan, 3]], "layers": [None, 0]}, c=0)
    assert held.names == ("net.layers.0[0]", "net.w[0, 0]")
    assert model.fix(net=0).names == ("c[0]", "c[1]")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.models.ppi(3).fix(betta=0), "Unknown parameter 'betta'. Did you mean 'beta'"),
        (lambda: js.models.ppi(3, beta=[0, 0]), r"beta has shape \(3,\).*shape \(2,\)"),
        (lambda: js.models.ppi(3, A=[[1, 2], [3, 4]]), r"A\[0, 1\] cannot be held at 2"),
        (lambda: js.models.ppi(3, b=np.inf), "infinity"),
        (lambda: js.models.bingham(2).fix(A=[[nan, nan], [nan, 1]]), r"A\[1, 1\] cannot be held"),
        (lambda: js.models.ppi(1), "at least 2"),
        (lambda: js.Model(jnp.sum, {"a": 0.0}, 3, on="cube"), "Unknown domain"),
        (lambda: js.Model(jnp.sum, [0.0], 3), "must be a dict"),
        (lambda: js.Symmetric(2, mask=[[1, 1], [0, 1]]), "symmetric"),
        (lambda: js.weights.minimum(cap=-1), "positive"),
        (lambda: js.models.ppi(3, b=0).pack({"A": 0, "b": 1, "beta": 0}), r"holds b\[0\] at 0"),
        (lambda: js.models.ppi(3).pack({"A": 0}), "lacks b"),
    ],
)
def test_bad_declarations_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_symmetric_form_gives_the_same_density():
    random = np.random.default_rng(0)
    A, b, u = random.normal(size=(3, 3)), random.normal(size=3), dirichlet_rows(5, [1] * 4)
    A = A + A.T
    S = js.models.ppi_to_symmetric({"A": A, "b": b})
    v = u[:, :-1]
    np.testing.assert_allclose((u @ S * u).sum(axis=1), (v @ A * v).sum(axis=1) + v @ b)
    back = js.models.ppi_from_symmetric(S + 5)
    np.testing.assert_allclose(back["A"], A)
    np.testing.assert_allclose(back["b"], b)


def test_importing_and_fitting_change_no_setting_and_load_no_optional_package():
    run_python(
        "-c",
        """
import sys, jaxscore as js
assert "jax" not in sys.modules
import jax, numpy as np
before = dict(jax.config.values)
for name in js.__all__:
    getattr(js, name)
js.fit(js.models.dirichlet(2), np.random.default_rng(0).dirichlet([2, 2], 50))
assert dict(jax.config.values) == before
assert not {"pandas", "polars", "anndata", "biom", "matplotlib", "networkx"} & set(sys.modules)
""",
    )
