"""A result belongs to the user's function as it was at the call, whatever JAX has cached."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from jaxscore._core.declare.checks import checked_spec
from jaxscore._core.declare.parameters import as_called, spec_of
from tests.helpers import assert_close, compilations, dirichlet_rows

U, WEIGHT = dirichlet_rows(500, [2, 3, 4]), js.weights.minimum(0.2)
SCALE = np.ones(())  # the constant that changes


@pytest.fixture(autouse=True)
def _reset():
    SCALE[...] = 1


@pytest.fixture(scope="module")
def plain():
    return js.fit(js.models.dirichlet(3), U, weight=WEIGHT)


def scaled_log(u):
    return float(SCALE) * jnp.log(u)


def declared(statistics):
    return js.Model(lambda p, u: p["b"] @ statistics(u), {"b": np.zeros(3)}, 3, on="simplex")


with_jvp, with_vjp = jax.custom_jvp(scaled_log), jax.custom_vjp(scaled_log)
reciprocal = jax.jit(lambda u: float(SCALE) / u)
with_jvp.defjvp(lambda x, t: (with_jvp(x[0]), t[0] * reciprocal(x[0])))
with_vjp.defvjp(lambda u: (with_vjp(u), u), lambda u, g: (g * reciprocal(u),))
elsewhere = types.ModuleType("elsewhere")
elsewhere.helper, elsewhere.branch = jax.jit(scaled_log), scaled_log
elsewhere.body = lambda carried, x: (carried, scaled_log(x))


def by_reference(u):
    total = jax.new_ref(jnp.zeros(3))

    def add(i, _):
        total[i] += scaled_log(u[i])

    jax.lax.fori_loop(0, 3, add, None)
    return total[...]


FORMS = {
    "jit": jax.jit(scaled_log),
    "array changed in place": jax.jit(lambda u: SCALE * jnp.log(u)),
    "jit in a module": lambda u: elsewhere.helper(u),
    "scan": lambda u: jax.lax.scan(elsewhere.body, 0.0, u)[1],
    "cond": lambda u: jax.lax.cond(u[0] > 0, elsewhere.branch, elsewhere.branch, u),
    "checkpoint": jax.checkpoint(scaled_log),
    "custom_jvp": with_jvp,
    "custom_vjp": with_vjp,
    "reference": by_reference,
}


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("form", FORMS)
def test_a_snapshot_and_its_derivatives_keep_the_constants_of_their_moment(form):
    model, taken = declared(FORMS[form]), []
    for scale in (2, 3, 2):
        SCALE[...] = scale
        taken.append(checked_spec(spec_of(model)))
    SCALE[...] = 7
    assert taken[0] == taken[2] != taken[1]  # so compiled code is shared, and only then

    @jax.jit
    def second_derivative(x):
        return jax.hessian(lambda u: taken[1].evaluate([np.ones(3)], u))(x)

    assert_close(second_derivative(U[0]), np.diag(-3 / U[0] ** 2), 1e-12)


def test_fits_weights_and_deferred_errors_follow_the_call_and_leave_the_users_cache(plain):
    traces = []
    own = jax.jit(lambda x: traces.append(1) or x + 1)
    own(1.0)
    model, late = declared(FORMS["jit"]), {}
    for scale in (1, 2):
        SCALE[...] = scale
        late[scale] = js.fit(model, U, weight=WEIGHT, stderr=False)
    for scale, fit in late.items():
        assert_close(scale * fit.theta, plain.theta, 1e-10)
        assert_close(scale * fit.contrast(["b[0]"]).stderr, plain.stderr["beta"][:1], 1e-6)
    SCALE[...] = 1
    with compilations() as compiled:
        assert_close(js.fit(model, U, weight=WEIGHT, stderr=False).theta, plain.theta, 1e-10)
    assert not compiled

    weight = jax.jit(lambda z: jnp.minimum(jnp.min(z**2), float(SCALE) ** 2))
    for cap in (0.2, 0.05):
        SCALE[...] = cap
        expected = js.reference.dirichlet(U, cap=cap).estimate
        assert_close(js.fit(plain.model, U, weight=weight).theta, expected, 1e-9)
    own(1.0)
    assert len(traces) == 1


def test_draws_follow_the_call():
    model = declared(FORMS["jit"])
    for scale in (1, 8):
        SCALE[...] = scale
        means = js.sample(model, {"b": [1, 0, 0]}, 1000, key=0).mean(axis=0)
        assert means[0] == pytest.approx((scale + 1) / (scale + 3), abs=0.03)


def test_a_lazy_path_follows_the_call():
    model, options = declared(FORMS["jit"]), {"weight": WEIGHT, "penalised": {"b": True}}
    expected, late = js.fit_path(model, U, **options), js.fit_path(model, U, **options)
    theta = expected.best.theta
    SCALE[...] = 5
    assert_close(late.best.theta, theta, 1e-12)


@pytest.mark.usefixtures("x64")
def test_a_model_as_called_is_not_traced_again():
    model = declared(scaled_log)
    kept = as_called(model, checked_spec(spec_of(model)))
    SCALE[...] = 5
    assert_close(
        checked_spec(spec_of(kept)).evaluate([np.ones(3)], U[0]), np.log(U[0]).sum(), 1e-12
    )


def test_reverse_rules_and_references_can_be_fitted(plain):
    model = declared(lambda u: (with_vjp(u) + by_reference(u)) / 2)
    assert_close(js.fit(model, U, weight=WEIGHT).theta, plain.theta, 1e-10)


def test_what_cannot_be_differentiated_gets_a_remedy():
    def loop(u):
        return jax.lax.while_loop(lambda x: x.sum() < 2, lambda x: 2 * x, u)

    with pytest.raises(ValueError, match="fixed number of steps"):
        js.fit(declared(loop), U)
