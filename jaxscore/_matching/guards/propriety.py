"""Whether the fitted function is a density: whether it can be normalised."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.messages import listing
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine import hosts, region
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.density import log_density_at
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.tails import (
    MOST_PARTS,
    is_indefinite,
    tail_centre,
    tail_points,
    tail_precision,
    weakest_axes,
)
from jaxscore._matching.guards.soundness import faces_at

USE_LIKELIHOOD = Phrase("use {fit_likelihood}, whose estimate is always a density")


def check_propriety(model: Model, rows: Rows, theta: np.ndarray) -> list[Message]:
    if not rows.criterion.geometry.has_boundary:
        return []
    faces, remedies = faces_at(model, rows, theta), [USE_LIKELIHOOD]
    unbounded = faces.beta <= -1
    cause = None
    if faces.steeper_than_power.any():
        cause = hosts.first(_indefinite(rows, arrays_at(model, theta)))
    if not cause and (steep := np.flatnonzero(unbounded & faces.steeper_than_power)).size:
        parts = listing(map(rows.dataset.part, steep))
        cause = f"log_density grows faster than any power near zero in {parts}"
    if not cause and unbounded.any():
        parts = listing(
            f"{rows.dataset.part(j)} ({faces.beta[j]:.3g})" for j in np.flatnonzero(unbounded)
        )
        cause = f"The estimated exponent beta is at or below -1 for {parts}"
        remedies.append(Phrase("hold beta above -1 there"))
    if not cause:
        return []
    cause += ", so the fitted density cannot be normalised or sampled."
    return [Message(Kind.NOT_A_DENSITY, cause, *remedies)]


def log_ratio_density(
    rows: Rows, arrays: Arrays, points: np.ndarray, covariates: np.ndarray | None
) -> np.ndarray:
    """At compositions, the log-density of their log-ratios; at unit vectors, their own.

    `covariates` has one row. A point of no density has -inf.
    """
    geometry = rows.criterion.geometry
    values = log_density_at(rows, arrays, points, None if covariates is None else covariates[0])
    if geometry.has_boundary:
        values = values + geometry.exponent * np.log(np.maximum(points, rows.floor)).sum(axis=1)
    exists = np.isfinite(values) & region.is_inside(rows.criterion.spec, points)
    return np.where(exists, values, -np.inf)


def _indefinite(rows: Rows, arrays: Arrays) -> str | None:
    """What makes the quadratic form in log u indefinite, if it is."""
    p, layout, covariates = rows.dataset.dim, rows.criterion.spec.layout, rows.some_covariates(1)
    axes = None
    if p > MOST_PARTS:
        own = None if covariates is None else covariates[0]
        axes = weakest_axes(np.asarray(_hessian(rows.criterion.spec, arrays, tail_centre(p), own)))

    def precision(arrays: Arrays) -> np.ndarray:
        values = log_ratio_density(rows, arrays, np.exp(tail_points(p, axes)), covariates)
        return tail_precision(values, p if axes is None else len(axes) + 1)

    fitted = precision(arrays)
    if not is_indefinite(fitted):
        return None
    names = []
    for i in layout.active:
        changed = precision([1.1 * array if j == i else array for j, array in enumerate(arrays)])
        if np.abs(changed - fitted).max() > 1e-6 * np.abs(fitted).max():
            names.append(layout.blocks[i].label)
    if len(names) == 1 and any(b.label == names[0] and len(b.shape) == 2 for b in layout.blocks):
        return f"The estimated {names[0]} is indefinite: some log-ratio has a negative precision"
    return f"The quadratic form in log u, from {listing(names) or 'held terms'}, is indefinite"


@functools.partial(jax.jit, static_argnums=0)
@standard_promotion()
def _hessian(spec: Specification, arrays: Arrays, logs: jax.Array, covariates: Any) -> jax.Array:
    """Of the log-density in the logs of the parts, where only the last is far from zero."""
    power = 0.5 if spec.on == "orthant" else 1.0
    slopes = jax.grad(lambda logs: spec.evaluate(list(arrays), jnp.exp(power * logs), covariates))
    return jax.jacfwd(slopes)(logs)
