"""log Z of each density and its derivatives in θ, with no draws.

Z is a sum of terms: one if the model declares it, and otherwise one for each cell of a quadrature.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.xla_options import lightly_optimised
from jaxscore._core.declare.normaliser import ClosedForm
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import Blocks, take
from jaxscore._core.geometry.tails import face_exponents, face_points
from jaxscore._montecarlo.likelihood.exact import cells, quadrature
from jaxscore._montecarlo.likelihood.kernels import log_densities
from jaxscore._montecarlo.sampling.densities import Improper
from jaxscore._montecarlo.sampling.target import Target

_BLOCK = 64  # rows of covariates
_MOST_ANCHORS = 4096
_ROUNDING = 1e-9  # in a declared log Z, whose terms may be large


class Terms(NamedTuple):
    """`function(spec, arrays, item)` gives each of the `values`, which `owner` adds to `log_z`."""

    function: Callable[..., jax.Array]
    items: Any
    block: int
    owner: np.ndarray
    values: np.ndarray
    log_z: np.ndarray


@dataclasses.dataclass(frozen=True)
class Constants:
    """Of one density, or one for each row of `covariates`, in the samplers' measure.

    `anchors` are points that have mass, such as the rows, and the density that each is of.
    """

    spec: Specification
    is_declared: bool
    covariates: np.ndarray | None
    blocks: Blocks
    anchors: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def count(self) -> int:
        return 1 if self.covariates is None else len(self.covariates)

    @property
    def density_of_row(self) -> np.ndarray:
        assert self.anchors is not None
        return self.anchors[1]

    @property
    def is_available(self) -> bool:
        return self.is_declared or quadrature.is_affordable(self.spec, self.count)

    @property
    def accuracy(self) -> float:
        """What log Z may be wrong by."""
        return _ROUNDING if self.is_declared else quadrature.tolerance(self.spec) / 10

    def among(self, chosen: np.ndarray) -> "Constants":
        """Of these densities alone, which are in order."""
        anchors = self.anchors and take(self.anchors, np.isin(self.anchors[1], chosen))
        anchors = anchors and (anchors[0], np.searchsorted(chosen, anchors[1]))
        return dataclasses.replace(self, covariates=take(self.covariates, chosen), anchors=anchors)

    def at(self, arrays: list[Any]) -> Terms:
        """Raises `Improper`, or for quadrature `Inaccurate`."""
        if not isinstance(self.spec.log_normaliser, ClosedForm) or not self.is_declared:
            self._check_faces(arrays)
        return self._declared(arrays) if self.is_declared else self._integrated(arrays)

    def derivatives(
        self, arrays: list[Any], terms: Terms, share: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of each log Z, and the Hessian of their mean under `share`."""
        n, fractions = len(terms.owner), np.exp(terms.values - terms.log_z[terms.owner])
        weights = share[terms.owner] * fractions
        kernel = functools.partial(_differentiator(terms.function, self.spec), arrays)
        # One more, of no weight, fills up the last block.
        filled = np.arange(n + bool(n % terms.block)) % n
        items = take(terms.items, filled), np.append(weights, 0)[: len(filled)]
        blocks = dataclasses.replace(self.blocks, chunk_size=None)
        slopes, hessian = [], 0.0
        for some, curvature in blocks.each(kernel, items, terms.block):
            slopes.append(some)
            hessian += curvature
        of_terms, gradients = np.concatenate(slopes)[:n], np.zeros((self.count, some.shape[1]))
        np.add.at(gradients, terms.owner, fractions[:, None] * of_terms)
        spread = of_terms - gradients[terms.owner]
        return gradients, hessian + spread.T * weights @ spread

    def _declared(self, arrays: list[Any]) -> Terms:
        owner, block = np.arange(self.count), 1 if self.covariates is None else _BLOCK
        kernel = functools.partial(_declared_values, self.spec, arrays)
        log_z = self.blocks.map(kernel, (owner, self.covariates), block)
        if not np.isfinite(log_z).all():
            self._check_faces(arrays)
            raise Improper("its log_normaliser is not finite")
        return Terms(_declared_value, (owner, self.covariates), block, owner, log_z, log_z)

    def _integrated(self, arrays: list[Any]) -> Terms:
        points, owner = self._some_anchors
        heights = self._heights(arrays, points, owner) if len(points) else np.zeros(0)
        anchors = quadrature.Anchors(points, owner, heights)
        found, owner, values = quadrature.integrate(
            self.spec, arrays, self.covariates, anchors, self.blocks
        )
        log_z = quadrature.log_sums(values, owner, self.count)
        block = quadrature.cells_a_block(self.spec) // 4
        return Terms(cells.log_mass, found, block, owner, values, log_z)

    @functools.cached_property
    def _some_anchors(self) -> tuple[np.ndarray, np.ndarray]:
        """With points of a support, which may be too small for the first nodes to hit."""
        inside = Target(self.spec, []).interior[: max(1, _MOST_ANCHORS // self.count)]
        anchors = np.tile(inside, (self.count, 1)), np.arange(self.count).repeat(len(inside))
        if self.anchors is None:
            return anchors
        stride = -(-len(self.anchors[0]) // max(_MOST_ANCHORS, self.count))
        return jax.tree.map(lambda a, b: np.concatenate([a, b[::stride]]), anchors, self.anchors)

    def _check_faces(self, arrays: list[Any]) -> None:
        """A formula such as the log of a gamma function stays finite past the last density."""
        if self.spec.on == "sphere":
            return
        points = face_points(self.spec.dim)
        owner = np.arange(self.count).repeat(len(points))
        heights = self._heights(arrays, np.tile(points, (self.count, 1)), owner)
        for _, part in np.argwhere(face_exponents(heights.reshape(self.count, -1)) < 1e-9)[:1]:
            raise Improper(f"its exponent (beta) is at or below -1 in part {part}")

    def _heights(self, arrays: list[Any], points: np.ndarray, owner: np.ndarray) -> np.ndarray:
        return log_densities(self.spec, arrays, points, take(self.covariates, owner), self.blocks)


def to_declared_measure(spec: Specification) -> float:
    """What turns log Z into that of the declared function. On the orthant, dz is du / (2z)."""
    return -(spec.dim - 1) * np.log(2) if spec.on == "orthant" else 0.0


def _declared_value(spec: Specification, arrays: list[Any], item: Any) -> jax.Array:
    return spec.log_constant(spec.layout.params(arrays), item[1]) - to_declared_measure(spec)


@functools.partial(jax.jit, static_argnums=0)
@standard_promotion()
def _declared_values(spec: Specification, arrays: list[Any], block: Any) -> jax.Array:
    return jax.vmap(functools.partial(_declared_value, spec, arrays))(block)


@functools.lru_cache(maxsize=64)
def _differentiator(function: Callable[..., jax.Array], spec: Specification) -> Any:
    """The kernel for each term's gradient, and the weighted sum of their Hessians."""

    @standard_promotion()
    def derivatives(arrays: list[Any], block: Any) -> tuple[jax.Array, jax.Array]:
        items, weights = block

        def total(step: jax.Array) -> tuple[jax.Array, jax.Array]:
            values = jax.vmap(functools.partial(function, spec, spec.layout.stepped(arrays, step)))(
                items
            )
            return weights @ values, values

        hessian, gradients = jax.jacfwd(jax.grad(total, has_aux=True))(jnp.zeros(spec.layout.size))
        return gradients, hessian

    return jax.jit(derivatives, compiler_options=lightly_optimised())
