"""Graph recovery by `fit_network`, beside SPIEC-EASI's method.

The peer runs if R has the package huge. Otherwise its recorded results are printed. The benchmark
files are looked for in `networks`, beside the folder that JAXSCORE_DATA names.
"""

import functools
import json
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import network_peer
import numpy as np
from common import peak_megabytes, print_table, start
from network_draws import GRAPHS, MARGINS, draw
from sklearn.metrics import average_precision_score, precision_recall_curve

import jaxscore as js

DATA = Path(os.environ.get("JAXSCORE_DATA", "absent"))
FILES = [f"{graph}_{n}" for graph in GRAPHS[:3] for n in (289, 1000)]
RECORD = Path(__file__).with_name("network_peer.json")
SEEDS = range(1000, 1002)  # none of these was used in choosing the method's constants
STRONGEST = 100  # edges, at which graphs of different sizes are compared


def pairs(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


def ours(table):
    """Each pair's rank, whether it is chosen, the seconds from table to graph, and the memory."""
    began = time.perf_counter()
    path = js.fit_network(table)
    chosen = pairs(path.best.params["K"]) != 0
    seconds = time.perf_counter() - began
    ranks = sum(theta[path.thresholds > 0] != 0 for theta in path.thetas)
    return ranks, chosen, seconds, peak_megabytes()


def cold(table):
    """`ours` in a new process, which has to import and compile."""
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(ours, table).result()


def f1(first, second):
    """Twice the shared edges over the sum of the two sizes, which is also Dice's overlap."""
    return float(2 * (first & second).sum() / max(first.sum() + second.sum(), 1))


def best_f1(truth, ranks):
    precision, recall, _ = precision_recall_curve(truth, ranks)
    return float(np.max(2 * precision * recall / (precision + recall + 1e-300)))


def peer(name, measure):
    """The peer's figures of this name: measured, or else recorded."""
    record = json.loads(RECORD.read_text())
    if not arguments.recorded and network_peer.is_installed():
        record[name] = [round(float(figure), 3) for figure in measure()]
        if arguments.record:
            lines = [f"  {json.dumps(key)}: {json.dumps(record[key])}" for key in record]
            RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return record[name]


@functools.cache
def on_file(name):
    """Our AUPR, F1 and seconds, and the peer's."""
    with np.load(DATA.parent / "networks" / f"{name}.npz") as file:
        table, truth = file["counts"], pairs(file["edges"]) != 0

    def measure():
        chosen, seconds = network_peer.chosen(table)
        return average_precision_score(truth, network_peer.ranks(table)), f1(truth, chosen), seconds

    ranks, chosen, seconds, _ = cold(table)
    return [average_precision_score(truth, ranks), f1(truth, chosen), seconds], peer(name, measure)


def files():
    rows = {name: np.transpose(on_file(name))[:2].ravel() for name in FILES}
    rows["Mean"] = np.mean(list(rows.values()), axis=0)
    header = ["File", "AUPR", "Peer's", "F1", "Peer's"]
    print_table(header, [[name, *row.tolist()] for name, row in rows.items()])


def times():
    rows = [[name, *(figures[2] for figures in on_file(name))] for name in FILES[::2]]
    print_table(["File", "Seconds", "Peer's", "Ratio"], [[*row, row[1] / row[2]] for row in rows])


def draws():
    """The peer is given the best graph on its path, which only the truth could pick."""

    def figures(graph, margin):
        cases = [draw(graph, margin, 289, 127, seed) for seed in SEEDS]
        truths, results = [pairs(rho) != 0 for _, rho in cases], [ours(x) for x, _ in cases]

        def measure():
            both = zip(truths, (network_peer.ranks(table) for table, _ in cases), strict=True)
            return np.mean([(average_precision_score(*b), best_f1(*b)) for b in both], axis=0)

        both = zip(truths, results, strict=True)
        own = np.mean([(average_precision_score(t, r[0]), f1(t, r[1])) for t, r in both], axis=0)
        return np.transpose([own, peer(f"{graph}, {margin}", measure)]).ravel()

    grid = np.array([[figures(graph, margin) for margin in MARGINS] for graph in GRAPHS])
    means = [*grid.mean(axis=1).tolist(), *grid.mean(axis=0).tolist()]
    rows = [[name, *row] for name, row in zip(GRAPHS + MARGINS, means, strict=True)]
    print_table(["Graph or margin", "AUPR", "Peer's", "F1", "Peer's best F1"], rows)


def empty():
    def edges(margin, n, p):
        return max(int(ours(draw("empty", margin, n, p, seed)[0])[1].sum()) for seed in SEEDS)

    rows = [
        [n, p, *(edges(m, n, p) for m in MARGINS)] for n, p in [(30, 127), (289, 127), (1000, 30)]
    ]
    print_table(["n", "p", *(f"Most false edges: {margin}" for margin in MARGINS)], rows)


def scale():
    rows = []
    for p in (30,) if arguments.quick else (1000, 2000):
        table, rho = draw("band", MARGINS[0], 500, p, SEEDS[0])
        _, chosen, seconds, megabytes = cold(table)
        rows.append([p, f1(pairs(rho) != 0, chosen), seconds, megabytes / 1000])
    print_table(["p", "F1", "Seconds", "Peak GB"], rows)


def halves():
    """How well the graphs from two halves of the American Gut table agree."""
    table = js.read_table(DATA / "american_gut.csv").to_numpy()
    splits = [np.array_split(np.random.default_rng(seed).permutation(table), 2) for seed in SEEDS]

    def agreement(method):
        figures = []
        for split in splits:
            (ranks, chosen), (other_ranks, other) = (method(half) for half in split)
            sizes = (chosen.sum() + other.sum()) / 2
            tops = f1(strongest(ranks), strongest(other_ranks))
            figures.append([sizes, (chosen & other).sum(), f1(chosen, other), tops])
        return np.mean(figures, axis=0).tolist()

    def strongest(ranks):
        ties = np.random.default_rng(0).random(len(ranks))
        return np.isin(np.arange(len(ranks)), np.argsort(-ranks - ties)[:STRONGEST])

    own = agreement(lambda half: ours(half)[:2])
    others = peer(
        "halves", lambda: agreement(lambda x: (network_peer.ranks(x), network_peer.chosen(x)[0]))
    )
    header = ["Method", "Edges a half", "In both", "Overlap", f"Overlap of the first {STRONGEST}"]
    print_table(header, [["`fit_network`", *own], ["Peer", *others]])


SECTIONS = {section.__name__: section for section in (files, times, draws, empty, scale, halves)}

if __name__ == "__main__":
    arguments = start(
        __doc__,
        only={"nargs": "+", "choices": SECTIONS, "help": "run only these"},
        recorded={"action": "store_true", "help": "print the peer's recorded results"},
        record={"action": "store_true", "help": "record the peer's results anew"},
    )
    is_run = not arguments.recorded and network_peer.is_installed()
    print(f"The peer's results are {'measured now' if is_run else 'recorded ones'}.\n")
    has_files = (DATA.parent / "networks").is_dir()
    is_possible = {"files": has_files, "times": has_files, "halves": DATA.is_dir()}
    warnings.simplefilter("ignore", js.FitWarning)
    for name in arguments.only or (["scale"] if arguments.quick else SECTIONS):
        if is_possible.get(name, True):
            SECTIONS[name]()
        else:
            print(f"Skipped {name}, whose data were not found through JAXSCORE_DATA.\n")
