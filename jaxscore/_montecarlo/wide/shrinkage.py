"""The share of shuffled rows that suits a table, from rows that are held out of it.

A fold's fit follows a path of shares downwards, each from the last. The held-out rows keep their
chains, and the path ends where their objective stops falling. Those chains favour the θ that they
were drawn at, so each step of the path is judged by the mean of the draws at its two ends.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxscore._base.data.dataset import Batch
from jaxscore._base.errors import BadData, NotADensity, Phrase
from jaxscore._base.progress import progress
from jaxscore._core.declare.parameters import arrays_at
from jaxscore._matching.setup.folds import assign_folds, count_units
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.wide.run import Run

# Of shuffled rows to real ones. A held-out score changes little while these halve.
_ODDS = np.array([8, 2, 1, *0.5 ** np.arange(1, 9), 0])
_FOLDS, _ENOUGH_ROWS = 5, 80  # later folds are run only until so many rows have been held out
_SETTLING, _AVERAGED = 5, 7  # rounds at each share
# The objective minds a precision that is too high more than the likelihood does.
_FOR_LIKELIHOOD = 0.8
_REACH = 2  # steps that a path goes past the best share, and that a later fold starts before it


class _Stop(NamedTuple):
    arrays: list[Any]
    held_out: Batch


def choose_shrink(run: Run, observed: Observations, rng: np.random.Generator) -> float:
    fold_of_row, falls, first = _folds(observed, rng), [], 0
    n = np.count_nonzero(observed.weights)
    count = min(math.ceil(_FOLDS * _ENOUGH_ROWS / n), _FOLDS)
    with progress("Choosing shrink", unit="share") as bar:
        for fold in range(count):
            falls.append(np.full(len(_ODDS) - 1, np.nan))
            for step, fall in _path(run, observed.weights, fold_of_row == fold, first):
                falls[-1][step] = fall
                bar.update()
                if step + 1 >= _gains(falls).argmax() + _REACH:
                    break
            first = max(int(_gains(falls).argmax()) - _REACH, 0)
    if not np.isfinite(_gains(falls)[1]):
        raise NotADensity(
            Phrase('{shrink="auto"} found no share at which the held-out objective is finite.'),
            Phrase("use {models.logistic_normal}"),
            "check the declared starting values",
            Phrase("give a share, such as {shrink=0.3}"),
        )
    # Shuffled rows act as a prior of so many rows, which is a smaller share of the whole table.
    odds = _peak(_gains(falls)) * (1 - 1 / _FOLDS) * _FOR_LIKELIHOOD
    return float(f"{odds / (1 + odds):.2g}")


def _folds(observed: Observations, rng: np.random.Generator) -> np.ndarray:
    counted = observed.weights > 0
    if (units := count_units(observed.rows, counted)) < 2 * _FOLDS:
        raise BadData(
            Phrase(
                '{shrink="auto"} holds some rows or groups out, and {} are too few for that.', units
            ),
            Phrase("give a share, such as {shrink=0.3}"),
        )
    return assign_folds(observed.rows, _FOLDS, int(rng.integers(2**31)), counted)


def _path(
    run: Run, weights: np.ndarray, is_held: np.ndarray, first: int
) -> Iterator[tuple[int, float]]:
    """Each step from the share `first` on, and the fall in the held-out objective over it."""
    shares, kept = _ODDS / (1 + _ODDS), weights * ~is_held

    def stop_at(share: float) -> _Stop:
        run.weigh(kept, share)
        run.advance(_SETTLING)
        theta = run.advance(_AVERAGED).theta
        return _Stop(arrays_at(run.model, theta), run.draws(weights * is_held))

    run.restart(kept, shares[first])
    run.advance(_SETTLING)
    last = stop_at(shares[first])
    for step in range(first, len(shares) - 1):
        new = stop_at(shares[step + 1])
        falls = [run.fall(end.held_out, last.arrays, new.arrays) for end in (last, new)]
        yield step, np.nan_to_num(np.mean(falls), nan=-np.inf)
        last = new


def _gains(falls: list[np.ndarray]) -> np.ndarray:
    """At each share that some fold has reached, the whole fall from the first."""
    reached = np.array(falls)[:, ~np.isnan(falls).all(axis=0)]
    return np.append(0, np.nanmean(reached, axis=0).cumsum())


def _peak(gains: np.ndarray) -> float:
    """The odds at the top of the parabola through the best gain and its neighbours."""
    best = place = int(gains.argmax())
    if 0 < best < len(gains) - 1:
        up, down = gains[best] - gains[best - 1], gains[best] - gains[best + 1]
        place += up / (up + down) - 0.5
    return float(np.interp(place, np.arange(len(_ODDS)), _ODDS))
