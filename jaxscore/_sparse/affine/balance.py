"""A log-ratio metric in which a few abundant parts do not drown the edges among all the others.

Moving log u_j by 1 moves every other log, through the closure, by -u_j. So the derivative in an
abundant part is mostly a sum over all the other parts. Its noise, and any misfit of the model,
then reach the score of every pair alike. Any constant weights e_j on the derivatives give a valid
objective, and these keep e_j p E[u_j²] small.
"""

import dataclasses

import jax
import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._core.engine.criterion import Arrays, Criterion
from jaxscore._core.engine.points import Points
from jaxscore._core.engine.problem import Problem
from jaxscore._core.geometry.metrics import GEOMETRIES, _Clr

_MOST_SPILL = 0.05  # of e_j p E[u_j²]; simulated networks were recovered worse with more


@dataclasses.dataclass(frozen=True)
class BalancedClr(_Clr):
    e: tuple[float, ...]

    def diagonal(self, p: int) -> np.ndarray:
        return np.sqrt(self.e)


def balanced(problem: Problem) -> tuple[Problem, list[str]]:
    """The problem in that metric if zeros put it in clr, and a remark if so."""
    criterion = problem.criterion
    if criterion.geometry is not GEOMETRIES["clr"] or not problem.summary.rows_with_zero:
        return problem, []
    spill = problem.model.dim * problem.mean(_squared_shares, criterion.light_cost, problem.origin)
    e = _MOST_SPILL / np.maximum(spill, _MOST_SPILL)
    if e.min() == 1:
        return problem, []
    criterion = dataclasses.replace(criterion, geometry=BalancedClr(tuple(e.tolist())))
    remark = Message(
        Kind.REMARK,
        f"The derivatives in the {(e < 1).sum()} most abundant parts count for less, so that they "
        "do not hide the other parts' edges.",
        Phrase("to count all alike, pass {geometry='clr'}"),
    )
    return problem.but(rows=problem.rows.but(criterion=criterion).keeping(False)), [remark]


def _squared_shares(criterion: Criterion, points: Points, arrays: Arrays) -> jax.Array:
    return points.sample_weight @ jax.vmap(criterion.geometry.z)(points.x) ** 4
