"""`models.mixture`, against mixtures of SciPy's densities."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxscore as js
from tests.montecarlo import closed_forms as exact

FISHERS = js.models.mixture(js.models.von_mises_fisher(3), 2)
Z = np.vstack(
    [
        stats.vonmises_fisher([1, 0, 0], 30).rvs(90, random_state=0),
        stats.vonmises_fisher([0.6, 0.8, 0], 10).rvs(210, random_state=1),
    ]
)


def joint(theta):
    """(rows, components): the log of each share times its density."""
    etas, shares = theta[1:].reshape(2, 3), special.log_expit([theta[0], -theta[0]])
    kappas = np.linalg.norm(etas, axis=1)
    pairs = zip(etas, kappas, strict=True)
    return shares + np.transpose([stats.vonmises_fisher(e / k, k).logpdf(Z) for e, k in pairs])


@pytest.fixture(scope="module")
def fit():
    return js.fit_likelihood(FISHERS, Z)


def test_the_maximum_its_errors_and_the_membership(fit):
    theta, stderr = exact.exact_fit(lambda t: special.logsumexp(joint(t), axis=1), fit.theta)
    assert_allclose(fit.theta, theta, atol=1e-3)
    assert_allclose(np.sqrt(fit.cov.diagonal()), stderr, rtol=1e-3)
    assert_allclose(fit.params["weights"], [0.7, 0.3], atol=0.06)
    membership = fit.membership(pd.DataFrame(Z, index=np.arange(300) + 7))
    assert_allclose(membership, special.softmax(joint(fit.theta), axis=1), atol=1e-9)
    assert membership.index[0] == 7


def test_the_order_is_fixed_unless_held_values_decide_it(fit):
    swapped = {name: value[::-1] for name, value in fit.params.items()}
    again = js.fit_likelihood(FISHERS, Z, init=swapped)
    assert_allclose(again.cov, fit.cov, rtol=1e-4, atol=1e-7)
    held = js.fit_likelihood(FISHERS.fix(weights=swapped["weights"]), Z)
    assert_allclose(held.params["eta"], swapped["eta"], atol=1e-3)


def test_a_saved_mixture_opens_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    loaded = js.load(tmp_path / "fit.npz")
    assert loaded.summary() == fit.summary()
    assert_allclose(loaded.membership(Z), fit.membership(Z))


def test_the_household_spending(real_data):
    table = pd.read_csv(real_data / "published" / "household.csv")[["housing", "food", "service"]]
    fit = js.fit_likelihood(FISHERS, table.div(np.linalg.norm(table, axis=1), axis=0))
    assert round(fit.log_likelihood, 2) == 11.84
    assert fit.params["weights"].round(2).tolist() == [0.53, 0.47]
    assert_allclose(np.linalg.norm(fit.params["eta"], axis=1), [17.96, 114.70], rtol=3e-4)


def test_counts_from_a_mixture_of_dirichlets(tmp_path):
    random = np.random.default_rng(0)
    u = np.vstack([random.dirichlet([12, 3, 2], 40), random.dirichlet([1, 3, 9], 80)])
    counts = random.multinomial(50, u)

    def joint(theta):
        rows = [exact.multinomial_rows(alpha, counts) for alpha in 1 + theta[1:].reshape(2, 3)]
        return special.log_expit([theta[0], -theta[0]]) + np.transpose(rows)

    fit = js.fit_likelihood(js.models.mixture(js.models.dirichlet(3), 2), counts)
    exact.assert_is_the_maximum(fit, lambda theta: special.logsumexp(joint(theta), axis=1))
    fit.save(tmp_path / "fit.npz")
    loaded = js.load(tmp_path / "fit.npz")
    assert loaded.model.log_normaliser is not None
    assert_allclose(loaded.membership(counts), special.softmax(joint(fit.theta), axis=1), atol=0.02)


@pytest.mark.parametrize("base", ["sphere", "orthant"])
def test_components_with_no_declared_constant_are_normalised(base, x64):
    known, name, values, point = {
        "sphere": (js.models.von_mises_fisher(3), "eta", [[900, 0, 9], [1, -2, 0]], np.eye(3)[0]),
        "orthant": (js.models.dirichlet(4), "beta", [[-0.9, 0, 1, 2], [50, 90, 40, 70]], [0.5] * 4),
    }[base]
    own = js.models.mixture(known.restrict(lambda z: 2 + z[0]), 2)
    params = own.unpack(own.pack({"weights": [0.3, 0.7], name: np.array(values, float)}))
    found, truth = (
        float(jax.jit(model.log_density)(params, np.array(point)))
        for model in (own, js.models.mixture(known, 2))
    )
    assert own.log_normaliser is None
    assert found == pytest.approx(truth, abs=0.01)


def test_every_kind_of_parameter_gains_an_axis():
    normals = js.models.mixture(js.models.logistic_normal(3), 2)
    params = normals.unpack(np.arange(len(normals.names)))
    assert_allclose(params["eta"].sum(axis=1), -3)
    assert_allclose(params["K"].sum(axis=2), 0)
    kents = js.models.mixture(js.models.kent().fix(beta=2), 3)
    params = kents.unpack(np.linspace(0, 1, len(kents.names)))
    assert (len(kents.names), params["beta"].tolist()) == (14, [2, 2, 2])
    assert_allclose(params["frame"] @ params["frame"].mT, [np.eye(3)] * 3, atol=1e-12)


@pytest.mark.parametrize(
    ("model", "k", "message"),
    [
        (FISHERS, 2, "has a parameter of that name"),
        (exact.REGRESSION, 2, "log_normaliser=f"),
        (js.models.bingham(13), 2, "at most 12 parts"),
        (exact.FISHER, 0, "k must be"),
    ],
)
def test_what_cannot_be_mixed(model, k, message):
    with pytest.raises(ValueError, match=message):
        js.models.mixture(model, k)


def test_only_a_mixture_has_membership():
    with pytest.raises(ValueError, match=r"models\.mixture"):
        js.fit(exact.FISHER, Z).membership(Z)
