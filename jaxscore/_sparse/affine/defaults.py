"""What a lasso path penalises, how strongly, and how far it goes, unless the user says."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxscore._base.errors import BadArgument, Kind, Message
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import per_parameter, spec_of
from jaxscore._core.engine.problem import Problem
from jaxscore._sparse.path.refits import FEWEST_ROWS

# The active set costs the cube of its size, and a graph with more edges is no longer read.
_FEW_ENTRIES, _MANY_ENTRIES = 500, 2000

_MOST_L2 = 0.02  # of an entry's information: enough to bound the objective when q is above n


def penalty_factors(model: Model, penalised: Mapping[str, Any] | None) -> np.ndarray:
    """The factor on λ for each entry of θ: by default 1 off the diagonal of a symmetric matrix."""
    if penalised is not None:
        factors = per_parameter(model, "penalised", penalised)
    else:
        bases = [block.moving for block in spec_of(model).layout.blocks]
        mirrored = [b.entries[:, 0] != b.entries[:, b.copies - 1] for b in bases]
        factors = np.concatenate(mirrored).astype(float)
    if not factors.any():
        raise BadArgument(
            "No free parameter is penalised. By default only the off-diagonal entries of "
            'Symmetric matrices are: choose others with penalised={"b": True}, for instance.'
        )
    return factors


def few_rows(n: int) -> list[Message]:
    warning = Message(
        Kind.SMALL_SAMPLE,
        f"{n} rows are too few to select entries: with fewer than {FEWEST_ROWS}, which ones are "
        "chosen is mostly chance.",
        "add samples",
    )
    return [warning] if n < FEWEST_ROWS else []


def default_l2(problem: Problem) -> float:
    return _MOST_L2 * min(1, problem.size / problem.usage.n_used)


def default_size(factors: np.ndarray) -> int:
    """How many penalised entries the densest fit has."""
    return int(np.clip(np.count_nonzero(factors) // 4, _FEW_ENTRIES, _MANY_ENTRIES))
