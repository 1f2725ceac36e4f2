"""Scoring a model by its likelihood on rows that it was not fitted to."""

from typing import Any

import numpy as np

from jaxscore._base.progress import progress
from jaxscore._base.randomness import generator
from jaxscore._core.declare.model import Model
from jaxscore._likelihood.maximum import climb
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Budget
from jaxscore._montecarlo.likelihood.fitted import Fitted

# A Monte Carlo error of this many standard errors costs a twenty-fifth of what sampling does.
_BUDGET = Budget(tolerance=0.2)


def held_out_likelihood(
    name: str, model: Model, observed: Observations, fold_of: np.ndarray, ridge: float, key: Any
) -> tuple[np.ndarray, list[str]]:
    """Each row's log-likelihood under the fit to the other folds, and any warnings."""
    values, init, rng = np.zeros(len(fold_of)), None, generator(key)
    warnings: list[str] = []
    observed.check_support()
    with progress(f"Cross-validating {name}", fold_of.max() + 1, "fold") as bar:
        for fold in range(fold_of.max() + 1):
            found = climb(model, observed.subset(fold_of != fold), init, ridge, _BUDGET, rng)
            init = model.unpack(found.root.solution.theta)  # the next fold's maximum is near
            test = observed.subset(fold_of == fold)
            values[fold_of == fold] = Fitted(model, init).log_likelihood(test, key)
            warnings += found.warnings
            bar.update()
    return values, warnings
