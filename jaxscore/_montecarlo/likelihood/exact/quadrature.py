"""Adaptive quadrature of one or many densities: halve the worst cells until each is accurate."""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxscore._base.errors import Kind, Refusal
from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.xla_options import lightly_optimised
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import Blocks, take
from jaxscore._montecarlo.likelihood.exact import cells
from jaxscore._montecarlo.likelihood.exact.cells import NODES, Cell, Survey
from jaxscore._montecarlo.sampling.densities import Improper

MOST_PARTS = 4
# Of the bound on the relative error, by the number of parts. The bound is what the rule would miss
# with half its degree, so the error of a smooth density is about its square.
_TOLERANCE = {2: 1e-6, 3: 1e-4, 4: 3e-3}
# Past both of these nodes, in all and for each density, the chains are quicker.
_MOST_NODES, _MOST_NODES_EACH = 4e6, 1e5
_MOST_HALVINGS = 120
_BLOCK = 16384  # nodes
_HIDDEN = 1.0  # nats; a row this far above all that its cell shows lies on a spike
_NEGLIGIBLE = 1e-12  # of the mass


class Inaccurate(Refusal):
    """Quadrature cannot find this constant, though the chains may."""

    _kind = Kind.PRECISION


class Anchors(NamedTuple):
    """Points where there is known to be mass, the density that each is of, and log f there."""

    points: np.ndarray
    owner: np.ndarray
    heights: np.ndarray


def is_affordable(spec: Specification, densities: int) -> bool:
    if spec.dim > MOST_PARTS:
        return False
    first_cells = np.prod([len(walls) - 1 for walls in cells.first_walls(spec)])
    return bool(4 * densities * first_cells < _most_cells(spec, densities))


def tolerance(spec: Specification) -> float:
    return _TOLERANCE[spec.dim]


def cells_a_block(spec: Specification) -> int:
    return _BLOCK // NODES ** (spec.dim - 1)


def integrate(
    spec: Specification,
    arrays: list[Any],
    covariates: np.ndarray | None,
    anchors: Anchors,
    blocks: Blocks,
) -> tuple[Cell, np.ndarray, np.ndarray]:
    """The cells that have mass, the density that each is of, and the log of that mass."""
    count, x = 1 if covariates is None else len(covariates), cells.coordinates(spec, anchors.points)
    kernel = functools.partial(_surveyor(spec), arrays)

    def surveyed(walls: np.ndarray, owner: np.ndarray) -> Survey:
        items = Cell(walls[:, 0], walls[:, 1], take(covariates, owner))
        return blocks.map(kernel, items, _BLOCK, NODES ** (spec.dim - 1))

    walls, owner, home = _first_cells(spec, count, x, anchors.owner)
    found = surveyed(walls, owner)
    for _ in range(_MOST_HALVINGS):
        log_z = log_sums(found.mass, owner, count)
        errors = _with_spikes(found, walls, home, anchors.heights)
        log_error = log_sums(errors.max(axis=1), owner, count)
        if np.isneginf(ceiling := np.logaddexp(log_z, log_error)).any():
            raise Improper("log_density is not finite at any point tried")
        allowed = ceiling + np.log(tolerance(spec))
        if (is_done := log_error <= allowed).all() or (found.rim > ceiling[owner]).any():
            break
        each = (allowed - np.log(np.bincount(owner)))[owner]
        is_split = ~is_done[owner] & (errors.max(axis=1) > each)
        if len(owner) + is_split.sum() > _most_cells(spec, count):
            break
        walls, home = _halved(walls, is_split, errors.argmax(axis=1), x, home)
        kept, new = take(found, ~is_split), np.tile(owner[is_split], 2)
        owner = np.concatenate([owner[~is_split], new])
        found = jax.tree.map(lambda *a: np.concatenate(a), kept, surveyed(walls[-len(new) :], new))
    if (found.rim > allowed[owner]).any():
        raise Improper("it has infinite mass where some part tends to 0")
    if not is_done.all():
        raise Inaccurate("The density is too rough for quadrature.")
    matters = found.mass > log_z[owner] + np.log(_NEGLIGIBLE)
    walls, owner = walls[matters], owner[matters]
    return Cell(walls[:, 0], walls[:, 1], take(covariates, owner)), owner, found.mass[matters]


def log_sums(values: np.ndarray, owner: np.ndarray, count: int) -> np.ndarray:
    """The log of the sum of exp(values), for each owner."""
    sums = np.full(count, -np.inf)
    np.logaddexp.at(sums, owner, values)
    return sums


def _most_cells(spec: Specification, densities: int) -> float:
    return max(_MOST_NODES, _MOST_NODES_EACH * densities) / NODES ** (spec.dim - 1)


def _first_cells(
    spec: Specification, count: int, x: np.ndarray, owner_of_x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (cells, 2, axes) walls, the density of each cell, and the cell of each point `x`."""
    cuts = cells.first_walls(spec)
    grid = np.array(list(itertools.product(*map(itertools.pairwise, cuts)))).swapaxes(1, 2)
    places = [np.searchsorted(walls[1:-1], along) for walls, along in zip(cuts, x.T, strict=True)]
    home = np.ravel_multi_index([owner_of_x, *places], [count, *(len(walls) - 1 for walls in cuts)])
    return np.tile(grid, (count, 1, 1)), np.arange(count).repeat(len(grid)), home


def _with_spikes(
    found: Survey, walls: np.ndarray, home: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """The log errors, raised along the longest axis of a cell in which an anchor shows a spike."""
    errors, is_hidden = found.errors.copy(), heights > found.peak[home] + _HIDDEN
    cell = home[is_hidden]
    longest = (walls[cell, 1] - walls[cell, 0]).argmax(axis=1)
    np.maximum.at(errors, (cell, longest), heights[is_hidden] + found.volume[cell])
    return errors


def _halved(
    walls: np.ndarray, is_split: np.ndarray, axis: np.ndarray, x: np.ndarray, home: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The other cells, then the lower halves, then the upper; and the cell of each point `x`."""
    middle = walls.mean(axis=1)[np.arange(len(walls)), axis]
    lower, upper, halves = walls[is_split], walls[is_split], np.arange(is_split.sum())
    lower[halves, 1, axis[is_split]] = upper[halves, 0, axis[is_split]] = middle[is_split]
    place = np.argsort(np.argsort(is_split, kind="stable"))
    is_upper = is_split[home] & (x[np.arange(len(x)), axis[home]] > middle[home])
    return np.concatenate([walls[~is_split], lower, upper]), place[home] + len(halves) * is_upper


@functools.lru_cache(maxsize=64)
def _surveyor(spec: Specification) -> Any:
    survey = standard_promotion()(jax.vmap(functools.partial(cells.survey, spec), (None, 0)))
    return jax.jit(survey, compiler_options=lightly_optimised())
