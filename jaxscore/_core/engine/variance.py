"""The variance of a mean over rows, or over groups of rows: the meat of a sandwich."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import combining, hosts, objective
from jaxscore._core.engine.compiling import Kernel
from jaxscore._core.engine.gram import join_tiles, with_gram
from jaxscore._core.engine.memory import Cost, device_bytes
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows, joined

_GROUPS_A_STEP = 256
_SHARE_OF_MEMORY = 4  # groups are summed on the device if they take one part in this many, or less


def score_variance(problem: Problem, theta: np.ndarray, by: np.ndarray) -> np.ndarray:
    """The variance of ∇J, after scaling by the vector or multiplying by the matrix `by`."""
    if problem.mixing is not None:
        others, whitener, matrix = problem.mixing
        given = arrays_at(problem.model, theta), others, whitener, 1.0
        joint = variance_of_mean(problem, combining.terms, problem.joint_cost, *given)
        mapped = by @ matrix if by.ndim == 2 else by[:, None] * matrix
        return mapped @ joint[: matrix.shape[1], : matrix.shape[1]] @ mapped.T
    size = np.sqrt(problem.weight_unit) if problem.single else 1.0
    by = by / size
    in_single = problem.single and np.abs(by).max() < np.finfo(np.float32).max
    arguments = arrays_at(problem.model, theta), by.astype(np.float32 if in_single else float)
    cost = problem.criterion.gram_cost
    return size**2 * variance_of_mean(problem, objective.mapped_scores, cost, *arguments)


def variance_of_mean(problem: Problem, per_row: Kernel, cost: Cost, *arguments: Any) -> np.ndarray:
    """The variance of the mean of a kernel's (k, rows) results."""
    rows = problem.rows
    if rows.dataset.groups is None:
        total, tiles = rows.total(with_gram(per_row), cost, *arguments, label="Errors")
        gram, count = join_tiles(tiles), problem.summary.n
    else:
        labels, codes = np.unique(rows.dataset.groups, return_inverse=True)
        sums = _by_group(rows, codes, rows.each_on_device(per_row, cost, *arguments))
        total, gram, count = hosts.add_up((*map(np.array, _with_gram(sums)), len(labels)))
    gram -= np.outer(total, total / count)  # only a ridge leaves the scores a mean
    gram /= problem.summary.total_weight**2
    return gram


def group_sums(groups: np.ndarray, chunks: Iterable[np.ndarray]) -> np.ndarray:
    """Per-row results, given in chunks with the rows last, summed over each group."""
    labels, codes = np.unique(groups, return_inverse=True)
    sums, start = None, 0
    for chunk in chunks:
        sums = np.zeros((len(labels), len(chunk))) if sums is None else sums
        np.add.at(sums, codes[start : start + chunk.shape[1]], chunk.T)
        start += chunk.shape[1]
    return np.asarray(sums)


def _by_group(rows: Rows, codes: np.ndarray, chunks: Iterable[tuple[int, jax.Array]]) -> jax.Array:
    """The same on the first device. Spare groups, all zero, let other counts share the code."""
    count = (codes.max(initial=0) // _GROUPS_A_STEP + 1) * _GROUPS_A_STEP
    device, sums, start = rows.devices[0], None, 0
    for real, chunk in chunks:
        if sums is None:
            if 8 * count * chunk.shape[1] > device_bytes(device) // _SHARE_OF_MEMORY:
                device = jax.local_devices(backend="cpu")[0]
            sums = jax.device_put(np.zeros((count, chunk.shape[1])), device)
        own = np.full(len(chunk) * chunk.shape[-1], count)  # which is past the end, for padding
        own[:real] = codes[start : start + real]
        sums = _add_to_groups(sums, own, jax.device_put(chunk, device))
        start += real
    assert sums is not None
    return sums


@jax.jit(donate_argnums=0)
def _add_to_groups(sums: jax.Array, codes: jax.Array, chunk: jax.Array) -> jax.Array:
    return sums.at[codes].add(jnp.float64(joined(chunk).T), mode="drop")


@jax.jit
def _with_gram(sums: jax.Array) -> tuple[jax.Array, jax.Array]:
    return sums.sum(axis=0), sums.T @ sums
