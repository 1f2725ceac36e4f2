"""Reading a saved result."""

import os
from typing import Any

from jaxscore._core.declare.model import Model
from jaxscore._fits.result import storage
from jaxscore._fits.result.archive import NamedArrays, blaming, read_archive
from jaxscore._regression.result import Regression
from jaxscore._results.fit import Fit
from jaxscore._sparse.path.result import PenaltyPath
from jaxscore._sparse.path.storage import path_fields


def load(path: str | os.PathLike[str], model: Model | None = None) -> Any:
    """Read the `Fit` that `Fit.save` wrote, or the `PenaltyPath` that `PenaltyPath.save` wrote.

    A built-in model is restored, ready to sample from. Code is never saved, so a fit of your own
    model has only its numbers unless you pass that `model` again.
    """
    path = os.path.expanduser(path)
    return restore(path, *read_archive(path), model)


def restore(
    path: str | os.PathLike[str], header: dict[str, Any], arrays: NamedArrays, model: Model | None
) -> Fit | PenaltyPath:
    """The result in an archive that was read from `path`."""
    fields = storage.restored_fields(path, header, arrays, model)
    fit = Regression(**fields) if "_study" in fields else Fit(**fields)
    if header.get("path") is None:
        return fit
    with blaming(path):
        return PenaltyPath(**path_fields(header["path"], arrays, fit))


def saved_dim(path: str | os.PathLike[str], header: dict[str, Any]) -> int:
    """The number of parts, for making the model to pass to `restore`."""
    with blaming(path):
        dim = header["model"]["dim"] if header["model"] else len(header["parts"] or ())
    if not dim:
        raise ValueError(f"{path} does not say how many parts it has. Save it with its model.")
    return dim
