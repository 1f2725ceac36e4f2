"""A model whose chosen parameters are linear in the columns of a design."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import BadArgument, BadModel, Phrase
from jaxscore._base.messages import listing, unknown, whole_number
from jaxscore._core.declare.basis import Basis
from jaxscore._core.declare.checks import takes_covariates
from jaxscore._core.declare.constraints import Positivity, shape_name
from jaxscore._core.declare.layout import Block, Params, Shape, SummingTo
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.normaliser import ClosedForm, resting_on
from jaxscore._core.declare.parameters import arrays_at, spec_of, starting_theta
from jaxscore._core.declare.specification import Specification
from jaxscore._core.families import constants
from jaxscore.shapes import ZeroSum


def centred_normal(p: int) -> Model:
    """The logistic normal, declared by the `mean` and the precision `K` of centred log-ratios."""
    p = whole_number("The number of parts", p, 2)
    params = {"mean": SummingTo(p, 0), "K": ZeroSum(p, start=np.eye(p) - 1 / p)}
    return Model(_logistic_normal, params, p, on="simplex", log_normaliser=ClosedForm(_constant))


def _constant(params: Params) -> jax.Array:
    return constants.normal(params["K"][:-1, :-1], params["K"][:-1] @ params["mean"])


def _logistic_normal(params: Params, u: jax.Array) -> jax.Array:
    log_u = jnp.log(u)
    return (params["mean"] - log_u / 2) @ params["K"] @ log_u - log_u.sum()


@dataclasses.dataclass(frozen=True)
class Varying:
    """The log-density of `base`, with x'effects added to each parameter in `names`.

    A `Positive` one has them added to its log.
    """

    base: Specification
    names: tuple[str, ...]
    columns: tuple[str, ...]

    @property
    def __name__(self) -> str:
        return self.base.title

    def __call__(self, params: Params, point: jax.Array, x: jax.Array) -> jax.Array:
        return self.base.evaluate_params(self.params_at(params, x), point)

    def params_at(self, params: Params, x: jax.Array) -> Params:
        def moved(block: Block, intercept: jax.Array, *effects: jax.Array | None) -> jax.Array:
            if effects[0] is None:
                return intercept
            change = jnp.stack(jax.tree.leaves(effects), axis=-1) @ x
            return intercept * jnp.exp(change) if block.constraint else intercept + change

        layout = self.base.layout
        intercepts = layout.flatten({name: params[name] for name, _ in layout.trees})
        effects = [
            layout.flatten({name: params[effect_name(name, column)] for name in self.names})
            for column in self.columns
        ]
        return layout.nest(list(map(moved, layout.blocks, intercepts, *effects)))


@dataclasses.dataclass(frozen=True)
class _VaryingConstant:
    of: Varying

    def __call__(self, params: Params, x: jax.Array) -> jax.Array:
        return self.of.base.log_constant(self.of.params_at(params, x))


def effect_name(name: str, column: str) -> str:
    return f"{name}:{column}"


def vary(model: Model, names: Sequence[str], columns: Sequence[str]) -> Model:
    """Each effect has the structure of its parameter, and is zero where that is held."""
    spec = spec_of(model)
    blocks, starts = spec.layout.blocks, arrays_at(model, starting_theta(model))
    pairs = zip(blocks, starts, strict=True)
    params = spec.layout.nest([Shape(b.basis, a, b.constraint, b.free) for b, a in pairs])
    effects = spec.layout.nest([Shape(_basis_of_effects(block), 0.0) for block in blocks])
    params |= {effect_name(name, column): effects[name] for column in columns for name in names}
    log_density = Varying(spec, tuple(names), tuple(columns))
    constant = resting_on(spec.log_normaliser, _VaryingConstant(log_density))
    more = {"support": model.support, "start": spec.start, "log_normaliser": constant}
    return Model(log_density, params, model.dim, on=model.on, **more)


def _basis_of_effects(block: Block) -> Basis:
    if not block.constraint:
        return block.moving
    return Basis.of_entries(block.shape, np.flatnonzero(block.moving.touched()[..., 0]))


def varying_names(model: Model, varying: Any) -> tuple[str, ...]:
    """Checked. By default the only free parameter, or else `eta`, which moves a model's centre."""
    spec = spec_of(model)
    if takes_covariates(spec):
        raise BadModel(
            "The model already takes covariates.",
            "declare it as log_density(params, point), and the formula will add them",
        )
    moving = {
        name: [spec.layout.blocks[i] for i in spec.layout.active_in(name)]
        for name, _ in spec.layout.trees
    }
    free = [name for name, blocks in moving.items() if blocks]
    if varying is None:
        varying = ["eta"] if "eta" in free else free if len(free) == 1 else []
    names = [varying] if isinstance(varying, str) else list(varying)
    if not names:
        raise BadArgument(
            Phrase(
                "Say which of the free parameters ({}) depend on the formula, as in {varying=}.",
                listing(free) or "there are none",
                varying=free[-1:],
            )
        )
    for name in names:
        if name not in free:
            raise unknown("free parameter", name, free)
        for block in moving[name]:
            if block.constraint and block.constraint != Positivity():
                raise BadModel(
                    f"{block.label} is declared as {shape_name(block.constraint)}, so effects "
                    f"cannot be added to it: it must stay {block.constraint.rule}.",
                    "let a plain or a Positive parameter vary",
                    Phrase("write the dependence in log_density, and use {fit} with covariates"),
                )
    return tuple(name for name in free if name in names)
