"""The variance of a mean over rows, or over groups of rows: the meat of a sandwich."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxscore._declare.parameters import arrays_at
from jaxscore._engine import hosts, objective
from jaxscore._engine.compiling import Kernel
from jaxscore._engine.gram import join_tiles, with_gram
from jaxscore._engine.memory import Cost
from jaxscore._engine.problem import Problem


def score_variance(problem: Problem, theta: np.ndarray, by: np.ndarray) -> np.ndarray:
    """The variance of ∇J, after scaling by the vector or multiplying by the matrix `by`."""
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
        sums = group_sums(rows.dataset.groups, rows.each(per_row, cost, *arguments))
        total, gram, count = hosts.add_up((sums.sum(axis=0), sums.T @ sums, len(sums)))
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
