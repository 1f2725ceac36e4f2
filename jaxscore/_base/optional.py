"""Imports of the packages that only some features need."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or name the extra of jaxscore that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {module.partition('.')[0]}. Install jaxscore with its {extra!r} "
            f'extra: run pip install ".[{extra}]" in the jaxscore folder.'
        ) from error
