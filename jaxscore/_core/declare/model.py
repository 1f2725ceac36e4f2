"""The declaration of a model."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import BadModel
from jaxscore._base.messages import unknown, whole_number
from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.holding import fill, hold, seen_from
from jaxscore._core.declare.layout import Layout, Params, as_array, read_declaration
from jaxscore._core.declare.normaliser import ClosedForm
from jaxscore._core.declare.specification import Domain, Specification


class Model:
    """An unnormalised log-density with named parameters. Immutable, and a JAX pytree.

    Args:
        log_density: `(params, point) -> scalar`, for one point. When a fit has `covariates`, that
            row's are a third argument.
        params: A dict of starting arrays, pytrees of them, or shapes such as `Symmetric(k)`.
            An equinox or flax module may be among them, whole: its real arrays are estimated.
        dim: The number of parts p, which is the length of a point.
        on: What the point is. "orthant": z = sqrt(u), with a density on the positive orthant of
            the sphere. "simplex": the composition u. "sphere": any unit vector.
        support: `point -> numbers`, for a density on a region of that domain: it lives where
            every one is positive. `lambda u: u - 0.01` is a detection limit on each part, and
            `lambda z: z[2] - 0.5` a cap on the sphere. Each must pass through 0 continuously.
        start: `points -> params`, to take the starting values of a model that is not affine from
            the data. It gets up to 4096 rows in NumPy, as the log-density would see them, and may
            leave parameters out. If it returns a list of such dicts, `fit` runs from each.
        log_normaliser: `params -> log ∫ exp(log_density)`, or `(params, covariates) -> ...`, if you
            know it. The integral is over the first p - 1 parts on the simplex, and otherwise over
            surface area. The likelihood then needs no draws. It is checked at its first use.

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
        support: Callable[..., Any] | None = None,
        start: Callable[[np.ndarray], Any] | None = None,
        log_normaliser: Callable[..., Any] | None = None,
    ):
        if not callable(log_density):
            raise BadModel("log_density must be a function of (params, point).")
        if on not in ("orthant", "simplex", "sphere"):
            raise unknown("domain", on, ["orthant", "simplex", "sphere"])
        if support is not None:
            _check_support(support)
        if start is not None and not callable(start):
            raise BadModel(
                f"start must be a function from the rows to starting values, not {start!r}.",
                "give fixed starting values in params",
            )
        if not (log_normaliser is None or callable(log_normaliser)):
            raise BadModel("log_normaliser must be a function of the params.")
        layout, self._coordinates = read_declaration(params)
        dim = whole_number("dim", dim, 2)
        self._spec = Specification(log_density, layout, dim, on, support, start, log_normaliser)

    @property
    def log_density(self) -> Callable[..., Any]:
        """The declared function."""
        return self._spec.log_density

    @property
    def dim(self) -> int:
        """The number of parts, p."""
        return self._spec.dim

    @property
    def on(self) -> Domain:
        """The domain, which is "orthant", "simplex" or "sphere"."""
        return self._spec.on

    @property
    def support(self) -> Callable[..., Any] | None:
        """The function that is positive where the density lives, or None for the whole domain."""
        return self._spec.support

    @property
    def log_normaliser(self) -> Callable[..., Any] | None:
        """The function that gives log Z, or None if that is not known."""
        function, blocks = self._spec.log_normaliser, self._spec.layout.blocks
        zeros = function.zeros if isinstance(function, ClosedForm) else ()
        for block, values in zip(blocks, self._coordinates, strict=True):
            if block.label in zeros and (block.free.any() or is_traced(values) or values.any()):
                return None
        return function

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters, in the order of `pack`, `quadratic_form` and `Fit.cov`."""
        return self._spec.layout.names

    def fix(self, /, **values: Any) -> "Model":
        """A new model with these entries held. A scalar broadcasts; a NaN entry is left as it is.

        Models that hold the same entries at different values share their compiled code.
        """
        layout = self._spec.layout
        blocks, coordinates = list(layout.blocks), list(self._coordinates)
        for i, value in enumerate(layout.flatten(values)):
            if value is not None:
                blocks[i], coordinates[i] = hold(blocks[i], coordinates[i], value)
        spec = dataclasses.replace(self._spec, layout=Layout(layout.trees, tuple(blocks)))
        return _rebuild(spec, tuple(coordinates))

    def restrict(self, support: Callable[..., Any]) -> "Model":
        """A new model with this `support` in place of its own, as for truncating a built-in one.

        That changes the constant, so the new model has no `log_normaliser`.

        >>> from jaxscore import models
        >>> northern = models.von_mises_fisher(3).restrict(lambda z: z[2])
        """
        _check_support(support)
        spec = dataclasses.replace(self._spec, support=support, support_snapshot=None)
        spec = dataclasses.replace(spec, log_normaliser=None, normaliser_snapshot=None)
        return _rebuild(spec, self._coordinates)

    def pack(self, params: Mapping[str, Any]) -> Any:
        """The free entries of `params` as a vector, in the order of `names`.

        A constrained shape gives its coordinates, such as the log of a `Positive`.
        """
        blocks = self._spec.layout.blocks
        arrays = map(seen_from, blocks, self._coordinates, self._complete(params))
        pieces = [b.moving.read(a) for b, a in zip(blocks, arrays, strict=True)]
        return (jnp if is_traced(pieces) else np).concatenate(pieces)

    def unpack(self, theta: Any) -> Params:
        """The parameters, held entries included, whose free entries are the vector `theta`."""
        if not isinstance(theta, jax.Array):
            theta = as_array("theta", theta)
        if theta.shape != (self._spec.layout.size,):
            raise BadModel(
                f"theta has shape {theta.shape}, but the model has {self._spec.layout.size} free "
                "parameters.",
                "give one value for each of model.names",
            )
        return self._spec.layout.params(self._arrays(theta))

    def __repr__(self) -> str:
        blocks = ", ".join(
            f"{b.label}: {len(b.moving)} free" if len(b.moving) else f"{b.label}: held"
            for b in self._spec.layout.blocks
        )
        region = "" if self.support is None else ", with a support"
        return f"Model({self._spec.title}, dim={self.dim}, on={self.on!r}{region}; {blocks})"

    def _arrays(self, theta: Any) -> list[Any]:
        """Every block's whole array at `theta`."""
        layout = self._spec.layout
        arrays = [
            b.basis.expand(c * ~b.free)
            for b, c in zip(layout.blocks, self._coordinates, strict=True)
        ]
        return layout.stepped(arrays, theta)

    def _complete(self, params: Mapping[str, Any]) -> list[Any]:
        """Every block's whole array from a user's `params`, checked, with held entries filled."""
        layout = self._spec.layout
        return list(map(fill, layout.blocks, self._coordinates, layout.flatten(params)))


def _check_support(support: object) -> None:
    if not callable(support):
        raise BadModel(
            f"support must be a function of the point, such as lambda u: u - 0.01, not {support!r}."
        )


def _rebuild(spec: Specification, coordinates: Any) -> Model:
    model = object.__new__(Model)
    model._spec, model._coordinates = spec, tuple(coordinates)
    return model


jax.tree_util.register_pytree_node(Model, lambda m: (m._coordinates, m._spec), _rebuild)
