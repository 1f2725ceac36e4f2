"""A model whose chosen parameters are linear in the columns of a design."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._core.declare.checks import takes_covariates
from jaxscore._core.declare.layout import Params, Shape
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, spec_of, starting_theta, with_free
from jaxscore._core.declare.specification import Specification
from jaxscore._declare.summing import SummingTo
from jaxscore._support.messages import listing, unknown, whole_number
from jaxscore.shapes import ZeroSum


def centred_normal(p: int) -> Model:
    """The logistic normal, declared by the `mean` and the precision `K` of centred log-ratios."""
    p = whole_number("The number of parts", p, 2)
    params = {"mean": SummingTo(p, 0), "K": ZeroSum(p, start=np.eye(p) - 1 / p)}
    return Model(_logistic_normal, params, p, on="simplex")


def _logistic_normal(params: Params, u: jax.Array) -> jax.Array:
    log_u = jnp.log(u)
    return (params["mean"] - log_u / 2) @ params["K"] @ log_u - log_u.sum()


@dataclasses.dataclass(frozen=True)
class Varying:
    """The log-density of `base`, with x'effects added to each parameter in `names`."""

    base: Specification
    names: tuple[str, ...]
    columns: tuple[str, ...]

    @property
    def __name__(self) -> str:
        return self.base.title

    def __call__(self, params: Params, point: jax.Array, x: jax.Array) -> jax.Array:
        def moved(intercept: jax.Array, *effects: jax.Array) -> jax.Array:
            return intercept + jnp.stack(effects, axis=-1) @ x

        own = {name: params[name] for name, _ in self.base.layout.trees}
        for name in self.names:
            effects = [params[effect_name(name, column)] for column in self.columns]
            own[name] = jax.tree.map(moved, own[name], *effects)
        return self.base.evaluate(self.base.layout.flatten(own), point)


def effect_name(name: str, column: str) -> str:
    return f"{name}:{column}"


def vary(model: Model, names: Sequence[str], columns: Sequence[str]) -> Model:
    """Each effect has the structure of its parameter, and is zero where that is held."""
    spec = spec_of(model)
    blocks, starts = spec.layout.blocks, arrays_at(model, starting_theta(model))
    params = spec.layout.nest([Shape(b.basis, a) for b, a in zip(blocks, starts, strict=True)])
    effects = spec.layout.nest([Shape(block.moving, 0.0) for block in blocks])
    params |= {effect_name(name, column): effects[name] for column in columns for name in names}
    log_density = Varying(spec, tuple(names), tuple(columns))
    varied = Model(log_density, params, model.dim, on=model.on, support=model.support)
    is_free = np.concatenate([block.free for block in blocks])
    added = len(varied.names) - len(is_free)
    return with_free(varied, np.pad(is_free, (0, added), constant_values=True))


def varying_names(model: Model, varying: Any) -> tuple[str, ...]:
    """Checked. By default the only free parameter, or else `eta`, which moves a model's centre."""
    spec = spec_of(model)
    if takes_covariates(spec):
        raise ValueError(
            "The model already takes covariates. Declare it as log_density(params, point), and "
            "the formula will add them."
        )
    sizes = spec.layout.nest([len(block.moving) for block in spec.layout.blocks])
    free = [name for name, tree in sizes.items() if sum(jax.tree.leaves(tree))]
    if varying is None:
        varying = ["eta"] if "eta" in free else free if len(free) == 1 else []
    names = [varying] if isinstance(varying, str) else list(varying)
    if not names:
        raise ValueError(
            f"Say which of the free parameters ({listing(free) or 'there are none'}) depend on "
            f"the formula, as in varying={free[-1:]}."
        )
    for name in names:
        if name not in free:
            raise unknown("free parameter", name, free)
    return tuple(name for name in free if name in names)
