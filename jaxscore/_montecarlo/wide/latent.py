"""The densities of what lies behind some rows, in charts that suit chains with a scale a part."""

from typing import Any

import jax
import numpy as np

from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import take
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.memory import Cost, chunk_rows
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.sampling.charts import Abundances, Chart
from jaxscore._montecarlo.sampling.densities import Density, Improper
from jaxscore._montecarlo.sampling.envelopes import log_gammas
from jaxscore._montecarlo.sampling.target import Target
from jaxscore._montecarlo.wide.chains import Chains, Plan

_LEAST_ALPHA = 1e-3  # a θ on the way to the estimate need not be a density
_MOST_FACE_NUMBERS = 1e7  # beyond this, one row's exponents stand for those of all the covariates
_SPREADS = np.repeat([0.5, 1, 2, 4, 8], 32)  # of the starts for a chain that is outside a support
_TEMPORARIES = 16  # arrays that a kernel holds for each one of the log-density's
_ROWS_FOR_PRODUCTS = 2048  # with fewer, adding up the chunks' p-by-p gradients takes the time


def densities_at(
    spec: Specification, arrays: list[Any] | None, observed: Observations, owner: np.ndarray
) -> Density:
    """That of each chain, given the row that is its `owner`. With no `arrays`, no tail is long."""
    covariates = _some(observed.covariates, spec.dim)
    alpha = 1.0 if arrays is None else Target(spec, arrays, covariates).alpha.clip(_LEAST_ALPHA)
    alpha = np.broadcast_to(alpha, observed.values.shape)
    chart = Abundances.of(alpha, observed.values) if observed.kind == "counts" else None
    return take(Density(chart or observed.censored_chart(alpha), alpha, observed.covariates), owner)


def checked_densities(
    spec: Specification, arrays: list[Any], observed: Observations, owner: np.ndarray
) -> Density:
    """`densities_at` parameters that are to be taken at their word. Raises `Improper`."""
    latent = observed.is_latent
    alpha = Target(spec, arrays, _some(observed.covariates, spec.dim)).alpha
    observed.check_unseen(np.broadcast_to(alpha, observed.values.shape)[latent])
    return densities_at(spec, arrays, observed, owner)


def _some(covariates: np.ndarray | None, p: int) -> np.ndarray | None:
    is_too_many = covariates is not None and 2 * len(covariates) * p**2 > _MOST_FACE_NUMBERS
    return take(covariates, np.s_[:1]) if is_too_many else covariates


def first_chains(chart: Chart, observed: Observations, owner: np.ndarray, rng: Any) -> Chains:
    """Draws from each row alone, with no model but its support."""
    x, precision = rng.standard_normal((len(owner), observed.values.shape[1])), 1.0
    if isinstance(chart, Abundances):
        x = log_gammas(rng, chart.counts.ravel() + 0.5, 1).reshape(x.shape) - chart.wall
        precision += chart.counts
    if observed.rows.criterion.spec.support is not None:
        for spread in _SPREADS:
            outside = np.flatnonzero(~observed.is_inside(np.exp(points_of(chart, x))))
            if not len(outside):
                break
            x[outside] = rng.normal(0, spread, x[outside].shape)
        else:
            row = observed.rows.dataset.row(owner[outside[0]])
            raise Improper(
                f"No composition was found in the model's support that could give {row}."
            )
    return Chains.at(x, np.broadcast_to(precision, x.shape))


@jax.jit
def points_of(chart: Chart, x: jax.Array) -> jax.Array:
    return jax.vmap(lambda own, x: own.locate(x)[0])(chart, x)


def copies_of(observed: Observations, usual: int) -> int:
    """The chains for each row, if a CPU would have at least `usual` in all."""
    return -(-observed.blocks.chains(usual, _numbers(observed)) // len(observed.values))


def plan_for(criterion: Criterion, observed: Observations, chains: int) -> Plan:
    devices, cost = observed.rows.devices, Cost(_numbers(observed), _ROWS_FOR_PRODUCTS)
    each = observed.rows.chunk_size or chunk_rows(cost, chains, devices[0])
    return Plan(criterion, len(devices) * each, devices, observed.single)


def _numbers(observed: Observations) -> int:
    return _TEMPORARIES * observed.rows.criterion.structure.width
