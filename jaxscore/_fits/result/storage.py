"""A `Fit` as the header and arrays of its file, and back. docs/saving.md documents them."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxscore import models
from jaxscore._base.data.kinds import Reading
from jaxscore._base.errors import BadFile, BadModel
from jaxscore._core.declare.checks import check_model
from jaxscore._core.declare.layout import Params, labelled_leaves
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import complete_arrays, spec_of, starting_at, with_free
from jaxscore._core.declare.specification import Specification
from jaxscore._core.families.mixture import Mixture
from jaxscore._fits.result import probes, stored_inference
from jaxscore._fits.result.archive import NamedArrays, blaming
from jaxscore._fits.result.recipes import recipe_of, weight_from
from jaxscore._fits.result.record import Record


class Size(NamedTuple):
    """What a file says of a built-in model: its parts, its exponent and its parameters' shapes."""

    dim: int
    exponent: float | None
    shapes: dict[str, tuple[int, ...]]


class Family(NamedTuple):
    """A built-in model is `declare(*arguments(size))`, with some entries held."""

    declare: Callable[..., Model]
    arguments: Callable[[Size], tuple[Any, ...]] = lambda size: (size.dim,)


# By their names in a file. The rooms that have models of their own add those.
FAMILIES = {
    "ppi": Family(models.ppi),
    "aitchison": Family(models.aitchison),
    "logistic_normal": Family(models.logistic_normal),
    "power": Family(models.power, lambda size: (size.dim, size.exponent or 1.0)),
    "von_mises_fisher": Family(models.von_mises_fisher),
    "bingham": Family(models.bingham),
    "fisher_bingham": Family(models.fisher_bingham),
    "kent": Family(models.kent, lambda size: ()),
    "watson": Family(models.watson),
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
    "shrink",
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

    if model is not None:
        arrays |= probes.take(fit._model_as_fitted, fit.params, fit._some_covariates)
        arrays |= probes.of_weight(weight, arrays)
    header = {
        "model": model and _describe(fit._family_spec),
        "regression": None,
        "path": None,
        **fit._file_section(arrays),
        "weight": {
            "name": None if getattr(weight, "name", None) in (None, "constant") else weight.name,
            "cap": getattr(weight, "cap", None),
            "text": str(weight),
        },
        "weight_recipe": recipe_of(weight, model) if callable(weight) else fit._weight_recipe,
        "params": _encode(fit._without_static(fit.params), "params", arrays),
        "stderr": _encode(fit._without_static(fit.stderr), "stderr", arrays),
        "log_normaliser": fields["_log_normaliser"],
        "rank": fit._rank,
        "constrained": stored_inference.describe(fit, arrays),
        "reading": _describe_reading(fit._reading, arrays),
        "part_axes": fields["_part_axes"],
        **{name: fields[name] for name in _SCALARS + _LISTS},
    }
    return header, arrays


def restored_fields(
    path: str | os.PathLike[str],
    header: dict[str, Any],
    arrays: NamedArrays,
    model: Model | None,
    as_fitted: Callable[[Model], Model] = lambda model: model,
) -> dict[str, Any]:
    """Those of a `Fit`. `as_fitted` makes the fit's model from the one that the file names."""
    with blaming(path):
        fields, described = _fields(header, arrays), header["model"]
        if model is None and described and described["family"]:
            shapes = {k: array.shape for k, array in labelled_leaves(fields["params"]).items()}
            size = Size(described["dim"], described["exponent"], shapes)
            built_in = _built_in(described["family"], size)
            if k := described.get("components"):
                built_in = models.mixture(_with_zeros_held(built_in, fields), k)
            return _with_model(fields, as_fitted(built_in))
    if model is None:
        return fields
    check_model(model)
    fields = _with_model(fields, as_fitted(model))
    if described and (model.dim, model.on) != (described["dim"], described["on"]):
        raise another_model(f"that one has {described['dim']} parts on the {described['on']}")
    if difference := probes.difference(fields["model"], fields["params"], arrays):
        raise another_model(difference)
    return fields


def upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """The header as the current version would have it."""
    if header["format_version"] < 2:
        added = ["covariate_names", "log_likelihood", "log_likelihood_error", "log_normaliser"]
        header = (
            header
            | dict.fromkeys([*added, "n_groups", "regression"])
            | {
                "observed": "counts" if header["method"] == "fit_counts" else None,
                "model": header["model"] and header["model"] | {"exponent": None},
                "errors": "sandwich",
            }
        )
    if header["format_version"] < 3:
        counts = False if header["observed"] == "censored" else "auto"
        name, cap = header["weight"]["name"], header["weight"]["cap"]
        header = header | {
            "rank": None,
            "shrink": 0.0,
            "reading": {"counts": counts, "limits": None},
            "weight_recipe": name and [name, cap],
            "constrained": {},
        }
    return header


def _fields(header: dict[str, Any], arrays: NamedArrays) -> dict[str, Any]:
    weight, q = header["weight"], len(header["names"])
    if arrays["theta"].shape != (q,) or ("cov" in arrays and arrays["cov"].shape != (q, q)):
        raise BadFile("its arrays do not match its names")
    return {
        "model": None,
        **_restore_weight(header["weight_recipe"], weight["text"], None),
        "params": _decode(header["params"], arrays),
        "stderr": _decode(header["stderr"], arrays),
        "_log_normaliser": header["log_normaliser"] and tuple(header["log_normaliser"]),
        "_rank": header["rank"] and int(header["rank"]),
        **stored_inference.restore(header["constrained"], arrays, q),
        "_reading": _restore_reading(header["reading"], arrays),
        "_some_covariates": arrays.get("probe_covariates"),
        "_part_axes": {label: tuple(axes) for label, axes in header["part_axes"].items()},
        **{name: arrays.get(name) for name in _ARRAYS},
        **{name: header[name] for name in _SCALARS},
        **{name: None if header[name] is None else tuple(header[name]) for name in _LISTS},
    }


def _restore_weight(recipe: Any, text: Any, model: Model | None) -> dict[str, Any]:
    """A weight that cannot be restored yet is only its text, and keeps its recipe."""
    weight = recipe and weight_from(recipe, model)
    return {"weight": weight or text, "_weight_recipe": None if weight else recipe}


def _describe_reading(reading: Reading, arrays: NamedArrays) -> dict[str, Any]:
    if not isinstance(reading.limits, np.ndarray):
        return {"counts": reading.counts, "limits": reading.limits}
    arrays["part_limits"] = reading.limits
    return {"counts": reading.counts, "limits": None}


def _restore_reading(described: dict[str, Any], arrays: NamedArrays) -> Reading:
    return Reading(described["counts"], arrays.get("part_limits", described["limits"]))


def _describe(spec: Specification) -> dict[str, Any]:
    """What restores a built-in model, or a mixture of one."""
    mixture = spec.log_density
    if isinstance(mixture, Mixture) and spec.relabel and spec.support is mixture.base.support:
        return _describe(mixture.base) | {"components": mixture.k}
    shapes = {block.label: block.shape for block in spec.layout.blocks}
    size = Size(spec.dim, getattr(spec.log_density, "exponent", None), shapes)
    family = _family(spec, size)
    exponent = size.exponent if family else None
    return {"family": family, "dim": spec.dim, "on": spec.on, "exponent": exponent}


def _family(spec: Specification, size: Size) -> str | None:
    module = getattr(spec.log_density, "__module__", None)
    for name in [name for name, family in FAMILIES.items() if family.declare.__module__ == module]:
        built_in = _built_in(name, size)
        held = spec_of(with_free(built_in, np.isin(built_in.names, spec.layout.names)))
        if held == dataclasses.replace(spec, log_normaliser=held.log_normaliser):
            return name
    return None


def _built_in(name: str, size: Size) -> Model:
    return FAMILIES[name].declare(*FAMILIES[name].arguments(size))


def _with_zeros_held(model: Model, fields: dict[str, Any]) -> Model:
    """So that the components of a mixture have the closed form that they had."""
    names = getattr(spec_of(model).log_normaliser, "zeros", ())
    free = {name.partition("[")[0] for name in fields["names"]}
    return model.fix(**{n: 0 for n in names if n not in free and not fields["params"][n].any()})


def _with_model(fields: dict[str, Any], model: Model) -> dict[str, Any]:
    """Attach `model`, with the saved entries held, and nest the arrays as it declares them."""
    layout, saved = spec_of(model).layout, labelled_leaves(fields["params"])
    declared = {block.label: block.shape for block in layout.blocks}
    shapes = {label: array.shape for label, array in saved.items()}
    if declared != shapes:
        raise another_model(f"it declares {declared}, and the fit has {shapes}")

    def nested(tree: Params) -> Params:
        leaves = labelled_leaves(tree)
        return layout.nest([leaves[label] for label in declared])

    params, stderr = nested(fields["params"]), fields["stderr"] and nested(fields["stderr"])
    charts = fields["_charts"]
    if {b.label: b.constraint for b in layout.blocks if b.constraint} != {
        label: chart.block.constraint for label, chart in charts.items()
    }:
        raise another_model("its parameters have other constraints")
    fitted = with_free(model, np.isin(model.names, fields["names"]))
    if fitted.names != fields["names"]:
        raise another_model("its free parameters are others, or are in another order")
    try:
        arrays = dict(zip(declared, complete_arrays(model, params), strict=True))
    except ValueError as error:
        raise another_model("it holds entries at other values") from error
    arrays |= {label: chart.array for label, chart in charts.items()}
    fitted = starting_at(fitted, list(arrays.values()))
    fields = fields | _restore_weight(fields["_weight_recipe"], fields["weight"], fitted)
    return fields | {"model": fitted, "params": params, "stderr": stderr}


def another_model(reason: str) -> ValueError:
    return BadModel(f"This is not the model that was fitted: {reason}.", "pass the original")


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
