"""A symmetric parameter as a network of parts."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxscore._base.optional import require
from jaxscore._core.declare.layout import Params, labelled_leaves
from jaxscore._support.messages import listing

if TYPE_CHECKING:
    import pandas as pd


class Interactions(NamedTuple):
    name: str
    nodes: list[Any]
    values: np.ndarray
    stderr: np.ndarray | None


class Naming(NamedTuple):
    """How to read a fit's parameters as a network.

    Attributes:
        part_axes: For each block, the part at index 0 of each axis.
        parts: Their names.
        is_precision: Whether the matrix is a precision, which is shown as partial correlations.
    """

    part_axes: Mapping[str, Sequence[int | None]]
    parts: Sequence[str] | None
    is_precision: bool = False

    def edges(self, params: Params, stderr: Params | None, name: str | None) -> Interactions:
        """The weights of the edges, from the symmetric matrix called `name` or the only one."""
        matrix = interactions(params, stderr, self, name)
        return _partial_correlations(matrix) if self.is_precision else matrix


def interactions(
    params: Params, stderr: Params | None, naming: Naming, name: str | None
) -> Interactions:
    """The symmetric matrix as it is. Nodes are part names or positions."""
    part_axes, parts, _ = naming
    arrays = labelled_leaves(params)
    symmetric = [k for k, a in arrays.items() if a.ndim == 2 and np.array_equal(a, a.T)]
    if name is None and len(symmetric) == 1:
        name = symmetric[0]
    if name is None or name not in symmetric:
        raise ValueError(
            f"Name one of the model's symmetric matrices: {listing(map(repr, symmetric))}."
            if symmetric
            else "The model has no symmetric matrix of interactions. Declare one with Symmetric."
        )
    offset = part_axes[name][0]
    positions = range(offset or 0, (offset or 0) + len(arrays[name]))
    nodes = [i if parts is None or offset is None else parts[i] for i in positions]
    return Interactions(name, nodes, arrays[name], stderr and labelled_leaves(stderr)[name])  # type: ignore[arg-type]


def _partial_correlations(precision: Interactions) -> Interactions:
    """-K_jk / sqrt(K_jj K_kk), which is positive if the two rise together. The diagonal is 0."""
    scale = precision.values.diagonal() ** -0.5
    values = 0 - precision.values * np.outer(scale, scale)  # unlike a minus sign, gives no -0
    np.fill_diagonal(values, 0)
    return precision._replace(name="Partial correlation", values=values)


def edge_table(matrix: Interactions, **more: np.ndarray) -> "pd.DataFrame":
    row, column = np.nonzero(np.triu(matrix.values, 1))
    order = np.argsort(-np.abs(matrix.values[row, column]), kind="stable")
    row, column = row[order], column[order]
    return require("pandas", "tables").DataFrame(
        {
            "source": [matrix.nodes[i] for i in row],
            "target": [matrix.nodes[i] for i in column],
            "weight": matrix.values[row, column],
            "sign": np.sign(matrix.values[row, column]).astype(int),
            **{name: values[row, column] for name, values in more.items()},
        }
    )
