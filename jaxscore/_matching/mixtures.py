"""Declaring a mixture, whose components start from score matching fits to clusters of the rows."""

import contextlib
import dataclasses
import itertools
from typing import Any

import numpy as np

from jaxscore._base.errors import BadModel
from jaxscore._core.declare.charts import starts_from, with_relabelling
from jaxscore._core.declare.checks import check_model, takes_covariates
from jaxscore._core.declare.layout import Params
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.normaliser import resting_on
from jaxscore._core.declare.parameters import arrays_at, params_at, spec_of, starting_theta
from jaxscore._core.families import integral
from jaxscore._core.families.mixture import (
    WEIGHTS,
    Mixture,
    MixtureWithCovariates,
    log_one,
    stacked,
)
from jaxscore._core.families.partitions import partitions
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.setup.weighting import set_up
from jaxscore._matching.solvers.choice import Settings, solve
from jaxscore._matching.solvers.starts import random_starts
from jaxscore.shapes import Probabilities

_RANDOM_STARTS = 6  # if no division of the rows gives one


def declare_mixture(model: Model, k: int) -> Model:
    check_model(model)
    spec, formula = spec_of(model), model.log_normaliser
    if WEIGHTS in dict(spec.layout.trees):
        raise BadModel(
            f"A mixture calls its shares {WEIGHTS!r}, and the model has a parameter of that name.",
            "rename it",
            "if the model is itself a mixture, mix more components of its own model",
        )
    if formula is None and (takes_covariates(spec) or model.dim > integral.MOST_PARTS):
        raise BadModel(
            "The shares of a mixture need each component's normalising constant, which is found "
            f"unaided only with no covariates and at most {integral.MOST_PARTS} parts.",
            "declare it, with Model(..., log_normaliser=f)",
        )
    kind = MixtureWithCovariates if takes_covariates(spec) else Mixture
    log_density = kind(spec, k, formula is not None)
    pairs = zip(spec.layout.blocks, arrays_at(model, starting_theta(model)), strict=True)
    params = spec.layout.nest([stacked(block, array, k) for block, array in pairs])
    mixture = Model(
        log_density,
        {WEIGHTS: Probabilities(k), **params},
        model.dim,
        on=model.on,
        support=model.support,
        start=_Starts(model, k),
        log_normaliser=resting_on(formula, log_one),
    )
    return with_relabelling(mixture, log_density.in_order)


@dataclasses.dataclass(frozen=True, eq=False)
class _Starts:
    """The `start` of a mixture of k of `model`."""

    model: Model
    k: int

    def __call__(self, points: np.ndarray) -> list[Params]:
        starts: list[Params] = []
        for labels in partitions(points, self.model.on, self.k):
            with contextlib.suppress(ValueError):  # too few rows, or the model needs covariates
                components = [self._fitted(points[labels == j]) for j in range(self.k)]
                shares = np.bincount(labels) / len(labels)
                if not starts:  # held values may want the clusters the other way round
                    mirrored = self._joined(shares[::-1], components[::-1])
                starts.append(self._joined(shares, components))
        if starts:
            return [*starts, mirrored]
        others = random_starts(self.model, np.random.default_rng(0))
        scattered = (params_at(other, starting_theta(other)) for other in others)
        equal = np.full(self.k, 1 / self.k)
        return [
            self._joined(equal, list(itertools.islice(scattered, self.k)))
            for _ in range(_RANDOM_STARTS)
        ]

    def _fitted(self, points: np.ndarray) -> Params:
        model = self.model
        if spec_of(model).start is not None or not model.names:
            model = starts_from(model, points)[0] if model.names else model
            return params_at(model, starting_theta(model))
        rows = open_problem(model, Inputs.plain(points**2 if model.on == "orthant" else points))
        solution = solve(set_up(model, *rows, "auto", "auto")[0], Settings(stderr=False, starts=1))
        return params_at(solution.model or model, solution.theta)

    def _joined(self, shares: np.ndarray, components: list[Params]) -> Params:
        layout = spec_of(self.model).layout
        values: Any = zip(*map(layout.flatten, components), strict=True)
        return {WEIGHTS: shares, **layout.nest(list(map(np.stack, values)))}
