"""Tables of counts with a known graph, after the description in Kurtz and others (2015).

A sparse precision gives a Gaussian copula, whose normal scores become counts through each taxon's
margin. Nothing here comes from a model of jaxscore.
"""

import numpy as np
from scipy import special, stats

GRAPHS = "band", "cluster", "scale_free", "hub"
MARGINS = "zero-inflated", "negative binomial", "log-normal", "proportions"


def draw(graph, margin, n, p, seed):
    """An (n, p) table, less any empty rows, and the true partial correlations."""
    random = np.random.default_rng(seed)
    K = precision(adjacency(graph, p, random), random)
    covariance = np.linalg.inv(K)
    scores = random.normal(size=(n, p)) @ np.linalg.cholesky(covariance).T
    table = _TABLES[margin](scores / np.sqrt(covariance.diagonal()), random)
    return table[table.any(axis=1)], np.eye(p) - K / K[0, 0]


def adjacency(graph, p, random):
    """About p edges, or none if `graph` is "empty". Taxa are in random order."""
    row, column = np.triu_indices(p, 1)
    if graph in ("band", "empty"):
        chosen = (column - row == 1) & (graph == "band")
    elif graph == "cluster":
        within = np.flatnonzero(row // 21 == column // 21)
        chosen = random.choice(within, p, replace=False)
    elif graph == "hub":
        chosen = (row % 21 == 0) & (row // 21 == column // 21)
    else:
        chosen = row == _attachments(p, random)[column]
    linked = np.zeros((p, p), bool)
    linked[row[chosen], column[chosen]] = True
    order = random.permutation(p)
    return (linked | linked.T)[np.ix_(order, order)]


def precision(linked, random, condition=100):
    """Entries of size 2 to 3 and either sign, under the diagonal that gives this condition."""
    if not linked.any():
        return np.eye(len(linked))
    upper = np.triu(linked) * random.uniform(2, 3, linked.shape)
    upper *= random.choice([-1, 1], linked.shape)
    least, most = np.linalg.eigvalsh(upper + upper.T)[[0, -1]]
    return upper + upper.T + (most - condition * least) / (condition - 1) * np.eye(len(linked))


def _attachments(p, random):
    """Each node's parent in a tree grown by preferential attachment, of a random strength."""
    parents, degrees, power = np.full(p, -1), np.ones(p), random.uniform(1, 1.5)
    parents[1] = 0
    for node in range(2, p):
        appeal = degrees[:node] ** power
        parents[node] = random.choice(node, p=appeal / appeal.sum())
        degrees[parents[node]] += 1
    return parents


def _zero_inflated(scores, random):
    """A third of the counts are zero, and the others lie well above it. Depth does not vary."""
    p = scores.shape[1]
    abundance = random.normal(size=p)
    zeros = np.clip(0.33 - 0.08 * abundance + 0.13 * random.normal(size=p), 0, 0.6)
    mean = np.exp(3.8 + 1.2 * abundance)
    size = np.exp(1.8 + 0.75 * abundance + random.normal(size=p))
    levels = ((special.ndtr(scores) - zeros) / (1 - zeros)).clip(0)
    return _negative_binomial_quantiles(levels, mean, size)


def _negative_binomial(scores, random):
    """As skewed as real gut counts, with depths that vary by a factor of about five."""
    n, p = scores.shape
    mean, size = np.exp(random.normal(3.2, 1.4, p)), np.exp(random.normal(-1.3, 0.6, p))
    abundances = stats.gamma.ppf(special.ndtr(scores), size) * mean / size
    return _sequenced(abundances, 100 * p * random.lognormal(0, 0.4, n), random)


def _log_normal(scores, random):
    """Multinomial counts of log-normal abundances, with depths that vary thirtyfold."""
    n, p = scores.shape
    abundances = np.exp(random.normal(0, 1.5, p) + random.uniform(1, 2.5, p) * scores)
    return _sequenced(abundances, 60 * p * random.lognormal(0, 0.85, n), random)


def _proportions(scores, random):
    """Heavy-tailed log abundances, closed, with the smallest third of the values set to zero."""
    p = scores.shape[1]
    logs = random.normal(0, 1.5, p) + stats.t.ppf(special.ndtr(scores), 6)
    shares = special.softmax(logs, axis=1)
    limits = np.minimum(np.quantile(shares, 1 / 3), np.quantile(shares, 0.8, axis=0))
    shares[shares < limits] = 0
    return shares / shares.sum(axis=1, keepdims=True)


def _sequenced(abundances, depths, random):
    shares = abundances / abundances.sum(axis=1, keepdims=True)
    return random.multinomial(depths.astype(int), shares)


def _negative_binomial_quantiles(levels, means, sizes):
    columns = []
    for level, mean, size in zip(levels.T, means, sizes, strict=True):
        margin = stats.nbinom(size, size / (size + mean))
        columns.append(np.searchsorted(margin.cdf(np.arange(margin.ppf(level.max()) + 1)), level))
    return np.stack(columns, axis=1)


_TABLES = dict(
    zip(MARGINS, [_zero_inflated, _negative_binomial, _log_normal, _proportions], strict=True)
)
