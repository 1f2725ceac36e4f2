"""An affine model's objective θ'Wθ / 2 - θ'd, with W held whole or summed when it is asked for."""

import jax.numpy as jnp
import numpy as np

from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import curvature, hosts, matrix
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.lifting import lifted_signs
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.direct import fits_in_memory

# Pairwise terms in up to 128 parts, or 0.6 GB. Up to here, forming W in one pass over the rows
# costs less than the many products and blocks of a working set.
_MOST_FORMED = 8500


class Dense:
    """`diagonal` is that of W before it is inflated."""

    def __init__(self, problem: Problem, d: np.ndarray):
        self.d = d
        self._W, self.diagonal = matrix.whole(problem, problem.origin)

    def inflate(self, ridge: np.ndarray) -> None:
        """Add to the diagonal of W."""
        self._W[np.diag_indices_from(self._W)] += ridge

    def times(self, theta: np.ndarray) -> np.ndarray:
        present = np.flatnonzero(theta)
        return theta[present] @ self._W[present]

    def among(self, chosen: np.ndarray) -> np.ndarray:
        is_everything = np.array_equal(chosen, np.arange(len(self.d)))
        return self._W if is_everything else self._W[np.ix_(chosen, chosen)]


_ENTRIES_A_PASS = 4096  # always so many, so that one compiled kernel serves every set


class MatrixFree:
    """Products and blocks are summed over the rows when they are asked for."""

    def __init__(self, problem: Problem, d: np.ndarray):
        self.d, self._ridge = d, np.zeros(len(d))
        self._problem = problem.keeping()
        self._known, self._block = np.zeros(0, int), np.zeros((0, 0))

    @property
    def diagonal(self) -> matrix.Diagonal:
        return matrix.diagonal(self._problem, self._problem.origin)

    def inflate(self, ridge: np.ndarray) -> None:
        self._ridge += ridge

    def times(self, theta: np.ndarray) -> np.ndarray:
        return matrix.times(self._problem, theta) + self._ridge * theta

    def among(self, chosen: np.ndarray) -> np.ndarray:
        """The block of all that was ever asked for is kept, so only what is new costs anything."""
        new = np.setdiff1d(chosen, self._known)
        if len(new):
            self._known = np.concatenate([self._known, new])
            rows = self._new_rows(len(new))
            self._block = np.pad(self._block, (0, len(new)))
            self._block[-len(new) :], self._block[:, -len(new) :] = rows, rows.T
        order = np.argsort(self._known)
        places = order[np.searchsorted(self._known, chosen, sorter=order)]
        block = self._block[np.ix_(places, places)]
        block[np.diag_indices_from(block)] += self._ridge[chosen]
        return block

    def _new_rows(self, count: int) -> np.ndarray:
        """W between the last `count` of the known entries and all of them."""
        known, first = self._known, len(self._known) - count
        is_narrow = self._problem.criterion.structure.narrow[known]
        rows, n_narrow = np.zeros((count, len(known))), int(is_narrow[first:].sum())
        if n_narrow:
            block = _narrow_rows(self._problem, known[is_narrow], n_narrow)
            rows[np.ix_(is_narrow[first:], is_narrow)] = block
        # A statistic of many parts has no few derivatives to pick out, so it takes a product.
        for place in np.flatnonzero(~is_narrow):
            if place >= first or n_narrow:
                unit = np.eye(1, self._problem.size, known[place])[0]
                column = matrix.times(self._problem, unit)[known]
                rows[:, place] = column[first:]
                if place >= first:
                    rows[place - first] = column
        return rows


def _narrow_rows(problem: Problem, entries: np.ndarray, count: int) -> np.ndarray:
    """Σ w (∇t)'M(∇t) between the last `count` of these narrow statistics and all of them.

    M is diag(e) + Σ sign a a'. Its diagonal joins two statistics only through a part they share.
    """
    criterion, first = problem.criterion, len(entries) - count
    by_part, arrays = _by_part(criterion, entries), arrays_at(problem.model, problem.origin)
    batches = np.pad(entries, (0, -len(entries) % _ENTRIES_A_PASS)).reshape(-1, _ENTRIES_A_PASS)
    passes = [
        problem.rows.each(curvature.derivatives_of, criterion.gram_cost, arrays, b) for b in batches
    ]
    metric = criterion.geometry.metric(jnp.ones(criterion.spec.dim))
    signs = np.asarray(lifted_signs(metric.signs, len(criterion.structure.shared)))
    rows = np.zeros((count, len(entries)))
    roots = problem.rows.each(curvature.row_diagonals, criterion.gram_cost)
    for root, *pieces in zip(roots, *passes, strict=True):
        derivatives = np.concatenate(pieces, axis=1)[:, : len(entries)]
        for sign, along in zip(signs, derivatives, strict=False):
            rows += sign * along[first:] @ along.T
        for (places, unmix), by_row in zip(by_part, root, strict=True):
            own = by_row * np.einsum("ra,ran->an", unmix, derivatives[len(signs) :, places])
            is_new = places >= first
            rows[np.ix_(places[is_new] - first, places)] += own[is_new] @ own.T
    return hosts.add_up(rows) / problem.summary.total_weight


def _by_part(criterion: Criterion, entries: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each part: where its statistics are in `entries`, and how to get their derivatives in it.

    Those are mixtures of the few directional derivatives, as `Compression` describes.
    """
    structure, compression = criterion.structure, criterion.structure.compression
    assert compression is not None
    place = np.full(len(structure.narrow), -1)
    place[entries] = np.arange(len(entries))
    places = np.append(place[structure.narrow], -1)[compression.members]
    unmix = compression.unmix * criterion.geometry.diagonal(criterion.spec.dim)[:, None]
    return [(own[own >= 0], unmix[:, part, own >= 0]) for part, own in enumerate(places)]


def quadratic_of(problem: Problem, d: np.ndarray) -> Dense | MatrixFree:
    # A path's W and a fold's are held at once, which takes as much as a covariance does.
    can_form = problem.size <= _MOST_FORMED and fits_in_memory(problem, with_covariance=True)
    return Dense(problem, d) if can_form else MatrixFree(problem, d)
