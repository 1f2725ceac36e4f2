"""What a guard remembers of one fit must not be taken for another's."""

import jax.numpy as jnp
import pytest

import jaxscore as js
from tests.helpers import dirichlet_rows

U = dirichlet_rows(300, [2, 2, 2])


def test_a_held_value_that_changes_is_judged_again():
    model, none = js.models.ppi(3), js.weights.none()
    for _ in range(2):
        assert not js.fit(model.fix(beta=1), U, weight=none).notes
        with pytest.raises(ValueError, match="at or below -1"):
            js.fit(model.fix(beta=[-1.5, 1, 1]), U, weight=none)


def test_a_weight_whose_constant_changes_is_judged_again():
    step = [0.0]

    def weight(z):
        return jnp.prod(z**2) * (1 + step[0] * (z[0] > 0.6))

    model = js.models.ppi(3, beta=1)
    assert not js.fit(model, U, weight=weight).notes
    step[0] = 1.0
    with pytest.raises(ValueError, match="not continuous"):
        js.fit(model, U, weight=weight)
