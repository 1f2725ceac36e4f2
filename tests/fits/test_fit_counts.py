import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxscore as js
from tests.cases import read_input
from tests.helpers import BETA, assert_close, dirichlet_rows, errors, pairwise

MODEL, COUNTS = pairwise(4).fix(beta=BETA), read_input("tilted_counts")
MODEL_14 = js.models.ppi(3, b=0, beta=-0.75), {"A": [[-63602, 15145], [15145, -5694]]}
MODEL_15 = js.models.ppi(3, b=0, beta=0), {"A": [[-26.3678, 5.9598], [5.9598, -35.8885]]}


def cubic(params, u):
    terms = jnp.stack([u[0] * u[1] * u[2], (u[0] - u[2]) ** 2, (u**2).sum()])
    return params["a"] @ terms + params["beta"] @ jnp.log(u) - 3 * u[1] ** 2


CUBIC = js.Model(cubic, {"a": np.zeros(3), "beta": np.zeros(3)}, 3, on="simplex")


@pytest.mark.filterwarnings("ignore:The estimated exponent")
@pytest.mark.parametrize(
    ("model", "geometry", "weight"),
    [
        (CUBIC.fix(beta=[0.5, -0.5, 1]), "sqrt", js.weights.none()),
        (CUBIC, "sqrt", lambda z: jnp.prod(z**2)),
        (CUBIC, "clr", js.weights.none()),
        (CUBIC, "alr", js.weights.product()),
    ],
)
def test_every_outcome_by_its_probability_gives_the_latent_fit(model, geometry, weight):
    """Unbiasedness, exactly: the rows are all possible counts, with two different totals."""
    u, totals = dirichlet_rows(12, [2, 2, 2]), np.tile([11, 13], 6)
    counts = np.array([x for x in itertools.product(range(14), repeat=3) if sum(x) in totals])
    chance = sum(stats.multinomial.pmf(counts, m, row) for m, row in zip(totals, u, strict=True))
    options = {"weight": weight, "geometry": geometry}
    fit, latent = (
        js.fit_counts(model, counts, sample_weight=chance, **options),
        js.fit(model, u, **options),
    )
    assert_close(fit.theta, latent.theta, 1e-8)


def test_huge_totals_give_the_errors_of_fit():
    counts = np.rint(1e12 * read_input("tilted"))
    groups = np.arange(len(counts)) // 2
    for options in ({}, {"groups": groups}):
        assert_close(
            js.fit_counts(MODEL, counts, **options).cov, js.fit(MODEL, counts, **options).cov, 1e-7
        )


def test_the_bias_of_fit_is_reported_and_removed():
    model, params = MODEL_14
    counts = js.sample(model, params, 10_000, key=0, totals=2000)
    with pytest.warns(js.FitWarning, match="fit_counts"):
        naive = js.fit(model, counts)
    fit = js.fit_counts(model, counts)
    assert np.abs((naive.theta - model.pack(params)) / errors(naive)).max() > 5
    assert np.abs((fit.theta - model.pack(params)) / errors(fit)).max() < 3
    assert fit.stderr["A"][0, 0] < 14629 / 3


def test_slight_bias_is_not_reported():
    model, params = MODEL_15
    assert not js.fit(model, js.sample(model, params, 1000, key=0, totals=2000)).notes


def test_free_beta_goes_to_clr_and_rivals_maximum_likelihood():
    random = np.random.default_rng(0)
    counts = random.multinomial(2000, random.dirichlet([0.5, 1.7, 541], 2000))
    fit = js.fit_counts(js.models.dirichlet(3), counts)
    assert fit.geometry == "clr"
    assert (
        np.abs(fit.theta - js.baselines.dirichlet_multinomial_mle(counts)) < 2 * errors(fit)
    ).all()


def test_rows_with_small_totals_are_reported():
    with pytest.warns(js.FitWarning, match="1 rows have a total below 4.*row 0.*left out"):
        fit = js.fit_counts(MODEL, np.vstack([[1, 0, 2, 0], COUNTS]), method="moments")
    assert (fit.n_used, fit.n) == (250, 251)
    assert_close(fit.theta, js.fit_counts(MODEL, COUNTS, method="moments").theta, 1e-10)


def test_an_indefinite_w_points_to_the_posterior():
    counts = np.random.default_rng(0).multinomial(8, dirichlet_rows(15, [20] * 4))
    with pytest.warns(js.FitWarning, match="indefinite.*Use method='posterior'"):
        js.fit_counts(MODEL, counts, method="moments")


def _one_term(term):
    return js.Model(lambda params, u: term(params["a"], u), {"a": 1.0}, 4, on="simplex")


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (MODEL, COUNTS + 0.5, {}, "integer counts.* row 0, part 0"),
        (MODEL, COUNTS, {"weight": js.weights.product(0.1)}, "capped"),
        (MODEL, COUNTS, {"weight": js.weights.minimum()}, "not a polynomial"),
        (MODEL, COUNTS, {"weight": lambda z: jnp.minimum(jnp.prod(z**2), 1e-3)}, "capped"),
        (pairwise(4), COUNTS, {"weight": js.weights.none()}, "1/u"),
        (js.models.aitchison(4), COUNTS, {}, r"polynomial.*K\[0, 1\]"),
        (
            _one_term(lambda a, u: a * jnp.maximum(u[0] - 0.8, 0) ** 2),
            COUNTS,
            {},
            "term of a is not",
        ),
        (_one_term(lambda a, u: a * u[0] + jnp.sqrt(u[1])), COUNTS, {}, "held part is not"),
        (_one_term(lambda a, u: a**2 * u[0]), COUNTS, {}, "affine"),
    ],
)
def test_refusals_give_the_reason(model, data, options, message):
    with pytest.raises(ValueError, match=message):
        js.fit_counts(model, data, method="moments", **options)
