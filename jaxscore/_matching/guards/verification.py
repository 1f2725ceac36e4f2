"""Whether integration by parts held among these rows, at this estimate."""

from typing import Any

import numpy as np

from jaxscore._base.data.dataset import Batch
from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._base.messages import listing
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.engine import curvature, hosts
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.problem import Problem
from jaxscore._core.geometry.moves import describe
from jaxscore._matching.guards.breaks import Break, find_break, has_edge
from jaxscore._matching.guards.differences import unfaithful_order
from jaxscore._matching.guards.flux import Flux
from jaxscore._matching.guards.lines import lines_through
from jaxscore._matching.guards.probe import random_step
from jaxscore._matching.guards.smoothness import is_surely_smooth
from jaxscore._matching.guards.soundness import DECLARE_SUPPORT, edge_warning, singular_near

_ROUGH = 1e-3  # a statistic's fourth difference over its range, across a break that it has

_UNFAITHFUL = {
    1: Message(
        Kind.KINK,
        "The derivatives that JAX gives for log_density are not those of its values, so the "
        "estimate is not that of this density.",
        "look for stop_gradient, a custom rule that is only approximate, or rounding to many "
        "small steps",
    ),
    2: Message(
        Kind.KINK,
        "log_density has many small kinks in terms with free parameters, as jnp.interp and a "
        "network of relu give, or a custom rule with a wrong second derivative. The objective "
        "misses their curvature, so the estimate is biased.",
        "use smooth pieces (a cubic spline, softplus)",
        Phrase("use {fit_likelihood}"),
    ),
}


def check_estimate(
    problem: Problem,
    theta: np.ndarray,
    inverse: np.ndarray | None = None,
    cov: np.ndarray | None = None,
) -> list[Message]:
    """A warning of the worst break, or a remark on an edge that does no harm.

    The check is keener with `inverse`, that of the objective's Hessian or of its diagonal, and
    keenest with `cov` too, the covariance of `theta`.
    """
    if is_surely_smooth(problem.criterion.spec):
        return []
    arrays = arrays_at(problem.model, theta)
    found, ends = None, False
    if len(problem.rows.dataset.sample.rows):  # a host may have no rows
        with np.errstate(all="ignore"):
            flux = _flux(problem, arrays, *_direction(problem.size, inverse, cov))
            found, ends = _warning(flux), has_edge(flux)
    warning = hosts.first(found)
    if hosts.add_up(int(ends)) and not warning:
        return [Message(Kind.REMARK, "log_density is -inf on part of the domain.", DECLARE_SUPPORT)]
    return [warning] if warning else []


def check_objective(problem: Problem, theta: np.ndarray) -> list[Message]:
    """Warnings about the objective's value, which takes in the held terms too."""
    if is_surely_smooth(problem.criterion.spec):
        return []
    worst = None
    if len(problem.rows.dataset.sample.rows):
        with np.errstate(all="ignore"):
            worst = find_break(_flux(problem, arrays_at(problem.model, theta), None, None))
    on_sphere = not problem.criterion.geometry.has_boundary
    where = hosts.first(None if worst is None else describe(worst.point, on_sphere))
    if not where:
        return []
    return [
        Message(
            Kind.KINK,
            f"log_density has a kink, a jump or an edge near {where}, which the objective misses, "
            "so its value cannot be compared with another model's.",
            "smooth it, declare its support, or name a weight that vanishes there",
        )
    ]


def _flux(problem: Problem, arrays: Arrays, step: np.ndarray | None, stderr: float | None) -> Flux:
    return Flux(problem, arrays, lines_through(problem.rows, problem.summary), step, stderr)


def _direction(size: int, inverse: Any, cov: np.ndarray | None) -> tuple[np.ndarray, float | None]:
    """A direction in θ whose equation adds up the parameters' errors, each on its own scale.

    With `cov`, that scale is the standard error, so the equation's own is known to be 1.
    """
    step = random_step(size)
    if inverse is None:
        return step, None
    variances = inverse if inverse.ndim == 1 else (inverse if cov is None else cov).diagonal()
    known = np.isfinite(variances) & (variances > 0)
    if not known.any():
        return step, None
    scaled = step / np.sqrt(np.where(known, variances, np.inf))
    with np.errstate(invalid="ignore"):  # the rows of parameters that are not identified
        step = np.where(known, inverse * scaled if inverse.ndim == 1 else inverse @ scaled, 0)
    return step, None if cov is None else 1.0


def _warning(flux: Flux) -> Message | None:
    problem, arrays, worst = flux.problem, flux.arrays, find_break(flux)
    if worst is None:
        order = unfaithful_order(problem.rows, arrays, flux.lines, flux.step)
        return None if order is None else _UNFAITHFUL[order]
    where = describe(worst.point, not problem.criterion.geometry.has_boundary)
    if worst.kind == "edge":
        return edge_warning(problem, where, f"{worst.beyond:g}")
    if terms := _rough_terms(problem, arrays, worst):
        where += f", in the term of {terms}"
    if worst.kind == "singularity":
        return singular_near(where)
    return Message(
        Kind.KINK,
        f"log_density has a jump, or a kink in a term with a free parameter, near {where}. Either "
        "is also how a bend looks that is too sharp for this many rows. The objective misses the "
        "curvature there, so the estimate is biased.",
        "smooth it over a range that holds many rows (softplus for relu, sqrt(x**2 + c) for abs "
        "or a norm)",
        Phrase("use {fit_likelihood}"),
    )


def _rough_terms(problem: Problem, arrays: Arrays, found: Break) -> str:
    """The parameters whose statistics are not smooth across the break."""
    count = len(found.points)
    covariates = None if found.covariates is None else found.covariates[None].repeat(count, axis=0)
    rows = problem.rows.over(Batch(found.points, None, covariates))
    t = np.hstack(list(rows.each(curvature.statistics, problem.criterion.row_cost, arrays)))
    scale = _ROUGH * np.ptp(t, axis=1) + 1e-13 * np.abs(t).max(axis=1)
    rough = np.abs(np.diff(t, 4)).max(axis=1) > scale
    return listing(problem.labels[i] for i in np.flatnonzero(rough))
