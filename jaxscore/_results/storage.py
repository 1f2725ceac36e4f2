"""The file of a saved fit: a NumPy .npz archive of plain arrays, one of which holds JSON.

docs/files.md documents the format. Every later release must read what this one writes, so any
change raises `FORMAT_VERSION` and keeps a reader for the older versions.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxscore import models, weights
from jaxscore._declare.checks import check_model
from jaxscore._declare.layout import labelled_leaves
from jaxscore._declare.model import Model
from jaxscore._support.files import replacing
from jaxscore._support.version import __version__

FORMAT, FORMAT_VERSION = "jaxscore-fit", 1

_FAMILIES = ("ppi", "aitchison", "von_mises_fisher", "bingham", "fisher_bingham")
_WEIGHTS: dict[str, Callable[[Any], Any]] = {
    "minimum": weights.minimum,
    "product": weights.product,
    "none": lambda cap: weights.none(),
}
_SCALARS = (
    "n",
    "n_used",
    "geometry",
    "solver",
    "method",
    "converged",
    "iterations",
    "ridge",
    "penalty",
)
_LISTS = ("names", "labels", "parts", "notes")
_ARRAYS = ("theta", "cov", "row_weights")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    OSError,
    RuntimeError,
    AttributeError,
)


def write(fields: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    arrays = {name: fields[name] for name in _ARRAYS if fields[name] is not None}
    weight, stderr = fields["weight"], fields["stderr"]
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "jaxscore_version": __version__,
        "model": _describe(fields["model"]),
        "weight": {
            "name": getattr(weight, "name", None),
            "cap": getattr(weight, "cap", None),
            "text": str(weight),
        },
        "params": _encode(fields["params"], "params", arrays),
        "stderr": None if stderr is None else _encode(stderr, "stderr", arrays),
        "part_axes": fields["_part_axes"],
        "arrays": list(arrays),
        **{name: fields[name] for name in _SCALARS + _LISTS},
    }
    text = json.dumps(header, default=lambda number: number.item())
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read(path: str | os.PathLike[str], model: Model | None) -> dict[str, Any]:
    """The fields of a `Fit`."""
    if not os.path.isfile(path):
        raise ValueError(f"There is no file {path}. Give the path of a saved fit.")
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != FORMAT:
                raise ValueError("another format")
            newer = header["format_version"] > FORMAT_VERSION
            fields = (
                {} if newer else _fields(header, {name: archive[name] for name in header["arrays"]})
            )
    except _DAMAGE as error:
        raise ValueError(
            f"{path} is damaged, or is not a fit saved by jaxscore ({type(error).__name__}: "
            f"{error}). Restore it from a copy, or fit and save again."
        ) from error
    if newer:
        raise ValueError(
            f"{path} is in a newer format (version {header['format_version']}, from jaxscore "
            f"{header.get('jaxscore_version')}) than jaxscore {__version__} reads. Upgrade jaxscore."
        )
    return fields if model is None else _with_model(fields, model)


def _fields(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    weight, built_in = header["weight"], header["model"]
    fields = {
        "model": None,
        "weight": _WEIGHTS[weight["name"]](weight["cap"]) if weight["name"] else weight["text"],
        "params": _decode(header["params"], arrays),
        "stderr": header["stderr"] and _decode(header["stderr"], arrays),
        "_part_axes": {label: tuple(axes) for label, axes in header["part_axes"].items()},
        **{name: arrays.get(name) for name in _ARRAYS},
        **{name: header[name] for name in _SCALARS},
        **{name: None if header[name] is None else tuple(header[name]) for name in _LISTS},
    }
    q = len(fields["names"])
    if fields["theta"].shape != (q,) or (
        fields["cov"] is not None and fields["cov"].shape != (q, q)
    ):
        raise ValueError("its arrays do not match its names")
    if built_in is None:
        return fields
    family = _FAMILIES[_FAMILIES.index(built_in["family"])]
    return _with_model(fields, getattr(models, family)(built_in["dim"]))


def _with_model(fields: dict[str, Any], model: Model) -> dict[str, Any]:
    """Attach `model`, with the saved entries held, and nest the arrays as it declares them."""
    check_model(model)
    layout, saved = model._form.layout, labelled_leaves(fields["params"])
    declared = {block.label: block.basis.shape for block in layout.blocks}
    shapes = {label: array.shape for label, array in saved.items()}
    if declared != shapes or not set(fields["names"]) <= set(model.names):
        raise ValueError(
            f"This is not the model that was fitted: it declares {declared} with {layout.size} free "
            f"parameters, and the fit has {shapes} with {len(fields['names'])}. Pass the original."
        )
    arrays = [saved[label] for label in declared]
    model._complete(layout.nest(arrays))  # refuses a model that holds other values
    model = model._starting_at(arrays)._restricted(np.isin(model.names, fields["names"]))
    if model.names != fields["names"]:
        raise ValueError("The model declares its parameters in another order. Pass the original.")
    stderr = fields["stderr"] and layout.nest(
        [labelled_leaves(fields["stderr"])[k] for k in declared]
    )
    return fields | {"model": model, "params": layout.nest(arrays), "stderr": stderr}


def _describe(model: Model | None) -> dict[str, Any] | None:
    """The family and size of a built-in model."""
    if model is None or getattr(model.log_density, "__module__", None) != models.__name__:
        return None
    for family in _FAMILIES:
        built_in = getattr(models, family)(model.dim)
        if built_in._restricted(np.isin(built_in.names, model.names))._form == model._form:
            return {"family": family, "dim": model.dim}
    return None


def _encode(tree: Any, prefix: str, arrays: dict[str, np.ndarray]) -> Any:
    """A pytree as JSON whose leaves name entries of `arrays`. Other containers become dicts."""
    if isinstance(tree, np.ndarray):
        name = f"{prefix}_{sum(key.startswith(prefix) for key in arrays)}"
        arrays[name] = tree
        return name
    if type(tree) in (list, tuple):
        return [_encode(item, prefix, arrays) for item in tree]
    if tree is None:
        return None
    if not isinstance(tree, dict):
        children = jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is not tree)
        tree = {jax.tree_util.keystr(path, simple=True): child for path, child in children}
    return {str(key): _encode(item, prefix, arrays) for key, item in tree.items()}


def _decode(tree: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(tree, dict):
        return {key: _decode(item, arrays) for key, item in tree.items()}
    if isinstance(tree, list):
        return [_decode(item, arrays) for item in tree]
    return None if tree is None else arrays[tree]
