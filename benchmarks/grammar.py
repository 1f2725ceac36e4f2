"""Random declarations, with rows drawn from each by rejection, for judging the guards.

A declaration is a base density, times exp(a shape(feature)), perhaps cut off to a region. Those
made only of sound pieces should be fitted rightly and quietly. The rest should be fitted rightly,
or else warned of.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxscore as js

RIGHT = 5  # standard errors, in every parameter
_PILOT, _POOL = 20_000, 200_000

# Of x, which is a feature measured from one of its quantiles, in units of its spread.
SOUND_SHAPES = {
    "square": lambda x: -(x**2) / 2,
    "sine": lambda x: jnp.sin(2 * x),
    "tanh": lambda x: jnp.tanh(2 * x),
    "bump": lambda x: jnp.exp(-(x**2)),
    "softplus": lambda x: -jax.nn.softplus(4 * x) / 4,
    "squared relu": lambda x: -(jnp.maximum(x, 0) ** 2) / 2,
    "smooth abs": lambda x: -jnp.sqrt(x**2 + 0.1),
    "huber": lambda x: -jnp.where(jnp.abs(x) < 1, x**2 / 2, jnp.abs(x) - 0.5),
    "idle clip": lambda x: jnp.sin(jnp.clip(x, -1e3, 1e3)),
}
FAULTY_SHAPES = {
    "abs": lambda x: -jnp.abs(x),
    "relu": lambda x: -jax.nn.relu(x),
    "norm": lambda x: -jnp.linalg.norm(x[None]),
    "arccos": lambda x: -jnp.arccos(jnp.cos(x) * (1 - 1e-15)),
    "cast": lambda x: jnp.sin(x) * (2 + jnp.tanh(x) * 1.5).astype(int) / 3,
    "step": lambda x: jnp.sin(x) / 2 + (x > 0),
    "ramp": lambda x: jnp.clip(30 * x, 0, 1),
    "sharp softplus": lambda x: -jax.nn.softplus(1e6 * x) / 1e6,
    "sharp abs": lambda x: -jnp.sqrt(x**2 + 1e-14),
    "sharp tanh": lambda x: jnp.sin(x) / 2 + jnp.tanh(1e6 * x) / 2,
    "cusp": lambda x: -jnp.sqrt(jnp.abs(x)),
    "log abs": lambda x: jnp.log(x**2 / (1 + x**2)) / 4,
    "stop_gradient": lambda x: -x * jax.lax.stop_gradient(x) / 2,
}
SIMPLEX_FEATURES = {
    "part": lambda u, j, k: u[j],
    "difference": lambda u, j, k: u[j] - u[k],
    "product": lambda u, j, k: u[j] * u[k],
    "root": lambda u, j, k: jnp.sqrt(u[j]),
    "log-ratio": lambda u, j, k: jnp.log(u[j] / u[k]),
}
SPHERE_FEATURES = {
    "axis": lambda z, j, k: z[j],
    "oblique": lambda z, j, k: z[j] - 0.6 * z[k],
    "product": lambda z, j, k: z[j] * z[k],
}
# With the coefficient b. "auto" can fit all of these, so all count as sound.
SIMPLEX_BASES = {
    "log": lambda b, u: b @ jnp.log(u),
    "log + 1e-8": lambda b, u: b @ jnp.log(u + 1e-8),
    "log + 1e-12": lambda b, u: b @ jnp.log(u + 1e-12),
    "log of 1 less": lambda b, u: b @ jnp.log(jnp.append(u[:-1], 1 - u[:-1].sum())),
}
SPHERE_BASES = {
    "linear": lambda b, z: b @ z,
    "log of squares": lambda b, z: b @ jnp.log(z**2),
}


class Case(NamedTuple):
    title: str
    is_sound: bool
    model: js.Model
    truth: np.ndarray
    draw: Callable[[int], np.ndarray]


class Outcome(NamedTuple):
    """`error` is the largest, in standard errors. `said` has the warnings, or the refusal."""

    error: float
    said: tuple[str, ...]

    @property
    def is_right(self):
        return self.error < RIGHT


def random_case(seed):
    """Even seeds give sound declarations."""
    random = np.random.default_rng([seed, 1])
    is_sound, on_sphere = seed % 2 == 0, random.random() < 0.3
    p = int(random.choice([2, 3, 4] if on_sphere else [3, 4, 6]))

    def pick(options):
        name = str(random.choice(list(options)))
        return name, options[name]

    base_name, base = pick(SPHERE_BASES if on_sphere else SIMPLEX_BASES)
    feature_name, feature = pick(SPHERE_FEATURES if on_sphere else SIMPLEX_FEATURES)
    cuts = ["whole", "whole", "declared"] if is_sound else ["whole"] * 5 + ["-inf", "NaN"]
    cut = str(random.choice(cuts))
    shape_name, shape = pick(SOUND_SHAPES if is_sound or cut != "whole" else FAULTY_SHAPES)
    j, k = map(int, random.choice(p, 2, replace=False))
    b, propose, log_proposal = _proposal(base_name, p, random)

    pilot = propose(_PILOT)
    limit = np.quantile(pilot[:, k], random.uniform(0.1, 0.4))
    values = _on_rows(lambda x: feature(x, j, k), pilot)[(pilot[:, k] > limit) | (cut == "whole")]
    centre, spread = np.quantile(values, random.uniform(0.15, 0.85)), values.std()

    def log_density(params, x):
        value = base(params["b"], x) + params["a"] * shape((feature(x, j, k) - centre) / spread)
        if cut == "-inf":
            return jnp.where(x[k] > limit, value, -jnp.inf)
        return value + 1e-9 * jnp.log(x[k] - limit) if cut == "NaN" else value

    truth = {"b": b, "a": random.uniform(0.5, 1.5)}
    model = js.Model(
        log_density,
        {"b": np.zeros(p), "a": 0.0},
        p,
        on="sphere" if on_sphere else "simplex",
        support=(lambda x: x[k] - limit) if cut == "declared" else None,
    )
    held = base_name in ("log", "linear") and random.random() < 0.4
    model = model.fix(b=b) if held else model
    log_ratio = jax.jit(jax.vmap(lambda x: log_density(truth, x) - log_proposal(x)))

    def draw(n):
        kept, bound = np.zeros((0, p)), -np.inf
        while len(kept) < n:
            pool = propose(_POOL if n > 3000 else _PILOT)
            with jax.enable_x64(True):
                heights = np.nan_to_num(log_ratio(pool), nan=-np.inf, posinf=-np.inf)
            heights[(pool[:, k] <= limit) & (cut != "whole")] = -np.inf
            bound = max(bound, heights.max() + 0.05)
            kept = np.vstack([kept, pool[random.exponential(size=len(pool)) > bound - heights]])
        return kept[:n]

    title = f"{base_name}{', held' * held}; {shape_name} of {feature_name}; {cut}; p = {p}"
    return Case(title, is_sound, model, model.pack(truth), draw)


def outcome(case, n):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", js.FitWarning)
        try:
            fit = js.fit(case.model, case.draw(n))
        except ValueError as refusal:
            return Outcome(np.inf, (str(refusal),))
    error = np.abs((fit.theta - case.truth) / np.sqrt(fit.cov.diagonal())).max()
    return Outcome(float(error), tuple(str(warning.message) for warning in caught))


def _proposal(base_name, p, random):
    """The base's coefficients, draws from about that density, and their log-density."""
    if base_name == "linear":

        def uniform(n):
            z = random.normal(size=(n, p))
            return z / np.linalg.norm(z, axis=1, keepdims=True)

        return random.uniform(-1, 1, p), uniform, lambda z: 0.0
    alpha = np.exp(random.uniform(np.log(0.6), np.log(5), p))
    if base_name == "log of squares":

        def signed(n):
            return np.sqrt(random.dirichlet(alpha, n)) * random.choice([-1, 1], (n, p))

        return alpha - 0.5, signed, lambda z: (alpha - 0.5) @ jnp.log(z**2)
    return alpha - 1, lambda n: random.dirichlet(alpha, n), lambda u: (alpha - 1) @ jnp.log(u)


def _on_rows(function, rows):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(jax.vmap(function))(rows))
