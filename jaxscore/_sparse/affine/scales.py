"""The scale of each penalised entry: the spread of its efficient score at the empty model.

Entries then enter in the order of their evidence. The diagonal of W alone would favour pairs of
rare parts, whose few shared rows make it tiny.

The efficient score is ψ_a - W_aF W_FF⁻¹ ψ_F, which is what the unpenalised entries F leave of it.
The plain score would not do. Shifting v by c turns v_j v_k into itself plus c (v_j + v_k), which
the linear terms absorb, so the model is the same. But the plain score, and the diagonal of W, would
then grow with c, and measure the shift in place of the pair.
"""

import jax
import numpy as np
from scipy import linalg

from jaxscore._base.errors import BadArgument
from jaxscore._core.engine import objective
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.matrix import Diagonal
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._sparse.lasso.working_set import Quadratic

# A score with almost no spread would make its entry almost free, so scales have this floor,
# as a fraction of the root of the information.
_LEAST_SCALE = 1e-3
_ROUNDING = 1e-12  # of the largest scale, or of a sum from which nearly all is subtracted
_DIRECTIONS = 128  # taken in one pass over the rows


def score_scales(
    problem: Problem, W: Quadratic, diagonal: Diagonal, empty: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """In the units of the root of the information, so that l2 is a fraction of that."""
    information, variance = _efficient(problem, W, diagonal.values, empty, free)
    vanishing = diagonal.vanishing | (information <= _ROUNDING * diagonal.values)
    spread, root = np.sqrt(variance.clip(0)), np.sqrt(information.clip(0))
    informed = ~vanishing & (spread > 0)
    informed[free] = False
    if not informed.any():
        raise BadArgument("The data say nothing about any penalised parameter. Penalise others.")
    scales = spread / np.median(spread[informed] / root[informed])
    scales = np.maximum(scales, _LEAST_SCALE * root)
    scales[free] = 0
    # An entry that no row informs gets the largest scale, and so never enters.
    is_redundant = vanishing & ~diagonal.vanishing
    uninformed = is_redundant | (vanishing & (scales < _ROUNDING * scales.max()))
    return np.where(uninformed, scales.max(), scales)


def _efficient(
    problem: Problem,
    W: Quadratic,
    diagonal: np.ndarray,
    empty: np.ndarray,
    free: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The diagonals of W and of the scores' second moment V, once F is projected out.

    In a basis of F where W_FF is the identity and V_FF is diagonal, each direction b can be taken
    out by itself: W_aa loses (Wb)_a², and V_aa loses 2 (Wb)_a (Vb)_a - (Wb)_a² b'Vb.
    """
    cost, information = problem.criterion.gram_cost, diagonal.copy()
    variance, V = problem.mean(_score_products, cost, empty, free)
    if not len(free):
        return information, variance
    unit = diagonal[free] ** -0.5
    own, basis = linalg.eigh(*(unit[:, None] * M * unit for M in (V, W.among(free))))
    width = min(len(free), _DIRECTIONS)
    basis = np.pad(unit[:, None] * basis, [(0, 0), (0, -len(free) % width)])
    for start in range(0, len(free), _DIRECTIONS):
        span = slice(start, start + _DIRECTIONS)
        products = problem.mean(_scores_along, cost, empty, free, basis[:, span])
        for b, Vb, bVb in zip(basis.T[span], products, own[span], strict=False):
            Wb = W.times(np.bincount(free, b, problem.size))
            information -= Wb**2
            variance -= Wb * (2 * Vb - Wb * bVb)
    return information, variance


def _score_products(
    criterion: Criterion, points: Points, arrays: Arrays, free: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The diagonal of V, and V_FF."""
    scores = objective.scores(criterion, points, arrays)
    return (scores**2).sum(axis=1), scores[free] @ scores[free].T


def _scores_along(
    criterion: Criterion, points: Points, arrays: Arrays, free: jax.Array, basis: jax.Array
) -> jax.Array:
    """(directions, q): Vb, for each column b of `basis`."""
    scores = objective.scores(criterion, points, arrays)
    return (basis.T @ scores[free]) @ scores.T
