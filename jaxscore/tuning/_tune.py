"""Tuning a weight to make the sandwich variance small."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxscore._data.tables import as_table, dense, is_table
from jaxscore._declare.checks import checked_weight
from jaxscore._declare.model import Model
from jaxscore._declare.weight import WeightFunction
from jaxscore._engine import hosts
from jaxscore._estimators.caps import choose_cap
from jaxscore._estimators.fit import fit
from jaxscore._estimators.posing import audited, open_problem
from jaxscore._estimators.pure import covariance, estimate
from jaxscore._estimators.soundness import faces_of
from jaxscore._estimators.weighting import in_geometry
from jaxscore._support.messages import whole_number
from jaxscore._support.progress import progress
from jaxscore._support.randomness import generator
from jaxscore.tuning._check import check_weight
from jaxscore.weights import minimum

_MOST_DRIFT = 2.0  # in standard errors, as a root mean square


class TunedWeight(NamedTuple):
    """A weight for `fit`, its parameters, and its held-out standard errors over the start's."""

    weight: WeightFunction
    params: Any
    stderr_ratio: float


def tune_cap(
    model: Model,
    data: Any,
    family: Callable[[float | None], WeightFunction] = minimum,
    *,
    geometry: str = "sqrt",
    covariates: Any = None,
) -> Any:
    """`family(cap)`, with the cap chosen from the data as `weight="auto"` chooses it.

    Three quantiles of the uncapped h are tried, and the least sandwich variance wins. A finer
    search overfits: the sandwich is most optimistic where the fit rests on the fewest rows.
    """
    with jax.enable_x64(True):
        rows, survey = open_problem(model, data, covariates=covariates)
        rows = in_geometry(rows, geometry).but(weight=checked_weight(family(None), model.dim))
        free_of_zeros = np.concatenate(
            [(b.rows > 0).all(axis=1) for b in rows.dataset.batches(8192)]
        )
        heights = np.sqrt(hosts.concatenate(rows.weights()[free_of_zeros]))
        if not len(heights):
            raise ValueError('Every row has a zero, so no cap matters. Use weight="auto" in fit.')
        return choose_cap(
            audited(model, rows, survey),
            lambda cap: checked_weight(family(cap), model.dim),
            lambda share: 1.001 * float(np.quantile(heights, share)),  # off the ties of counts
            bool(faces_of(model, rows).beta_is_free.any()),
        )


def tune_weight(
    model: Model,
    data: Any,
    family: Callable[[Any, jax.Array], Any],
    start: Any,
    *,
    geometry: str = "sqrt",
    steps: int = 100,
    optimiser: optax.GradientTransformation | None = None,
    key: Any = 0,
) -> TunedWeight:
    """Tune the weight `z -> family(params, z)` by gradient descent from the pytree `start`.

    The loss is the mean logarithm of the sandwich variances, on a random half of the rows. Against
    overfitting, the step kept is the best on the other half, and it must gain more than that
    half's noise, keep the estimate near the start's, and pass `check_weight`; otherwise `start`
    is returned. The family should be smooth in its parameters: the gradient misses rows that
    cross a kink, such as a hard cap. The default optimiser is `optax.adam(0.1)`.
    """
    steps, optimiser = whole_number("steps", steps, 1), optimiser or optax.adam(0.1)

    def weight_at(params: Any) -> WeightFunction:
        return jax.tree_util.Partial(family, params)

    def log_variances(params: Any, rows: jax.Array) -> jax.Array:
        return jnp.log(
            jnp.diag(covariance(model, rows, weight=weight_at(params), geometry=geometry))
        )

    with jax.enable_x64(True):
        start = jax.tree.map(lambda leaf: np.asarray(leaf, float), start)
        if not is_table(data):
            raise ValueError("tune_weight needs one table. Pass a sample of the rows as an array.")
        rows = generator(key).permutation(dense(as_table(data).values))
        first = fit(model, data, weight=weight_at(start), geometry=geometry, stderr=True)
        assert first.cov is not None
        variances = first.cov.diagonal()

        @jax.jit
        def step(params: Any, state: Any, rows: jax.Array) -> tuple[Any, Any, jax.Array]:
            theta = model.pack(estimate(model, rows, weight=weight_at(params), geometry=geometry))
            near = jnp.mean((theta - first.theta) ** 2 / variances) <= _MOST_DRIFT**2
            held_out = jnp.where(near, log_variances(params, rows[1::2]).mean() / 2, jnp.nan)
            gradient = jax.grad(lambda p: log_variances(p, rows[::2]).mean())(params)
            updates, state = optimiser.update(gradient, state, params)
            return optax.apply_updates(params, updates), state, held_out

        visited, losses, state = [start], [], optimiser.init(start)
        with progress("Tuning", steps) as bar:
            for _ in range(steps + 1):
                params, state, loss = step(visited[-1], state, rows)
                visited.append(jax.device_get(params))
                losses.append(float(loss))
                bar.update()
    if not np.isfinite(losses[0]):
        raise ValueError(
            "Half of the rows do not identify the model, so there are too few to tune."
        )
    gains = np.nan_to_num(losses[0] - np.array(losses), nan=-np.inf)
    best = int(gains.argmax())
    sound = check_weight(model, weight_at(visited[best]), geometry=geometry)
    best = best if sound and gains[best] > len(rows) ** -0.5 else 0
    return TunedWeight(weight_at(visited[best]), visited[best], float(np.exp(-gains[best])))
