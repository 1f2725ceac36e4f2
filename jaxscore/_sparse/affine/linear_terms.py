"""Whether a model's pairwise terms v_j v_k come with their linear terms v_j.

Moving v_k changes such a term by a multiple of v_j. If no other statistic is that multiple, the
pairs have to fit the parts' means as well, and the lasso selects them for that.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._base.jax_settings import standard_promotion
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.problem import Problem

# The shares tried: a wide range of one part, so that powers of it differ, and three of the other.
# All remaining parts share the last, and every point sums to less than 1.
_OWN, _OTHER, _REST = np.geomspace(1e-4, 0.4, 16), np.array([0.05, 0.1, 0.2]), 0.3
_ROUNDING = 1e-6  # of a change's length


def missing_linear_terms(problem: Problem, penalised: np.ndarray) -> list[Message]:
    """A warning if they are missing. Only terms that involve exactly two parts are looked at."""
    support = problem.criterion.structure.support
    is_pair = penalised & (support.sizes == 2)
    if problem.model.on == "sphere" or is_pair.sum() < 2:  # one pair competes with no other
        return []
    # The lowest part of the first pair and the highest of the last, since one may be a reference.
    first, last = np.flatnonzero(is_pair)[[0, -1]]
    for entry, order in [(first, 1), (last, -1)]:
        part, other = support.parts[support.statistics == entry][::order]
        t = _on_grid(problem, part, other)
        of_part = support.statistics[support.parts == part]
        if not _lacks_its_term(t[entry], t[of_part[~is_pair[of_part]], 0]):
            return []
    return [
        Message(
            Kind.SELECTION,
            f"Pairwise terms v_j v_k, such as that of {problem.labels[first]}, have no free "
            "linear terms v_j. Edges may then be selected to fit the parts' means, and not "
            "because parts are associated.",
            "add those terms to the model or leave them free",
            Phrase("use {fit_network}"),
        )
    ]


def _lacks_its_term(pair: np.ndarray, candidates: np.ndarray) -> bool:
    """`pair` is (other, own). `candidates` has a row for each statistic that might be its v_j."""
    if not (np.isfinite(pair).all() and np.isfinite(candidates).all()):
        return False
    change, further = np.diff(pair, axis=0)
    is_product = _is_spanned(further, change[None])
    return is_product and not _is_spanned(change, candidates)


def _is_spanned(values: np.ndarray, rows: np.ndarray) -> bool:
    """Whether `values` is a combination of `rows` and a constant."""
    basis = np.vstack([np.ones_like(values), rows]).T
    basis /= np.maximum(np.linalg.norm(basis, axis=0), np.finfo(float).tiny)
    residual = values - basis @ np.linalg.lstsq(basis, values)[0]
    return bool(np.linalg.norm(residual) <= _ROUNDING * np.linalg.norm(values))


def _on_grid(problem: Problem, part: int, other: int) -> np.ndarray:
    """(q, other, own): the statistics, as two parts move and no other does."""
    spec, covariates = problem.criterion.spec, problem.rows.some_covariates(1)
    arrays = arrays_at(problem.model, problem.origin)
    u = np.full((len(_OTHER), len(_OWN), spec.dim), _REST / spec.dim)
    u[..., part], u[..., other] = _OWN, _OTHER[:, None]
    points = np.sqrt(u) if spec.on == "orthant" else u
    row = None if covariates is None else covariates[0]
    return np.stack([_statistics(spec, arrays, line, row) for line in points], axis=1)


@functools.partial(jax.jit, static_argnums=0)
@standard_promotion()
def _statistics(
    spec: Specification, arrays: list[Any], points: jax.Array, covariates: Any
) -> jax.Array:
    def log_density(step: jax.Array, point: jax.Array) -> jax.Array:
        moved = list(arrays)
        for index, change in zip(spec.layout.active, spec.layout.push(step), strict=True):
            moved[index] += change
        return spec.evaluate(moved, point, covariates)

    return jax.vmap(jax.grad(log_density), (None, 0), -1)(jnp.zeros(spec.layout.size), points)
