"""The delta method: errors for a function of the parameters, from its derivative."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import BadArgument
from jaxscore._base.jax_settings import double_precision, standard_promotion
from jaxscore._core.declare.layout import Params
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.modules import assembled
from jaxscore._core.declare.parameters import spec_of
from jaxscore._matching.inference.contrasts import Contrast


class Derived(NamedTuple):
    """Each is shaped like the function's value, but `cov`, which is of that value flattened."""

    estimate: Any
    stderr: Any
    lower: Any
    upper: Any
    cov: np.ndarray


def delta_method(
    function: Callable[[Params], Any],
    model: Model,
    theta: np.ndarray,
    contrast: Callable[[np.ndarray], Contrast],
    half_width: float,
) -> Derived:
    """`contrast` gives the errors of linear combinations of θ."""
    if not callable(function):
        raise BadArgument(
            "derive takes a function of the parameters, such as lambda params: "
            f"jnp.exp(params['b']), not {function!r}.",
            "for parameters by name, use contrast",
        )
    value, derivative = _linearised(function, model, theta)
    leaves, tree = jax.tree.flatten(value)
    estimate = np.concatenate([leaf.ravel() for leaf in leaves])
    for entry in np.flatnonzero(~np.isfinite(estimate + derivative.sum(axis=1)))[:1]:
        raise BadArgument(
            f"Entry {entry} of the function's value, or its derivative, is not finite at the "
            "estimate.",
            "look for a log or a root of a number that is not positive",
        )

    def shaped(flat: np.ndarray) -> Any:
        pieces = np.split(flat, np.cumsum([leaf.size for leaf in leaves])[:-1])
        pairs = zip(pieces, leaves, strict=True)
        return jax.tree.unflatten(tree, [piece.reshape(leaf.shape)[()] for piece, leaf in pairs])

    _, stderr, cov = contrast(derivative)
    ends = estimate - half_width * stderr, estimate + half_width * stderr
    return Derived(shaped(estimate), shaped(stderr), shaped(ends[0]), shaped(ends[1]), cov)


@standard_promotion()
def _linearised(
    function: Callable[[Params], Any], model: Model, theta: np.ndarray
) -> tuple[Any, np.ndarray]:
    """The value in NumPy, and the derivative of its entries, one a row."""
    # A constraint takes many small operations, each of which JAX would compile on its own.
    unpack = _compiled_unpack if spec_of(model).layout.is_constrained.any() else _unpack

    def flattened(theta: jax.Array) -> tuple[jax.Array, Any]:
        value = function(assembled(unpack(model, theta)))
        leaves = jax.tree.leaves(value)
        if not leaves or not all(jnp.issubdtype(jnp.result_type(x), jnp.floating) for x in leaves):
            raise BadArgument("The function must return real numbers: an array, or a dict of them.")
        return jnp.concatenate([jnp.ravel(leaf) for leaf in leaves]), value

    with double_precision():
        try:
            derivative, value = jax.jacrev(flattened, has_aux=True)(jnp.asarray(theta))
        except jax.errors.JAXTypeError as error:
            raise BadArgument(
                f"The function cannot be differentiated by JAX ({type(error).__name__}).",
                "write it with jax.numpy in place of numpy and math",
            ) from error
        except KeyError as error:
            names = list(model.unpack(theta))
            raise BadArgument(f"The function asks for {error}.", f"choose from {names}") from error
        return jax.tree.map(np.asarray, value), np.asarray(derivative)


def _unpack(model: Model, theta: jax.Array) -> Params:
    return jax.tree.map(jnp.asarray, spec_of(model).layout.traceable(model.unpack(theta)))


_compiled_unpack = jax.jit(_unpack)
