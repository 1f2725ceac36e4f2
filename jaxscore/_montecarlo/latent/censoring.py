"""Draws from a model, as the instrument behind a censored table would have reported them."""

import numpy as np

from jaxscore._montecarlo.latent.observations import Observations


def censored_like(observed: Observations, donors: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Each draw with the total, the limits and the gaps of its row among `donors`, closed."""
    assert observed.limits is not None
    values, limits = observed.values[donors], _every_limit(observed.limits, observed.values)
    amounts = np.where(np.isnan(values), 0, draws)
    amounts = closed(amounts) * np.nansum(values, axis=1, keepdims=True)
    # A row that reported nothing would not be in the table, so the largest part is always seen.
    is_seen = (amounts >= limits[donors]) | (amounts == amounts.max(axis=1, keepdims=True))
    return closed(np.where(is_seen, amounts, 0))


def closed(values: np.ndarray) -> np.ndarray:
    """Rows divided by their totals, with 0 where a part was not measured."""
    return np.nan_to_num(values) / np.nansum(values, axis=1, keepdims=True)


def _every_limit(limits: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Files state a limit only where it was not met. Elsewhere take the part's usual one."""
    stated = np.ma.masked_array(limits, ~(limits > 0))
    usual = np.ma.median(stated, axis=0).filled(0)
    return np.where(stated.mask, np.fmin(usual, values), limits)
