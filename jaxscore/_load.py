"""Reading a saved result."""

import dataclasses
import functools
import os
from typing import Any

from jaxscore._base.errors import BadFile
from jaxscore._core.declare.model import Model
from jaxscore._fits.result import probes, storage
from jaxscore._fits.result.archive import NamedArrays, blaming, read_archive
from jaxscore._fits.result.fit import Fit
from jaxscore._regression import storage as regression_storage
from jaxscore._regression.result import Regression
from jaxscore._sparse.network import model as _network_model  # noqa: F401  it adds its family
from jaxscore._sparse.path.result import PenaltyPath
from jaxscore._sparse.path.storage import path_fields


def load(path: str | os.PathLike[str], model: Model | None = None, *, weight: Any = None) -> Any:
    """Read the `Fit` that `Fit.save` wrote, or the `PenaltyPath` that `PenaltyPath.save` wrote.

    A built-in model is restored, ready to sample from. Code is never saved, so a fit of your own
    model has only its numbers unless you pass that `model` again. Likewise your own weight is only
    its name unless you pass that `weight`, which the test of a regression needs.
    """
    path = os.path.expanduser(path)
    return restore(path, *read_archive(path), model, weight)


def restore(
    path: str | os.PathLike[str],
    header: dict[str, Any],
    arrays: NamedArrays,
    model: Model | None,
    weight: Any = None,
) -> Fit | PenaltyPath:
    """The result in an archive that was read from `path`."""
    with blaming(path):
        header = storage.upgraded(header)
        own = header["regression"] and regression_storage.restore(header, arrays)
    fit: Fit
    if own:
        as_fitted = functools.partial(
            regression_storage.as_fitted, study=own["_study"], effects=own["_effects"]
        )
        fit = Regression(**storage.restored_fields(path, header, arrays, model, as_fitted), **own)
    else:
        fit = Fit(**storage.restored_fields(path, header, arrays, model))
    if weight is not None:
        fit = dataclasses.replace(fit, weight=probes.same_weight(weight, fit.weight, arrays))
    if header.get("path") is None:
        return fit
    with blaming(path):
        return PenaltyPath(**path_fields(header["path"], arrays, fit))


def saved_dim(path: str | os.PathLike[str], header: dict[str, Any]) -> int:
    """The number of parts, for making the model to pass to `restore`."""
    with blaming(path):
        dim = header["model"]["dim"] if header["model"] else len(header["parts"] or ())
    if not dim:
        raise BadFile(f"{path} does not say how many parts it has.", "save it with its model")
    return dim
