"""Compositions held as log u, where parts too small for a float stay distinct."""

import numpy as np

# The user's function never sees a part below 1e-100. Beyond that it is taken to be a power law.
LOG_FLOOR = -230.0


def log_closure(logs: np.ndarray) -> np.ndarray:
    """The logs of the proportions, from the logs of amounts."""
    logs = logs - logs.max(axis=-1, keepdims=True)
    return logs - np.log(np.exp(logs).sum(axis=-1, keepdims=True))
