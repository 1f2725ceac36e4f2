"""From a table of counts to a chosen network, with no pseudocount and nothing to tune.

    python examples/network.py american_gut.csv --out network

The American Gut table has 289 samples of 127 taxa, and every row has a zero. This needs the
`tables` and `plot` extras.
"""

import argparse
from pathlib import Path

import networkx as nx

import jaxscore as js

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("table")
parser.add_argument("--top", type=int, help="keep only so many parts, and pool the rest")
parser.add_argument("--out", type=Path, help="a folder for the edges and the plots")
arguments = parser.parse_args()

table = js.read_table(arguments.table)
if arguments.top:
    table = js.select_parts(table, top=arguments.top)

path = js.fit_network(table)
edges = path.best.edges()
print(f"{len(edges)} edges, of which {(edges.sign > 0).sum()} are positive\n\n{edges.head(10)}\n")

graph = nx.from_pandas_edgelist(edges, edge_attr=True)
print("Best connected:", sorted(graph.degree, key=lambda item: -item[1])[:5])
if arguments.out:
    arguments.out.mkdir(exist_ok=True)
    path.export(arguments.out / "edges.csv")
    path.export(arguments.out / "network.graphml")
    js.plots.path(path).savefig(arguments.out / "path.png")
    js.plots.network(path.best).savefig(arguments.out / "network.png")
    js.plots.interactions(path.best).savefig(arguments.out / "matrix.png")
