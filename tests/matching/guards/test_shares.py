"""The warning for modes that score matching cannot weigh. Any other warning fails a test."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxscore as js

OTHER = np.array([-0.5, 0.75**0.5, 0])


def two_clusters(kappa, first, second=OTHER):
    return np.vstack(
        [
            stats.vonmises_fisher([1, 0, 0], kappa).rvs(first, random_state=0),
            stats.vonmises_fisher(second, kappa).rvs(1000 - first, random_state=50),
        ]
    )


def mixed(params, z):
    kappa = jnp.linalg.norm(params["eta"], axis=1)
    constants = jnp.log(kappa) - kappa - jnp.log1p(-jnp.exp(-2 * kappa))
    shares = jax.nn.log_sigmoid(jnp.array([params["a"], -params["a"]]))
    return jax.nn.logsumexp(params["eta"] @ z + constants + shares)


MIXED = js.Model(mixed, {"eta": np.array([[5, 1, 0.5], 5 * OTHER + 0.3]), "a": 0.0}, 3, on="sphere")


def warnings_of(model, z, **options):
    with pytest.warns(js.FitWarning) as caught:
        fit = js.fit(model, z, **options)
    return fit, [str(one.message) for one in caught if one.message.kind == "mode_shares"]


@pytest.mark.parametrize("first", [300, 500])
def test_a_share_that_cannot_be_seen_is_warned_of_with_the_fitted_mass(first):
    fit, (said,) = warnings_of(MIXED, two_clusters(100, first))
    assert "fit_likelihood" in said
    mass = float(said.split("of the rows, and ")[1].split()[0])
    share = 1 / (1 + np.exp(-fit.params["a"]))
    assert min(mass, 1 - mass) == pytest.approx(min(share, 1 - share), rel=0.1, abs=0.005)


def test_modes_that_overlap_can_be_weighed():
    fit = js.fit(MIXED, two_clusters(8, 300))
    assert abs(fit.params["a"] - np.log(3 / 7)) < 2 * fit.stderr["a"]


def test_a_mass_that_is_wrong_beyond_the_errors_is_warned_of():
    """Each of three modes has a third of the mass, whatever the parameter is."""

    def threefold(params, z):
        return params["k"] * (4 * z[0] ** 3 - 3 * z[0])

    model = js.Model(threefold, {"k": 0.0}, 2, on="sphere")
    within = stats.vonmises(10).rvs(900, random_state=0)

    def rows(modes):
        angles = (within + 2 * np.pi * modes) / 3
        return np.c_[np.cos(angles), np.sin(angles)]

    assert not js.fit(model, rows(np.arange(900) % 3)).notes
    assert warnings_of(model, rows(np.arange(900) % 10 // 8))[1]


def test_a_density_of_axes_is_quiet_however_its_rows_point():
    poles = two_clusters(60, 850, [-1, 0, 0])
    girdle = np.random.default_rng(0).normal(size=(1000, 3)) * [1, 1, 0.05]
    for z in poles, girdle / np.linalg.norm(girdle, axis=1, keepdims=True):
        assert not js.fit(js.models.bingham(3), z).notes
    assert warnings_of(js.models.fisher_bingham(3), poles)[1]


def test_clusters_that_a_covariate_explains_are_one_mode():
    def moved(params, z, x):
        return (params["eta"] + x * params["effect"]) @ z

    model = js.Model(moved, {"eta": np.zeros(3), "effect": np.zeros(3)}, 3, on="sphere")
    assert not js.fit(model, two_clusters(100, 300), covariates=np.arange(1000) < 300).notes
