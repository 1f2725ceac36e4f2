"""A bench for weight functions: check a candidate, compare several, and tune one."""

from jaxscore.tuning._check import WeightCheck, check_weight
from jaxscore.tuning._compare import compare_weights, simulate_weights
from jaxscore.tuning._tune import TunedWeight, tune_cap, tune_weight

__all__ = [
    "TunedWeight",
    "WeightCheck",
    "check_weight",
    "compare_weights",
    "simulate_weights",
    "tune_cap",
    "tune_weight",
]
