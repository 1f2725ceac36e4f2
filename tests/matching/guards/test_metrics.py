"""A weight with a metric of its own is guarded as a scalar is."""

import jax.numpy as jnp
import pytest

import jaxscore as js
from jaxscore.weights import combine, inside, matrix, minimum, per_part
from tests.core.test_own_metrics import U, Z, covariance_of, knee, of_numbers

MODEL = js.models.dirichlet(4)


def flat_at_one_face(u):
    return (u**2).at[2].set(1.0)


def stepped(u):
    return u**2 * jnp.array([1, 1, 1, 1 + (u[3] > 0.25)])


def negative(u):
    return u**2 * jnp.array([1, 0.6 - u[1], 1, 1])


FIRST_NEGATIVE = (U[:, 1] > 0.6).argmax()
FAULTS = {
    "jump": (per_part(stepped), "continuity", r"not continuous at u = \(.*, 0.25\)"),
    "jump of a matrix": (matrix(of_numbers(stepped)), "continuity", r"at u = \(.*, 0.25\)"),
    "negative": (per_part(negative), "sign", f"negative .* for part 1 in row {FIRST_NEGATIVE}"),
    "indefinite": (
        matrix(lambda u: covariance_of(u) @ jnp.diag(jnp.array([1, 1, 1, -3])) @ covariance_of(u)),
        "sign",
        "not positive semi-definite in row 0",
    ),
    "not tangent": (matrix(lambda u: jnp.diag(u**2)), "sign", "row 0: its rows do not sum to 0"),
    "in a combination": (combine(minimum(0.1), per_part(stepped)), "continuity", "not continuous"),
}


@pytest.mark.parametrize(("weight", "check", "message"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_refused_with_its_place(weight, check, message):
    with pytest.raises(ValueError, match=message):
        js.fit(MODEL, U, weight=weight)
    assert not getattr(js.tuning.check_weight(MODEL, weight), check)


@pytest.mark.parametrize(
    "weight", [per_part(flat_at_one_face), matrix(of_numbers(flat_at_one_face))]
)
def test_a_boundary_term_is_refused_if_sure_and_warned_of_if_it_depends_on_beta(weight):
    with pytest.raises(ValueError, match=r"boundary term .* part 2"):
        js.fit(js.models.ppi(4, beta=0), U, weight=weight)
    with pytest.warns(js.FitWarning, match="boundary term at zero in part 2"):
        js.fit(MODEL, U, weight=weight)
    assert not js.tuning.check_weight(MODEL, weight).boundary


def test_sound_weights_pass_the_check():
    assert js.tuning.check_weight(MODEL, combine(per_part(knee), matrix(of_numbers(knee))))


def test_a_negative_number_on_the_sphere_is_refused():
    with pytest.raises(ValueError, match=f"negative .* in row {(Z < 0).any(axis=1).argmax()}"):
        js.fit(js.models.bingham(4), Z, weight=per_part(lambda z: z))


@pytest.mark.parametrize(
    ("weight", "options", "message"),
    [
        (per_part(jnp.sum), {}, "4 numbers"),
        (matrix(jnp.square), {}, r"shape \(4, 4\)"),
        (knee, {}, "per_part"),
        (per_part(knee), {"geometry": "clr"}, "brings its own metric"),
    ],
)
def test_a_weight_of_the_wrong_form_is_refused(weight, options, message):
    with pytest.raises(ValueError, match=message):
        js.fit(MODEL, U, weight=weight, **options)


def test_only_the_direction_across_an_edge_needs_to_vanish_there():
    model, u = MODEL.restrict(lambda z: z[1] ** 2 - 0.1), U[U[:, 1] > 0.1]
    with pytest.raises(ValueError, match="edge"):
        js.fit(model, u, weight=per_part(knee))

    def D(u):
        stretch = jnp.eye(4) + (u[1] - 1.1) * jnp.outer(jnp.array([0, 1, 0, 0]), jnp.eye(4)[1])
        Q = jnp.eye(4) - jnp.outer(u.at[1].set(0) / (1 - u[1]), jnp.ones(4))
        return Q @ stretch @ jnp.diag(u**2 * jnp.array([1, (1 - u[1]) ** 2, 1, 1])) @ stretch @ Q.T

    for weight in per_part(knee) * inside(model, 0.1), matrix(D):
        fit = js.fit(model, u, weight=weight)
        assert (abs(fit.theta - [-0.4, 1, 2, 0.5]) < 3 * fit.stderr["beta"]).all()
