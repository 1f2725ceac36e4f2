"""The lasso path."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import jax
import numpy as np

from jaxscore._declare.model import Model
from jaxscore._declare.weight import WeightFunction
from jaxscore._estimators.folds import assign_folds
from jaxscore._estimators.penalised import Anchor, penalise
from jaxscore._estimators.posing import open_problem
from jaxscore._estimators.selection import Refits
from jaxscore._estimators.weighting import pose
from jaxscore._results.path import PenaltyPath
from jaxscore._solvers.direct import available_bytes, matrix_bytes
from jaxscore._support.messages import warn, whole_number
from jaxscore._support.progress import progress

_FEW_ENTRIES, _MANY_ENTRIES = 500, 2000
_MOST_L2 = 0.02


def fit_path(
    model: Model,
    data: Any,
    *,
    n_penalties: int = 50,
    penalised: Mapping[str, Any] | None = None,
    l2: float | Literal["auto"] = "auto",
    max_nonzero: int | None = None,
    relax: bool = True,
    folds: int = 5,
    key: Any = 0,
    weight: WeightFunction | Literal["auto"] = "auto",
    geometry: str = "auto",
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> PenaltyPath:
    """Sparse fits of an affine model, from the empty graph down, for when q is large beside n.

    For each penalty λ this minimises, with exact zeros,

        θ'Wθ / 2 - θ'd + Σ_penalised (λ s_a |θ_a| + l2 s_a² θ_a² / 2),

    where s_a is the spread of that entry's score at the empty graph, so that rare and abundant
    parts are treated alike. The result's `best` is the `Fit` chosen by cross-validation.

    Args:
        n_penalties: How many penalties, evenly spaced in logarithm over a range that is found.
        penalised: A dict like the parameters, of booleans or of factors on λ; a missing key is
            not penalised. By default, the off-diagonal entries of symmetric matrices.
        l2: The elastic net's quadratic term. It inflates the diagonal of W, which keeps the
            objective bounded when W is singular. "auto" is 0.02 min(1, q / n); 0 is the pure lasso.
        max_nonzero: About how many penalised entries the densest fit has. By default a quarter
            of them, but no fewer than 500 and no more than 2000.
        relax: Whether cross-validation may choose a refit of the selected entries with λ = 0,
            which undoes the shrinkage and so needs fewer false entries to fit well.
        folds, key: The folds of the cross-validation, and the key that draws them. Rows with the
            same label in `groups` stay together.

    The other arguments are those of `fit`.
    """
    n_penalties = whole_number("n_penalties", n_penalties, 2)
    if l2 != "auto" and not (isinstance(l2, Real) and 0 <= float(l2) < math.inf):
        raise ValueError(f'l2 must be "auto" or a number of at least 0, not {l2!r}.')
    with jax.enable_x64(True):
        rows, survey = open_problem(
            model, data, sample_weight, covariates, groups, devices, chunk_size
        )
        factors = _factors(model, penalised)
        _check_size(len(factors), rows.devices[0])
        if not rows.program.structure.affine:
            raise ValueError("fit_path needs a model that is affine in its free parameters.")
        fold_of = assign_folds(rows, folds, key)
        problem, doubts = pose(model, rows, survey, weight, geometry)
        for doubt in doubts:
            warn(doubt)
        share = (
            _MOST_L2 * min(1, problem.size / problem.audit.n_used) if l2 == "auto" else float(l2)
        )
        if max_nonzero is None:
            max_nonzero = int(np.clip(np.count_nonzero(factors) // 4, _FEW_ENTRIES, _MANY_ENTRIES))
        most = whole_number("max_nonzero", max_nonzero, 1)

        thetas, relaxed = [], []
        with progress("Path", n_penalties, "penalty") as bar:
            whole = penalise(problem, factors, share)
            penalties = np.geomspace(whole.largest_penalty, whole.least_penalty(most), n_penalties)
            for lasso in whole.walk(penalties, problem.size):
                thetas.append(lasso.theta)
                relaxed.append(lasso.relaxed())
                bar.update()
    anchor = Anchor(whole.empty, whole.W.diagonal().copy())
    refits = Refits(problem, factors, share, anchor, most, fold_of, folds)
    return PenaltyPath(
        model,
        penalties,
        np.stack(thetas),
        factors * whole.scales,
        share,
        tuple(doubts),
        np.stack(relaxed) if relax else None,
        refits,
    )


def _factors(model: Model, penalised: Mapping[str, Any] | None) -> np.ndarray:
    if penalised is not None:
        factors = model._per_parameter("penalised", penalised)
    else:
        bases = [block.moving for block in model._form.layout.blocks]
        factors = np.concatenate(
            [1.0 * (b.entries[:, 0] != b.entries[:, b.copies - 1]) for b in bases]
        )
    if not factors.any():
        raise ValueError(
            "No free parameter is penalised. By default only the off-diagonal entries of Symmetric "
            'matrices are: choose others with penalised={"b": True}, for instance.'
        )
    return factors


def _check_size(q: int, device: Any) -> None:
    needed = matrix_bytes(q, with_covariance=False)
    if needed > available_bytes(device):
        raise ValueError(
            f"fit_path forms W, which for {q} parameters needs {needed / 1e9:.0f} GB of memory. "
            'Pool rare parts with select_parts, or use fit with ridge= and solver="cg".'
        )
