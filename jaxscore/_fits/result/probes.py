"""A model's values at a few points, by which `load` knows it again without its code."""

from typing import Any

import jax
import numpy as np

from jaxscore._base.errors import BadArgument, BadWeight
from jaxscore._base.jax_settings import double_precision
from jaxscore._core.declare.checks import checked_spec, takes_covariates
from jaxscore._core.declare.layout import Params
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import complete_arrays, spec_of
from jaxscore._core.declare.weight import MetricWeight, as_weight
from jaxscore._fits.result.archive import NamedArrays

_POINTS = 4
_SAME = 1e-5  # of the largest value; a function may hold constants in single precision


def take(model: Model, params: Params, covariates: np.ndarray | None) -> NamedArrays:
    """The arrays to save. `covariates` are a few rows of the fit's."""
    if covariates is None and takes_covariates(spec_of(model)):
        return {}
    u = np.random.default_rng(0).dirichlet(np.full(model.dim, 2.0), size=_POINTS)
    points = u if model.on == "simplex" else np.sqrt(u)
    probes = {
        "probe_points": points,
        "probe_values": _log_density(model, params, points, covariates),
        "probe_support": _margins(model, points),
    }
    return probes if covariates is None else probes | {"probe_covariates": covariates}


def difference(model: Model, params: Params, arrays: NamedArrays) -> str | None:
    """How `model` differs from the one that was probed, if it does."""
    if "probe_values" not in arrays:
        return None
    points, covariates = arrays["probe_points"], arrays.get("probe_covariates")
    if covariates is not None and not takes_covariates(spec_of(model)):
        return "its log-density takes no covariates"
    with double_precision():
        checked_spec(spec_of(model), None if covariates is None else covariates.shape[1:])
    given = _log_density(model, params, points, covariates)
    for saved, own in zip(np.atleast_2d(arrays["probe_values"]), np.atleast_2d(given), strict=True):
        finite = np.isfinite(saved)
        gaps = own[finite] - saved[finite]  # a constant is no difference
        if not (np.abs(gaps - gaps[:1]) <= _SAME * np.abs(saved[finite]).max(initial=1)).all():
            return "its log-density has other values"
    if "probe_support" in arrays:
        saved, own = arrays["probe_support"], _margins(model, points)
        if saved.shape != own.shape or not np.allclose(own, saved, _SAME, _SAME, equal_nan=True):
            return "its support is another"
    return None


def of_weight(weight: Any, arrays: NamedArrays) -> NamedArrays:
    """The values of a user's weight at the model's probes, each component's in turn."""
    if "probe_points" not in arrays or not callable(weight) or weight.is_built_in:
        return {}
    points = np.abs(arrays["probe_points"])
    z = points / np.linalg.norm(points, axis=1, keepdims=True)
    with double_precision():
        values = [
            jax.vmap(one)(z**2 if isinstance(one, MetricWeight) else z) for one in weight.components
        ]
    return {"probe_weight": np.hstack([np.reshape(own, (len(z), -1)) for own in values])}


def same_weight(given: Any, saved: Any, arrays: NamedArrays) -> Any:
    """`given`, unless the file shows that it is not the weight that was fitted with."""
    weight = as_weight(given)
    if callable(saved):
        raise BadArgument(
            f"The fit's weight is {saved!r}, which is restored from the file.", "leave out weight="
        )
    if "probe_weight" in arrays:
        own = of_weight(weight, arrays).get("probe_weight", np.zeros(0))
        if own.shape != arrays["probe_weight"].shape or not np.allclose(
            own, arrays["probe_weight"], _SAME, 0, equal_nan=True
        ):
            raise BadWeight(
                f"This is not the weight that was fitted with: {saved} has other values.",
                "pass the original",
            )
    return weight


def _log_density(
    model: Model, params: Params, points: np.ndarray, covariates: np.ndarray | None
) -> np.ndarray:
    """One value a point, and with `covariates` a row of those for each of theirs."""
    with double_precision():
        arrays = complete_arrays(model, params)
        at_points = jax.vmap(lambda point, x: spec_of(model).evaluate(arrays, point, x), (0, None))
        at_all = at_points if covariates is None else jax.vmap(at_points, (None, 0))
        return np.asarray(jax.jit(at_all)(points, covariates))


def _margins(model: Model, points: np.ndarray) -> np.ndarray:
    if model.support is None:
        return np.zeros((len(points), 0))
    with double_precision():
        return np.asarray(jax.vmap(spec_of(model).margins)(points))
