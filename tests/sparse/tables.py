"""Tables with a known graph. All have the same width, so that one compiled kernel serves them."""

import numpy as np
import pandas as pd
from scipy.special import softmax

P = 16
NAMES = [f"t{i}" for i in range(P)]
LINKS = np.diag(np.resize([0.4, 0.4, -0.4], P - 1), 1)  # the partial correlations of a chain
K = np.eye(P) - LINKS - LINKS.T
CHAIN = {(NAMES[i], NAMES[i + 1]): int(np.sign(LINKS[i, i + 1])) for i in range(P - 1)}


def logs(n, precision=K, seed=0):
    means = np.resize([1.5, -1.5, 0, -1], P)
    return np.random.default_rng(seed).multivariate_normal(means, np.linalg.inv(precision), n)


def counts(logs):
    """Depths vary about twentyfold, and about a tenth of the counts are zero."""
    random = np.random.default_rng(1)
    depths = 20 + 400 * random.lognormal(0, 0.8, len(logs))
    return pd.DataFrame(random.multinomial(depths.astype(int), softmax(logs, 1)), columns=NAMES)


def signs(edges):
    return {(edge.source, edge.target): edge.sign for edge in edges.itertuples()}
