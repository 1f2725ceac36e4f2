"""Declare a model, simulate counts full of zeros from it, and fit it back."""

import jax.numpy as jnp

import jaxscore as js


def log_density(params, z):  # one point z = sqrt(u); no normalising constant
    u = z[:-1] ** 2
    return u @ params["A"] @ u + (1 + 2 * params["beta"]) @ jnp.log(z)


model = js.Model(log_density, {"A": js.Symmetric(2), "beta": jnp.zeros(3)}, dim=3)
model = model.fix(beta=[-0.7, -0.5, 0])
truth = {"A": [[-40.0, 10.0], [10.0, -25.0]]}

counts = js.sample(model, truth, 1000, key=1, totals=1000)
with_zero = (counts == 0).any(axis=1).sum()
print(f"{with_zero} of 1000 rows have a zero. The true A is {truth['A']}.\n")
print(js.fit(model, counts))
