import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxscore import reference

CASES = Path(__file__).parents[1] / "cases"
BETA = np.array([-0.5, 0.3, 0.0, 1.0])
FORMS = {"hybrid": partial(reference.hybrid, beta=BETA), "dirichlet": reference.dirichlet}
WEIGHTS = [("minimum", None), ("minimum", 0.3), ("product", None), ("product", 0.04)]
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def has_closed_form(case):
    if case["call"] != "fit" or case.get("geometry") != "sqrt" or "sample_weight" in case:
        return False
    fixed = case["fixed"]
    is_hybrid = "A" not in fixed and None not in fixed.get("beta", [None])
    return is_hybrid or fixed == {"A": 0, "b": 0}


def sample(n=40):
    return np.random.default_rng(0).dirichlet([2, 3, 2, 4], n)


def assert_close(actual, expected, tolerance):
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize(
    "case",
    list(filter(has_closed_form, json.loads((CASES / "cases.json").read_text()))),
    ids=lambda case: case["name"],
)
def test_agrees_with_the_recorded_cases(case, request):
    path = CASES / case["data"]
    if case["data"].startswith("../data/"):
        path = request.getfixturevalue("real_data") / path.name
    data = np.loadtxt(path, delimiter=",", skiprows=1)
    fixed, options = case["fixed"], {"weight": case["weight"]["name"]}
    options["cap"] = case["weight"].get("cap")
    if "beta" in fixed:
        form = reference.hybrid(data, fixed["beta"], fit_b="b" not in fixed, **options)
    else:
        form = reference.dirichlet(data, **options)

    upper = np.triu_indices(data.shape[1] - 1)
    free = [name for name in ("A", "b", "beta") if name not in fixed]
    for actual, recorded in (form.estimate, case["params"]), (form.stderr, case["stderr"]):
        blocks = [np.array(recorded[name])[upper if name == "A" else ...] for name in free]
        for ours, theirs in zip(np.split(actual, [len(blocks[0])]), blocks, strict=False):
            assert_close(ours, theirs, 1e-6)


def hybrid_statistics(z):
    v = z[:-1] ** 2
    return np.append((np.outer(v, v) * (2 - np.eye(3)))[np.triu_indices(3)], v)


def on_sphere(f, z, step=1e-4):
    """Gradient and Laplacian by differences of the extension of f that is constant along rays."""
    ahead, behind = (
        np.array([f(x / np.linalg.norm(x)) for x in z + sign * step * np.eye(len(z))])
        for sign in (1, -1)
    )
    return (ahead - behind) / (2 * step), (ahead + behind - 2 * f(z)).sum(0) / step**2


@pytest.mark.parametrize(("weight", "cap"), [*WEIGHTS, ("none", None)])
@pytest.mark.parametrize(
    ("name", "statistics", "exponents"),
    [("hybrid", hybrid_statistics, 1 + 2 * BETA), ("dirichlet", lambda z: 2 * np.log(z), [1] * 4)],
    ids=FORMS,
)
def test_each_term_matches_its_definition(name, statistics, exponents, weight, cap):
    def w(z):
        uncapped = {"minimum": np.min(z**2), "product": np.prod(z**2), "none": 1.0}[weight]
        return min(uncapped, (cap or 1) ** 2)

    def terms(z):
        gradient, laplacian = on_sphere(statistics, z)
        of_w, of_offset = on_sphere(w, z)[0], on_sphere(lambda z: np.log(z) @ exponents, z)[0]
        R = w(z) * gradient.T @ gradient
        return R, -w(z) * laplacian, -of_w @ gradient, -w(z) * of_offset @ gradient

    form = FORMS[name](sample(), weight=weight, cap=cap)
    expected = zip(*map(terms, np.sqrt(sample())), strict=True)
    for actual, rows in zip((form.W, form.d1, form.d2, form.d6), expected, strict=True):
        assert_close(actual, np.mean(rows, 0), 1e-6)


@each_form
@pytest.mark.parametrize(("weight", "cap"), WEIGHTS)
def test_zeros_enter_by_their_limit(form, weight, cap):
    data = sample()
    data[:6, 0] = data[4:10, 3] = data[5, 1] = 0
    exact, near = (form(np.maximum(data, floor), weight=weight, cap=cap) for floor in (0, 1e-30))
    for name in "W", "d1", "d2", "d6", "cov":
        assert_close(getattr(exact, name), getattr(near, name), 1e-12)


@each_form
def test_tied_parts_share_the_gradient_of_the_minimum(form):
    either_way = [[1, 1 + 1e-12, 3, 5], [1 + 1e-12, 1, 3, 5]]
    assert_close(form([[1, 1, 3, 5]]).d2, form(either_way).d2, 1e-10)


@each_form
def test_a_row_exactly_at_the_cap_is_capped(form):
    assert not form([[1, 4, 5, 6]], cap=0.25).d2.any()
    assert form([[1, 4, 5, 6]], cap=0.2501).d2.any()


@each_form
def test_repeating_the_sample_across_chunks_only_shrinks_the_covariance(form):
    once, repeated = form(sample()), form(np.tile(sample(), (1000, 1)))
    assert_close(repeated.estimate, once.estimate, 1e-10)
    assert_close(1000 * repeated.cov, once.cov, 1e-10)


@pytest.mark.parametrize("data", [sample(2), sample() * [0, 1, 1, 1]], ids=["two rows", "zeros"])
def test_a_singular_form_has_terms_but_no_estimate(data):
    form = reference.hybrid(data, BETA)
    assert np.isfinite(form.W).all()
    assert np.isfinite(form.d).all()
    with pytest.raises(ValueError, match="do not determine all 9 parameters"):
        _ = form.estimate


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 2], {}, r"must be \(n, p\)"),
        ([[1, 2], [np.nan, 1]], {}, "Row 1, part 0 is missing"),
        ([[1, -2], [1, 1]], {}, "Row 0, part 1 is negative"),
        ([[1, 2], [0, 0]], {}, "Row 1 is all zeros"),
        ([[1, 2], [3, 0]], {"weight": "none"}, "Row 1, part 1 is zero"),
        ([[1, 2]], {"weight": "min"}, "weight must be"),
        ([[1, 2]], {"cap": 0}, "cap must be"),
        ([[1, 2]], {"weight": "none", "cap": 0.1}, "takes no cap"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        reference.dirichlet(data, **options)


@pytest.mark.parametrize("beta", [[0, 0], -1, np.nan])
def test_bad_beta_is_refused(beta):
    with pytest.raises(ValueError, match="beta must be one or 4"):
        reference.hybrid(sample(), beta)


def test_imports_neither_jax_nor_the_code_it_checks():
    script = (
        "import sys, jaxscore; before = set(sys.modules); import jaxscore.reference;"
        "print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert all(name.startswith("jaxscore.reference") for name in loaded if name.startswith("jax"))
