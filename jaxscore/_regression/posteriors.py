"""Summaries of the rows' normal posteriors, whose covariances are C = (K + diag(precision))⁻¹.

Each C takes p³ operations, and is dropped once it is summed. But C changes slowly as a fit goes on,
so a large table takes most of its steps by rescaling the last exact summary.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._regression.propagation import Factors

_WHOLE = 128  # parts; a larger matrix is inverted by halves, whose products run faster
_CORRECTIONS = 12  # steps of conjugate gradients; the next step of the fit goes on from there


class Normals(NamedTuple):
    """Priors with the precision K and a `mean` for each row, and the sites that multiply them."""

    K: Any
    mean: Any
    sites: Factors


class Posteriors(NamedTuple):
    """Of the log amounts. `mean` and `variance` are (n, p), and `cov` is the weighted mean of C."""

    mean: Any
    variance: Any
    cov: Any


class Blocks(NamedTuple):
    """Rows by blocks, with their shares of the weight and their x in the basis, 0 on padding."""

    rows: Any
    shares: Any
    basis: Any

    @classmethod
    def of(cls, shares: np.ndarray, basis: np.ndarray, most_rows: int) -> "Blocks":
        n, count = len(shares), -(-len(shares) // most_rows)
        places = np.arange(count * -(-n // count)).reshape(count, -1)
        rows, is_real = np.minimum(places, n - 1), places < n
        return cls(rows, is_real * shares[rows], is_real[..., None] * basis[rows])


def exact(normals: Normals, blocks: Blocks) -> tuple[Posteriors, Any]:
    """And Σ xx' ⊗ C diag(precision): how the posterior means follow the true log amounts."""
    K, (precision, shift) = normals.K, normals.sites
    shift = shift + normals.mean @ K

    def summary(block: Blocks) -> Any:
        cov = _covariances(normals, block)
        sums = (
            K.__array_namespace__().tensordot(block.shares, cov, 1),
            _products(block, cov * precision[block.rows, None]),
        )
        return sums, ((cov @ shift[block.rows, :, None])[..., 0], cov.diagonal(0, 1, 2).copy())

    (cov, seen), by_block = _over(blocks, summary)
    mean, variance = (each.reshape(-1, len(K))[: len(shift)] for each in by_block)
    return Posteriors(mean, variance, cov), seen


def through_ties(normals: Normals, blocks: Blocks, ties: Any) -> Any:
    """Σ xx' ⊗ C diag(ties) C."""

    def summary(block: Blocks) -> Any:
        cov = _covariances(normals, block)
        return _products(block, cov * ties[block.rows, None] @ cov), ()

    return _over(blocks, summary)[0]


def rescaled(normals: Normals, last: Posteriors, then: Normals, known: Posteriors) -> Posteriors:
    """From the posteriors that were `known` `then`, as if correlations had stayed as they were.

    The means need no such assumption, and are corrected from the `last`.
    """
    K, (precision, shift) = normals.K, normals.sites
    cavity = jnp.maximum(1 / known.variance - then.sites.precision, 0)
    variance = 1 / (precision + cavity * K.diagonal() / then.K.diagonal())
    growth = jnp.sqrt(variance.sum(axis=0) / known.variance.sum(axis=0))

    root = (K.diagonal() + precision) ** -0.5
    residual = (normals.mean - last.mean) @ K + shift - precision * last.mean
    correction, _ = jax.scipy.sparse.linalg.cg(
        lambda v: root * ((root * v) @ K + precision * root * v),
        root * residual,
        maxiter=_CORRECTIONS,
    )
    return Posteriors(last.mean + root * correction, variance, known.cov * growth * growth[:, None])


def _covariances(normals: Normals, block: Blocks) -> Any:
    K, xp = normals.K, normals.K.__array_namespace__()
    precisions = K + normals.sites.precision[block.rows, None] * xp.eye(len(K))
    return np.linalg.inv(precisions) if xp is np else _inverses(precisions)


def _inverses(matrices: jax.Array) -> jax.Array:
    """Of positive definite matrices."""
    p, half = matrices.shape[-1], matrices.shape[-1] // 2
    if p <= _WHOLE:
        identity, factor = (
            jnp.broadcast_to(jnp.eye(p), matrices.shape),
            jnp.linalg.cholesky(matrices),
        )
        root = jax.scipy.linalg.solve_triangular(factor, identity, lower=True)
        return root.mT @ root
    first = _inverses(matrices[..., :half, :half])
    slopes = first @ matrices[..., :half, half:]
    second = _inverses(matrices[..., half:, half:] - matrices[..., half:, :half] @ slopes)
    corner = -slopes @ second
    return jnp.block([[first - corner @ slopes.mT, corner], [corner.mT, second]])


def _products(block: Blocks, matrices: Any) -> Any:
    """(columns, columns, p, p): Σ xx' ⊗ M."""
    n, k = block.basis.shape
    pairs = (block.basis[:, :, None] * block.basis[:, None]).reshape(n, -1)
    return (pairs.T @ matrices.reshape(n, -1)).reshape(k, k, *matrices.shape[1:])


def _over(blocks: Blocks, summary: Callable[[Blocks], Any]) -> tuple[Any, Any]:
    """The sum of the blocks' first results, and their second results stacked."""

    def add(total: Any, block: Blocks) -> tuple[Any, Any]:
        sums, own = summary(block)
        return jax.tree.map(lambda a, b: a + b, total, sums), own

    if isinstance(blocks.rows, jax.Array):
        shapes, _ = jax.eval_shape(summary, jax.tree.map(lambda x: x[0], blocks))
        return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), blocks)
    first, *others = map(Blocks, *blocks)
    total, *each = summary(first)
    for block in others:
        total, own = add(total, block)
        each.append(own)
    return total, [np.stack(some) for some in zip(*each, strict=True)]
