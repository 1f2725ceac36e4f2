"""The settings of JAX under which the library runs, whatever the caller's are."""

import functools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxscore._base.errors import Kind, Message
from jaxscore._base.messages import offering, vocabulary_of, warn

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@contextmanager
def double_precision() -> Iterator[None]:
    """float64, on a device that has it, and outside any mesh: rows are shared out by `devices`."""
    with ExitStack() as settings:
        settings.enter_context(jax.enable_x64(True))
        if not jax.sharding.get_abstract_mesh().empty:
            with suppress(ValueError):  # under jit, which the call goes on to refuse
                settings.enter_context(jax.set_mesh(None))
        if not has_float64(device := default_devices()[0]):
            warn(
                Message(
                    Kind.PRECISION,
                    f"The device {device.device_kind} has no float64, so this ran on the CPU.",
                )
            )
            settings.enter_context(jax.default_device(jax.local_devices(backend="cpu")[0]))
        yield


def eager_call(call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A public call that runs in `double_precision`, and advises only the settings that it has."""
    vocabulary = vocabulary_of(call)

    @functools.wraps(call)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with offering(vocabulary), double_precision():
            return call(*arguments, **options)

    return run


def default_devices() -> tuple[Any, ...]:
    """The one that the caller has made the default, or else all of this host's."""
    default = jax.config.values["jax_default_device"]
    is_platform = isinstance(default, str | None)
    return tuple(jax.local_devices(backend=default)) if is_platform else (default,)


@functools.cache
def has_float64(device: Any) -> bool:
    """Found by trying, since some backends refuse float64 and others quietly round it."""
    if device.platform == "cpu":
        return True
    fine = np.float64(1 + 2**-40)
    try:
        with jax.enable_x64(True):
            return float(jax.device_put(fine, device) * 2) == 2 * fine
    except (RuntimeError, TypeError):
        return False


@contextmanager
def standard_promotion() -> Iterator[None]:
    """JAX's default promotion of ranks and dtypes, as a context or a decorator."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
