"""A symmetric parameter as a network of parts."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxscore._declare.layout import Params, labelled_leaves
from jaxscore._support.messages import listing
from jaxscore._support.optional import require

if TYPE_CHECKING:
    import pandas as pd

# For each block, the part at index 0 of each axis; and the names of the parts.
Naming = tuple[Mapping[str, Sequence[int | None]], Sequence[str] | None]


class Interactions(NamedTuple):
    name: str
    nodes: list[Any]
    values: np.ndarray
    stderr: np.ndarray | None


def interactions(
    params: Params,
    stderr: Params | None,
    part_axes: Mapping[str, Sequence[int | None]],
    parts: Sequence[str] | None,
    name: str | None,
) -> Interactions:
    """The symmetric matrix called `name`, or the only one. Nodes are part names or positions."""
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
