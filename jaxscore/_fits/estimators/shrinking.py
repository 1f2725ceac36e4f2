"""`shrink`, for the estimators that take the shuffled rows as part of their table."""

from typing import Any, NamedTuple

import numpy as np

from jaxscore._core.declare.model import Model
from jaxscore._core.declare.weight import Combination
from jaxscore._matching.inference.sandwich import Errors
from jaxscore._matching.shuffling import Shrink, shrink_remark
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.shuffled_rows import with_shuffled_rows
from jaxscore._montecarlo.wide.averaging import set_up_rounds
from jaxscore._montecarlo.wide.run import Run
from jaxscore._montecarlo.wide.shrinkage import choose_shrink


class Shrunk(NamedTuple):
    """The `table` to fit, its `share` of shuffled rows, and what stands in place of errors."""

    table: Observations
    share: float
    errors: Errors


def shrunk(
    model: Model,
    observed: Observations,
    shrink: Shrink,
    rng: np.random.Generator,
    weight: Any = "auto",
    geometry: str = "auto",
) -> Shrunk:
    """An automatic share is that which suits score matching with `weight`, or its first one."""
    observed.check_support()
    if shrink == "auto":
        weight = weight.components[0] if isinstance(weight, Combination) else weight
        problem, _ = set_up_rounds(model, observed, weight, geometry)
        share = choose_shrink(Run(problem, observed, True, rng), observed, rng)
    else:
        share = float(shrink)
    errors = Errors(remarks=(shrink_remark(shrink, share),))
    return Shrunk(with_shuffled_rows(model, observed, share, rng), share, errors)
