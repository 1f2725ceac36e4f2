"""A model, a geometry, a weight and data, as the means that solvers ask for. All are in NumPy."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxscore._base.data.summary import Summary
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, starting_theta
from jaxscore._core.declare.weight import Combination, Weight
from jaxscore._core.engine import combining, hosts, objective
from jaxscore._core.engine.compiling import Kernel
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.gram import join_tiles, with_gram
from jaxscore._core.engine.labels import label_parameters
from jaxscore._core.engine.memory import Cost
from jaxscore._core.engine.points import FLOORS
from jaxscore._core.engine.rows import Rows

# A term has a limit at zero if raising the floor to here leaves it alone.
RAISED_FLOOR = 1e-40

_FEW_PARAMETERS = 32  # up to here, compiling one kernel more costs more than a Gram matrix
_HESSIAN_ROWS = 16  # taken in one pass, so that one compiled kernel serves any size


class Tail(NamedTuple):
    """This host's rows with the largest terms, largest first, and the index of that tail."""

    rows: tuple[int, ...] = ()
    tail_index: float = np.inf


class Usage(NamedTuple):
    """How many rows inform the fit, how many of those have tied zeros, and the sum of w."""

    n_used: int
    used_with_tied_zeros: int
    weight_sum: float
    tail: Tail = Tail()


@dataclasses.dataclass(frozen=True)
class Problem:
    """`single` asks for the products with W in float32. Gradients are always in float64.

    W itself is in `matrix`, and the variance of the scores in `variance`.

    With a `combination`, the rows have its first weight, and `others` the rest. The gradient and
    the scores are the first's, until a solve has found the `mixing`.
    """

    model: Model
    rows: Rows
    summary: Summary
    usage: Usage
    single: bool = False
    combination: Combination | None = None
    others: combining.Others = ()
    mixing: combining.Mixing | None = None

    @property
    def weight(self) -> Weight:
        return self.combination or self.rows.weight

    @property
    def geometry_name(self) -> str:
        """That of the scalar weights, if there are any, since the others bring their own."""
        geometries = [self.criterion.geometry, *(static.function for static, _ in self.others)]
        return min(geometries, key=lambda geometry: geometry.is_own).name

    def of_each_weight(self) -> list["Problem"]:
        first = self.but(combination=None, others=(), mixing=None)
        return [
            first,
            *(
                first.but(rows=self.rows.under(weight, static.function))
                for static, weight in self.others
            ),
        ]

    @property
    def criterion(self) -> Criterion:
        return self.rows.criterion

    @property
    def size(self) -> int:
        return self.criterion.spec.layout.size

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        """The names of the free parameters, with part names where the data have them."""
        return label_parameters(self.criterion, self.rows.dataset.parts)

    @property
    def origin(self) -> np.ndarray:
        """The point at which W and d are taken."""
        affine = self.criterion.structure.affine
        return np.zeros(self.size) if affine else starting_theta(self.model)

    @property
    def weight_unit(self) -> float:
        """The mean weight. Dividing by it keeps float32 in range."""
        return self.usage.weight_sum / self.summary.n or 1.0

    @functools.cached_property
    def single_rows(self) -> Rows:
        """The rows in float32."""
        kept: Any = None if self.rows.kept is None else []
        return self.rows.but(floor=FLOORS["float32"], unit=self.weight_unit, kept=kept)

    def but(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, **changes)

    def keeping(self) -> "Problem":
        """The same problem, for a solver that makes many passes over the rows."""
        return self.but(rows=self.rows.keeping(many_passes=True))

    def weighted(self, sample_weight: np.ndarray) -> "Problem":
        """The problem with other sample weights, such as those that leave out a fold."""
        dataset = dataclasses.replace(self.rows.dataset, sample_weight=sample_weight)
        summary = self.summary._replace(total_weight=float(hosts.add_up(sample_weight.sum())))
        return self.but(rows=self.rows.but(dataset=dataset), summary=summary, mixing=None)

    def mean(
        self, kernel: Kernel, cost: Cost, theta: np.ndarray, *more: Any, **options: Any
    ) -> Any:
        """The weighted mean over rows of a kernel at `theta`."""
        sums = self.rows.total(kernel, cost, arrays_at(self.model, theta), *more, **options)
        return jax.tree.map(lambda x: x / self.summary.total_weight, sums)

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, float, np.ndarray]:
        """J, its standard error, and ∇J."""
        cost = self.criterion.value_cost
        value, squares, gradient = self.mean(objective.value_and_gradient, cost, theta)
        variance = squares / self.summary.total_weight - value**2 / self.summary.n
        return value, np.sqrt(max(variance, 0)), gradient

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        """∇J, which is Wθ - d for an affine model."""
        if self.mixing is not None:
            _, whitener, matrix = self.mixing
            return matrix @ self.joint_terms(theta, whitener, 1.0)[0][: matrix.shape[1]]
        if self.size <= _FEW_PARAMETERS and self.others:  # the mixing needs this kernel anyway
            return self.joint_terms(theta, np.eye(self.size), 1.0)[0][: self.size]
        if self.size <= _FEW_PARAMETERS:  # the sandwich needs this kernel anyway
            kernel = with_gram(objective.mapped_scores)
            return self.mean(kernel, self.criterion.gram_cost, theta, np.ones(self.size))[0]
        return self.mean(objective.gradient, self.criterion.gradient_cost, theta, label="Gradient")

    def joint_terms(
        self, theta: np.ndarray, whitener: np.ndarray, power: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean of `combining.terms`, and of their outer products."""
        means, tiles = self.mean(
            with_gram(combining.terms), self.joint_cost, theta, self.others, whitener, power
        )
        return means, join_tiles(tiles)

    @property
    def joint_cost(self) -> Cost:
        """Of a kernel that takes the scores under every weight."""
        criteria = [problem.criterion for problem in self.of_each_weight()]
        return Cost(sum(criterion.gram_cost.numbers for criterion in criteria))

    def hessian(self, theta: np.ndarray) -> np.ndarray:
        """∇²J, which is W for an affine model."""
        passes, cost = -(-self.size // _HESSIAN_ROWS), self.criterion.gradient_cost
        steps = np.eye(passes * _HESSIAN_ROWS, self.size).reshape(passes, -1, self.size)
        rows = [self.mean(objective.hessian_times, cost, theta, some) for some in steps]
        hessian = np.concatenate(rows)[: self.size]
        return (hessian + hessian.T) / 2
