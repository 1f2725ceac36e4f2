"""Posterior averaging on counts, against the root that a Dirichlet's conjugacy gives."""

import numpy as np
import pytest
from scipy import special

import jaxscore as js
from tests.helpers import errors
from tests.montecarlo import closed_forms as exact


def test_the_estimate_and_its_errors_are_those_of_the_exact_equation():
    random = np.random.default_rng(0)
    counts = random.multinomial(random.integers(3, 40, 400), random.dirichlet([0.5, 2, 3], 400))

    def scores(alpha):
        """Under clr, ψ = g - u'g 1 + |u|² - 1 + ..., written out from moments of the posterior."""
        a = alpha + counts
        total = a.sum(axis=1, keepdims=True)
        mean = a / total
        second = (a[:, :, None] * a[:, None] + a[:, :, None] * np.eye(3)) / (total * (total + 1))[
            ..., None
        ]
        squares = np.einsum("njj->n", second)[:, None]
        # The gradient of log u_j is e_j - u, and its Laplacian is |u|² - 1.
        inner = alpha - alpha.sum() * mean - (mean @ alpha)[:, None] + alpha.sum() * squares
        return inner + squares - 1

    fit = js.fit_counts(exact.DIRICHLET, counts, method="posterior")
    steps = 1e-5 * np.eye(3)
    jacobian = (
        np.stack([(scores(fit.theta + h) - scores(fit.theta - h)).mean(0) for h in steps], 1) / 2e-5
    )
    influence = scores(fit.theta) @ np.linalg.inv(jacobian).T / 400
    stderr = np.linalg.norm(influence, axis=0)
    assert (fit.geometry, fit.converged, fit.is_latent) == ("clr", True, True)
    assert (np.abs(influence.sum(axis=0)) < 0.3 * stderr).all()
    np.testing.assert_allclose(errors(fit), stderr, rtol=0.1)


@pytest.mark.parametrize("model", [js.models.logistic_normal(3), exact.NORMAL], ids=["K", "mean"])
@pytest.mark.slow
def test_a_logistic_normal_behind_counts_with_zeros(model):
    random = np.random.default_rng(0)
    mean, sd = np.array([-2, 0.5]), np.array([1.2, 0.6])
    logs = np.pad(random.normal(mean, sd, (1000, 2)), [(0, 0), (0, 1)])
    counts = random.multinomial(30, special.softmax(logs, axis=1))
    first, second = sd**-2
    truth = (
        [0, -first, -second, *(mean / sd**2 - 1)]
        if "eta[0]" in model.names
        else [*mean, *np.log(sd)]
    )
    fit = js.fit_counts(model, counts)
    assert (counts == 0).any(axis=1).mean() > 0.2
    assert (np.abs(fit.theta - truth) < 3 * errors(fit)).all()
    assert errors(fit).max() < 0.4


def test_covariates():
    random, x = np.random.default_rng(0), np.arange(2000) % 2
    gammas = random.gamma(np.array([2, 3, 4]) + np.outer(x, [1, 0, 0]))
    counts = random.multinomial(20, gammas / gammas.sum(axis=1, keepdims=True))
    fit = js.fit_counts(exact.REGRESSION, counts, covariates=x, tolerance=0.2)
    assert (np.abs(fit.theta - [2, 3, 4, 1, 0, 0]) < 3 * errors(fit)).all()
    assert errors(fit).max() < 0.4


def test_an_equation_with_no_root_points_to_the_likelihood():
    counts = np.tile([[10, 20, 30], [11, 19, 30], [10, 21, 29]], (20, 1))
    with pytest.warns(js.FitWarning, match="did not converge.*fit_likelihood"):
        assert not js.fit_counts(exact.DIRICHLET, counts, max_steps=25).converged
