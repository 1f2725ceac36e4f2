"""The declaration of a model."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._declare.basis import is_traced
from jaxscore._declare.holding import fill, hold
from jaxscore._declare.layout import Layout, Params, as_array, read_declaration
from jaxscore._declare.tracing import call_detached, unjitted
from jaxscore._support.messages import unknown, whole_number

Domain = Literal["orthant", "simplex", "sphere"]


class Model:
    """An unnormalised log-density with named parameters. Immutable, and a JAX pytree.

    Args:
        log_density: `(params, point) -> scalar`, for one point. When a fit has `covariates`, that
            row's are a third argument.
        params: A dict of starting arrays, pytrees of them, or shapes such as `Symmetric(k)`.
        dim: The number of parts p, which is the length of a point.
        on: What the point is. "orthant": z = sqrt(u), with a density on the positive orthant of
            the sphere. "simplex": the composition u. "sphere": any unit vector.

    >>> import jax.numpy as jnp
    >>> def log_density(params, u):
    ...     return params["beta"] @ jnp.log(u) + params["tilt"] * u[0] * u[1]
    >>> model = Model(log_density, {"beta": jnp.zeros(3), "tilt": 0.0}, dim=3, on="simplex")
    >>> model.fix(beta=[jnp.nan, jnp.nan, 0]).names
    ('beta[0]', 'beta[1]', 'tilt')
    """

    def __init__(
        self,
        log_density: Callable[..., Any],
        params: Mapping[str, Any],
        dim: int,
        *,
        on: Domain = "orthant",
    ):
        if not callable(log_density):
            raise ValueError("log_density must be a function of (params, point).")
        if on not in ("orthant", "simplex", "sphere"):
            raise unknown("domain", on, ["orthant", "simplex", "sphere"])
        layout, self._coordinates = read_declaration(params)
        self._form = Form(log_density, layout, whole_number("dim", dim, 2), on)

    @property
    def log_density(self) -> Callable[..., Any]:
        """The declared function."""
        return self._form.log_density

    @property
    def dim(self) -> int:
        """The number of parts, p."""
        return self._form.dim

    @property
    def on(self) -> Domain:
        """The domain: "orthant", "simplex" or "sphere"."""
        return self._form.on

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of `pack`, `quadratic_form` and `Fit.cov`."""
        return self._form.layout.names

    def fix(self, /, **values: Any) -> "Model":
        """A new model with these entries held. A scalar broadcasts; a NaN entry is left as it is.

        Models that hold the same entries at different values share their compiled code.
        """
        layout = self._form.layout
        blocks, coordinates = list(layout.blocks), list(self._coordinates)
        for i, value in enumerate(layout.flatten(values)):
            if value is not None:
                blocks[i], coordinates[i] = hold(blocks[i], coordinates[i], value)
        form = dataclasses.replace(self._form, layout=Layout(layout.trees, tuple(blocks)))
        return _rebuild(form, tuple(coordinates))

    def pack(self, params: Mapping[str, Any]) -> Any:
        """The free entries of `params` as a vector, in the order of `names`."""
        arrays = self._complete(params)
        pieces = [b.moving.read(a) for b, a in zip(self._form.layout.blocks, arrays, strict=True)]
        return (jnp if is_traced(pieces) else np).concatenate(pieces)

    def unpack(self, theta: Any) -> Params:
        """The parameters, held entries included, whose free entries are the vector `theta`."""
        if not isinstance(theta, jax.Array):
            theta = as_array("theta", theta)
        if theta.shape != (self._form.layout.size,):
            raise ValueError(
                f"theta has shape {theta.shape}, but the model has {self._form.layout.size} free "
                "parameters. Give one value for each of model.names."
            )
        return self._form.layout.nest(self._arrays(theta))

    def __repr__(self) -> str:
        blocks = ", ".join(
            f"{b.label}: {len(b.moving)} free" if len(b.moving) else f"{b.label}: held"
            for b in self._form.layout.blocks
        )
        return f"Model({self._form.title}, dim={self.dim}, on={self.on!r}; {blocks})"

    def _restricted(self, chosen: np.ndarray) -> "Model":
        """This model with only the `chosen` entries of theta free, and the rest at their start."""
        layout, blocks = self._form.layout, []
        for block, span in zip(layout.blocks, layout.spans, strict=True):
            free = block.free.copy()
            free[block.free] = chosen[span]
            blocks.append(dataclasses.replace(block, free=free))
        form = dataclasses.replace(self._form, layout=Layout(layout.trees, tuple(blocks)))
        return _rebuild(form, self._coordinates)

    def _starting_at(self, arrays: list[Any]) -> "Model":
        """This model with its starting and held values read from one array a block."""
        blocks = self._form.layout.blocks
        return _rebuild(self._form, [b.basis.read(a) for b, a in zip(blocks, arrays, strict=True)])

    def _start(self) -> Any:
        """The declared starting value of theta."""
        pieces = [
            c[b.free] for b, c in zip(self._form.layout.blocks, self._coordinates, strict=True)
        ]
        return (jnp if is_traced(pieces) else np).concatenate(pieces)

    def _arrays(self, theta: Any) -> list[Any]:
        """Every block's whole array at `theta`."""
        layout = self._form.layout
        arrays = [
            b.basis.expand(c * ~b.free)
            for b, c in zip(layout.blocks, self._coordinates, strict=True)
        ]
        for i, step in zip(layout.active, layout.push(theta), strict=True):
            arrays[i] = arrays[i] + step
        return arrays

    def _per_parameter(self, name: str, value: Any) -> np.ndarray:
        """A value for each entry of theta, from a number or a dict where a missing key is 0."""
        layout, pieces = self._form.layout, []
        if not isinstance(value, Mapping):
            value = dict.fromkeys(dict(layout.trees), float(as_array(name, value, ())))
        for block, given in zip(layout.blocks, layout.flatten(value), strict=True):
            label = f"{name} for {block.label}"
            array = as_array(label, 0 if given is None else given, block.basis.shape)
            copies = array.reshape(-1)[block.moving.entries[:, : block.moving.copies]]
            if not (np.isfinite(copies) & (copies >= 0) & (copies == copies[:, :1])).all():
                raise ValueError(
                    f"{label} must be finite, at least 0, and as symmetric as {block.label}."
                )
            pieces.append(copies[:, 0])
        return np.concatenate(pieces)

    def _complete(self, params: Mapping[str, Any]) -> list[Any]:
        """Every block's whole array from a user's `params`, checked, with held entries filled."""
        layout = self._form.layout
        return list(map(fill, layout.blocks, self._coordinates, layout.flatten(params)))


@dataclasses.dataclass(frozen=True, eq=False)
class Form:
    """Everything about a model but its numbers: the key under which compiled code is cached."""

    log_density: Callable[..., Any]
    layout: Layout
    dim: int
    on: Domain
    version: int | None = None  # see `checked_form`

    @property
    def title(self) -> str:
        return getattr(self.log_density, "__name__", type(self.log_density).__name__).lstrip("_")

    @property
    def _key(self) -> tuple[Any, ...]:
        return identity(self.log_density), self.layout, self.dim, self.on, self.version

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Form) and self._key == other._key

    def evaluate(self, arrays: list[Any], point: Any, covariates: Any = None) -> Any:
        """The declared log-density at one point, from one array a block."""
        extra = () if covariates is None else (covariates,)
        return call_detached(unjitted(self.log_density), self.layout.nest(arrays), point, *extra)


def identity(function: Callable[..., Any]) -> object:
    """A hashable stand-in for a function; callable objects that hold arrays have no hash."""
    try:
        hash(function)
    except TypeError:
        return id(function)
    return function


def _rebuild(form: Form, coordinates: Any) -> Model:
    model = object.__new__(Model)
    model._form, model._coordinates = form, tuple(coordinates)
    return model


jax.tree_util.register_pytree_node(Model, lambda m: (m._coordinates, m._form), _rebuild)
