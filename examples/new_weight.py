"""From an idea for a weight to a table of efficiencies and a plot."""

import jax.numpy as jnp
import numpy as np

import jaxscore as js
from jaxscore import tuning, weights


def saturating(log_knees, u):
    """The idea: a weight for each part, like u² below a knee and like u above it."""
    return u * -jnp.expm1(-u / jnp.exp(log_knees))


model, truth = js.models.dirichlet(3), {"beta": [-0.8, -0.3, 4]}
u = js.sample(model, truth, 1000, key=0)

# Is it valid? This needs no data.
start = np.zeros(3)
print(tuning.check_weight(model, weights.per_part(lambda u: saturating(start, u))))

# Where should its knees be?
tuned = tuning.tune_weight(model, u, saturating, start, steps=50)
print(f"Knees at {np.exp(tuned.params).round(3)}, with {tuned.stderr_ratio:.2f} of the error.\n")

# How near does it come to the Cramér-Rao bound, on new samples?
candidates = {
    "saturating": tuned,
    "capped minimum": weights.minimum(0.01),
    "capped product": weights.product(0.001),
    "minimum": weights.minimum(),
    "product": weights.product(),
    "clr": (weights.none(), "clr"),
    "auto": "auto",
}
print(tuning.simulate_weights(model, candidates, truth, n=1000, replicates=50, key=1))

js.plots.weight(tuned, u[:200]).savefig("weight.png")
print("Wrote weight.png")
