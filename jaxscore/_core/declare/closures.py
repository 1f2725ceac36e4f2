"""A copy of a function that JAX has not seen before.

JAX remembers, by identity, the precision in which it converted a NumPy array. A copy that refers
to new views of its arrays meets none of those entries, and leaves them in place for the user's own
programs.
"""

import contextlib
import copy
import functools
import sys
import types
from typing import Any

import jax
import numpy as np

_LIBRARIES = {"jax", "jaxlib", "numpy", "scipy", "pandas", *sys.stdlib_module_names}
_MOST_ITEMS = 1000  # a larger container holds data, not a model's constants


def unseen_copy(value: Any, copies: dict[int, Any] | None = None) -> Any:
    """`value` with new identities for the functions and arrays that it reaches."""
    copies = {} if copies is None else copies
    if id(value) not in copies:
        copies[id(value)] = value  # what a cycle finds
        copies[id(value)] = _copied(value, copies)
    return copies[id(value)]


def _copied(value: Any, copies: dict[int, Any]) -> Any:
    again = functools.partial(unseen_copy, copies=copies)
    if type(value) is np.ndarray:
        return value.view()
    if type(value) in (list, tuple) and len(value) <= _MOST_ITEMS:
        return type(value)(map(again, value))
    if type(value) is dict and len(value) <= _MOST_ITEMS:
        return {key: again(item) for key, item in value.items()}
    if type(value) is functools.partial:
        return functools.partial(again(value.func), *again(value.args), **again(value.keywords))
    if isinstance(value, types.MethodType):
        return types.MethodType(again(value.__func__), again(value.__self__))
    if isinstance(value, types.FunctionType | jax.stages.Wrapped):
        return value if _is_from_library(value) else _copied_function(value, copies)
    is_record = isinstance(value, types.SimpleNamespace) or not _is_from_library(type(value))
    if is_record and hasattr(value, "__dict__") and not isinstance(value, type):
        duplicate = copy.copy(value)
        if duplicate is not value:
            vars(duplicate).update(again(vars(value)))
        return duplicate
    return value


def _copied_function(function: Any, copies: dict[int, Any]) -> Any:
    if not isinstance(function, types.FunctionType):  # jitted
        return unseen_copy(getattr(function, "__wrapped__", function), copies)
    namespace = dict(function.__globals__)
    for name in _names(function.__code__) & namespace.keys():
        namespace[name] = unseen_copy(namespace[name], copies)
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a variable that is not yet assigned
            cell.cell_contents = unseen_copy(original.cell_contents, copies)
    defaults = unseen_copy(function.__defaults__, copies)
    duplicate = types.FunctionType(function.__code__, namespace, None, defaults, cells)
    duplicate.__kwdefaults__ = unseen_copy(function.__kwdefaults__, copies)
    return duplicate


def _names(code: types.CodeType) -> set[str]:
    """The global names that `code`, or a function inside it, may read."""
    inner = [_names(c) for c in code.co_consts if isinstance(c, types.CodeType)]
    return set(code.co_names).union(*inner)


def _is_from_library(definition: Any) -> bool:
    return str(getattr(definition, "__module__", "")).partition(".")[0] in _LIBRARIES
