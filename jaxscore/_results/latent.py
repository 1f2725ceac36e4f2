"""From the root of a Monte Carlo equation to a `Fit`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxscore._core.engine.problem import Problem, Usage
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Root
from jaxscore._results.fit import Fit
from jaxscore._results.reporting import report


def report_latent(
    problem: Problem,
    observed: Observations,
    root: Root,
    warnings: Sequence[str],
    remarks: Sequence[str] = (),
    **fields: Any,
) -> Fit:
    """`problem` gives the model, the weight and the geometry, and `observed` the rows."""
    rows = problem.rows.but(dataset=observed.rows.dataset, n=observed.rows.n)
    usage = Usage(int(np.count_nonzero(observed.weights)), 0, problem.usage.weight_sum)
    return report(
        dataclasses.replace(problem, rows=rows, summary=observed.summary, usage=usage),
        root.solution,
        root.cov,
        warnings,
        [*observed.remarks, *remarks],
        observed=observed.kind,
        monte_carlo_error=root.error,
        **fields,
    )
