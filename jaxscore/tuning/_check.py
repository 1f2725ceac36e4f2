"""Checking a weight function without data."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxscore._base.errors import BadArgument
from jaxscore._base.jax_settings import double_precision
from jaxscore._core.declare.checks import check_model, checked_support
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._core.declare.weight import WeightFunction
from jaxscore._core.engine import region
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import scattered
from jaxscore._matching.counts.expansion import trial_points
from jaxscore._matching.guards.continuity import find_jump
from jaxscore._matching.guards.probe import probe_all, probe_around
from jaxscore._matching.guards.soundness import faces_of, typical_arrays
from jaxscore._matching.guards.support import support_normals, uncancelled_edge
from jaxscore._matching.setup.inputs import Inputs, check_has_free, open_rows
from jaxscore._matching.setup.problems import weighted_rows
from jaxscore.tuning._compare import with_geometry

_DIRECTIONS = 2048


@dataclasses.dataclass(frozen=True)
class WeightCheck:
    """Which conditions a weight meets. It is truthy if it meets them all.

    Attributes:
        boundary: It cancels the boundary term, whatever the model's free parameters are: on the
            faces, at the edge of the support, and wherever the log-density ceases to be finite.
        sign: It is finite, never negative, and somewhere positive. A matrix is symmetric and
            positive semi-definite, and its rows sum to 0.
        continuity: No jump was found.
        finite_gradient: Its gradient is finite, at zeros and ties too.
    """

    boundary: bool
    sign: bool
    continuity: bool
    finite_gradient: bool

    def __bool__(self) -> bool:
        return all(dataclasses.astuple(self))


def check_weight(
    model: Model, weight: WeightFunction, *, geometry: str = "sqrt", covariates: Any = None
) -> WeightCheck:
    """Probe a weight over the model's domain, its faces, its corners and the edge of its support.

    The weight may be of any kind, and a combination passes if each of its weights does.
    `fit` makes the same checks. A model with covariates needs some typical rows of them.

    >>> from jaxscore import models
    >>> check_weight(models.dirichlet(3), lambda z: z[0] ** 2 * z[1] ** 2)
    WeightCheck(boundary=False, sign=True, continuity=True, finite_gradient=True)
    """
    check_model(model)
    check_has_free(model)
    on_sphere, p = model.on == "sphere", model.dim
    if on_sphere:
        points = scattered(_DIRECTIONS, p, on_sphere, np.random.default_rng(0))
    else:
        points = np.concatenate([trial_points(p), np.eye(p), 1 - np.eye(p), np.ones((1, p))])
    with double_precision():
        if model.support is not None:
            spec = checked_support(spec_of(model))
            kept = points[region.is_inside(spec, points)]
            points = np.concatenate([kept, region.interior_points(spec)])
        if covariates is not None:
            covariates = np.asarray(covariates, float)[np.arange(len(points)) % len(covariates)]
        rows = open_rows(model, Inputs.plain(points, covariates))[0]
        each = weighted_rows(rows, *with_geometry(weight, geometry))
        checks = [dataclasses.astuple(_check_one(model, own, points)) for own in each]
    return WeightCheck(*map(all, zip(*checks, strict=True)))


def _check_one(model: Model, rows: Rows, points: np.ndarray) -> WeightCheck:
    arrays, on_sphere = typical_arrays(model, rows), model.on == "sphere"
    probe = probe_all(rows, arrays)
    exists, sizes = np.isfinite(probe.log_density), rows.weights()
    if on_sphere and model.support is None and exists.all() and not rows.criterion.geometry.is_own:
        raise BadArgument(
            "The sphere has no boundary, so a model on it needs no weight, unless it has a support."
        )
    return WeightCheck(
        boundary=(on_sphere or _cancels_faces(model, rows))
        and _cancels_edges(rows, arrays, points[exists]),
        sign=bool(np.isfinite(sizes).all() and sizes.min() >= -1e-14 * sizes.max() < 0),
        continuity=find_jump(rows) is None,
        finite_gradient=bool(np.isfinite(probe.weight_gradient).all()),
    )


def _cancels_faces(model: Model, rows: Rows) -> bool:
    faces = faces_of(model, rows)
    remains = faces.uncancelled | faces.conditional | faces.steep_before_limit
    return not (remains.any() or faces.steep_corner or faces.steep_before_corner)


def _cancels_edges(rows: Rows, arrays: Arrays, starts: np.ndarray) -> bool:
    """The edges are those of the support, and those beyond which the log-density is not finite."""
    covariates = rows.some_covariates(1)

    def has_density(points: np.ndarray) -> np.ndarray:
        same = None if covariates is None else covariates.repeat(len(points), axis=0)
        finite = np.isfinite(probe_around(rows, arrays, points, same).log_density)
        return finite & region.is_inside(rows.criterion.spec, points)

    starts = np.random.default_rng(0).permutation(starts)
    starts, spec = starts[has_density(starts[:, None])[:, 0]], rows.criterion.spec
    normals = None if spec.support is None else functools.partial(support_normals, spec)
    return uncancelled_edge(rows, has_density, starts, normals) is None
