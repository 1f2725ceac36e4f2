"""Does treatment change a composition? Regression with errors robust to repeated measures.

With no argument the data are simulated. With the path of helminth_full.csv they are the gut
microbiomes of 150 people at two times, from Martin, Uh, Supali, Mitreva and Houwing-Duistermaat
(2019); that needs the `tables` extra.
"""

import sys

import jax.numpy as jnp
import numpy as np

import jaxscore as js


def log_density(params, u, treated):
    return (params["beta"] + treated * params["effect"]) @ jnp.log(u)


model = js.Model(log_density, {"beta": jnp.zeros(4), "effect": jnp.zeros(4)}, dim=4, on="simplex")

if len(sys.argv) > 1:
    import pandas as pd

    table = pd.read_csv(sys.argv[1])
    data = js.select_parts(table.iloc[:, 4:], top=3)
    treated = table["Treatment"] & (table["Year"] == 2010)  # the first visit is the baseline
    people = table["IndividualID"]
else:
    people = np.arange(300) // 2
    treated = people % 2
    truth = {"beta": [1, 2, 0, 4], "effect": [1.5, 0, 0, 0]}
    usual = js.sample(model, truth, 300, key=0, covariates=treated)
    data = usual[2 * people]  # two visits that say the same thing, which groups= allows for

fit = js.fit(model, data, covariates=treated, groups=people, geometry="clr")
print(fit, f"No effect of treatment: {fit.wald('effect')}", sep="\n\n")
