"""The public `sample`: its input, and its choice of method."""

from collections.abc import Mapping
from typing import Any, Literal

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxscore._base.data import cells
from jaxscore._base.errors import BadArgument, BadModel, Phrase
from jaxscore._base.jax_settings import default_devices, double_precision
from jaxscore._base.messages import unknown, whole_number
from jaxscore._base.progress import progress
from jaxscore._base.randomness import generator
from jaxscore._core.declare.checks import check_model, checked_spec
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import complete_arrays, spec_of
from jaxscore._core.engine.blocks import Blocks
from jaxscore._core.engine.points import check_precision
from jaxscore._montecarlo.sampling.families import recognise
from jaxscore._montecarlo.sampling.mcmc import draw_each, draw_many
from jaxscore._montecarlo.sampling.rejection import Inefficient, reject
from jaxscore._montecarlo.sampling.supremum import empirical_envelope, scatter
from jaxscore._montecarlo.sampling.target import Target

Method = Literal["auto", "exact", "mcmc"]


def sample(
    model: Model,
    params: Mapping[str, Any],
    n: int,
    *,
    key: int | jax.Array,
    totals: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    method: Method = "auto",
    precision: Literal["float64", "float32"] = "float64",
) -> np.ndarray:
    """Draw `n` rows from any model: exactly where that is efficient, and by MCMC elsewhere.

    Args:
        model: A built-in model or your own. Draws keep to its support, if it has one.
        params: Its parameters, such as `fit.params`. Held entries may be left out.
        n: The number of rows.
        key: An int or a JAX key. The same key gives the same rows.
        totals: A whole number, or one a row. Each composition then gives multinomial counts.
        covariates: One row a draw, passed to the log-density as its third argument. A frame's
            columns are taken in their order.
        method: "exact" raises a `ValueError` where "auto" would turn to "mcmc".
        precision: For the chains, as in `fit_likelihood`.

    Returns:
        An (n, p) float64 array of compositions u, or of unit vectors if the model is on the
        sphere. With `totals`, an integer array of counts.

    Warns:
        FitWarning: If Markov chains mixed poorly or often diverged.

    >>> from jaxscore import models
    >>> model = models.ppi(3, b=0, beta=[-0.5, -0.5, 0])
    >>> counts = sample(model, {"A": [[-30, 5], [5, -20]]}, 4, key=0, totals=100)
    >>> counts.shape, counts.sum(axis=1).tolist()
    ((4, 3), [100, 100, 100, 100])
    """
    check_model(model)
    n = whole_number("n", n, 1)
    if method not in ("auto", "exact", "mcmc"):
        raise unknown("method", method, ["auto", "exact", "mcmc"])
    check_precision(precision)
    sizes = None if totals is None else _read_totals(totals, n, model)
    rows = None if covariates is None else _read_covariates(covariates, n)
    with double_precision():
        rng = generator(key)
        spec = checked_spec(spec_of(model), None if rows is None else rows.shape[1:])
        blocks = Blocks(default_devices(), single=precision == "float32")
        target = Target(spec, complete_arrays(model, params), blocks=blocks)
        if rows is None:
            points = _draw(target, n, method, rng)
        else:
            points = _draw_given(target, rows, method, rng)
    if target.on_sphere:
        return points
    u = np.exp(points, out=points)
    u /= u.sum(axis=1, keepdims=True)
    return u if sizes is None else rng.multinomial(sizes, u)


def _draw(target: Target, n: int, method: Method, rng: np.random.Generator) -> np.ndarray:
    """`n` points from one density."""
    alphas = np.ones(target.dim), np.full(target.dim, 0.3)  # the middle, and near the faces
    probes = np.concatenate([scatter(target, alpha, rng, target.batch) for alpha in alphas])
    probes = np.concatenate([probes, target.interior])
    if np.isneginf(target.checked_log_density(probes)).all():
        raise BadModel(
            "log_density is not finite: it is -inf at every point tried.", "check the parameters"
        )
    family = recognise(target, probes)
    target.check_faces()
    if method == "mcmc":
        return draw_many(target, n, probes, rng)
    try:
        if family and (proven := family.envelopes()):
            points = reject(target, proven, n, rng)
            # The probes may have missed a bump or a branch that the draws find.
            misfits = family.misfits(target, points)
            if not len(misfits):
                return points
            probes = np.concatenate([probes, misfits])
        shapes = np.unique([target.alpha[0], np.minimum(target.alpha[0], 1)], axis=0)
        return reject(target, [empirical_envelope(target, a, probes, rng) for a in shapes], n, rng)
    except Inefficient as reason:
        if method == "exact":
            raise BadArgument(
                f"No exact method is efficient for this density: {reason}.",
                Phrase('use {method="auto"} or "mcmc"'),
            ) from None
    return draw_many(target, n, probes, rng)


def _draw_given(
    target: Target, covariates: np.ndarray, method: Method, rng: np.random.Generator
) -> np.ndarray:
    """A point for each row of `covariates`: by groups if they are few, else a chain a row."""
    distinct, group = np.unique(covariates, axis=0, return_inverse=True)
    if method != "exact" and len(distinct) > max(8, len(covariates) // 200):
        target.given(distinct).check_faces()
        return draw_each(target, covariates, rng)
    points = np.empty((len(covariates), target.dim))
    with progress("Sampling", len(distinct), "group") as bar:
        for i, row in enumerate(distinct):
            members = group.ravel() == i
            points[members] = _draw(target.given(row[None]), members.sum(), method, rng)
            bar.update()
    return points


def _read_totals(totals: ArrayLike, n: int, model: Model) -> np.ndarray:
    if model.on == "sphere":
        raise BadArgument(
            "A model on the sphere has directions, not counts.", Phrase("leave out {totals}")
        )
    array = np.asarray(totals)
    if array.shape not in ((), (n,)):
        raise BadArgument(f"totals has shape {array.shape}.", f"give one number, or {n}: one a row")
    if array.dtype.kind not in "iuf" or not np.all(
        (array >= 1) & (array < 2**63) & (array == np.floor(array))
    ):
        raise BadArgument("totals must be whole numbers of at least 1.")
    return array.astype(np.int64)


def _read_covariates(covariates: ArrayLike, n: int) -> np.ndarray:
    array = np.asarray(cells.per_row_numbers("covariates", covariates), float)
    if len(array) != n:
        raise BadArgument(f"covariates has shape {array.shape}.", f"give {n} rows: one a draw")
    cells.check_covariates(array, cells.by_position)
    return array
