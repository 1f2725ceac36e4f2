"""Each row's score under the hypothesis that some columns of the design have no effect.

The fit leaves those columns out, so the scores know nothing of them and can be rearranged against
them. They have mean zero whatever a row's total, its limits and the other terms.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.data.kinds import Reading
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import combining, matrix
from jaxscore._matching.setup.inputs import Inputs, open_problem
from jaxscore._matching.setup.weighting import set_up_and_solve
from jaxscore._matching.solvers.choice import Settings
from jaxscore._montecarlo.latent.averaging import average_posteriors
from jaxscore._montecarlo.latent.observations import Observations, observe
from jaxscore._montecarlo.latent.rounds import Budget, invert
from jaxscore._montecarlo.likelihood.maximum import climb
from jaxscore._regression.normal import fit_normal
from jaxscore._regression.study import Study
from jaxscore._regression.varying import Varying, centred_normal, effect_name

# In standard errors. The test removes what is left of the nuisance, so a rough fit serves.
_BUDGET = Budget(tolerance=0.2)


class Scores(NamedTuple):
    """`influence` is what each row says of a change in the free coordinates that vary."""

    values: np.ndarray
    influence: np.ndarray
    converged: bool


def observe_study(
    model: Model, study: Study, chunk_size: Any = None, devices: Any = None
) -> Observations:
    inputs = study.inputs(chunk_size, devices)
    return observe(model, inputs, Reading(study.kind == "counts"), open_problem)


def normal_scores(study: Study, tested: tuple[int, ...]) -> Scores:
    """For the default model they are the expected residuals of the centred log-ratios."""
    design = np.delete(study.design.with_intercept, np.add(tested, 1), axis=1)
    inputs = Inputs(study.table, study.sample_weight, None, None, None, None)
    model = centred_normal(study.table.values.shape[1])
    fit = fit_normal(observe(model, inputs, Reading(study.kind == "counts")), design)
    k, p = fit.coefficients.shape
    of_a_row = np.einsum("aiaj->ij", fit.information.reshape(k, p, k, p)) / k
    influence = np.linalg.solve(of_a_row, fit.K @ fit.residuals.T).T
    return Scores(fit.residuals, influence[:, :-1], fit.converged)


def declared_scores(
    model: Model,
    study: Study,
    tested: tuple[int, ...],
    varying: np.ndarray,
    weighting: tuple[Any, str] | None,
    rng: np.random.Generator,
) -> Scores:
    """The terms of the estimator's own equation, for the entries `varying` of θ.

    `weighting` is the weight and the geometry, or None for the likelihood.
    """
    linear = model.log_density
    assert isinstance(linear, Varying)
    dropped = [effect_name(name, linear.columns[c]) for name in linear.names for c in tested]
    model = model.fix(**dict.fromkeys(dropped, 0))
    if weighting is None:
        root, scores_at_top, *_ = climb(model, observe_study(model, study), None, 0.0, _BUDGET, rng)
        solution, jacobian = root.solution, root.jacobian
        scores = scores_at_top()
    elif study.kind in ("counts", "censored"):
        observed = observe_study(model, study)
        _, root, _, scores = average_posteriors(model, observed, *weighting, _BUDGET, rng)
        solution, jacobian = root.solution, root.jacobian
    else:
        rows, summary = open_problem(model, study.inputs())
        problem, solution, _ = set_up_and_solve(
            model, rows, summary, *weighting, Settings(stderr=False)
        )
        arrays, cost = arrays_at(problem.model, solution.theta), problem.joint_cost
        weighted = np.hstack(
            list(problem.rows.each(combining.scores, cost, arrays, problem.mixing))
        )
        scores = (weighted / rows.sample_weights()).T
        jacobian = matrix.whole(problem, solution.theta)[0]
    # The effects come last in θ, so holding some has not moved the entries that vary.
    scores, inverse = scores[:, varying], invert(jacobian[np.ix_(varying, varying)])[0]
    return Scores(scores, scores @ inverse.T, solution.converged)
