"""Plots of fits and their checks. They need the `plot` extra.

Each returns a matplotlib Figure, without showing it or changing any setting.
"""

from jaxscore.plots._checks import correlations, margins, pairs, qq
from jaxscore.plots._effects import effects
from jaxscore.plots._interactions import interactions
from jaxscore.plots._network import network
from jaxscore.plots._selection import comparison, path
from jaxscore.plots._ternary import ternary
from jaxscore.plots._weight import weight

__all__ = [
    "comparison",
    "correlations",
    "effects",
    "interactions",
    "margins",
    "network",
    "pairs",
    "path",
    "qq",
    "ternary",
    "weight",
]
