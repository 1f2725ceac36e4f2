"""A `Fit` as the header and arrays of its file, and back. docs/saving.md documents them."""

import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxscore import models, weights
from jaxscore._core.declare.checks import check_model
from jaxscore._core.declare.layout import Params, labelled_leaves
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import complete_arrays, spec_of, starting_at, with_free
from jaxscore._core.declare.specification import Specification
from jaxscore._fits.result import probes
from jaxscore._fits.result.archive import NamedArrays, blaming
from jaxscore._fits.result.record import Record
from jaxscore._regression import storage as regression_storage
from jaxscore._regression.varying import Varying, centred_normal, vary
from jaxscore._sparse.network.model import abundance_model

_FAMILIES: dict[str, Callable[..., Model]] = {
    "ppi": models.ppi,
    "aitchison": models.aitchison,
    "logistic_normal": models.logistic_normal,
    "power": models.power,
    "von_mises_fisher": models.von_mises_fisher,
    "bingham": models.bingham,
    "fisher_bingham": models.fisher_bingham,
    "centred_normal": centred_normal,
    "log_abundances": abundance_model,
}
_WEIGHTS: dict[str, Callable[[Any], Any]] = {
    "minimum": weights.minimum,
    "product": weights.product,
    "squared_minimum": weights.squared_minimum,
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
    "observed",
    "log_likelihood",
    "log_likelihood_error",
    "n_groups",
    "errors",
)
_LISTS = ("names", "labels", "parts", "notes", "covariate_names")
_ARRAYS = ("theta", "cov", "row_weights", "monte_carlo_error")


def contents(fit: Record) -> tuple[dict[str, Any], NamedArrays]:
    """The header and the arrays to write."""
    fields = vars(fit)
    arrays = {name: fields[name] for name in _ARRAYS if fields[name] is not None}
    model, weight = fields["model"], fields["weight"]
    is_regression = "_study" in fields
    if model is not None:
        arrays |= probes.take(fit._model_as_fitted, fit.params, fit._some_covariates)
    header = {
        "model": model and _describe(model, is_regression),
        "regression": regression_storage.describe(fields, arrays) if is_regression else None,
        "path": None,
        "weight": {
            "name": getattr(weight, "name", None),
            "cap": getattr(weight, "cap", None),
            "text": str(weight),
        },
        "params": _encode(fields["params"], "params", arrays),
        "stderr": _encode(fields["stderr"], "stderr", arrays),
        "log_normaliser": fields["_log_normaliser"],
        "part_axes": fields["_part_axes"],
        **{name: fields[name] for name in _SCALARS + _LISTS},
    }
    return header, arrays


def restored_fields(
    path: str | os.PathLike[str], header: dict[str, Any], arrays: NamedArrays, model: Model | None
) -> dict[str, Any]:
    """Those of a `Fit`. `path` is only for messages."""
    with blaming(path):
        header = _upgraded(header)
        fields, described = _fields(header, arrays), header["model"]
        if header["regression"]:
            fields |= regression_storage.restore(header, arrays)
        if model is None and described and described["family"]:
            effects = np.size(fields["params"].get("effect", ()))
            family = _built_in(
                described["family"], described["dim"], described["exponent"], effects
            )
            return _with_model(fields, _as_fitted(family, fields))
    if model is None:
        return fields
    check_model(model)
    fields = _with_model(fields, _as_fitted(model, fields))
    if described and (model.dim, model.on) != (described["dim"], described["on"]):
        raise _another_model(f"that one has {described['dim']} parts on the {described['on']}")
    if difference := probes.difference(fields["model"], fields["params"], arrays):
        raise _another_model(difference)
    return fields


def _upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """The header as the current version would have it."""
    if header["format_version"] > 1:
        return header
    added = ["covariate_names", "log_likelihood", "log_likelihood_error", "log_normaliser"]
    added += ["n_groups", "regression"]
    observed = "counts" if header["method"] == "fit_counts" else None
    model = header["model"] and header["model"] | {"exponent": None}
    return (
        header | dict.fromkeys(added) | {"observed": observed, "model": model, "errors": "sandwich"}
    )


def _fields(header: dict[str, Any], arrays: NamedArrays) -> dict[str, Any]:
    weight, q = header["weight"], len(header["names"])
    if arrays["theta"].shape != (q,) or ("cov" in arrays and arrays["cov"].shape != (q, q)):
        raise ValueError("its arrays do not match its names")
    return {
        "model": None,
        "weight": _WEIGHTS[weight["name"]](weight["cap"]) if weight["name"] else weight["text"],
        "params": _decode(header["params"], arrays),
        "stderr": _decode(header["stderr"], arrays),
        "_log_normaliser": header["log_normaliser"] and tuple(header["log_normaliser"]),
        "_some_covariates": arrays.get("probe_covariates"),
        "_part_axes": {label: tuple(axes) for label, axes in header["part_axes"].items()},
        **{name: arrays.get(name) for name in _ARRAYS},
        **{name: header[name] for name in _SCALARS},
        **{name: None if header[name] is None else tuple(header[name]) for name in _LISTS},
    }


def _describe(model: Model, is_regression: bool) -> dict[str, Any]:
    """What restores a built-in model. For a regression, that is the model whose parameters vary."""
    spec = model.log_density.base if is_regression else spec_of(model)  # type: ignore[attr-defined]
    family = _family(spec)
    exponent = getattr(spec.log_density, "exponent", None) if family == "power" else None
    return {"family": family, "dim": model.dim, "on": model.on, "exponent": exponent}


def _family(spec: Specification) -> str | None:
    module = getattr(spec.log_density, "__module__", None)
    exponent = getattr(spec.log_density, "exponent", 1.0)
    effects = sum(block.basis.size for block in spec.layout.blocks if block.label == "effect")
    for family in [name for name, declare in _FAMILIES.items() if declare.__module__ == module]:
        built_in = _built_in(family, spec.dim, exponent, effects)
        if spec_of(with_free(built_in, np.isin(built_in.names, spec.layout.names))) == spec:
            return family
    return None


def _as_fitted(model: Model, fields: dict[str, Any]) -> Model:
    """A regression takes the model that was given to `regress`, or the one that it made."""
    if "_study" not in fields or isinstance(model.log_density, Varying):
        return model
    names = fields["_effects"].varying
    if lacking := set(names) - set(dict(spec_of(model).layout.trees)):
        raise _another_model(f"it has no parameter {lacking.pop()}")
    return vary(model, names, fields["covariate_names"])


def _built_in(family: str, dim: int, exponent: float | None, effects: int) -> Model:
    """`effects` is the size of a network's parameter `effect`, which has a row a covariate."""
    if family == "log_abundances":
        return abundance_model(dim, effects // dim)
    return _FAMILIES[family](dim, exponent) if family == "power" else _FAMILIES[family](dim)


def _with_model(fields: dict[str, Any], model: Model) -> dict[str, Any]:
    """Attach `model`, with the saved entries held, and nest the arrays as it declares them."""
    layout, saved = spec_of(model).layout, labelled_leaves(fields["params"])
    declared = {block.label: block.basis.shape for block in layout.blocks}
    shapes = {label: array.shape for label, array in saved.items()}
    if declared != shapes:
        raise _another_model(f"it declares {declared}, and the fit has {shapes}")

    def nested(tree: Params) -> Params:
        leaves = labelled_leaves(tree)
        return layout.nest([leaves[label] for label in declared])

    params, stderr = nested(fields["params"]), fields["stderr"] and nested(fields["stderr"])
    fitted = with_free(model, np.isin(model.names, fields["names"]))
    if fitted.names != fields["names"]:
        raise _another_model("its free parameters are others, or are in another order")
    try:
        fitted = starting_at(fitted, complete_arrays(model, params))
    except ValueError as error:
        raise _another_model("it holds entries at other values") from error
    return fields | {"model": fitted, "params": params, "stderr": stderr}


def _another_model(reason: str) -> ValueError:
    return ValueError(f"This is not the model that was fitted: {reason}. Pass the original.")


def _encode(tree: Any, prefix: str, arrays: NamedArrays) -> Any:
    """A pytree as JSON whose leaves name entries of `arrays`. Other containers become dicts."""
    if tree is None:
        return None
    if jax.tree_util.all_leaves([tree]):
        name = f"{prefix}_{len(arrays)}"
        arrays[name] = tree
        return name
    if type(tree) in (list, tuple):
        return [_encode(item, prefix, arrays) for item in tree]
    if not isinstance(tree, dict):
        children = jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is not tree)
        tree = {jax.tree_util.keystr(path, simple=True): child for path, child in children}
    return {str(key): _encode(item, prefix, arrays) for key, item in tree.items()}


def _decode(tree: Any, arrays: NamedArrays) -> Any:
    if isinstance(tree, dict):
        return {key: _decode(item, arrays) for key, item in tree.items()}
    if isinstance(tree, list):
        return [_decode(item, arrays) for item in tree]
    return None if tree is None else arrays[tree]
