"""The search for breaks is skipped only for a log-density that cannot have one."""

import jax
import jax.numpy as jnp
import pytest

import jaxscore as js
from jaxscore._core.declare.checks import checked_spec
from jaxscore._core.declare.parameters import spec_of
from jaxscore._matching.guards.smoothness import is_surely_smooth

SMOOTH = {
    "polynomial": lambda u: (u[0] - u[1]) ** 2 * u[2],
    "log-ratio": lambda u: jnp.log(u[0] / u[1]) ** 2,
    "root of a sum": lambda u: jnp.sqrt(u[0] + u[1]),
    "closure": lambda u: (u / u.sum())[0],
}
DOUBTFUL = {
    "abs": lambda u: jnp.abs(u[0] - u[1]),
    "abs, as a root": lambda u: jnp.sqrt((u[0] - u[1]) ** 2),
    "pole": lambda u: 1 / (u[0] - 0.2),
    "pole, by a negative factor": lambda u: 1 / (u @ jnp.array([1.0, -1.0, 0.0])),
    "pole, by a negative term": lambda u: (u[0] + -0.2) ** -1,
    "pole, at a logarithm's zero": lambda u: 1 / jnp.log(u[0] / u[1]),
    "edge": lambda u: jnp.log(u[0] - u[1]),
    "step": lambda u: jnp.where(u[0] > 0.3, 1.0, 0.0),
    "maximum": lambda u: u.max(),
    "maximum, as a norm": lambda u: (u**200).sum() ** (1 / 200),
    "index": lambda u: u[(3 * u[0]).astype(int)],
    "rounding": lambda u: u[0].astype(jnp.float16).astype(u.dtype),
    "stopped": lambda u: u[0] * jax.lax.stop_gradient(u[1]),
}


def is_proved(term, on="simplex"):
    model = js.Model(lambda params, u: params["a"] * term(u), {"a": 0.0}, 3, on=on)
    return is_surely_smooth(checked_spec(spec_of(model), None))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", [*SMOOTH, *DOUBTFUL])
def test_only_smooth_terms_are_proved_smooth(name):
    assert is_proved((SMOOTH | DOUBTFUL)[name]) == (name in SMOOTH)


@pytest.mark.usefixtures("x64")
def test_a_coordinate_of_the_sphere_may_be_zero():
    assert is_proved(lambda z: z[0] * z[1], on="sphere")
    assert not is_proved(lambda z: jnp.sqrt(z[0] ** 2), on="sphere")
