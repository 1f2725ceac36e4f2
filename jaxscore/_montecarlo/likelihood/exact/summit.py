"""The highest maximum of a likelihood that needs no draws, from as many starts as it takes."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxscore._base.progress import progress
from jaxscore._core.declare.charts import recentred
from jaxscore._core.declare.model import Model
from jaxscore._matching.solvers.starts import random_starts, starts_on
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Root, Round, root_of
from jaxscore._montecarlo.latent.starts import starting_points
from jaxscore._montecarlo.likelihood.exact.newton import MOST_STEPS, Likelihood, Run, ascend
from jaxscore._montecarlo.likelihood.exact.quadrature import Inaccurate
from jaxscore._montecarlo.sampling.densities import Improper

_MOST_RESCUES = 3  # runs after the model's own, if none of those ends at a maximum
_MOST_REFUSED = 20  # starts at which there is no density
_TIE = 1e-3  # in the log-likelihood of the table; a later run must gain more


class Search(NamedTuple):
    """With `is_given`, the model starts at the user's `init`. `starts` is None for "auto"."""

    model: Model
    is_given: bool
    starts: int | None
    most_steps: int | None


class Summit(NamedTuple):
    run: Run
    start: str


def highest(
    likelihood: Likelihood, observed: Observations, search: Search, rng: np.random.Generator
) -> Summit:
    """Raises `Improper` or `Inaccurate` if no start can be climbed from."""
    own = _own_starts(search, observed)
    wanted = 1 if likelihood.affine else search.starts or len(own)
    may_rescue = not (search.starts or search.is_given or search.most_steps)
    starts = itertools.chain(own, _other_starts(search, own[0][0], observed, rng))
    found: list[Summit] = []
    refusals: list[ValueError] = []
    with progress("Starts", wanted, "start") as bar:
        for model, name in starts:
            try:
                run = ascend(likelihood, model, search.most_steps or MOST_STEPS)
                found.append(Summit(run, name))
            except (Improper, Inaccurate) as reason:
                if search.is_given and not found:
                    raise
                refusals.append(reason)
            bar.update()
            made = len(found) if search.starts else len(found) + len(refusals)
            if made >= wanted and any(_is_final(one.run, likelihood.affine) for one in found):
                break
            if len(found) >= wanted + _MOST_RESCUES * may_rescue or _is_hopeless(refusals):
                break
    if not found:
        raise refusals[0]
    # A run that is still climbing may be on its way to a spike on one row.
    ended = [one for one in found if one.run.has_ended] or found
    top = max(one.run.top.value for one in ended) - _TIE / likelihood.n
    return min((one for one in ended if one.run.top.value >= top), key=_has_failed)


def as_root(run: Run, observed: Observations, is_affine: bool) -> Root:
    """With sandwich errors. A direction along which no row's score changes is not identified."""
    theta, slope = run.top.theta, run.slope
    has_enough_rows = np.count_nonzero(observed.weights) > len(theta)
    metric = slope.outer if has_enough_rows and not is_affine else None
    no_noise = np.zeros((0, len(theta)))
    root = root_of(
        Round(theta, False, 0, slope.scores, slope.information, no_noise, metric), observed
    )
    solution = root.solution._replace(
        converged=run.ending == "converged", iterations=run.steps, model=run.top.model
    )
    return root._replace(solution=solution)


def later_starts(
    search: Search, observed: Observations, rng: np.random.Generator
) -> Iterator[tuple[Model, str]]:
    """For the chains, which have made their own choice of a first."""
    own = _own_starts(search, observed)
    return itertools.chain(own[1:], _at_random(own[0][0], rng))


def _own_starts(search: Search, observed: Observations) -> list[tuple[Model, str]]:
    if search.is_given:
        return [(search.model, "init")]
    rows, guesses = observed.rows, (observed.filled, np.arange(len(observed.values)))
    if observed.is_latent.any():
        rows = observed.rows_of(search.model, *guesses, observed.weights)[0]
    models = starts_on(search.model, rows)[: search.starts]
    name = (
        "the declared starting values"
        if models[0] is search.model
        else "values taken from the data"
    )
    return [(model, name) for model in models]


def _other_starts(
    search: Search, first: Model, observed: Observations, rng: np.random.Generator
) -> Iterator[tuple[Model, str]]:
    """Score matching comes only now, since compiling it takes longer than a climb."""
    if not search.is_given:
        for start in starting_points(search.model, observed, rng):
            yield recentred(search.model, start.theta), start.name
    yield from _at_random(first, rng)


def _at_random(around: Model, rng: np.random.Generator) -> Iterator[tuple[Model, str]]:
    return zip(random_starts(around, rng), itertools.repeat("random values"))


def _has_failed(summit: Summit) -> bool:
    return summit.run.ending != "converged"


def _is_final(run: Run, is_concave: bool) -> bool:
    """A concave likelihood has one top, so there only a run that is stuck is worth another."""
    return run.has_ended or (is_concave and not run.is_stuck)


def _is_hopeless(refusals: list[ValueError]) -> bool:
    """Quadrature that gives up has spent its whole budget, so it gets only two tries."""
    return len(refusals) >= _MOST_REFUSED or sum(isinstance(r, Inaccurate) for r in refusals) > 1
