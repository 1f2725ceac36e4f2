"""log Z at given parameters, by the surest way there is: a formula, quadrature, or the chains."""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from jaxscore._base.errors import BadModel, NotADensity
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.normaliser import ClosedForm
from jaxscore._core.declare.parameters import arrays_at, spec_of, starting_at, starting_theta
from jaxscore._core.engine.blocks import take
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.likelihood import evaluate
from jaxscore._montecarlo.likelihood.exact.constants import Constants, to_declared_measure
from jaxscore._montecarlo.likelihood.exact.quadrature import Inaccurate
from jaxscore._montecarlo.sampling.densities import Improper

_CHECKED_DENSITIES = 4  # rows of covariates
_NEARBY = 0.1  # of 1 + |θ|; a formula may be right at one point by chance
# A declared log Z may differ by this from quadrature, and from the chains beyond their errors.
_SLACK, _SLACK_OF_CHAINS, _SURELY = 0.003, 0.03, 5
_MOST_REMEMBERED = 64
_confirmed: dict[Any, None] = {}


def constants_of(model: Model, observed: Observations) -> Constants:
    covariates, density_of_row = evaluate.distinct(observed.covariates, len(observed.values))
    is_declared, anchors = model.log_normaliser is not None, (observed.points, density_of_row)
    return Constants(
        observed.rows.criterion.spec, is_declared, covariates, observed.blocks, anchors
    )


def log_normalisers(
    model: Model, arrays: list[Any], constants: Constants, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Of each density, in the samplers' measure, and its Monte Carlo variance."""
    found = _found(arrays, constants, rng)
    check_declared(model, arrays, constants)
    return found


def check_declared(model: Model, arrays: list[Any], constants: Constants) -> None:
    """Refuse a user's constant that is not the integral. One that has passed is not tried again."""
    if not constants.is_declared or isinstance(constants.spec.log_normaliser, ClosedForm):
        return
    model = starting_at(model, arrays)
    theta, rng = starting_theta(model), np.random.default_rng(0)
    layout = spec_of(model).layout
    held = zip(layout.blocks, arrays_at(model, 0 * theta), strict=True)
    key = constants.spec, *(array.tobytes() for block, array in held if not block.is_local)
    if key in _confirmed:
        return
    chosen = np.unique(np.linspace(0, constants.count - 1, _CHECKED_DENSITIES).round().astype(int))
    constants = constants.among(chosen)
    try:
        is_cheap = _compare(arrays, constants, rng)
    except NotADensity as reason:
        raise BadModel(
            f"log_normaliser is finite where log_density has no integral. {reason.message.cause}",
            "make it NaN at such parameters",
            "leave it out",
        ) from None
    # Round values, such as the declared ones, may switch off the very term that is wrong.
    if is_cheap or (theta == theta.round())[~layout.is_local].any():
        nearby = theta + _NEARBY * (1 + np.abs(theta)) * rng.uniform(-1, 1, len(theta))
        with contextlib.suppress(NotADensity):
            _compare(arrays_at(model, nearby), constants, rng)
    _confirmed[key] = None
    if len(_confirmed) > _MOST_REMEMBERED:
        del _confirmed[next(iter(_confirmed))]


def _found(
    arrays: list[Any], constants: Constants, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    if constants.is_available:
        try:
            return constants.at(arrays).log_z, np.zeros(constants.count)
        except Improper as reason:
            if constants.is_declared:
                raise evaluate.cannot_normalise(reason) from None
        except Inaccurate:
            pass
    anchors = constants.anchors and constants.anchors[0]
    chains = evaluate.settled_chains(
        constants.spec, arrays, constants.covariates, constants.blocks, rng, anchors
    )
    return evaluate.log_normalisers(chains)


def _compare(arrays: list[Any], constants: Constants, rng: np.random.Generator) -> bool:
    """Raise if the declared constant is wrong here, or else say if no chains were needed."""
    declared = constants.at(arrays).log_z
    found, variance = _found(arrays, dataclasses.replace(constants, is_declared=False), rng)
    allowed = _SLACK_OF_CHAINS + _SURELY * variance**0.5 if variance.any() else _SLACK
    for i in np.flatnonzero(np.abs(declared - found) > allowed)[:1]:
        spec, x = constants.spec, take(constants.covariates, i)
        where = "" if x is None else f" for the covariates {np.array2string(x, precision=4)}"
        measure = "the first p - 1 parts" if spec.on == "simplex" else "surface area"
        shift = to_declared_measure(spec)
        raise BadModel(
            f"log_normaliser is wrong: it gives {declared[i] + shift:.6g}{where}, where the log of "
            f"the integral of exp(log_density) over {measure} is {found[i] + shift:.6g}, by "
            f"{'Monte Carlo' if variance.any() else 'quadrature'}.",
            "check its sign and every factor in it, constant ones too",
            "leave it out",
        )
    return not variance.any()
