"""W and d of an expanded model, as sparse linear functions of the means of monomials.

In log u the objective of a row is w (g'Mg / 2 + tr MH + drift'g), where M and the drift are sums
of a monomial times constant vectors. The product weight raises every beta by 1, and multiplies
every monomial by the product of the parts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxscore._base.errors import Phrase, TooLarge
from jaxscore._base.host_memory import host_bytes
from jaxscore._core.geometry.metrics import Geometry
from jaxscore._matching.counts.expansion import Expansion, NoMoments

_BYTES_AN_ENTRY = 120


class FactorialMoments(NamedTuple):
    """Row a (q + 1) + b of `weights`, times the monomials, is W[a, b], or -d[a] when b = q.

    `powers` has a last column for the factor Σ e_k u_k², where e is the metric's diagonal.
    """

    powers: np.ndarray
    weights: sparse.csr_array


class _Summand(NamedTuple):
    """`factor` u**`powers` `left` `right`' in M, or with no `left`, the same in the drift."""

    factor: float
    powers: np.ndarray
    left: np.ndarray | None
    right: np.ndarray


def moments_of(expansion: Expansion, geometry: Geometry, product: bool) -> FactorialMoments:
    p, q = expansion.powers.shape[1], expansion.coefficients.shape[0] - 1
    raised = 0.5 - geometry.exponent + product  # the Jacobian from z, and the weight's gradient
    coefficients = expansion.coefficients.tolil()
    coefficients[q, :p] = coefficients[[q], :p].toarray() + raised
    terms = coefficients.tocoo()
    owner, value = terms.row.astype(np.int64), terms.data
    powers = np.pad(expansion.powers, ((0, 1), (0, 1))).astype(np.int8)  # the last row is 1
    directions, free = expansion.directions[terms.col], owner < q

    summands = list(_SUMMANDS[geometry.name](geometry, p))
    count = sum(
        np.count_nonzero(directions @ s.left) * np.count_nonzero(directions @ s.right)
        for s in summands
        if s.left is not None
    )
    if count * _BYTES_AN_ENTRY > 0.7 * host_bytes():
        raise TooLarge(
            Phrase(
                "{fit_counts} would need about {:.0f} GB of memory for {} parameters.",
                count * _BYTES_AN_ENTRY / 1000000000.0,
                q,
            ),
            Phrase("pool rare parts with {select_parts}"),
            "hold some parameters",
            Phrase("use {fit}"),
        )

    # An entry is its row of `weights`, its value, and the three factors of its monomial.
    entries = []
    for s, (factor, _, left, right) in enumerate(summands):
        along = factor * value * (directions @ right)
        a = np.flatnonzero(free * along)
        own = along[a] * (1 if left is None else expansion.powers[terms.col[a]] @ left)
        entries.append((owner[a] * (q + 1) + q, own, terms.col[a], -1, s))
        if left is not None:
            b = np.flatnonzero(directions @ left)
            products = np.outer(along[a], value[b] * (directions[b] @ left))
            entries.append(
                (owner[a, None] * (q + 1) + owner[b], products, terms.col[a, None], terms.col[b], s)
            )
    flat = ([x.ravel() for x in np.broadcast_arrays(*entry)] for entry in entries)
    row, values, first, second, third = map(np.concatenate, zip(*flat, strict=True))
    del entries

    # Random additive keys find equal monomials without spelling each one out.
    shifts = np.stack([s.powers for s in summands]).astype(np.int8)
    code = np.random.default_rng(0).integers(2**62, size=p + 1)
    keys = (powers @ code)[first] + (powers @ code)[second] + (shifts @ code)[third]
    _, example, column = np.unique(keys, return_index=True, return_inverse=True)
    weights = sparse.csr_array((values, (row, column)), (q * (q + 1), len(example)))
    weights.eliminate_zeros()
    used = np.unique(weights.indices)
    example = example[used]
    monomials = powers[first[example]] + powers[second[example]] + shifts[third[example]]
    return FactorialMoments(monomials, weights[:, used])


def check_polynomial(geometry: Geometry) -> None:
    if geometry.name not in _SUMMANDS:
        raise NoMoments(
            f"the metric of the {geometry.name!r} geometry is not a polynomial in log u"
        )


def _of_sqrt(geometry: Geometry, p: int) -> Iterator[_Summand]:
    """M = 4 (diag(1 / u) - 11'), and the drift is -2 / u - 2 (p - 2)."""
    ones, unit, power = np.ones(p), np.eye(p), np.eye(p + 1, dtype=int)
    constant = np.zeros(p + 1, int)
    yield _Summand(-4, constant, ones, ones)
    yield _Summand(-2 * (p - 2), constant, None, ones)
    for k in range(p):
        yield _Summand(4, -power[k], unit[k], unit[k])
        yield _Summand(-2, -power[k], None, unit[k])


def _of_log_ratios(geometry: Geometry, p: int) -> Iterator[_Summand]:
    """M = (I - 1u') diag(e) (I - u1') for e of zeros and ones. The drift is -Σ e u (1 - u)."""
    ones, unit, power = np.ones(p), np.eye(p), np.eye(p + 1, dtype=int)
    constant, squares = np.zeros(p + 1, int), power[p]
    yield _Summand(1, squares, ones, ones)
    yield _Summand(1, squares, None, ones)
    yield _Summand(-1, constant, None, ones)
    for k, moves in enumerate(geometry.diagonal(p)):
        if moves:
            yield _Summand(1, constant, unit[k], unit[k])
            yield _Summand(-1, power[k], ones, unit[k])
            yield _Summand(-1, power[k], unit[k], ones)
        else:
            yield _Summand(1, power[k], None, ones)


_SUMMANDS = {"sqrt": _of_sqrt, "clr": _of_log_ratios, "alr": _of_log_ratios}
