"""The coverage of 95% intervals for constrained parameters, from `fit` on 1000 rows."""

import time

import jax.numpy as jnp
import numpy as np
from common import start

import jaxscore as js
from jaxscore.shapes import Positive, PositiveDefinite, Probabilities

N = 1000
FRAME = np.array([[-2, 3, 6], [-6, 2, -3], [-3, -6, 2]]) / 7
CENTRE = np.array([0.2, 0.3, 0.5])


def normal(params, u):
    y = jnp.log(u / params["centre"])
    y = y[:-1] - y[-1]
    return -y @ params["K"] @ y / 2 - jnp.log(u).sum()


def dirichlet(params, u):
    return (params["alpha"] - 1) @ jnp.log(u)


CASES = {
    "kent": (js.models.kent(), {"kappa": 20.0, "beta": 6.0, "frame": FRAME}),
    "watson": (js.models.watson(3), {"kappa": -8.0, "axis": FRAME[0]}),
    "normal": (
        js.Model(normal, {"centre": Probabilities(3), "K": PositiveDefinite(2)}, 3, on="simplex"),
        {"centre": CENTRE, "K": np.array([[2, -0.8], [-0.8, 1]])},
    ),
    "dirichlet": (
        js.Model(dirichlet, {"alpha": Positive(3)}, 3, on="simplex"),
        {"alpha": np.array([0.7, 2, 5])},
    ),
}


def draws(model, truth, n):
    random = np.random.default_rng(0)
    if "alpha" in truth:
        return random.dirichlet(truth["alpha"], n)
    if "K" in truth:
        y = random.multivariate_normal([0, 0], np.linalg.inv(truth["K"]), n)
        return truth["centre"] * np.exp(np.pad(y, [(0, 0), (0, 1)]))
    return js.sample(model, truth, n, key=0)


def covered(fit, truth):
    """By parameter, whether each entry's interval has the truth. An axis may have either sign."""
    (lower, upper), found = fit.confint(), {}
    for name, value in truth.items():
        if name in ("frame", "axis"):
            value = value * np.sign((value * fit.params[name]).sum(axis=0))
            found[f"{name}, by wald"] = fit.wald(name, value).pvalue > 0.05
        found[name] = (lower[name] <= value) & (value <= upper[name])
    return found


def main():
    arguments = start(
        __doc__,
        replicates={"type": int, "default": 1000},
        only={"nargs": "+", "choices": list(CASES), "default": list(CASES)},
    )
    count = 10 if arguments.quick else arguments.replicates
    for title in arguments.only:
        model, truth = CASES[title]
        samples = draws(model, truth, count * N).reshape(count, N, -1)
        began = time.process_time()
        fits = [js.fit(model, rows) for rows in samples]
        seconds, found = time.process_time() - began, [covered(fit, truth) for fit in fits]
        converged = sum(fit.converged for fit in fits)
        print(f"{title}: {converged} of {count} converged, {seconds / count:.3f} CPU seconds each")
        for name in found[0]:
            shares = np.mean([one[name] for one in found], axis=0)
            print(f"  {name}: {shares.min():.3f} to {shares.max():.3f}", flush=True)


if __name__ == "__main__":
    main()
