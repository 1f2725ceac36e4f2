"""An extended Bayesian information criterion, which aims at the graph and not at prediction."""

import numpy as np
from scipy.special import gammaln


def extended_bic(residual_variances: np.ndarray, n: float, edges: int, candidates: int) -> float:
    """(n / 2) Σ_j log v_j + (m / 2) log n + 2 log(Pᵐ / m!), for m edges among P pairs.

    The first term is the deviance of the pseudo-likelihood, halved because it sees each edge from
    both ends. The last counts the graphs of that size (Chen and Chen, 2008), so the bar is high
    for the first edges, which keeps an empty graph empty, and falls as more are found. BIC's
    own m log n is halved, which on simulated tables found more true edges where rows were few.
    """
    deviance = n / 2 * np.log(residual_variances).sum()
    log_graphs = edges * np.log(candidates) - gammaln(edges + 1)
    return float(deviance + edges * np.log(n) / 2 + 2 * log_graphs)
