"""A preconditioner for pairwise statistics, in p² numbers and n p² operations.

With B the matrix of the pairs' parameters, θ'Wθ is the mean of v'B (w D M D) B v, where D is
diag(dv/dx). If the two factors were independent, that would be tr(B mean(w D M D) B cov(v)), which
one eigendecomposition inverts. They are not where a part is rare, so a local level is added: for
each part, its own statistics exactly, and the diagonal of what they leave of its pairs.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxscore._core.engine import matrix
from jaxscore._core.engine.pairs import Features, Pairing, ShortForm, short_form
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.system import System, general_system, refuse_if_flat

_AGREEMENT = 1e-11  # between the short form of W and the general one, which is rounding
_NEARLY_SINGULAR = 1e-10  # an eigenvalue at a unit diagonal, below which it is rounding
_NEAR_FLOOR = 1e-30  # of the largest diagonal entry; one so small is due to the floor under zeros
_SPANNED = 1e-8  # of a function's mean square: what may be left when it is among the singles


class _PartMoments(NamedTuple):
    """Weighted means. A part's `own` functions are its singles, then v and v² / 2.

    Products of their derivatives carry the part's diagonal entry of M.
    """

    weight: Any
    mean: Any  # of v
    second: Any  # of v v'
    own: Any  # (p, m + 2, m + 2)
    coupling: Any  # (m, p, p): between a part's singles and its pairs
    squares: Any  # (p, p): each pair's term from the first of its parts


class _Levels(NamedTuple):
    """`linear` and `square` are v and v² / 2, in terms of each part's singles."""

    own_inverse: Any
    coupling: Any
    pair_inverse: Any
    linear: Any
    square: Any
    centre: Any
    metric_inverse: Any
    axes: Any
    axis_inverse: Any


def kronecker_system(problem: Problem, ridge: float) -> System | None:
    """None if the statistics are not products over pairs, or if one does not vary."""
    form = short_form(problem)
    if form is None:
        return None
    pairing, c, moments = form.pairing, form.c, form.mean(_moments)
    if not all(np.isfinite(moment).all() for moment in moments):
        return None
    own_diagonal = moments.own.diagonal(axis1=1, axis2=2).T[:-2]
    diagonal = pairing.join(moments.squares + moments.squares.T, own_diagonal) * c**2 + ridge
    if not (diagonal > _NEAR_FLOOR * diagonal.max()).all():
        return None
    scale = diagonal**-0.5
    if not _agrees(form, scale):
        return None
    levels, doubtful = _levels(form, moments, ridge)
    for pairs, singles in () if ridge else doubtful:
        refuse_if_flat(problem, pairing.join(pairs, singles) / (c * scale), scale)
    improve = Partial(_improve, levels, pairing, c)
    if form.kept is None:
        return general_system(problem, improve, scale)._replace(d=form.d)
    products = functools.lru_cache(maxsize=1)(form.products)
    # Float32 halves the cost of a product and adds a few steps. With fewer rows than parts, most of
    # a step is the preconditioner.
    prefers_single = problem.single or problem.summary.n > problem.model.dim
    return System(form.times, products, improve, scale, prefers_single, form.d)


def _agrees(form: ShortForm, scale: np.ndarray) -> bool:
    """Whether the short form is W, by a random product in which every statistic counts."""
    vector = scale * np.random.default_rng(0).normal(size=len(scale))
    exact = scale * matrix.times(form.problem.but(single=False), vector)
    error = np.linalg.norm(scale * form.times(vector) - exact)
    return bool(error <= _AGREEMENT * np.linalg.norm(exact))


def _moments(chunk: Features, metric: Any) -> _PartMoments:
    (diagonal, signs), v, slopes = metric, chunk.values, chunk.slopes
    diagonal = chunk.diagonal_or(diagonal)
    of_part = diagonal + (signs[:, None, None] * chunk.factors**2).sum(axis=0)
    own = jnp.concatenate([chunk.singles, jnp.stack([slopes, slopes * v])])
    return _PartMoments(
        weight=chunk.weight.sum(),
        mean=v @ chunk.weight,
        second=(v * chunk.weight) @ v.T,
        own=jnp.einsum("akn,bkn->kab", own * of_part, own),
        coupling=(chunk.singles * of_part * slopes) @ v.T,
        squares=(of_part * slopes**2) @ (v**2).T,
    )


def _levels(form: ShortForm, moments: _PartMoments, ridge: float) -> tuple[_Levels, Iterator[Any]]:
    """Both levels, and directions in which W may be flat."""
    pairing, ridges = form.pairing, ridge * form.pairing.split(form.c**-2)[0]
    is_free, m = pairing.table >= 0, len(pairing.singles)

    own_axes, own_flat = whiten(moments.own[:, :m, :m] + ridge * np.eye(m))
    own_inverse = own_axes @ own_axes.swapaxes(1, 2)
    left = moments.squares - (np.einsum("kab,akj->bkj", own_axes, moments.coupling) ** 2).sum(0)
    left = np.maximum(left, _NEARLY_SINGULAR * moments.squares)
    pair_inverse = np.divide(1, left + left.T + ridges, np.zeros_like(left), where=is_free)

    linear, square = np.einsum("kab,kbc->cak", own_inverse, moments.own[:, :m, m:])
    explained = (linear * moments.own[:, :m, m].T).sum(axis=0)
    can_centre = ridge > 0 and (explained > 0).sum() == pairing.is_paired.sum()
    can_centre |= (explained >= (1 - _SPANNED) * moments.own[:, m, m]).all()
    centre = can_centre * moments.mean / moments.weight
    variance = moments.second / moments.weight - np.outer(centre, centre)

    axes, _, axis_inverse = diagonalise(form.metric, variance, ridges.max())
    metric_inverse = (axes / (1 + ridge * (axes**2).sum(axis=0))) @ axes.T

    levels = _Levels(
        own_inverse,
        moments.coupling,
        pair_inverse,
        linear,
        square,
        centre,
        metric_inverse,
        axes,
        axis_inverse,
    )
    return levels, _doubtful(levels, own_flat, whiten(variance)[1])


def diagonalise(
    metric: np.ndarray, variance: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Axes X with X' metric X = I and X' variance X = diag(spreads), and those spreads.

    With B = XCX', tr(B metric B variance) + ridge |B|² / 2 is about a sum of multiples of the
    squares of C's entries. The last result is the reciprocals of those multiples.
    """
    axes, _ = whiten(metric)
    spreads, rotation = np.linalg.eigh(axes.T @ variance @ axes)
    axes = axes @ rotation
    lengths = (axes**2).sum(axis=0)
    curvatures = (spreads + spreads[:, None] + ridge * np.outer(lengths, lengths)) / 2
    is_known = curvatures > np.finfo(float).eps * len(spreads) * spreads.max()
    return axes, spreads, np.divide(1, curvatures, np.zeros_like(curvatures), where=is_known)


def whiten(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns A with A' gram A = I where it is not singular, and a vector where it is, or zeros."""
    diagonal = gram.diagonal(axis1=-2, axis2=-1)
    scale = np.divide(1, np.sqrt(np.abs(diagonal)), np.zeros_like(diagonal), where=diagonal > 0)
    values, vectors = np.linalg.eigh(gram * scale[..., None] * scale[..., None, :])
    vectors, is_flat = scale[..., None] * vectors, values[..., None, :] < _NEARLY_SINGULAR
    axes = ~is_flat * vectors / np.sqrt(np.maximum(values[..., None, :], _NEARLY_SINGULAR))
    return axes, (is_flat * vectors).sum(axis=-1)


def _doubtful(levels: _Levels, among_own: np.ndarray, constant: np.ndarray) -> Iterator[Any]:
    """From singles that are tied, and from a combination a'v that is `constant` on the data."""
    nothing = np.zeros_like(levels.axes)
    if among_own.any():
        yield nothing, among_own.T
    if constant.any():
        yield _as_parameters(levels, nothing, constant)
        yield _as_parameters(levels, np.outer(constant, constant), 0 * constant)


def _as_parameters(levels: _Levels, B: Any, b: Any) -> tuple[Any, Any]:
    """The pairs and singles of (v - centre)'B (v - centre) / 2 + b'v."""
    return B, levels.linear * (b - B @ levels.centre) + levels.square * B.diagonal()


def _improve(levels: _Levels, pairing: Pairing, c: jax.Array, residual: jax.Array) -> jax.Array:
    pairs, singles = pairing.split(residual / c)
    local, overall = _locally(levels, pairs, singles), _overall(levels, pairs, singles)
    return pairing.join(*jax.tree.map(jnp.add, local, overall)) / c


def _locally(levels: _Levels, pairs: jax.Array, singles: jax.Array) -> tuple[Any, Any]:
    solve_own = functools.partial(jnp.einsum, "kab,bk->ak", levels.own_inverse)
    own = solve_own(singles)
    explained = (levels.coupling * own[..., None]).sum(axis=0)
    B = (pairs - explained - explained.T) * levels.pair_inverse
    return B, own - solve_own((levels.coupling * B).sum(axis=-1))


def _overall(levels: _Levels, pairs: jax.Array, singles: jax.Array) -> tuple[Any, Any]:
    """The transpose of `_as_parameters`, then the solve, and then that map itself."""
    linear, square = ((own * singles).sum(axis=0) for own in (levels.linear, levels.square))
    shift = jnp.outer(linear, levels.centre)
    residual = (pairs - shift - shift.T) / 2 + jnp.diag(square)
    axes = levels.axes
    B = axes @ (axes.T @ residual @ axes * levels.axis_inverse) @ axes.T
    return _as_parameters(levels, B, levels.metric_inverse @ linear)
