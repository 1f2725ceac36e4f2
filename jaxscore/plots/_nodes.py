"""Which parts of a network to draw, and in what order."""

import numpy as np

from jaxscore._base.optional import require


def most_linked(values: np.ndarray, most: int) -> tuple[np.ndarray, str]:
    """All the parts if they are few, and otherwise the most linked; and a line that says so."""
    if len(values) <= most:
        return np.arange(len(values)), ""
    sizes = np.abs(values - np.diag(values.diagonal()))
    strengths = sizes.sum(axis=1)
    count = min(most, np.count_nonzero(strengths)) or most
    shown = np.sort(np.argsort(-strengths, kind="stable")[:count])
    edges, drawn = (np.count_nonzero(np.triu(x)) for x in (sizes, sizes[np.ix_(shown, shown)]))
    return shown, f"\nThe {count} most linked of {len(values)} parts, and {drawn} of {edges} edges"


def community_order(linked: np.ndarray) -> np.ndarray:
    """Community by community, the largest first, with neighbours close within each."""
    networkx = require("networkx", "plot")
    graph = networkx.from_numpy_array(linked.astype(int))
    communities = sorted(networkx.community.louvain_communities(graph, seed=0), key=len)
    orders = (networkx.utils.cuthill_mckee_ordering(graph.subgraph(c)) for c in communities[::-1])
    return np.array([node for order in orders for node in order])
