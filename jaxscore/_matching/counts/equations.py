"""Setting up the equations in factorial moments, for a model and counts that allow them."""

from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.data.dataset import Batch, Dataset
from jaxscore._base.data.summary import Summary
from jaxscore._base.errors import BadArgument, BadData, Kind, Message, Phrase
from jaxscore._base.messages import listing
from jaxscore._core.declare.checks import checked_weight
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._core.declare.weight import Combination, MetricWeight, as_weight
from jaxscore._core.engine import hosts
from jaxscore._core.engine.problem import Problem
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.counts import factorial
from jaxscore._matching.counts.expansion import USE_POSTERIOR, NoMoments, expand, trial_points
from jaxscore._matching.counts.moments import FactorialMoments, check_polynomial, moments_of
from jaxscore._matching.guards.identification import check_enough_rows
from jaxscore._matching.guards.soundness import faces_of
from jaxscore._matching.setup.weighting import in_geometry, is_auto, set_up
from jaxscore.weights import none, product


class Equations(NamedTuple):
    problem: Problem
    moments: FactorialMoments
    monomials: factorial.Monomials
    warnings: list[Message]


def moment_equations(
    model: Model, rows: Rows, summary: Summary, weight: Any, geometry: str
) -> Equations:
    if not is_auto(weight) and isinstance(as_weight(weight), MetricWeight | Combination):
        raise NoMoments(f"they take only scalar weights, and not {weight!r}")
    _check_suitable(rows, geometry)
    expansion = expand(rows, arrays_at(model, np.zeros(len(model.names))))
    weight, geometry = _choose(model, rows, weight, geometry)
    is_product = _is_product(rows.but(weight=weight))
    moments = moments_of(expansion, in_geometry(rows, geometry).criterion.geometry, is_product)
    divides_by_parts = bool((moments.powers < 0).any())
    if divides_by_parts and not is_product:
        raise BadArgument(
            "With no weight, a free coefficient of log u (beta) puts 1/u into W, which counts "
            "cannot estimate.",
            "hold beta",
            Phrase('use {geometry="clr"} or "alr"'),
        )
    problem, warnings = set_up(model, rows, summary, weight, geometry)
    diagonal = problem.criterion.geometry.diagonal(model.dim)
    monomials = factorial.Monomials.of(moments.powers, diagonal, is_product)
    # The product weight vanishes at a zero count, unless 1/u cancels that one factor.
    most_zeros = int(divides_by_parts) if is_product else model.dim
    n_used, too_small = _usable_rows(rows.dataset, monomials.least_total, most_zeros)
    problem = problem.but(usage=problem.usage._replace(n_used=n_used))
    check_enough_rows(problem)
    return Equations(problem, moments, monomials, warnings + too_small)


def _check_suitable(rows: Rows, geometry: str) -> None:
    if not rows.criterion.structure.affine:
        raise NoMoments("the model is not affine in its free parameters")
    if rows.dataset.covariates is not None:
        raise NoMoments("the model has covariates")
    if rows.criterion.spec.support is not None:
        raise NoMoments("the model has a support, whose weight is not a polynomial")
    check_polynomial(in_geometry(rows, geometry).criterion.geometry)


def _choose(model: Model, rows: Rows, weight: Any, geometry: str) -> tuple[Any, str]:
    if not is_auto(weight):
        return checked_weight(weight, model.dim), geometry
    if faces_of(model, in_geometry(rows, geometry)).always_cancelled:
        return none(), geometry
    return (none(), "clr") if is_auto(geometry) else (product(), geometry)


def _is_product(rows: Rows) -> bool:
    """Whether the weight is the product of the parts. If not, it must be constant."""
    if rows.weight.name in ("none", "product") and rows.weight.cap is None:
        return rows.weight.name == "product"
    u = trial_points(rows.dataset.dim)
    w = rows.over(Batch(u, None)).weights()
    for is_product, shape in enumerate([np.ones(len(u)), u.prod(axis=1)]):
        if rows.weight.name is None and np.allclose(w / w[-1], shape / shape[-1], 1e-9, 1e-200):
            return bool(is_product)
    raise NoMoments(f"the weight {rows.weight!r} is capped or not a polynomial")


def _usable_rows(dataset: Dataset, least_total: int, most_zeros: int) -> tuple[int, list[Message]]:
    used, short, offset = 0, [], 0
    for rows, sample_weight, _ in dataset.batches(8192):
        enough = rows.sum(axis=1) >= least_total
        used += int((enough & (sample_weight > 0) & ((rows == 0).sum(axis=1) <= most_zeros)).sum())
        short += (offset + np.flatnonzero(~enough & (sample_weight > 0))).tolist()
        offset += len(rows)
    used, count = map(int, hosts.add_up((used, len(short))))
    if not count:
        return used, []
    cause = (
        f"{count} rows have a total below {least_total}, which is too small to estimate the "
        f"moments that this model needs: {listing(map(dataset.row, short)) or 'on other hosts'}."
    )
    if not used:
        raise BadData(f"{cause} No informative rows remain.", USE_POSTERIOR)
    return used, [Message(Kind.LEFT_OUT, f"{cause} They were left out.")]
