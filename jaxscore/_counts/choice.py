"""Whether to fit counts by their factorial moments, and the fit if so."""

from typing import Any

import jax
import numpy as np
from scipy.linalg import eigh

from jaxscore._core.declare.model import Model
from jaxscore._core.engine import matrix
from jaxscore._core.engine.problem import Problem
from jaxscore._data.counts import check_counts
from jaxscore._matching.counts.equations import moment_equations
from jaxscore._matching.counts.expansion import NoMoments
from jaxscore._matching.counts.solve import solve_moments
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.setup.weighting import is_auto
from jaxscore._matching.solvers.solution import Solution

# The moments take the counting noise out of the W of the observed proportions. What they leave is
# well determined if it is nearly all of that W, or is large beside its own error, of order 1 / √n.
_NEARLY_ALL, _MANY_ERRORS = 0.9, 25


def by_moments(
    model: Model, inputs: Inputs, method: str, weight: Any, geometry: str
) -> tuple[Problem, Solution, np.ndarray, list[str]] | None:
    """What `report` needs, or None if the posterior is asked for or is the better choice."""
    if method == "posterior" or getattr(model, "on", None) == "sphere":
        return None
    rows, summary = open_problem(model, inputs)
    check_counts(rows.dataset, summary)
    # Draws are made on one host, so with several there is no choice.
    is_asked_for = method == "moments" or jax.process_count() > 1
    try:
        equations = moment_equations(model, rows, summary, weight, geometry)
        solution, cov, W = solve_moments(equations)
    except ValueError as error:
        if is_asked_for or not (isinstance(error, NoMoments) or is_auto(weight)):
            raise
        return None
    if is_asked_for or not is_auto(weight) or _is_well_determined(equations.problem, W):
        return equations.problem, solution, cov, equations.warnings
    return None


def _is_well_determined(problem: Problem, W: np.ndarray) -> bool:
    observed = matrix.whole(problem, problem.origin)[0]
    try:
        least = eigh(W, observed, eigvals_only=True, subset_by_index=[0, 0])[0]
    except np.linalg.LinAlgError:
        return False
    return bool(least > min(_NEARLY_ALL, _MANY_ERRORS / np.sqrt(problem.usage.n_used)))
