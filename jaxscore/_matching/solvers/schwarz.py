"""A two-level preconditioner for W, built from the parts that each statistic involves.

The statistics of one part are eliminated exactly, which takes the means out of the interactions.
What remains is inverted among the interactions that share a part, for each part (additive
Schwarz), which deals with uneven and correlated abundances. All of it is at a unit diagonal.
It takes every row: from a sample, skewed data needed fifty times the steps.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.tree_util import Partial

from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import curvature, hosts, matrix
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.guards.identification import check_diagonal
from jaxscore._matching.solvers.direct import available_bytes
from jaxscore._matching.solvers.system import System, general_system, refuse_if_flat


class _Levels(NamedTuple):
    """Indexed by the narrow statistics. With W = LL' among `single`, `root` is L⁻¹."""

    single: jax.Array
    root: jax.Array
    coupling: jax.Array  # the columns of W for `single`, times L⁻ᵀ
    members: jax.Array
    local_roots: jax.Array  # as `root`, for what is left of each part's interactions


def schwarz_system(problem: Problem, ridge: float) -> System:
    """With only the diagonal of W, if the levels are not `affordable`."""
    structure = problem.criterion.structure
    if structure.compression is None or not affordable(problem):
        scale = _exact_scale(problem, ridge)
        return general_system(problem, Partial(jnp.multiply, scale**2), scale)

    unit = problem.summary.total_weight * problem.weight_unit
    arguments = arrays_at(problem.model, problem.origin), unit**-0.5
    blocks, coupling, plain, factors = problem.rows.total(
        curvature.local_pieces,
        problem.criterion.gram_cost,
        *arguments,
        label="Preconditioner",
        dtype=jnp.float32,
    )
    diagonal = (plain + factors).astype(np.float64)
    if structure.n_wide or not (diagonal > np.maximum(1e-4 * plain, 1e-18 * diagonal.max())).all():
        scale = _exact_scale(problem, ridge)
    else:
        scale = (diagonal * problem.weight_unit + ridge) ** -0.5
    narrow, is_single = np.flatnonzero(structure.narrow), structure.single[structure.narrow]
    rescale = scale[narrow] * np.sqrt(problem.weight_unit)
    pieces = (
        blocks,
        coupling,
        rescale,
        structure.compression.members,
        is_single,
        np.flatnonzero(is_single),
    )
    most_own = int(structure.own_parts.among(structure.single).degrees.max())
    levels = _factorise(*jax.device_put(pieces, problem.rows.devices[0]), most_own=most_own)
    del blocks, coupling, pieces
    if not ridge:
        _check_flattest(problem, levels, narrow, scale)
    served = structure.own_parts.sizes[narrow] > 0
    return general_system(problem, Partial(_improve, levels, scale, narrow, served), scale)


def _exact_scale(problem: Problem, ridge: float) -> np.ndarray:
    diagonal = matrix.diagonal(problem, problem.origin)
    if not ridge:
        check_diagonal(problem, diagonal)
    return (np.maximum(diagonal.values, 0) + ridge) ** -0.5


def affordable(problem: Problem) -> bool:
    structure = problem.criterion.structure
    degree = structure.own_parts.among(structure.narrow).degrees.max()
    numbers = problem.model.dim * int(degree) ** 2 + int(structure.single.sum()) * problem.size
    return 3 * 4 * numbers <= min(hosts.gather(available_bytes(problem.rows.devices[0])))


@jax.jit(static_argnames="most_own")
@jax.default_matmul_precision("highest")
def _factorise(
    blocks: jax.Array,
    coupling: jax.Array,
    scale: jax.Array,
    members: jax.Array,
    is_single: jax.Array,
    single: jax.Array,
    most_own: int,
) -> _Levels:
    def scaled(block: jax.Array, part: jax.Array) -> jax.Array:
        block = jnp.nan_to_num(block * scale[part] * scale[part, None], posinf=0, neginf=0)
        return jnp.fill_diagonal(block, 1, inplace=False)

    def overwrite(coupling: jax.Array, one: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        """Where a single statistic meets another of its part, the block has all of W."""
        block, part = one
        own = jnp.flatnonzero(is_single[part] & (part >= 0), size=most_own, fill_value=-1)
        row = jnp.where(own >= 0, jnp.searchsorted(single, part[own]), len(single))
        column = jnp.where(part >= 0, part, len(scale))
        return coupling.at[row[:, None], column].set(
            jnp.float32(scaled(block, part)[own]), mode="drop"
        ), None

    coupling = jnp.float32(
        jnp.nan_to_num(coupling * scale * scale[single, None], posinf=0, neginf=0)
    )
    coupling = jax.lax.scan(overwrite, coupling, (blocks, members))[0]
    root = jnp.float32(_inverse_root(jnp.float64(coupling[:, single])))
    coupling = coupling.T @ root.T

    def local_root(one: tuple[jax.Array, jax.Array]) -> jax.Array:
        block, part = one
        kept = (part >= 0) & ~is_single[part]
        shared = jnp.float64(coupling[part])
        left = jnp.where(
            kept & kept[:, None], scaled(block, part) - shared @ shared.T, jnp.eye(len(part))
        )
        return jnp.float32(_inverse_root(left) * kept)

    return _Levels(single, root, coupling, members, jax.lax.map(local_root, (blocks, members)))


def _inverse_root(block: jax.Array) -> jax.Array:
    """L⁻¹, where LL' is the block plus the least shift that outweighs its float32 rounding."""
    identity = jnp.eye(len(block))

    def attempt(shift: jax.Array | float) -> tuple[jax.Array | float, jax.Array]:
        return shift, jnp.linalg.cholesky(block + shift * identity)

    _, factor = jax.lax.while_loop(
        lambda last: jnp.isnan(last[1]).any() & (last[0] < 1e9),
        lambda last: attempt(10 * last[0]),
        attempt(1e-6),
    )
    return solve_triangular(factor, identity, lower=True)


def _improve(
    levels: _Levels, scale: jax.Array, narrow: jax.Array, served: jax.Array, residual: jax.Array
) -> jax.Array:
    """The statistics that the levels have not `served` take only the diagonal."""
    scaled = scale * residual
    size = jnp.abs(scaled).max()  # keeps float32 in range
    solved = size * jnp.float64(_apply(levels, jnp.float32(scaled[narrow] / size)))
    return scale * scaled.at[narrow].set(jnp.where(served, solved, scaled[narrow]))


@jax.default_matmul_precision("highest")
def _apply(levels: _Levels, residual: jax.Array) -> jax.Array:
    coarse = levels.root @ residual[levels.single]
    rest = (residual - levels.coupling @ coarse)[levels.members]
    half = jnp.einsum("kab,kb->ka", levels.local_roots, rest)
    fine = (
        jnp.zeros_like(residual)
        .at[levels.members]
        .add(jnp.einsum("kab,ka->kb", levels.local_roots, half))
    )
    return fine.at[levels.single].set((coarse - fine @ levels.coupling) @ levels.root)


def _check_flattest(
    problem: Problem, levels: _Levels, narrow: np.ndarray, scale: np.ndarray
) -> None:
    """Test the flattest direction of each level."""
    single, root, coupling, members, local_roots = jax.tree.map(np.asarray, levels)
    candidates = []
    if len(single):
        candidates.append((single, root[root.diagonal().argmax()]))
    part, row = np.unravel_index(local_roots.diagonal(axis1=1, axis2=2).argmax(), members.shape)
    local = local_roots[part, row]
    undo = -np.einsum("a,as,st->t", local, coupling[members[part]], root, optimize="optimal")
    candidates.append((np.concatenate([members[part], single]), np.concatenate([local, undo])))
    for chosen, values in candidates:
        if np.abs(values).max() > 100:
            refuse_if_flat(problem, np.bincount(narrow[chosen], values, problem.size), scale)
