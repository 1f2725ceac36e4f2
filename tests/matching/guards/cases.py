"""Rows with a known truth, and the two outcomes that a declaration may have."""

import jax.numpy as jnp
import numpy as np

import jaxscore as js
from tests.helpers import dirichlet_rows, errors


def tilted(n, alpha, log_factor):
    """Draws from Dirichlet(alpha) times exp(log_factor), by rejection."""
    u = dirichlet_rows(12 * n, alpha)
    heights = log_factor(u)
    kept = u[np.random.default_rng(1).exponential(size=len(u)) > heights.max() - heights]
    assert len(kept) >= n
    return kept[:n]


def powers(term=jnp.log, on="simplex", **options):
    return js.Model(lambda p, x: p["b"] @ term(x), {"b": np.zeros(3)}, 3, on=on, **options)


def distance(fit, truth):
    """From the truth, in standard errors."""
    return np.abs((fit.theta - truth) / errors(fit)).max()


def assert_right_and_quiet(fit, truth):
    assert distance(fit, truth) < 3.5
    assert not fit.notes
