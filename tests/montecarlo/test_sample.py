"""Draws are compared with quadrature, with closed forms, and with one another."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxscore as js
from jaxscore import models
from jaxscore._montecarlo.sampling.mcmc import CHAINS
from jaxscore._montecarlo.sampling.rejection import reject
from jaxscore._montecarlo.sampling.target import Target

PPI = models.ppi(3)
AITCHISON = models.aitchison(3)
FISHER_BINGHAM = models.fisher_bingham(3)
FLAT = {"A": 0, "b": 0, "beta": 0}
CONCENTRATED = {"A": [[-63602, 15145], [15145, -5694]], "b": 0, "beta": -0.75}
INDEFINITE = {"A": [[8, -10], [-10, 3]], "b": [1, 2], "beta": [-0.5, 0, 1]}
GAUSSIAN = {"A": [[-900, 300], [300, -400]], "b": [-60, 200], "beta": [0, 2, 0.5]}
TRIANGLE = 3 * np.eye(3) - 1


def bump(params, u):
    """A Dirichlet, raised by `height` within `radius` of `centre`."""
    inside = jnp.sum((u - params["centre"]) ** 2) < params["radius"] ** 2
    return params["beta"] @ jnp.log(u) + jnp.where(inside, params["height"], 0)


def spike(params, u):
    """Half uniform, and half a Gaussian in u[:2] around (0.3, 0.3)."""
    return jnp.logaddexp(jnp.log(2), jax.scipy.stats.norm.logpdf(u[:2], 0.3, params["width"]).sum())


def regression(params, u, x):
    """A Dirichlet whose alpha is exp(x slope)."""
    return (jnp.exp(jnp.sum(x) * params["slope"]) - 1) @ jnp.log(u)


BUMP = js.Model(
    bump,
    {"beta": np.zeros(3), "centre": np.zeros(3), "radius": 0.0, "height": 0.0},
    3,
    on="simplex",
)
SPIKE = js.Model(spike, {"width": 1.0}, 3, on="simplex")
REGRESSION = js.Model(regression, {"slope": np.zeros(3)}, 3, on="simplex")
NESTED = js.Model(
    lambda params, u: params["power"] * jnp.log(u[0] + u[1]), {"power": 0.0}, 3, on="simplex"
)
SLOPE = np.array([2.0, -1.0, 1.5])


def quadrature(model, params):
    """Points and their probabilities: the midpoint rule in tanh-sinh or cylindrical coordinates."""
    grid = (np.arange(500) + 0.5) / 500
    s, t = (a.ravel() for a in np.meshgrid(grid, grid))
    if model.on == "sphere":
        height, angle = 2 * s - 1, 2 * np.pi * t
        ring = np.sqrt(1 - height**2)
        points = np.stack([ring * np.cos(angle), ring * np.sin(angle), height], axis=1)
        arguments, log_area = points, 0
    else:
        x = 10 * np.stack([s, t], axis=1) - 5
        first, second = np.sinh(x).T
        sticks = special.expit([first, -first, second, -second])
        points = np.stack([sticks[0], sticks[1] * sticks[2], sticks[1] * sticks[3]], axis=1)
        power = 0.5 if model.on == "orthant" else 1
        arguments = points**power
        log_area = power * np.log(points).sum(axis=1) + np.log(np.cosh(x)).sum(axis=1)
    with jax.enable_x64(True):
        whole = model.unpack(model.pack(params))
        values = np.asarray(jax.jit(jax.vmap(lambda x: model.log_density(whole, x)))(arguments))
    return points, special.softmax(values + log_area)


def assert_follows(draws, model, params):
    """Low moments, and those of logs on the simplex, are within 4 standard errors."""

    def statistics(x):
        extra = x**3 if model.on == "sphere" else np.log(x)
        return np.hstack([x, x**2, x * np.roll(x, 1, axis=1), extra])

    points, probabilities = quadrature(model, params)
    mean = probabilities @ statistics(points)
    variance = probabilities @ (statistics(points) - mean) ** 2
    errors = (statistics(draws).mean(axis=0) - mean) / np.sqrt(variance / len(draws))
    assert np.abs(errors).max() < 4


def assert_alike(draws, others):
    """Kolmogorov-Smirnov tests by part, at a joint level of 0.001."""
    assert stats.ks_2samp(draws, others).pvalue.min() > 1e-3 / draws.shape[1]


def assert_share(hits, probability):
    assert stats.binomtest(hits.sum(), len(hits), probability).pvalue > 1e-3


CASES = {
    "dirichlet": (PPI, {**FLAT, "beta": [-0.5, 0.7, 540]}),
    "concentrated": (PPI, CONCENTRATED),
    "indefinite": (PPI, INDEFINITE),
    "truncated gaussian": (PPI, {**GAUSSIAN, "beta": 0}),
    "tilted gaussian": (PPI, {**GAUSSIAN, "b": [400, 100]}),
    "logistic normal": (AITCHISON, {"K": TRIANGLE, "eta": [0, -1, -2]}),
    "aitchison": (AITCHISON, {"K": TRIANGLE / 2, "eta": [3, 0, -0.5]}),
    "uniform": (FISHER_BINGHAM, {"A": 0, "eta": 0}),
    "von mises-fisher": (FISHER_BINGHAM, {"A": 0, "eta": [20, -5, 3]}),
    "bingham": (FISHER_BINGHAM, {"A": [[-8, 2, 0], [2, 3, 0], [0, 0, 5]], "eta": 0}),
    "fisher-bingham": (FISHER_BINGHAM, {"A": np.diag([-6, 2, 4]), "eta": [12, 0, 3]}),
}


@pytest.mark.parametrize("method", ["exact", "mcmc"])
@pytest.mark.parametrize("case", CASES)
def test_draws_agree_with_quadrature(case, method):
    model, params = CASES[case]
    draws = js.sample(model, params, 40000 if method == "exact" else 8000, key=1, method=method)
    lengths = np.linalg.norm(draws, 2 if model.on == "sphere" else 1, axis=1)
    np.testing.assert_allclose(lengths, 1, rtol=1e-14)
    assert_follows(draws, model, params)


def test_a_density_of_no_known_family_on_the_sphere():
    model = js.Model(lambda params, z: params["c"] * z[0] * z[1] * z[2], {"c": 0.0}, 3, on="sphere")
    draws = js.sample(model, {"c": 12}, 20000, key=0, method="exact")
    points, probabilities = quadrature(model, {"c": 12})
    assert_share(draws.prod(axis=1) > 0, probabilities @ (points.prod(axis=1) > 0))


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_beta_near_minus_one(method):
    alpha = np.array([0.002, 0.01, 0.02])
    u = js.sample(PPI, {**FLAT, "beta": alpha - 1}, 10000, key=2, method=method)
    assert np.isfinite(u).all()
    for part, a in enumerate(alpha):
        for level in [1e-250, 1e-50, 1e-5, 0.5]:
            assert_share(u[:, part] < level, stats.beta.cdf(level, a, alpha.sum() - a))


def test_mcmc_with_long_tails_and_a_tilt_is_right_and_nearly_independent():
    params = {**CONCENTRATED, "beta": [-0.95, -0.9, -0.5]}
    u = js.sample(PPI, params, 10000, key=3, method="mcmc")
    assert_alike(u[:, :2], js.sample(PPI, params, 50000, key=4, method="exact")[:, :2])
    ranks = stats.zscore(stats.rankdata(u, axis=0))
    assert np.abs((ranks[CHAINS:] * ranks[:-CHAINS]).mean(axis=0)).max() < 0.08
    assert len(np.unique(u[:, 0])) > 0.99 * len(u)


def test_a_users_own_concentrated_model_is_recognised():
    def log_density(params, u):  # the paper's model 4
        return -params["precision"] * jnp.sum((u[:-1] - 0.04) ** 2) / 2

    model = js.Model(log_density, {"precision": 1.0}, 10, on="simplex")
    u = js.sample(model, {"precision": 1e4}, 20000, key=0, method="exact")
    assert (
        stats.kstest(u[:, :-1].ravel(), stats.truncnorm(-4, np.inf, 0.04, 0.01).cdf).pvalue > 1e-3
    )


def test_a_logistic_normal_of_100_parts_is_exact():
    steps = np.diff(np.eye(100), axis=0)
    params = {"K": steps.T @ steps, "eta": -1}
    u = js.sample(models.aitchison(100), params, 2000, key=0, method="exact")
    assert stats.kstest(np.diff(np.log(u)).ravel(), "norm").pvalue > 1e-3


@pytest.mark.slow
def test_a_hopeless_acceptance_rate_falls_to_mcmc():
    model = models.ppi(20, b=400, beta=[-0.5] * 19 + [0])
    params = {"A": -20000 * np.eye(19)}
    with pytest.raises(ValueError, match=r"No exact method.*accepts only"):
        js.sample(model, params, 2000, key=0, method="exact")
    u = js.sample(model, params, 2000, key=0)
    # The parts are independent, since their sum is never near 1.
    z = (np.arange(4000) + 0.5) / 4000 * 0.25
    cdf = np.cumsum(special.softmax(400 * z**2 - 20000 * z**4))
    assert stats.kstest(np.sqrt(u[:, :-1]).ravel(), lambda x: np.interp(x, z, cdf)).pvalue > 1e-3


def test_a_branch_that_only_the_draws_find():
    centre = np.full(3, 1 / 3)
    params = {"beta": 3e5, "centre": centre, "radius": 4e-4, "height": 1.0}
    plain = np.random.default_rng(0).dirichlet(np.full(3, 3e5 + 1), 10**6)
    share = np.mean(np.linalg.norm(plain - centre, axis=1) < 4e-4)
    u = js.sample(BUMP, params, 5000, key=0, method="exact")
    assert_share(np.linalg.norm(u - centre, axis=1) < 4e-4, special.expit(special.logit(share) + 1))


def test_a_region_of_zero_density_gets_no_draws():
    model = js.Model(
        lambda params, u: jnp.where(u[0] < params["top"], 0.0, -jnp.inf),
        {"top": 1.0},
        3,
        on="simplex",
    )
    u = js.sample(model, {"top": 0.5}, 5000, key=0)
    assert u[:, 0].max() < 0.5
    assert_share(u[:, 0] < 0.25, (1 - 0.75**2) / (1 - 0.5**2))
    with pytest.raises(ValueError, match="-inf at every point"):
        js.sample(model, {"top": -1}, 5, key=0)


def test_many_divergences_warn():
    params = {"beta": 0, "centre": 1 / 3, "radius": 0.3, "height": 5000.0}
    with pytest.warns(js.FitWarning, match="transitions diverged"):
        js.sample(BUMP, params, 100, key=0, method="mcmc")


def test_a_narrow_mode_gets_its_weight():
    u = js.sample(SPIKE, {"width": 0.003}, 1000, key=0, method="exact")
    assert_share((np.abs(u[:, :2] - 0.3) < 0.015).all(axis=1), 0.5 + 0.03**2)


def test_a_mode_too_narrow_for_rejection_gets_its_weight_from_the_chains():
    with pytest.raises(ValueError, match="No exact method"):
        js.sample(SPIKE, {"width": 0.001}, 5000, key=0, method="exact")
    u = js.sample(SPIKE, {"width": 0.001}, 5000, key=0)
    assert_share((np.abs(u[:, :2] - 0.3) < 0.005).all(axis=1), 0.5 + 0.01**2)


def test_draws_made_under_too_low_a_bound_are_discarded():
    heights = iter([0.0, 0.0, 0.0])  # the pilot and two batches miss the peak

    def envelope(rng, size):
        points = rng.uniform(size=(size, 3))
        return points, next(heights, 2.0) * (points[:, 0] < 0.5)

    points = reject(Target(PPI._spec, []), [envelope], 60000, np.random.default_rng(0))
    assert_share(points[:, 0] < 0.5, special.expit(2))


def test_separate_modes_get_their_weights_under_mcmc():
    params = {"A": np.diag([-40, -40, 80]), "eta": [0, 0, 1]}
    z = js.sample(FISHER_BINGHAM, params, 5000, key=0, method="mcmc")
    points, probabilities = quadrature(FISHER_BINGHAM, params)
    assert_share(z[:, 2] > 0, probabilities @ (points[:, 2] > 0))


@pytest.mark.slow
def test_chains_that_cannot_cross_between_many_modes_warn():
    def comb(params, u):
        return params["depth"] * jnp.cos(200 * u[:2]).sum()

    model = js.Model(comb, {"depth": 0.0}, 3, on="simplex")
    with pytest.warns(js.FitWarning, match="mixed poorly: R-hat.*effective sample size"):
        js.sample(model, {"depth": 100}, 100, key=0, method="mcmc")


def test_the_log_of_a_sum_of_parts_is_not_taken_for_an_indefinite_quadratic():
    u = js.sample(NESTED, {"power": 3}, 5000, key=0, method="mcmc")
    assert stats.kstest(u[:, 0] + u[:, 1], stats.beta(5, 1).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("x", "method"),
    [
        (np.linspace(-1.5, 2, 500), "auto"),
        (np.tile([2.0, -1.0, 0.5], 1000), "auto"),
        (np.linspace(-1.5, 2, 12).repeat(50), "exact"),
    ],
    ids=["a chain a row", "by groups", "exact"],
)
def test_each_row_follows_its_covariates(x, method):
    u = js.sample(REGRESSION, {"slope": SLOPE}, len(x), key=0, covariates=x, method=method)
    alpha = np.exp(np.outer(x, SLOPE))
    levels = stats.beta.cdf(u, alpha, alpha.sum(axis=1, keepdims=True) - alpha)
    assert stats.kstest(levels, "uniform").pvalue.min() > 1e-3


def test_covariates_may_be_a_data_frame():
    frame = pd.DataFrame({"treated": [True, False, True], "age": [1, 2, 1]})
    draws = [
        js.sample(REGRESSION, {"slope": SLOPE}, 3, key=0, covariates=x)
        for x in (frame, [[1, 1], [0, 2], [1, 1]])
    ]
    np.testing.assert_array_equal(*draws)


def test_counts_are_dirichlet_multinomial():
    totals = np.tile([10, 1000], 5000)
    counts = js.sample(models.dirichlet(3), {"beta": [-0.5, 1, 2]}, 10000, key=0, totals=totals)
    assert counts.dtype == np.int64
    np.testing.assert_array_equal(counts.sum(axis=1), totals)
    for total in (10, 1000):
        assert_share(counts[totals == total, 0] == 0, stats.betabinom.pmf(0, total, 0.5, 5))


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_the_key_alone_decides_the_draws(method):
    def draw(key):
        return js.sample(PPI, INDEFINITE, 5, key=key, method=method)

    first = draw(7)
    assert (type(first), first.dtype, first.shape) == (np.ndarray, np.float64, (5, 3))
    assert not jax.config.jax_enable_x64
    np.testing.assert_array_equal(draw(jax.random.key(7)), first)
    with jax.enable_x64(True):
        np.testing.assert_array_equal(draw(jax.random.PRNGKey(7)), first)
    assert (draw(8) != first).all()


def test_other_values_and_sizes_compile_nothing(caplog):
    js.sample(PPI, FLAT, 10, key=0, method="mcmc")
    with jax.log_compiles():
        js.sample(PPI, INDEFINITE, 300, key=1, method="mcmc")
        assert "Compiling" not in caplog.text
        js.sample(models.ppi(2), FLAT, 10, key=0)
        assert "Compiling" in caplog.text


@pytest.mark.parametrize(
    ("model", "params", "message"),
    [
        (PPI, {**FLAT, "beta": [0, -1, 0]}, r"normalised: near u\[1\] = 0.*beta = -1\."),
        (PPI, {**CONCENTRATED, "beta": [0, 0, -1.5]}, r"u\[2\].*beta = -1.5"),
        (AITCHISON, {"K": [[1, -2, 1], [-2, 1, 1], [1, 1, -2]], "eta": 0}, "K .* is indefinite"),
        (AITCHISON, {"K": [[1, -1, 0], [-1, 1, 0], [0, 0, 0]], "eta": -1}, "K .* is singular"),
        (SPIKE, {"width": 0.0}, "not finite: it is nan"),
        (PPI, {"A": 0, "b": 0}, "params lacks beta"),
        (REGRESSION, {"slope": 0}, "pass covariates="),
        ("ppi", FLAT, "must be a Model"),
    ],
)
def test_bad_densities_are_refused(model, params, message):
    with pytest.raises(ValueError, match=message):
        js.sample(model, params, 10, key=0)


def test_infinite_mass_in_a_corner_is_refused():
    with pytest.raises(ValueError, match=r"cannot be normalised.*ran off"):
        js.sample(NESTED, {"power": -3}, 10, key=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must be a whole number"),
        ({"method": "exakt"}, "Did you mean 'exact'"),
        ({"key": None}, "key must be"),
        ({"key": 1.5}, "key must be"),
        ({"key": 2**70}, "key must be"),
        ({"key": np.zeros((2, 2), np.uint32)}, "one JAX key"),
        ({"totals": 2.5}, "whole numbers"),
        ({"totals": [5, 0, 5]}, "at least 1"),
        ({"totals": [5, 5]}, "one a row"),
        ({"model": FISHER_BINGHAM, "totals": 5}, "Leave out totals"),
        ({"covariates": [1, 2]}, "Give 3 rows"),
        ({"covariates": [1, np.nan, 2]}, "in row 1"),
        ({"covariates": ["a", "b", "a"]}, "Encode categories"),
        ({"covariates": [1, 2, 3]}, "does not take them"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        js.sample(**{"model": PPI, "params": FLAT, "n": 3, "key": 0, **options})
