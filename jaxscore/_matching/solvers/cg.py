"""Preconditioned conjugate gradients. W is never formed: a product with it is a pass over rows."""

from typing import NamedTuple

import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._base.progress import progress
from jaxscore._core.engine.problem import Problem
from jaxscore._matching.solvers.kronecker import kronecker_system
from jaxscore._matching.solvers.refinement import refine
from jaxscore._matching.solvers.schwarz import affordable, schwarz_system
from jaxscore._matching.solvers.solution import Solution
from jaxscore._matching.solvers.system import System

MOST_STEPS = 2000
_TOLERANCE, _SINGLE_TOLERANCE = 1e-11, 1e-4
# Schwarz's preconditioner takes fewer steps, but costs as much to build as about p of them.
_MANY_PARTS, _PATIENCE = 64, 2  # the second is in steps for each part
# The first directions hold the largest eigenvalues, which rounding would bring back again and
# again. Keeping this many saves a quarter of the steps on skewed abundances; more save little.
_KEPT_DIRECTIONS = 32


class Run(NamedTuple):
    solution: np.ndarray
    steps: int
    residual: float
    converged: bool


class Iteration:
    """Solves (W + ridge I) x = target, with the cheaper preconditioner for as long as it serves."""

    def __init__(self, problem: Problem, ridge: float) -> None:
        self.problem, self.ridge = problem, ridge
        cheap = kronecker_system(problem, ridge) if problem.model.dim >= _MANY_PARTS else None
        self.system = cheap or schwarz_system(problem, ridge)
        self.can_improve = cheap is not None and affordable(problem)

    def solve(self, target: np.ndarray, most: int = MOST_STEPS) -> Run:
        tolerance = _SINGLE_TOLERANCE if self.problem.single else _TOLERANCE
        steps = min(most, _PATIENCE * self.problem.model.dim) if self.can_improve else most
        run = conjugate_gradients(self.system, self.ridge, target, tolerance, steps)
        if run.converged or run.steps == most or not self.can_improve:
            return run
        self.system = schwarz_system(self.problem, self.ridge)._replace(times=self.system.times)
        self.can_improve = False
        again = self.solve(target, most - run.steps)
        return again._replace(steps=run.steps + again.steps)


def solve_cg(problem: Problem, ridge: float, max_steps: int | None) -> Solution:
    problem, most = problem.keeping(), max_steps or MOST_STEPS
    iteration = Iteration(problem, ridge)
    runs: list[Run] = []

    def solve(target: np.ndarray) -> np.ndarray:
        left = most - sum(run.steps for run in runs)
        runs.append(iteration.solve(target, left))
        return runs[-1].solution

    if problem.single:
        theta, converged, warnings = refine(problem, ridge, solve, iteration.system.scale)
    else:
        theta, converged, warnings = solve(-problem.gradient(problem.origin)), True, ()
    steps = sum(run.steps for run in runs)
    if not runs[-1].converged:
        converged, warnings = False, (*warnings, describe_failure(steps, runs[-1].residual))
    return Solution(theta, "cg", converged, steps, warnings=warnings, is_matrix_free=True)


def describe_failure(steps: int, residual: float) -> Message:
    return Message(
        Kind.NOT_CONVERGED,
        f"Conjugate gradients did not converge in {steps} steps (relative residual "
        f"{residual:.0e}), so the result is not to be trusted. W is singular or nearly so.",
        Phrase("pass {ridge=}"),
        "pool rare parts",
        Phrase("raise {max_steps}"),
        Phrase('use {solver="direct"}'),
    )


def conjugate_gradients(
    system: System, ridge: float, target: np.ndarray, tolerance: float, most: int
) -> Run:
    """With the Polak-Ribière update, which tolerates float32 rounding."""
    times, improve, scale = system
    size = _norm(scale * target) or 1.0
    x, residual = np.zeros_like(target), target
    direction, previous, overlap = x, residual, 1.0
    kept, kept_products = np.zeros((2, _KEPT_DIRECTIONS, len(target)))
    with progress("Conjugate gradients") as bar:
        for step in range(most + 1):
            error = _norm(scale * residual) / size
            if error <= tolerance or step == most:
                break
            improved = improve(residual)
            direction = improved + _dot(improved, residual - previous) / overlap * direction
            direction = _made_conjugate(direction, kept[:step], kept_products[:step])
            previous, overlap = residual, _dot(improved, residual)
            product = times(direction) + ridge * direction
            curvature = _dot(direction, product)
            if not curvature > 1e-15 * _norm(direction / scale) ** 2:  # W is flat this way
                break
            if step < _KEPT_DIRECTIONS:
                kept[step], kept_products[step] = direction / curvature, product
            length = _dot(direction, residual) / curvature
            x, residual = x + length * direction, residual - length * product
            bar.set_postfix_str(f"residual {error:.0e}", refresh=False)
            bar.update()
    return Run(x, step, error, error <= tolerance)


def _made_conjugate(direction: np.ndarray, kept: np.ndarray, products: np.ndarray) -> np.ndarray:
    """v - Σ (v'W p) p / (p'W p), given each p / (p'W p) and each W p."""
    return direction - np.einsum("k,kq->q", np.einsum("kq,q->k", products, direction), kept)


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    # Not `@`: BLAS threads keep spinning after a call, and halve the speed of the next product.
    return float((a * b).sum())


def _norm(a: np.ndarray) -> float:
    return _dot(a, a) ** 0.5
