"""Score matching on the sphere and the simplex.

Declare an unnormalised log-density as a `Model`, and `fit` it to a table of compositions or
directions. Names load on first use, so importing the package does not import JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxscore._support.version import __version__

if TYPE_CHECKING:
    from jaxscore import (
        baselines,
        diagnostics,
        directional,
        models,
        plots,
        reference,
        shapes,
        tuning,
        weights,
    )
    from jaxscore._declare.model import Model
    from jaxscore._estimators.counts import fit_counts
    from jaxscore._estimators.fit import fit
    from jaxscore._estimators.path import fit_path
    from jaxscore._estimators.pure import covariance, estimate, objective, quadratic_form
    from jaxscore._estimators.robust import fit_robust
    from jaxscore._estimators.validation import cross_validate
    from jaxscore._geometry.operators import laplacian, projected_gradient
    from jaxscore._results.fit import Fit, load
    from jaxscore._results.path import PenaltyPath
    from jaxscore._sampling.sample import sample
    from jaxscore._support.messages import FitWarning
    from jaxscore._tables.read import read_table
    from jaxscore._tables.select import select_parts
    from jaxscore.shapes import Symmetric

__all__ = [
    "Fit",
    "FitWarning",
    "Model",
    "PenaltyPath",
    "Symmetric",
    "__version__",
    "baselines",
    "covariance",
    "cross_validate",
    "diagnostics",
    "directional",
    "estimate",
    "fit",
    "fit_counts",
    "fit_path",
    "fit_robust",
    "laplacian",
    "load",
    "models",
    "objective",
    "plots",
    "projected_gradient",
    "quadratic_form",
    "read_table",
    "reference",
    "sample",
    "select_parts",
    "shapes",
    "tuning",
    "weights",
]

_HOMES = {
    "Fit": "_results.fit",
    "FitWarning": "_support.messages",
    "Model": "_declare.model",
    "PenaltyPath": "_results.path",
    "Symmetric": "shapes",
    "covariance": "_estimators.pure",
    "cross_validate": "_estimators.validation",
    "estimate": "_estimators.pure",
    "fit": "_estimators.fit",
    "fit_counts": "_estimators.counts",
    "fit_path": "_estimators.path",
    "fit_robust": "_estimators.robust",
    "laplacian": "_geometry.operators",
    "load": "_results.fit",
    "objective": "_estimators.pure",
    "projected_gradient": "_geometry.operators",
    "quadratic_form": "_estimators.pure",
    "read_table": "_tables.read",
    "sample": "_sampling.sample",
    "select_parts": "_tables.select",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxscore.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jaxscore.{name}")
    raise AttributeError(f"module 'jaxscore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
