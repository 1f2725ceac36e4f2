"""A table followed by rows whose cells are shuffled, for an estimator to take as it takes any.

A cell keeps what it is: a count, a zero with its limit, or a gap. Amounts are put on one level
first. A count cannot be rescaled, so it comes from a row whose total is near that of its host.
"""

import dataclasses

import jax
import numpy as np

from jaxscore._base.data.tables import Table
from jaxscore._core.declare.model import Model
from jaxscore._core.engine.blocks import take
from jaxscore._matching.setup.inputs import Inputs, open_rows
from jaxscore._matching.shuffling import donor_of_each_part, donors, level
from jaxscore._montecarlo.latent.observations import Observations

_FEWEST_ROWS, _ROWS_A_PART = 1000, 4  # and as many as the table has, so that they add little noise


def with_shuffled_rows(
    model: Model, observed: Observations, share: float, rng: np.random.Generator
) -> Observations:
    """The new rows come last, and have this `share` of the weight."""
    if not share:
        return observed
    count = max(len(observed.values), _FEWEST_ROWS, _ROWS_A_PART * model.dim)
    hosts = np.searchsorted(observed.weights.cumsum(), (np.arange(count) + 0.5) / count)
    new = _shuffled(observed, hosts, rng)
    kept = np.flatnonzero(np.nan_to_num(new.values).any(axis=1))
    new = _rows(new, kept)
    new = _rows(new, np.flatnonzero(new.is_inside(new.filled)))

    values, limits, covariates = jax.tree.map(
        lambda *both: np.concatenate(both),
        *((one.values, one.limits, one.covariates) for one in (observed, new)),
    )
    evenly = np.full(len(new.values), share / len(new.values))
    weights, old = np.append((1 - share) * observed.weights, evenly), observed.rows
    table = Table(np.nan_to_num(values), old.dataset.parts, None, None)
    inputs = Inputs(table, weights, covariates, None, old.chunk_size, old.devices)
    rows, summary = open_rows(model, inputs, latent=True)
    return dataclasses.replace(
        observed,
        rows=rows,
        summary=summary,
        values=values,
        sample_weight=weights,
        covariates=covariates,
        limits=limits,
    )


def _shuffled(observed: Observations, hosts: np.ndarray, rng: np.random.Generator) -> Observations:
    """Only the values, limits and covariates of the result are those of the new rows."""
    values, limits, alike = observed.values, observed.limits, observed.covariates
    if observed.kind == "counts":
        depths = np.log(values.sum(axis=1, keepdims=True))
        alike = depths if alike is None else np.hstack([depths, alike.reshape(len(values), -1)])
    elif observed.kind == "directions":
        values = observed.filled
    else:
        levels = level(observed.amounts)
        values, limits = jax.tree.map(lambda cells: cells / levels, (values, limits))

    key, p = jax.random.key(rng.integers(2**31)), values.shape[1]
    donor = np.asarray(donor_of_each_part(key, donors(observed.weights, alike, rng), hosts, p))
    values, limits = take((values, limits), (donor, np.arange(p)))
    if observed.total < np.inf:  # a closed table stays closed
        sums = np.nansum(values, axis=1, keepdims=True).clip(np.finfo(float).eps) / observed.total
        values, limits = jax.tree.map(lambda cells: cells / sums, (values, limits))
    covariates = take(observed.covariates, hosts)
    return dataclasses.replace(observed, values=values, limits=limits, covariates=covariates)


def _rows(new: Observations, chosen: np.ndarray) -> Observations:
    values, limits, covariates = take((new.values, new.limits, new.covariates), chosen)
    return dataclasses.replace(new, values=values, limits=limits, covariates=covariates)
