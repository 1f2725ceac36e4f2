"""All that a plain function's result can depend on, so that it need not be traced at every call.

This errs on the safe side. A function is plain only if all that it can reach is numbers, arrays,
containers of them, other plain functions, JAX and `math`. Anything else is traced again.
"""

import builtins
import dis
import functools
import types
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np

from jaxscore._core.declare.jaxprs import fingerprint

_PURE_MODULES = ("jax", "math")
_PURE_BUILTINS = frozenset(
    """abs all any bool dict enumerate float int isinstance len list map max min pow range reversed
    round slice sorted sum tuple zip""".split()  # noqa: SIM905
)
_SETTINGS = (
    "jax_disable_jit",
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_numpy_dtype_promotion",
    "jax_numpy_rank_promotion",
)
_MOST_VALUES = 200  # more would take as long as tracing; this also ends a cycle


class _NotPlain(Exception):
    pass


def state_of(*values: Any) -> Hashable | None:
    """Equal only if these values, and so the functions among them, would act as they did before."""
    try:
        state = _Reader().read(values)
    except _NotPlain:
        return None
    settings = (getattr(jax.config, name) for name in _SETTINGS)
    return state, jax.sharding.get_abstract_mesh(), *settings


class _Reader:
    def __init__(self) -> None:
        self._count = 0

    def read(self, value: Any, names: frozenset[str] = frozenset()) -> Any:
        """`names` are those that the code which holds `value` mentions."""
        kind, self._count = type(value), self._count + 1
        if self._count > _MOST_VALUES or isinstance(value, jax.core.Tracer):
            raise _NotPlain
        if kind in (types.NoneType, bool, int, float, complex, str):
            return kind, repr(value)
        if kind is jax.ShapeDtypeStruct:
            return value.shape, value.dtype
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biuf":
            return kind, fingerprint(np.asarray(value))
        if isinstance(value, jax.Array) and not isinstance(value, jax.Ref):
            return jax.typeof(value), fingerprint(value)
        if kind in (tuple, list, dict):
            return kind, *map(self.read, value.items() if kind is dict else value)
        if kind is functools.partial:
            return kind, self.read([value.func, value.args, value.keywords, vars(value)])
        if kind is types.FunctionType:
            return self._of_function(value)
        if kind is types.ModuleType and value.__name__.partition(".")[0] in _PURE_MODULES:
            return value, *(id(vars(value).get(name)) for name in names)
        raise _NotPlain

    def _of_function(self, function: types.FunctionType) -> Hashable:
        names = _names(function.__code__)
        if names is None:
            raise _NotPlain
        try:
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
        except ValueError:  # a variable that is not yet assigned
            raise _NotPlain from None
        known = [name for name in names if name in function.__globals__]
        reached = [*cells, *(function.__globals__[name] for name in known)]
        own = [function.__defaults__, function.__kwdefaults__, vars(function)]
        return function.__code__, *known, *(self.read(x, names) for x in reached + own)


@functools.lru_cache(maxsize=256)
def _names(code: types.CodeType) -> frozenset[str] | None:
    """The globals and attributes that the code mentions, or None if it can reach beyond them."""
    inner = [_names(c) for c in code.co_consts if isinstance(c, types.CodeType)]
    imports = any(step.opname == "IMPORT_NAME" for step in dis.get_instructions(code))
    is_impure = any(
        name.startswith("__") or (name in vars(builtins) and name not in _PURE_BUILTINS)
        for name in code.co_names
    )
    if imports or is_impure or None in inner:
        return None
    return frozenset(code.co_names).union(*filter(None, inner))
