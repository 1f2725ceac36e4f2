"""Models as a user would declare them, and their exact likelihoods, which the code cannot know."""

import jax.numpy as jnp
import numpy as np
from scipy import optimize, special

import jaxscore as js


def dirichlet_density(params, u):
    return (params["alpha"] - 1) @ jnp.log(u)


def generalised_density(params, u):
    """Connor and Mosimann's: the fractions broken off a stick are independent betas."""
    a, b = params["a"], params["b"]
    exponents = jnp.append(b[0] - a[1] - b[1], b[1] - 1)
    return (a - 1) @ jnp.log(u[:2]) + exponents @ jnp.log(jnp.stack([u[1] + u[2], u[2]]))


def normal_density(params, u):
    """The two log-ratios are normal, by their mean and the logs of their spreads: not affine."""
    ratios = (jnp.log(u[:2] / u[2]) - params["mean"]) / jnp.exp(params["log_sd"])
    return -ratios @ ratios / 2 - jnp.log(u).sum()


def regression_density(params, u, x):
    return (params["alpha"] + x * params["effect"] - 1) @ jnp.log(u)


DIRICHLET = js.Model(dirichlet_density, {"alpha": np.ones(3)}, 3, on="simplex")
GENERALISED = js.Model(generalised_density, {"a": np.ones(2), "b": np.ones(2)}, 3, on="simplex")
NORMAL = js.Model(normal_density, {"mean": np.zeros(2), "log_sd": np.zeros(2)}, 3, on="simplex")
REGRESSION = js.Model(
    regression_density, {"alpha": np.ones(3), "effect": np.zeros(3)}, 3, on="simplex"
)
FISHER = js.Model(lambda params, z: params["eta"] @ z, {"eta": np.zeros(3)}, 3, on="sphere")


def log_beta(alpha):
    return special.gammaln(alpha).sum(axis=-1) - special.gammaln(alpha.sum(axis=-1))


def dirichlet_rows(alpha, u):
    return ((alpha - 1) * np.log(u)).sum(axis=1) - log_beta(alpha)


def multinomial_rows(alpha, x):
    coefficient = special.gammaln(x.sum(axis=1) + 1) - special.gammaln(x + 1).sum(axis=1)
    return coefficient + log_beta(alpha + x) - log_beta(alpha)


def exact_fit(rows, start, weights=None, groups=None):
    """The maximum of the mean of `rows(theta)`, and its sandwich errors, by differences."""
    n = len(rows(start))
    weights = np.full(n, 1 / n) if weights is None else weights / weights.sum()

    def jacobian(f, theta):
        steps = 1e-4 * np.diag(np.abs(theta) + 0.01)
        return np.stack([(f(theta + h) - f(theta - h)) / (2 * h.sum()) for h in steps], axis=-1)

    def gradient(theta):
        return weights @ jacobian(rows, theta)

    theta = optimize.root(gradient, start, jac=lambda t: jacobian(gradient, t), tol=1e-8).x
    influence = weights[:, None] * jacobian(rows, theta) @ np.linalg.inv(jacobian(gradient, theta))
    assert (np.abs(influence.sum(axis=0)) < 1e-3 * np.linalg.norm(influence, axis=0)).all()
    if groups is not None:
        influence = (groups == np.unique(groups)[:, None]) @ influence
    return theta, np.linalg.norm(influence, axis=0)


def assert_is_the_maximum(fit, rows, **options):
    theta, stderr = exact_fit(rows, fit.theta, **options)
    assert fit.converged
    assert (np.abs(fit.theta - theta) < 0.3 * stderr).all()
    assert (fit.monte_carlo_error < 0.15 * stderr).all()
    np.testing.assert_allclose(np.sqrt(fit.cov.diagonal()), stderr, rtol=0.1)


def simplex_grid(steps=160):
    """Nodes and weights for du on three parts. The nodes crowd at the edges, for singularities."""
    t, w = np.polynomial.legendre.leggauss(steps)
    v, w = special.betainc(4, 4, (t + 1) / 2), w / 2 * ((1 - t**2) / 4) ** 3 / special.beta(4, 4)
    rest = v[::-1]
    u = np.stack(np.broadcast_arrays(v[:, None], np.outer(rest, v), np.outer(rest, rest)), axis=-1)
    return u.reshape(-1, 3), np.outer(w * rest, w).ravel()
