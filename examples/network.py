"""From a table of counts to a selected network, with no pseudocount.

    python examples/network.py american_gut.csv --out network

The American Gut table has 289 samples of 127 taxa, and every row has a zero. This needs the
`tables` and `plot` extras.
"""

import argparse
import time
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
else:  # edges are relative to the last part, so make that the most abundant
    table = js.select_parts(table, list(table), reference=table.sum().idxmax())

began = time.perf_counter()
path = js.fit_path(js.models.ppi(table.shape[1], beta=-0.8), table)
edges = path.best.edges()
print(f"{len(edges)} edges, selected in {time.perf_counter() - began:.0f} s\n\n{edges.head(10)}\n")

graph = nx.from_pandas_edgelist(edges, edge_attr=True)
print("Best connected:", sorted(graph.degree, key=lambda item: -item[1])[:5])
if arguments.out:
    arguments.out.mkdir(exist_ok=True)
    edges.to_csv(arguments.out / "edges.csv", index=False)
    js.plots.path(path).savefig(arguments.out / "path.png")
    js.plots.network(path.best).savefig(arguments.out / "network.png")
