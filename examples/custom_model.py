"""A compositional model of your own, compared with a built-in one by cross-validation."""

import jax.numpy as jnp

import jaxscore as js


def log_density(params, u):
    """A Dirichlet in which the first two parts keep close to a fixed total."""
    return params["beta"] @ jnp.log(u) - params["stiffness"] * (u[0] + u[1] - 0.4) ** 2


model = js.Model(log_density, {"beta": jnp.zeros(4), "stiffness": 0.0}, dim=4, on="simplex")
u = js.sample(model, {"beta": [1, 0.5, 2, 0], "stiffness": 60}, 1000, key=0)

fit = js.fit(model, u, geometry="clr")
print(fit, fit.wald("stiffness"), sep="\n\n", end="\n\n")
print(js.cross_validate({"custom": model, "dirichlet": js.models.dirichlet(4)}, u, geometry="clr"))
