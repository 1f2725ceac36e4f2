"""The settings under which every eager call runs, whatever the caller's are."""

import functools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import jax
import numpy as np

from jaxscore._support.messages import warn


@contextmanager
def double_precision() -> Iterator[None]:
    """float64, on a device that has it, and outside any mesh: rows are shared out by `devices`."""
    with ExitStack() as settings:
        settings.enter_context(jax.enable_x64(True))
        if not jax.sharding.get_abstract_mesh().empty:
            with suppress(ValueError):  # under jit, which the call goes on to refuse
                settings.enter_context(jax.set_mesh(None))
        if not has_float64(device := default_devices()[0]):
            warn(f"The device {device.device_kind} has no float64, so this ran on the CPU.")
            settings.enter_context(jax.default_device(jax.local_devices(backend="cpu")[0]))
        yield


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
