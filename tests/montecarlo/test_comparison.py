"""`cross_validate` by likelihood, against the same folds fitted in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxscore as js
from tests.montecarlo import closed_forms as exact

RANDOM = np.random.default_rng(0)
COUNTS = RANDOM.multinomial(30, RANDOM.dirichlet([0.6, 2, 3], 240))
RIVALS = {"held": exact.DIRICHLET.fix(alpha=[2, np.nan, np.nan]), "free": exact.DIRICHLET}


def held_out(complete, size):
    """Two groups make the two folds, whatever the key."""
    values = []
    for test, training in (np.split(COUNTS, 2), np.split(COUNTS, 2)[::-1]):
        found = optimize.minimize(
            lambda t, x: -exact.multinomial_rows(complete(np.exp(t)), x).sum(),
            np.zeros(size),
            (training,),
        )
        values.append(exact.multinomial_rows(complete(np.exp(found.x)), test))
    return np.concatenate(values)


@pytest.mark.slow
def test_the_held_out_likelihood_is_that_of_the_exact_maxima():
    groups = np.arange(240) // 120
    table = js.cross_validate(RIVALS, COUNTS, method="likelihood", folds=2, groups=groups)
    held, free = held_out(lambda alpha: np.append(2, alpha), 2), held_out(lambda alpha: alpha, 3)
    assert table.best == "free"
    assert_allclose(table["log_likelihood"], [held.mean(), free.mean()], atol=0.03)
    assert_allclose(table["difference"], [(held - free).mean(), 0], atol=0.03)
    by_group = (held - free).reshape(2, -1).mean(axis=1)
    assert_allclose(table["stderr"], [stats.sem(by_group, ddof=0), 0], atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "likelyhood"}, "Did you mean 'likelihood'"),
        ({"method": "likelihood", "geometry": "clr"}, "no weight and no geometry"),
        ({"limits": 1}, "method='likelihood'"),
    ],
)
def test_options_of_the_other_method_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        js.cross_validate(RIVALS, COUNTS, **options)
