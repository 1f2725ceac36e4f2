"""Tuning a weight to make the sandwich variance small."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxscore._base.data.dataset import Batch
from jaxscore._base.data.tables import is_table
from jaxscore._base.errors import BadArgument, Phrase
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.messages import whole_number
from jaxscore._base.progress import progress
from jaxscore._core.declare.checks import accepts, checked_weight, not_affine
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.weight import Combination, MetricWeight, WeightFunction, as_weight
from jaxscore._core.engine import hosts
from jaxscore._fits.estimators.fit import fit
from jaxscore._fits.estimators.pure import covariance, estimate
from jaxscore._matching.guards.soundness import faces_of
from jaxscore._matching.guards.support import check_edge
from jaxscore._matching.setup.automatic import capped_problem
from jaxscore._matching.setup.caps import best_weight, face_shares
from jaxscore._matching.setup.folds import random_half
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.setup.weighting import checked_problem, in_geometry
from jaxscore.tuning._check import check_weight
from jaxscore.weights import matrix, minimum, per_part

_MOST_DRIFT = 2.0  # in standard errors, as a root mean square


class TunedWeight(NamedTuple):
    """The result of `tune_weight`, which serves as a weight itself.

    Attributes:
        weight: The tuned weight.
        params: Its parameters.
        stderr_ratio: Its held-out standard errors, over those of the start.
    """

    weight: WeightFunction
    params: Any
    stderr_ratio: float

    def __call__(self, point: jax.Array) -> Any:
        return self.weight(point)

    def __mul__(self, other: Any) -> Any:
        return as_weight(self) * other

    def __rmul__(self, other: Any) -> Any:
        return other * as_weight(self)


def tune_cap(
    model: Model,
    data: Any,
    family: Callable[[float | None], WeightFunction] = minimum,
    *,
    geometry: str = "sqrt",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Any:
    """`family(cap)`, with the cap chosen from the data as `weight="auto"` chooses it.

    Three quantiles of the uncapped h are tried, and the least sandwich variance wins. A finer
    search overfits: the sandwich is most optimistic where the fit rests on the fewest rows.

    For a model with a support, the default family is multiplied by `weights.inside`. Any other
    must vanish at its edge, as `lambda cap: weights.inside(model, cap)` does.
    """
    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    with double_precision():
        rows, summary = open_problem(model, inputs)
        rows = in_geometry(rows, geometry)
        steep = (
            model.on != "sphere" and not faces_of(model, in_geometry(rows, "sqrt")).always_cancelled
        )
        if model.support is not None and family is minimum:
            faces = None if model.on == "sphere" else minimum
            return capped_problem(model, rows, summary, faces, steep).rows.weight
        uncapped = checked_weight(family(None), model.dim)
        if isinstance(uncapped, MetricWeight | Combination):
            raise BadArgument(
                "tune_cap takes a family of scalar weights.", "use tune_weight for any other kind"
            )
        rows = rows.but(weight=uncapped)
        check_edge(rows)
        free_of_zeros = np.concatenate(
            [(b.rows != 0).all(axis=1) for b in rows.dataset.batches(8192)]
        )
        heights = np.sqrt(hosts.concatenate(rows.weights()[free_of_zeros]))
        if not len(heights):
            raise BadArgument(
                "Every row has a zero, so no cap matters.", Phrase('use {weight="auto"} in fit')
            )
        caps = 1.001 * np.quantile(heights, face_shares(steep))  # off the ties of counts
        candidates = [checked_weight(family(float(cap)), model.dim) for cap in caps]
        return best_weight(checked_problem(model, rows, summary), candidates)


def tune_weight(
    model: Model,
    data: Any,
    family: Callable[..., Any],
    start: Any,
    *,
    geometry: str = "sqrt",
    steps: int = 100,
    optimiser: optax.GradientTransformation | None = None,
    key: Any = 0,
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> TunedWeight:
    """Tune the weight `z -> family(params, z)` by gradient descent from the pytree `start`.

    A family that gives p numbers, or a p-by-p matrix, is one of `weights.per_part` or
    `weights.matrix`, and takes u as they do. One that takes only `params` returns any weight, as
    `lambda c: weights.combine(weights.minimum(), weights.per_part(lambda u: u**2 / (u + c**2)))`.

    The loss is the mean logarithm of the sandwich variances, on a random half of the rows. Against
    overfitting, the step kept is the best on the other half, and it must gain more than that
    half's noise, keep the estimate near the start's, and pass `check_weight`; otherwise `start`
    is returned. The family should be smooth in its parameters: the gradient misses rows that
    cross a kink, such as a hard cap. The default optimiser is `optax.adam(0.1)`. Rows of one group
    stay in one half, and the variances that are tuned take them as independent.

    The model must be affine, and so have no free constrained shape. `tune_cap` and
    `compare_weights` serve any model.
    """
    steps, optimiser = whole_number("steps", steps, 1), optimiser or optax.adam(0.1)

    def weight_at(params: Any) -> WeightFunction:
        return _member(family, params, model.dim)

    def log_variances(params: Any, rows: Batch) -> jax.Array:
        return jnp.log(jnp.diag(on_rows(covariance, params, rows)))

    def on_rows(function: Callable[..., Any], params: Any, rows: Batch) -> Any:
        beside = {"sample_weight": rows.sample_weight, "covariates": rows.covariates}
        return function(model, rows.rows, weight=weight_at(params), geometry=geometry, **beside)

    inputs = Inputs(data, sample_weight, covariates, groups, chunk_size, devices)
    with double_precision():
        start = jax.tree.map(lambda leaf: np.asarray(leaf, float), start)
        if not is_table(data):
            raise BadArgument(
                "tune_weight needs one table.", "pass a sample of the rows as an array"
            )
        rows = open_problem(model, inputs)[0]
        if not rows.criterion.structure.affine:
            raise not_affine(
                model,
                "tune_weight differentiates a linear solve, so it needs an affine model.",
                "try some weights with compare_weights",
                "use tune_cap",
            )
        first = fit(
            model, data, weight=weight_at(start), geometry=geometry, stderr=True, **inputs.options
        )
        whole, in_first = next(rows.dataset.batches(rows.n)), random_half(rows, key)
        training = jax.tree.map(lambda x: x[in_first], whole)
        test = jax.tree.map(lambda x: x[~in_first], whole)
        assert first.cov is not None
        variances = first.cov.diagonal()

        @jax.jit
        def step(params: Any, state: Any, whole: Batch, training: Batch, test: Batch) -> Any:
            theta = model.pack(on_rows(estimate, params, whole))
            near = jnp.mean((theta - first.theta) ** 2 / variances) <= _MOST_DRIFT**2
            held_out = jnp.where(near, log_variances(params, test).mean() / 2, jnp.nan)
            gradient = jax.grad(lambda p: log_variances(p, training).mean())(params)
            updates, state = optimiser.update(gradient, state, params)
            return optax.apply_updates(params, updates), state, held_out

        iterates, losses, state = [start], [], optimiser.init(start)
        with progress("Tuning", steps) as bar:
            for _ in range(steps + 1):
                params, state, loss = step(iterates[-1], state, whole, training, test)
                iterates.append(jax.device_get(params))
                losses.append(float(loss))
                bar.update()
    if not np.isfinite(losses[0]):
        raise BadArgument(
            "Half of the rows do not identify the model, so there are too few to tune."
        )
    gains = np.nan_to_num(losses[0] - np.array(losses), nan=-np.inf)
    best = int(gains.argmax())
    sound = check_weight(model, weight_at(iterates[best]), geometry=geometry, covariates=covariates)
    best = best if sound and gains[best] > rows.n**-0.5 else 0
    return TunedWeight(weight_at(iterates[best]), iterates[best], float(np.exp(-gains[best])))


def _member(family: Callable[..., Any], params: Any, p: int) -> Any:
    if not accepts(family, 2):
        return family(params)
    function = jax.tree_util.Partial(family, params)
    try:
        axes = jax.eval_shape(lambda point: jnp.asarray(function(point)), np.ones(p)).ndim
    except (TypeError, ValueError, IndexError):  # the fit will say what is wrong with it
        axes = 0
    return {1: per_part, 2: matrix}.get(axes, lambda scalar: scalar)(function)
