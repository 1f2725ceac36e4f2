"""The engine against closed forms, a textbook objective and invariances."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from jaxscore._core.structure.analysis import analyse
from tests.cases import read_input
from tests.helpers import (
    BETA,
    assert_close,
    compilations,
    dirichlet_rows,
    errors,
    pairwise,
    textbook_objective,
)


def random_case(p, seed):
    """Data with zeros in every other case, and each of the four weights in turn."""
    random = np.random.default_rng([p, seed])
    u = random.dirichlet(random.uniform(1, 4, p), 400)
    if seed % 2:
        u[np.arange(60), random.integers(p, size=60)] = 0
        u[np.arange(10), random.integers(p, size=10)] = 0
        u = u[u.any(axis=1)]
        u /= u.sum(axis=1, keepdims=True)
    name = ["minimum", "product"][seed // 2 % 2]
    height = np.sqrt(u.min(axis=1) if name == "minimum" else u.prod(axis=1))
    cap = 1.01 * np.quantile(height, random.uniform(0.3, 0.9)) if seed // 4 else None
    return u, random.uniform(-0.9, 2, p), {"weight": name, "cap": cap}


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("p", [2, 4, 8])
@pytest.mark.parametrize("family", ["hybrid", "dirichlet"])
def test_fit_agrees_with_the_closed_forms(family, p, seed):
    u, beta, options = random_case(p, seed)
    if family == "hybrid":
        model, expected = pairwise(p).fix(beta=beta), js.reference.hybrid(u, beta, **options)
    else:
        model, expected = js.models.dirichlet(p), js.reference.dirichlet(u, **options)
    fit = js.fit(model, u, weight=getattr(js.weights, options["weight"])(options["cap"]))
    assert_close(fit.theta, expected.estimate, 1e-9)
    assert_close(fit.cov, expected.cov, 1e-9)


def assorted(params, u):
    """Terms of one, two, three and all parts, and three that act only in small regions."""
    hidden = jnp.stack(
        [
            u[0] + jnp.where(u[1] > 0.9, (u[1] - 0.9) ** 3 * u[2], 0),
            u[3] ** 2 + jnp.maximum(u[4] - 0.9, 0) ** 3,
            u[5] ** 3 + jnp.exp(-(((u[6] - 0.93) / 0.02) ** 2)),
        ]
    )
    return (
        params["entropy"] * (u @ jnp.log(u))
        + params["pairs"] @ (u[:-1] * u[1:])
        + params["triples"] @ (u[:2] * u[2:4] * jnp.sqrt(u[5:7]))
        + params["hidden"] @ hidden
        + params["beta"] @ jnp.log(u)
    )


ASSORTED = js.Model(
    assorted,
    {
        "entropy": 0.0,
        "pairs": np.zeros(11),
        "triples": np.zeros(2),
        "hidden": np.zeros(3),
        "beta": np.zeros(12),
    },
    dim=12,
    on="simplex",
).fix(beta=[0.3] * 10 + [np.nan] * 2)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("geometry", ["sqrt", "simplex", "alr", "clr"])
def test_any_model_agrees_with_the_textbook_objective(geometry):
    u = dirichlet_rows(60, [2] * 12)
    u[:3] = 0.07 * u[:3] + 0.93 * np.eye(12)[[1, 4, 6]]

    def weight(z):
        return jnp.sum(z**-4) ** -1

    row = textbook_objective(ASSORTED, geometry, weight)
    scores = jax.jit(jax.vmap(jax.grad(row), (None, 0)))
    q = len(ASSORTED.names)
    d = -scores(np.zeros(q), u).mean(axis=0)
    W = np.stack([scores(step, u).mean(axis=0) + d for step in np.eye(q)])
    theta = np.linalg.solve(W, d)
    influence = np.linalg.solve(W, scores(theta, u).T) / len(u)

    fit = js.fit(ASSORTED, u, weight=weight, geometry=geometry)

    assert analyse(ASSORTED._spec).compression is not None
    np.testing.assert_allclose(fit.theta, theta, rtol=1e-6)
    np.testing.assert_allclose(errors(fit), np.linalg.norm(influence, axis=1), rtol=1e-6)


def _scattered(A, u):
    return u[:-1] @ A @ jnp.zeros(len(u) - 1).at[jnp.arange(len(u) - 1)].set(u[:-1])


def _gathered(A, u):
    j, k = jnp.triu_indices(len(u) - 1)
    return (A[j, k] * u[j] * u[k]).sum()


@pytest.mark.parametrize(
    "form",
    [
        lambda A, u: jnp.einsum("j,jk,k", u[:-1], A, u[:-1]),
        lambda A, u: jnp.sum(A * jnp.outer(u[:-1], u[:-1])),
        lambda A, u: jnp.trace(jnp.diag(u[:-1]) @ A @ jnp.outer(u[:-1], jnp.ones(8))),
        lambda A, u: u @ jnp.pad(A, (0, 1)) @ u,
        lambda A, u: jax.jit(lambda v: jax.nn.relu(v) @ A @ v)(u[:-1]),
        lambda A, u: (np.eye(8, 9) @ u) @ A @ jnp.delete(u, 8),
        _scattered,
        _gathered,
    ],
)
def test_pairwise_terms_take_the_fast_path_however_they_are_written(form):
    model = js.Model(lambda params, z: form(params["A"], z**2), {"A": js.Symmetric(8)}, dim=9)
    structure = analyse(model._spec)
    j, k = np.triu_indices(8)
    assert structure.affine
    assert structure.narrow.all()
    np.testing.assert_array_equal(structure.support.table(), np.eye(9)[j] + np.eye(9)[k] > 0)


@pytest.mark.parametrize(
    "term",
    [
        lambda u: jnp.sort(u)[0],
        lambda u: u[jnp.argmax(u)],
        lambda u: jax.lax.cond(u[5] > 0.99, lambda: u[3], lambda: u[0]),
        lambda u: jax.lax.fori_loop(0, 7, lambda i, s: s + u[i], 0.0),
        lambda u: (
            jax.lax.fori_loop(0, 3, lambda i, s: (s[1], s[2], s[2] * u[5]), (u[0], u[3], 1.0))[0]
            + u[0] * u[3]
        ),
        lambda u: u[0] / u.sum(),
    ],
)
def test_dependence_is_never_understated(term):
    model = js.Model(lambda params, u: params["a"] * term(u), {"a": 0.0}, dim=7, on="simplex")
    assert analyse(model._spec).support.table()[0, [0, 3, 5]].all()


@pytest.mark.parametrize(
    ("coefficient", "affine"),
    [
        (lambda t: t[0] * t[2] + t[1], True),
        (lambda t: t[0] * jnp.exp(t[2]), True),
        (lambda t: jax.lax.cond(t[2] > 0, lambda: t[0], lambda: 2 * t[1]), True),
        (lambda t: jax.lax.scan(lambda sum_, x: (sum_ + x, None), 0.0, t)[0], True),
        (lambda t: jax.lax.cond(t[0] > 0, lambda: t[0], lambda: 2 * t[0]), False),
        (lambda t: jax.lax.scan(lambda product, x: (product * x, None), 1.0, t)[0], False),
        (lambda t: t[0] * t[1], False),
        (lambda t: jnp.minimum(t[0], 1e6), False),
        (lambda t: jnp.abs(t[1]), False),
    ],
)
def test_affinity_is_judged_in_the_free_entries(coefficient, affine):
    model = js.Model(lambda params, z: coefficient(params["t"]) * z[0], {"t": np.ones(3)}, dim=3)
    assert analyse(model.fix(t=[np.nan, np.nan, 2])._spec).affine == affine


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
def test_permuting_parts_permutes_the_result_even_with_tied_zeros():
    counts = np.random.default_rng(0).multinomial(12, dirichlet_rows(300, [1, 2, 1, 3]))
    order, model = [2, 0, 3, 1], js.models.dirichlet(4)
    with pytest.warns(js.FitWarning, match="two or more zeros"):
        fit = js.fit(model, counts, weight=js.weights.minimum(0.3))
    permuted = js.fit(model, counts[:, order], weight=js.weights.minimum(0.3))
    assert_close(permuted.params["beta"], fit.params["beta"][order], 1e-12)
    assert_close(permuted.stderr["beta"], fit.stderr["beta"][order], 1e-12)


def test_the_reference_part_does_not_change_the_density():
    u, order = read_input("tilted"), [3, 0, 2, 1]
    fits = [js.fit(pairwise(4).fix(beta=np.take(BETA, o)), u[:, o]) for o in (range(4), order)]
    first, second = (js.models.ppi_to_symmetric(fit.params) for fit in fits)
    first = first[np.ix_(order, order)]
    assert_close(second, first - first[-1, -1], 1e-10)


def test_results_depend_on_neither_chunk_size_nor_x64_nor_units():
    model, u = pairwise(4).fix(beta=BETA), read_input("tilted")
    fit = js.fit(model, u)
    with jax.enable_x64(True):
        wide = js.fit(pairwise(4).fix(beta=BETA), u)
    for other in (wide, js.fit(model, u, chunk_size=37), js.fit(model, 100 * u)):
        assert_close(other.theta, fit.theta, 1e-12)
        assert_close(other.cov, fit.cov, 1e-11)
    assert fit.params["A"].dtype == fit.stderr["A"].dtype == np.float64


def test_whole_sample_weights_repeat_rows():
    model, u = pairwise(4).fix(beta=BETA), read_input("tilted")
    repeats = np.arange(len(u)) % 3
    weighted = js.fit(model, u, sample_weight=repeats)
    assert_close(weighted.theta, js.fit(model, u.repeat(repeats, axis=0)).theta, 1e-11)
    assert_close(js.fit(model, u, sample_weight=1e6 * repeats).cov, weighted.cov, 1e-10)
    assert weighted.n_used == (repeats > 0).sum()


def test_a_tiny_weight_changes_nothing():
    model, u = pairwise(4).fix(beta=BETA), read_input("tilted")
    tiny = js.fit(model, u, weight=lambda z: 1e-200 * jnp.prod(z**2))
    assert_close(tiny.cov, js.fit(model, u, weight=js.weights.product()).cov, 1e-10)


def test_another_n_cap_or_held_value_compiles_nothing():
    with compilations() as first:
        fresh = js.Model(
            lambda p, z: pairwise(3).log_density(p, z),
            pairwise(3).unpack(np.zeros(8)) | {"A": js.Symmetric(2)},
            3,
        )
        js.fit(fresh.fix(beta=0.5), dirichlet_rows(1000, [2] * 3), weight=js.weights.minimum(0.1))
    with compilations() as second:
        js.fit(
            fresh.fix(beta=[1, 0, 2]), dirichlet_rows(5000, [2] * 3), weight=js.weights.minimum()
        )
    assert first
    assert not second


@pytest.mark.filterwarnings("ignore:These data are counts")
def test_auto_follows_the_boundary_and_the_zeros():
    u, counts = read_input("tilted"), read_input("tilted_counts")
    held, free = pairwise(4).fix(beta=BETA), pairwise(4)
    chosen = [js.fit(m, x) for m, x in [(held, counts), (free, u), (free, counts)]]
    assert [(f.geometry, repr(f.weight)) for f in chosen] == [
        ("sqrt", "none()"),
        ("per_part", "combine(per_part(knees), per_part(knees))"),
        ("clr", "none()"),
    ]
    assert chosen[0].n_used == chosen[2].n_used == len(counts)
    assert_close(js.fit(free, u, weight=chosen[1].weight).theta, chosen[1].theta, 1e-12)


def test_auto_finds_a_weight_for_the_flat_metric():
    fit = js.fit(js.models.dirichlet(3), dirichlet_rows(20_000, [0.7, 2, 3]), geometry="simplex")
    assert (np.abs(fit.theta - [-0.3, 1, 2]) < 3.5 * errors(fit)).all()


def test_numpy_constants_work_in_the_users_float32_before_and_after_a_fit():
    tilt, index, floor = np.array([0.1, 0.7]), np.array([0, 2]), np.array([1.0, 2.0, 3.0])

    def density(params, u):
        return params["a"] @ (tilt * u[index])

    def weight(z):
        return (floor * z**2).min()

    def own():
        u = jnp.ones(3) / 3
        return density({"a": jnp.ones(2)}, u) + weight(u)

    before, u = jax.jit(own), dirichlet_rows(100, [1] * 3)
    before()
    model = js.Model(density, {"a": np.zeros(2)}, 3, on="simplex")
    fit = js.fit(model, u, weight=weight)
    assert own().dtype == js.estimate(model, u, weight=weight)["a"].dtype == np.float32
    plain = js.Model(
        lambda p, u: p["a"][0] * u[0] + p["a"][1] * u[2], {"a": [0, 0]}, 3, on="simplex"
    )
    assert_close(fit.theta * tilt, js.fit(plain, u, weight=weight).theta, 1e-12)
