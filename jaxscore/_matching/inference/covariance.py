"""The errors of combinations of θ, of which some may be identified though its entries are not."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxscore._core.declare.basis import Basis
from jaxscore._core.declare.layout import Layout, Params
from jaxscore._matching.inference.natural import Chart
from jaxscore._matching.linalg import Flat


class Covariance(NamedTuple):
    """c'θ has the variance c' `finite` c, unless it changes along the `flat` directions.

    Then it has none. Otherwise every generalised inverse of the Hessian gives it the same one.
    """

    finite: np.ndarray
    flat: Flat | None = None

    @classmethod
    def of(cls, cov: np.ndarray) -> "Covariance":
        """With no more known, each entry of infinite variance is a flat direction of its own."""
        is_flat = np.isinf(cov.diagonal())
        if not is_flat.any():
            return cls(cov)
        flat = Flat(np.eye(len(cov))[:, is_flat], is_flat.astype(float))
        return cls(np.where(np.isinf(cov), 0, cov), flat)

    def among(self, matrix: np.ndarray) -> np.ndarray:
        """The covariance of `matrix @ theta`."""
        used = np.flatnonzero(matrix.any(axis=0))
        result = matrix[:, used] @ self.finite[np.ix_(used, used)] @ matrix[:, used].T
        return result + np.diag(self._infinities(matrix))

    def stderr(self, matrix: Any) -> np.ndarray:
        """The roots of its diagonal alone, for a sparse matrix."""
        variances = matrix.multiply(matrix @ self.finite).sum(axis=1)
        return np.sqrt(variances.clip(0) + self._infinities(matrix))

    def _infinities(self, matrix: Any) -> np.ndarray:
        if self.flat is None:
            return np.zeros(matrix.shape[0])
        return np.where(self.flat.changes(matrix), np.inf, 0)


def standard_errors(
    layout: Layout, cov: np.ndarray, whole: Covariance, charts: Mapping[str, Chart]
) -> Params:
    """Shaped as declared. Held entries get 0, and those that are not in θ get theirs from it."""

    def of_rows(rows: Any, span: slice) -> np.ndarray:
        rows = sparse.csr_array(rows)
        placed = rows.data, rows.indices + span.start, rows.indptr
        return whole.stderr(sparse.csr_array(placed, (rows.shape[0], layout.size)))

    arrays = []
    for block, span in zip(layout.blocks, layout.spans, strict=True):
        if block.constraint:
            stderr = of_rows(charts[block.label].jacobian, span)
        else:
            basis, stderr = block.moving, np.zeros(block.basis.size)
            own = np.sqrt(cov.diagonal()[span].clip(0))
            stderr[basis.entries[:, : basis.copies]] = own[:, None]
            if basis.entries[:, basis.copies :].size:
                implied, rows = _implied(basis)
                stderr[implied] = of_rows(rows, span)
        arrays.append(stderr.reshape(block.shape))
    return layout.nest(arrays)


def _implied(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """The flat entries that are implied, and the coefficients of each on the coordinates."""
    entries, coefficients = basis.entries[:, basis.copies :], basis.coefficients[:, basis.copies :]
    implied = np.unique(entries)
    return implied, np.array([(coefficients * (entries == one)).sum(axis=1) for one in implied])
