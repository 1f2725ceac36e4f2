"""Compiler settings."""

from typing import Any

# For programs that run too briefly to repay optimisation. It about halves the time to compile.
QUICK_COMPILE: dict[str, Any] = {"xla_backend_optimization_level": 0}
