"""A model, a geometry, a weight and data, as the means that solvers ask for. All are in NumPy."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxscore._data.survey import Survey
from jaxscore._declare.model import Model
from jaxscore._engine import curvature, hosts, objective
from jaxscore._engine.audit import RAISED_FLOOR, Audit
from jaxscore._engine.compiling import Kernel
from jaxscore._engine.gram import join_tiles, with_gram
from jaxscore._engine.labels import label_parameters
from jaxscore._engine.memory import Cost
from jaxscore._engine.points import FLOORS
from jaxscore._engine.program import Program
from jaxscore._engine.rows import Rows

_FEW_PARAMETERS = 32


class Diagonal(NamedTuple):
    """The diagonal of W, and where it is nothing but rounding error or the floor under zeros."""

    values: np.ndarray
    vanishing: np.ndarray


@dataclasses.dataclass(frozen=True)
class Problem:
    """`single` asks for the products with W in float32. Gradients are always in float64."""

    model: Model
    rows: Rows
    survey: Survey
    audit: Audit
    single: bool = False

    @property
    def program(self) -> Program:
        return self.rows.program

    @property
    def size(self) -> int:
        return self.program.form.layout.size

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        """The names of the free parameters, with part names where the data have them."""
        return label_parameters(self.program, self.rows.dataset.parts)

    @property
    def origin(self) -> np.ndarray:
        """The point at which W and d are taken."""
        return np.zeros(self.size) if self.program.structure.affine else self.model._start()

    def but(self, **changes: Any) -> "Problem":
        return dataclasses.replace(self, **changes)

    def keeping(self) -> "Problem":
        """The same problem, for a solver that makes many passes over the rows."""
        return self.but(rows=self.rows.keeping(many_passes=True))

    def weighted(self, mass: np.ndarray) -> "Problem":
        """The problem with other sample weights, such as those that leave out a fold."""
        rows = self.rows.but(dataset=dataclasses.replace(self.rows.dataset, mass=mass))
        return self.but(
            rows=rows, survey=self.survey._replace(mass=float(hosts.add_up(mass.sum())))
        )

    def mean(
        self, kernel: Kernel, cost: Cost, theta: np.ndarray, *more: Any, **options: Any
    ) -> Any:
        sums = self.rows.total(kernel, cost, self.model._arrays(theta), *more, **options)
        return jax.tree.map(lambda x: x / self.survey.mass, sums)

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, float, np.ndarray]:
        """J, its standard error, and ∇J."""
        value, squares, gradient = self.mean(
            objective.value_and_gradient, self.program.value_cost, theta
        )
        variance = squares / self.survey.mass - value**2 / self.survey.n
        return value, np.sqrt(max(variance, 0)), gradient

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        """∇J, which is Wθ - d for an affine model."""
        if self.size <= _FEW_PARAMETERS:  # share the sandwich's kernel: one fewer to compile
            return self.mean(
                with_gram(objective.mapped_scores),
                self.program.gram_cost,
                theta,
                np.ones(self.size),
            )[0]
        return self.mean(objective.gradient, self.program.bend_cost, theta, label="Gradient")

    def hessian(self, theta: np.ndarray) -> np.ndarray:
        steps = np.eye(-(-self.size // 16) * 16, self.size).reshape(-1, 16, self.size)
        rows = [self.mean(objective.hessian_times, self.program.bend_cost, theta, s) for s in steps]
        hessian = np.concatenate(rows)[: self.size]
        return (hessian + hessian.T) / 2

    def matrix(self, theta: np.ndarray) -> tuple[np.ndarray, Diagonal]:
        """W, which for a model that is not affine is the Gauss-Newton matrix at `theta`."""
        pieces, unit = self._product(curvature.pieces, self.program.gram_cost, theta, label="W")
        W = curvature.assemble(self.program, pieces)
        W *= unit
        factors = unit * np.concatenate([tile.diagonal() for tile in pieces.factors])
        return W, self._diagonal(W.diagonal() - factors, factors, theta, exact=not self.single)

    def diagonal(self, theta: np.ndarray) -> Diagonal:
        return self._diagonal(*self._diagonal_parts(theta), theta, exact=True)

    def times(self, vector: np.ndarray) -> np.ndarray:
        """W times `vector`."""
        size = np.abs(vector).max() or 1.0  # keeps float32 in range
        step = self.program.form.layout.push(vector / size)
        product, unit = self._product(curvature.times, self.program.light_cost, self.origin, step)
        return product * (unit * size)

    def score_variance(self, theta: np.ndarray, by: np.ndarray) -> np.ndarray:
        """The variance of ∇J, after scaling by the vector or multiplying by the matrix `by`."""
        size = np.sqrt(self.weight_unit) if self.single else 1.0
        by = (by / size).astype(np.float32 if self.single and _fits_single(by / size) else float)
        arguments = self.model._arrays(theta), by
        return size**2 * self.variance(objective.mapped_scores, self.program.gram_cost, *arguments)

    def variance(self, shares: Kernel, cost: Cost, *arguments: Any) -> np.ndarray:
        """The variance of the mean of a kernel's (k, rows) results, over rows or over groups."""
        if self.rows.dataset.groups is None:
            total, tiles = self.rows.total(with_gram(shares), cost, *arguments, label="Errors")
            gram, count = join_tiles(tiles), self.survey.n
        else:
            sums = self.group_sums(self.rows.each(shares, cost, *arguments))
            total, gram, count = hosts.add_up((sums.sum(axis=0), sums.T @ sums, len(sums)))
        gram -= np.outer(total, total / count)  # only a ridge leaves the scores a mean
        gram /= self.survey.mass**2
        return gram

    def group_sums(self, chunks: Any) -> np.ndarray:
        """Per-row results, given in chunks with the rows last, summed over each group."""
        assert self.rows.dataset.groups is not None
        labels, codes = np.unique(self.rows.dataset.groups, return_inverse=True)
        sums, start = None, 0
        for chunk in chunks:
            sums = np.zeros((len(labels), len(chunk))) if sums is None else sums
            np.add.at(sums, codes[start : start + chunk.shape[1]], chunk.T)
            start += chunk.shape[1]
        return np.asarray(sums)

    @property
    def weight_unit(self) -> float:
        """The mean weight. Dividing by it keeps float32 in range."""
        return self.audit.weight_sum / self.survey.n or 1.0

    @functools.cached_property
    def _single_rows(self) -> Rows:
        kept: Any = None if self.rows.kept is None else []
        return self.rows.but(floor=FLOORS["float32"], unit=self.weight_unit, kept=kept)

    def _product(
        self, kernel: Kernel, cost: Cost, theta: np.ndarray, *more: Any, **options: Any
    ) -> Any:
        """A sum in the precision of products, and what turns it into a mean."""
        arguments = (self.model._arrays(theta), *more)
        if not self.single:
            return self.rows.total(kernel, cost, *arguments, **options), 1 / self.survey.mass
        sums = self._single_rows.total(
            kernel, cost, *jax.tree.map(np.float32, arguments), **options
        )
        return sums, self.weight_unit / self.survey.mass

    def _diagonal_parts(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.mean(curvature.diagonal, self.program.row_cost, theta, label="Scales")

    def _diagonal(
        self, plain: np.ndarray, factors: np.ndarray, theta: np.ndarray, exact: bool
    ) -> Diagonal:
        values = plain + factors
        if not np.isfinite(values).all():
            name = self.labels[np.flatnonzero(~np.isfinite(values))[0]]
            raise ValueError(
                f"The term of {name} overflows on these data. Rescale it in log_density."
            )
        if not exact and (values <= np.maximum(1e-5 * plain, 1e-12 * values.max())).any():
            return Diagonal(values, self.diagonal(theta).vanishing)
        vanishing = values <= 1e-12 * np.abs(plain)
        if self.survey.rows_with_zero and (values < 1e-20 * values.max())[~vanishing].any():
            raised = self.but(rows=self.rows.but(floor=RAISED_FLOOR))._diagonal_parts(theta)
            vanishing |= values < sum(raised) / 2
        return Diagonal(values, vanishing)


def _fits_single(values: np.ndarray) -> bool:
    return bool(np.abs(values).max() < np.finfo(np.float32).max)
