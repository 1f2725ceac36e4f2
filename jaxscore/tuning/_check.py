"""Checking a weight function without data."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxscore._counts.expansion import trial_points
from jaxscore._declare.checks import check_model, checked_weight
from jaxscore._declare.model import Model
from jaxscore._declare.parameters import arrays_at, starting_theta
from jaxscore._declare.weight import WeightFunction
from jaxscore._setup.inputs import Inputs, check_has_free, open_rows
from jaxscore._setup.weighting import in_geometry
from jaxscore._validity.continuity import weight_is_continuous
from jaxscore._validity.probe import probe_all
from jaxscore._validity.soundness import faces_of


@dataclasses.dataclass(frozen=True)
class WeightCheck:
    """Which conditions a weight meets. It is truthy if it meets them all.

    Attributes:
        boundary: It cancels the boundary term, whatever the model's free parameters are.
        sign: It is finite, never negative, and somewhere positive.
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
    """Probe a weight over the simplex, its faces and its corners. `fit` makes the same checks.

    A model with covariates needs some typical rows of them.

    >>> from jaxscore import models
    >>> check_weight(models.dirichlet(3), lambda z: z[0] ** 2 * z[1] ** 2)
    WeightCheck(boundary=False, sign=True, continuity=True, finite_gradient=True)
    """
    check_model(model)
    check_has_free(model)
    if model.on == "sphere":
        raise ValueError("The sphere has no boundary, so a model on it needs no weight.")
    p = model.dim
    u = np.concatenate([trial_points(p), np.eye(p), 1 - np.eye(p), np.ones((1, p))])
    if covariates is not None:
        covariates = np.asarray(covariates, float)[np.arange(len(u)) % len(covariates)]
    with jax.enable_x64(True):
        rows = in_geometry(open_rows(model, Inputs.plain(u, covariates))[0], geometry)
        rows = rows.but(weight=checked_weight(weight, p))
        probe = probe_all(rows, arrays_at(model, starting_theta(model)))
        faces = faces_of(model, rows)
        return WeightCheck(
            boundary=not ((faces.uncancelled | faces.conditional).any() or faces.steep_corner),
            sign=bool(
                np.isfinite(probe.weight).all()
                and probe.weight.min() >= -1e-14 * probe.weight.max() < 0
            ),
            continuity=weight_is_continuous(rows),
            finite_gradient=bool(np.isfinite(probe.weight_gradient).all()),
        )
