"""A symmetric parameter as a network of parts: its table of edges, and its GraphML file."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxscore._base.errors import BadArgument, BadModel
from jaxscore._base.files import replacing
from jaxscore._base.messages import listing
from jaxscore._base.optional import require
from jaxscore._core.declare.layout import Params, labelled_leaves
from jaxscore._tables.write import check_table_path, write_table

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
    symmetric = [
        k
        for k, a in arrays.items()
        if np.ndim(a) == 2 and k in part_axes and np.array_equal(a, a.T)
    ]
    if name is None and len(symmetric) == 1:
        name = symmetric[0]
    if name is None or name not in symmetric:
        if symmetric:
            raise BadArgument(
                f"Name one of the model's symmetric matrices: {listing(map(repr, symmetric))}."
            )
        raise BadModel(
            "The model has no symmetric matrix of interactions.", "declare one with Symmetric"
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


_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def is_graphml(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".graphml"


def check_edges_path(path: str | os.PathLike[str]) -> None:
    """Refuse a file that `write_edges` could not write, for its suffix or for want of a package."""
    if is_graphml(path):
        require("networkx", "plot")
        return
    try:
        check_table_path(path)
    except ValueError:
        raise BadArgument(
            f"Cannot tell a format from {path}.", "end it in .graphml, .csv, .tsv or .xlsx"
        ) from None


def write_edges(matrix: Interactions, path: str | os.PathLike[str], **more: np.ndarray) -> None:
    """As GraphML or as a table, by the suffix. `more` are further matrices, one a column."""
    check_edges_path(path)
    if is_graphml(path):
        write_graphml(matrix, path, **more)
    else:
        write_table(edge_table(matrix, **more), path)


def write_graphml(matrix: Interactions, path: str | os.PathLike[str], **more: np.ndarray) -> None:
    """Every part is a node, linked or not. Cytoscape shows its `name`, and Gephi its `label`."""
    networkx = require("networkx", "plot")
    names = [_NOT_IN_XML.sub("\ufffd", str(node)) for node in matrix.nodes]
    are_distinct = len(set(names)) == len(names)
    ids = names if are_distinct else [f"{i}: {name}" for i, name in enumerate(names)]
    edges = edge_table(matrix._replace(nodes=ids), **more)
    edges["strength"] = edges["weight"].abs()  # layouts and widths want no sign

    graph = networkx.Graph()
    for node, name in zip(ids, names, strict=True):
        graph.add_node(node, name=name, label=name)
    for edge in edges.to_dict("records"):
        graph.add_edge(edge.pop("source"), edge.pop("target"), **edge)
    with replacing(path) as draft:
        networkx.write_graphml(graph, draft, named_key_ids=True)
