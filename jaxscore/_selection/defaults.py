"""What a lasso path penalises, how strongly, and how far it goes, unless the user says."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxscore._declare.model import Model
from jaxscore._declare.parameters import per_parameter, spec_of
from jaxscore._engine.problem import Problem
from jaxscore._solvers.direct import available_bytes, matrix_bytes

# The active set costs the cube of its size, and a graph with more edges is no longer read.
_FEW_ENTRIES, _MANY_ENTRIES = 500, 2000
_MOST_L2 = 0.02  # of the diagonal of W: enough to bound the objective when q is above n


def penalty_factors(model: Model, penalised: Mapping[str, Any] | None) -> np.ndarray:
    """The factor on λ for each entry of θ: by default 1 off the diagonal of a symmetric matrix."""
    if penalised is not None:
        factors = per_parameter(model, "penalised", penalised)
    else:
        bases = [block.moving for block in spec_of(model).layout.blocks]
        mirrored = [b.entries[:, 0] != b.entries[:, b.copies - 1] for b in bases]
        factors = np.concatenate(mirrored).astype(float)
    if not factors.any():
        raise ValueError(
            "No free parameter is penalised. By default only the off-diagonal entries of Symmetric "
            'matrices are: choose others with penalised={"b": True}, for instance.'
        )
    return factors


def default_l2(problem: Problem) -> float:
    return _MOST_L2 * min(1, problem.size / problem.usage.n_used)


def default_size(factors: np.ndarray) -> int:
    """How many penalised entries the densest fit has."""
    return int(np.clip(np.count_nonzero(factors) // 4, _FEW_ENTRIES, _MANY_ENTRIES))


def check_size(q: int, device: Any) -> None:
    needed = matrix_bytes(q, with_covariance=False)
    if needed > available_bytes(device):
        raise ValueError(
            f"fit_path forms W, which for {q} parameters needs {needed / 1e9:.0f} GB of memory. "
            'Pool rare parts with select_parts, or use fit with ridge= and solver="cg".'
        )
