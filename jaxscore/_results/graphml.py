"""A network as GraphML, which Cytoscape, Gephi, igraph and networkx read."""

import os
import re
from pathlib import Path

import numpy as np

from jaxscore._base.optional import require
from jaxscore._fits.result.edges import Interactions, edge_table
from jaxscore._support.files import replacing
from jaxscore._tables.write import check_table_path, write_table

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
        raise ValueError(
            f"Cannot tell a format from {path}. End it in .graphml, .csv, .tsv or .xlsx."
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
