"""Densities on a region: compositions above a detection limit, and directions in a cap."""

import numpy as np
from scipy import stats

import jaxscore as js

LIMIT = 0.02


def above_limit(z):
    """Positive where every part can be detected. The built-in models take z = sqrt(u)."""
    return z**2 - LIMIT


u = np.random.default_rng(0).dirichlet([0.5, 1, 3], size=10_000)
detected = u[(u > LIMIT).all(axis=1)]

whole = js.models.dirichlet(3)
print("True beta:           [-0.5  0.   2. ]")
print("Ignoring the limit: ", js.fit(whole, detected).params["beta"].round(1))
fit = js.fit(whole.restrict(above_limit), detected)
print("With its support:   ", fit.params["beta"].round(1), end="\n\n")
print(fit, end="\n\n")

# An instrument that sees only directions within 60 degrees of the pole.
z = stats.vonmises_fisher([0.6, 0, 0.8], 5).rvs(5000, random_state=0)
in_cap = js.models.von_mises_fisher(3).restrict(lambda z: z[2] - 0.5)
print("True eta: [3 0 4]")
print(js.fit(in_cap, z[z[:, 2] > 0.5]))
