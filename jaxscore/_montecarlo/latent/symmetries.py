"""The directions in which a Monte Carlo estimate could move and leave the density as it is."""

import numpy as np

from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, starting_at
from jaxscore._matching.inference.sandwich import Errors
from jaxscore._matching.setup.problems import checked_problem, in_geometry
from jaxscore._matching.solvers.flatness import symmetries
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Root


def with_flat_directions(root: Root, model: Model, observed: Observations) -> Errors:
    """The errors of `root`, able to tell which functions of θ are identified.

    The rounds know those directions only where they drew, and the estimate is an average. If the
    model has too few of them, the rows hide the others, and no more is claimed.
    """
    errors, theta = root.errors, root.solution.theta
    if errors.identified is None or errors.identified.flat is not None:
        return errors
    assert errors.rank is not None
    model, count = starting_at(model, arrays_at(model, theta)), len(theta) - errors.rank
    guesses = observed.filled, np.arange(len(observed.values)), observed.weights
    try:
        rows, summary = observed.rows_of(model, *guesses)
        rows = in_geometry(rows, "auto" if model.on == "sphere" else "clr")
        flat = symmetries(checked_problem(model, rows, summary), theta, count)
    except ValueError:  # the log-density has no gradient at a guess
        flat = None
    return errors._replace(identified=flat and errors.identified._replace(flat=flat))
