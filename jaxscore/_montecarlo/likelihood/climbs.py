"""What a climb to the maximum gives, with draws or without, and the ways in which it fails."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxscore._base.errors import Kind, Message, NotADensity, Phrase
from jaxscore._core.declare.model import Model
from jaxscore._matching.guards.identification import HOLD_OR_POOL
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Root
from jaxscore._montecarlo.likelihood.ascent import Iterate
from jaxscore._montecarlo.likelihood.kernels import Evaluator


class Climb(NamedTuple):
    """`scores` gives each row's at the top. `last` is the chains' last round, if there were any."""

    root: Root
    scores: Callable[[], np.ndarray]
    start: str
    warnings: list[Message]
    last: Iterate | None = None


def evaluator_of(model: Model, observed: Observations) -> Evaluator:
    criterion = observed.rows.criterion
    return Evaluator(model, criterion.spec, criterion.structure.affine, observed.blocks)


def bad_start(name: str, reason: ValueError) -> NotADensity:
    return NotADensity(
        f"The model is not a density at {name}, because {reason}.",
        Phrase("give other starting values as {init=}"),
        "declare others",
    )


def no_start(cause: object) -> NotADensity:
    return NotADensity(
        f"No starting values were found at which the model is a density: {cause}.",
        "check any held values",
        Phrase("give parameters at which it is one, as {init=}"),
    )


def not_converged(rounds: int | None, is_unfinished: bool = True) -> Message:
    return Message(
        Kind.NOT_CONVERGED,
        f"The likelihood did not converge in {rounds} rounds, and its maximum may not exist. The "
        "estimate is the best point found.",
        *HOLD_OR_POOL,
        *[Phrase("raise {max_steps}")] * is_unfinished,
    )
