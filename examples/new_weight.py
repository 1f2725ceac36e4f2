"""Check a new weight function, tune its parameter, and compare it with the usual ones."""

import jax.numpy as jnp

import jaxscore as js


def soft_minimum(log_cap, z):
    """Like min(z_1², ..., z_p², cap²), but smooth."""
    return 1 / (jnp.sum(z**-2) + jnp.exp(-2 * log_cap))


model, truth = js.models.dirichlet(4), {"beta": [-0.7, 4, 4, 4]}
u = js.sample(model, truth, 1000, key=0)

print(js.tuning.check_weight(model, lambda z: soft_minimum(-1.0, z)))
tuned = js.tuning.tune_weight(model, u, soft_minimum, start=-1.0, steps=50)
print(
    f"Tuned cap {jnp.exp(tuned.params):.3f}: errors are {tuned.stderr_ratio:.2f} of the start's.\n"
)

candidates = {"soft minimum": tuned.weight, "minimum": js.weights.minimum(), "auto": "auto"}
print(js.tuning.simulate_weights(model, candidates, truth, n=1000, replicates=50))
