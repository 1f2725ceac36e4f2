"""Reading a saved result."""

import os
from typing import Any

from jaxscore._declare.model import Model
from jaxscore._networks.model import abundance_model
from jaxscore._results import storage
from jaxscore._results.archive import NamedArrays, blaming, read_archive
from jaxscore._results.path import PenaltyPath
from jaxscore._results.path_storage import path_fields
from jaxscore._results.regression import as_result


def load(path: str | os.PathLike[str], model: Model | None = None) -> Any:
    """Read the `Fit` that `Fit.save` wrote, or the `PenaltyPath` that `PenaltyPath.save` wrote.

    A built-in model is restored, ready to sample from. Code is never saved, so a fit of your own
    model has only its numbers unless you pass that `model` again.
    """
    path = os.path.expanduser(path)
    header, arrays = read_archive(path)
    with blaming(path):
        if model is None and header["method"] == "fit_network":
            model = _network_model(header["params"], arrays)
    fit = as_result(storage.read(path, model))
    if header.get("path") is None:
        return fit
    with blaming(path):
        return PenaltyPath(**path_fields(header["path"], arrays, fit))


def _network_model(names: dict[str, str], arrays: NamedArrays) -> Model:
    """Its size comes from the arrays, so that a header cannot ask for more than the file holds."""
    p = min(arrays[names["K"]].shape)
    return abundance_model(p, arrays[names["effect"]].size // p if "effect" in names else 0)
