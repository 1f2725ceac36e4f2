"""Whether float32 gives the results of float64 on this device, and those the closed form's."""

import sys
import warnings

import numpy as np
from common import abundances, dirichlet_rows, in_turns, pairwise, print_table, start

import jaxscore as js

CAP = 0.05
MOST_GAP = 0.01  # of a standard error, in an estimate or in that error: what `fit` promises


def gaps(estimate, stderr, exact):
    errors = np.sqrt(exact.cov.diagonal())
    return (np.abs([estimate - exact.theta, stderr - errors]) / errors).max(axis=1).tolist()


def compare(n, p, skewed):
    """Rows of the table: what stands beside float64, its two gaps, and its time over float64's."""
    alpha = abundances(p, skewed)
    model, u = pairwise(alpha), dirichlet_rows(alpha, n)
    u[u < 1e-6] = 0
    weight, kind = js.weights.minimum(CAP), "log-normal" if skewed else "even"

    def fit(precision):
        return js.fit(model, u, weight=weight, precision=precision)

    double, single = fit("float64"), fit("float32")
    slow, fast = in_turns([lambda: fit("float64").theta, lambda: fit("float32").theta], 2)
    gave_up = any("formed again" in note for note in single.notes)
    name = "float32, with W formed again in float64" if gave_up else "float32"
    yield [name, kind, *gaps(single.theta, np.sqrt(single.cov.diagonal()), double), fast / slow]
    closed = js.reference.hybrid(u, alpha - 1, cap=CAP)
    yield ["`reference`, on the host", kind, *gaps(closed.estimate, closed.stderr, double), ""]


def check(quick):
    """Print the table, and say whether every gap is small."""
    n, p = (1000, 8) if quick else (10_000, 50)
    with warnings.catch_warnings(action="ignore", category=js.FitWarning):
        rows = [row for skewed in (False, True) for row in compare(n, p, skewed)]
    agree = [bool(np.max(row[2:4]) <= MOST_GAP) for row in rows]
    header = [
        f"Beside float64, n = {n}, p = {p}",
        "Abundances",
        "Gap in estimates",
        "Gap in errors",
    ]
    print_table(
        [*header, "Time", "Agrees"],
        [[*row, "yes" if agrees else "NO"] for row, agrees in zip(rows, agree, strict=True)],
    )
    return all(agree)


if __name__ == "__main__":
    sys.exit(not check(start(__doc__).quick))
