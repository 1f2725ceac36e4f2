"""The model behind a network: log abundances are normal, and only their shares are seen."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._core.declare.layout import Params
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._fits.result.storage import FAMILIES, Family
from jaxscore.shapes import Symmetric


def abundance_model(p: int, n_covariates: int = 0) -> Model:
    """The density of u = softmax(y), where y is normal with precision `K`.

    The mean of y is `mean`, plus the row's covariates times `effect` if there are any.
    """
    params = {"K": Symmetric(p, start=np.eye(p)), "mean": np.zeros(p)}
    if not n_covariates:
        return Model(_log_abundances, params, p, on="simplex")
    params["effect"] = np.zeros((n_covariates, p))
    return Model(_adjusted_log_abundances, params, p, on="simplex")


# `effect` has a row for each covariate.
FAMILIES["log_abundances"] = Family(
    abundance_model, lambda size: (size.dim, size.shapes.get("effect", (0,))[0])
)


def part_axes(model: Model) -> dict[str, tuple[int | None, ...]]:
    """Which axes run over parts. The engine would find it out, but in memory that grows as p³."""
    axes: dict[str, tuple[int | None, ...]] = {"K": (0, 0), "mean": (0,), "effect": (None, 0)}
    return {block.label: axes[block.label] for block in spec_of(model).layout.blocks}


def _log_abundances(params: Params, u: jax.Array) -> jax.Array:
    """y is log u plus the unknown log of the total, which is integrated out."""
    K, log_u = params["K"], jnp.log(u)
    residual = log_u - params["mean"]
    pull = K @ residual
    return (pull.sum() ** 2 / K.sum() - residual @ pull) / 2 - log_u.sum()


def _adjusted_log_abundances(params: Params, u: jax.Array, covariates: Any) -> jax.Array:
    mean = params["mean"] + jnp.ravel(covariates) @ params["effect"]
    return _log_abundances(params | {"mean": mean}, u)
