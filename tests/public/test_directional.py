import numpy as np
from scipy.stats import special_ortho_group

import jaxscore as js
from tests.cases import read_input
from tests.helpers import assert_close

Z = read_input("directions")


def test_hybrid_von_mises_fisher_is_the_published_formula():
    fit = js.directional.hybrid_von_mises_fisher(Z)
    direction = Z.mean(axis=0) / np.linalg.norm(Z.mean(axis=0))
    cosine = Z @ direction
    assert_close(fit.params["eta"], direction * 2 * cosine.mean() / (1 - cosine**2).mean(), 1e-8)


def test_hybrid_bingham_recovers_rotated_axes():
    rotation, values = special_ortho_group.rvs(3, random_state=0), np.array([5.0, -1, -4])
    A = rotation * values @ rotation.T
    fit = js.directional.hybrid_bingham(js.sample(js.models.bingham(3), {"A": A}, 20_000, key=0))
    assert (np.abs(fit.concentration - values) < 3.5 * fit.stderr).all()
    assert_close(fit.params["A"], A, 0.05)


def test_rotating_the_data_rotates_a_fisher_bingham_fit():
    R, model = special_ortho_group.rvs(3, random_state=0), js.models.fisher_bingham(3)
    fit, rotated = js.fit(model, Z), js.fit(model, Z @ R.T)
    assert_close(rotated.params["eta"], R @ fit.params["eta"], 1e-10)
    assert_close(rotated.params["A"], R @ fit.params["A"] @ R.T, 1e-10)
