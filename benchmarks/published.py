"""Two published maximum likelihood fits beside ours. The tables are in $JAXSCORE_DATA/published."""

import os
import sys
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
from common import print_table, start

import jaxscore as js


def arctic_lake(folder):
    """Maier (2014): a Dirichlet with log alpha = a + b depth. No constant is declared."""

    def log_density(params, u, depth):
        return (jnp.exp(params["a"] + params["b"] * depth) - 1) @ jnp.log(u)

    table, parts = pd.read_csv(folder / "arctic_lake.csv"), ["sand", "silt", "clay"]
    model = js.Model(log_density, {"a": np.zeros(3), "b": np.zeros(3)}, 3, on="simplex")
    fit = js.fit_likelihood(model, table[parts], covariates=table["depth"].to_numpy())
    names = ["log-likelihood", *(f"{name}, {part}" for name in "ab" for part in parts)]
    published = ["101.4", "0.1166", "-0.3106", "-1.152", "0.02335", "0.05557", "0.06430"]
    return names, published, [fit.log_likelihood, *fit.theta]


def household(folder):
    """Hornik and Grün (2014): two von Mises-Fisher components, for the directions of spending."""
    spending = pd.read_csv(folder / "household.csv")[["housing", "food", "service"]].to_numpy()
    z = spending / np.linalg.norm(spending, axis=1, keepdims=True)
    fit = js.fit_likelihood(js.models.mixture(js.models.von_mises_fisher(3), 2), z)
    names = ["log-likelihood", "first share", "second share", "first kappa", "second kappa"]
    ours = [fit.log_likelihood, *fit.params["weights"], *np.linalg.norm(fit.params["eta"], axis=1)]
    return names, ["11.84", "0.53", "0.47", "17.96", "114.70"], ours


if __name__ == "__main__":
    start(__doc__)
    if "JAXSCORE_DATA" not in os.environ:
        sys.exit("Set JAXSCORE_DATA to the folder that holds the real data.")
    for study in arctic_lake, household:
        began = time.process_time()
        names, published, ours = study(Path(os.environ["JAXSCORE_DATA"]) / "published")
        print(f"{study.__doc__} It took {time.process_time() - began:.1f} CPU seconds.\n")
        rows = zip(names, published, (f"{value:.6g}" for value in ours), strict=True)
        print_table(["", "Published", "jaxscore"], rows)
