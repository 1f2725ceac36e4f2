"""The test of a whole model: its level, its power, and what it refuses."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxscore as js
from jaxscore.diagnostics import goodness_of_fit
from tests.helpers import dirichlet_rows

MODEL, ALPHA = js.models.dirichlet(4), [0.5, 1, 2, 4]


def pvalues(model, samples, **options):
    fits = (js.fit(model, rows, stderr=False, **options) for rows in samples)
    tests = enumerate(zip(fits, samples, strict=True))
    return np.array([goodness_of_fit(*pair, key=key, **options).pvalue for key, pair in tests])


@pytest.mark.slow
def test_pvalues_are_uniform_under_the_model():
    found = pvalues(MODEL, [dirichlet_rows(100, ALPHA, seed) for seed in range(60)])
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_dependence_is_seen():
    covariance = np.eye(4)
    covariance[0, 1] = covariance[1, 0] = 0.7
    logs = np.random.default_rng(0).multivariate_normal(np.zeros(4), covariance, (10, 150))
    assert (pvalues(MODEL, special.softmax(logs, axis=2)) < 0.05).mean() >= 0.8


def test_directions():
    z = stats.vonmises_fisher([0, 0.6, 0.8], 8).rvs(300, random_state=0)
    oval = z * [2, 1, 1] / np.linalg.norm(z * [2, 1, 1], axis=1, keepdims=True)
    true, stretched = pvalues(js.models.von_mises_fisher(3), [z, oval])
    assert stretched < 0.01 < true


def test_a_covariate_with_the_wrong_form_is_seen():
    def linear(params, u, x):
        return (params["beta"] + x * params["slope"]) @ jnp.log(u)

    model = js.Model(linear, {"beta": np.zeros(3), "slope": np.zeros(3)}, 3, on="simplex")
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, 400)
    samples = [random.gamma(3 + np.outer(effect, [2, 0, -2])) for effect in (x, 2 * x**2 - 1)]
    true, curved = pvalues(model, samples, covariates=x)
    assert curved < 0.01 < true


def test_repeated_rows_are_no_evidence_when_they_are_grouped():
    u, groups = dirichlet_rows(100, ALPHA).repeat(8, axis=0), np.arange(800) // 8
    assert pvalues(MODEL, [u]) < 0.01 < pvalues(MODEL, [u], groups=groups)
    with pytest.raises(ValueError, match="same groups="):
        goodness_of_fit(js.fit(MODEL, u, groups=groups), u)


def test_the_result_depends_on_neither_the_chunks_nor_the_order_of_the_columns():
    table = pd.DataFrame(dirichlet_rows(300, ALPHA), columns=list("abcd"))
    fit = js.fit(MODEL, table)
    whole, chunked = (
        goodness_of_fit(fit, table),
        goodness_of_fit(fit, table[list("cadb")], chunk_size=64),
    )
    assert chunked.statistic == pytest.approx(whole.statistic)
    assert chunked.pvalue == whole.pvalue


def test_counts_and_zeros_are_refused():
    u = dirichlet_rows(100, ALPHA)
    fit = js.fit(MODEL, u)
    with pytest.raises(ValueError, match=r"counts.*check_fit"):
        goodness_of_fit(fit, np.random.default_rng(0).multinomial(50, u))
    u[3, 1] = 0
    with pytest.raises(ValueError, match=r"row 3, part 1.*check_fit"):
        goodness_of_fit(fit, u)
