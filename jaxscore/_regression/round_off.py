"""What a solver leaves in place of zero, such as 2e-17. Its logarithm would outweigh every row."""

import numpy as np

from jaxscore._base.data.tables import Table
from jaxscore._base.errors import Kind, Message

_SUSPECT = 1e-7  # of a row's total: the round-off of single precision
_NOTHING = 1e-14  # of a row's total; a part that is never more than this is round-off throughout
_LEAST_GAP = 4  # orders of magnitude


def without_round_off(table: Table) -> tuple[Table, list[Message]]:
    """Such values become zeros, and such limits are forgotten. The remark counts them."""
    is_zero, sizes = table.values == 0, np.abs(table.values)
    if table.limits is not None:
        sizes = np.where(is_zero, table.limits, sizes)
    is_noise = _is_noise(np.nan_to_num(sizes, posinf=0))
    if not is_noise.any():
        return table, []
    limits = None if table.limits is None else np.where(is_noise, np.nan, table.limits)
    if limits is not None and not (limits[is_zero] > 0).any():
        limits = None
    remark = Message(
        Kind.REMARK,
        f"{is_noise.sum()} values of at most {sizes[is_noise].max():.2g}, far below all others, "
        "were taken for round-off and so for zeros.",
    )
    return table._replace(values=np.where(is_noise, 0, table.values), limits=limits), [remark]


def _is_noise(sizes: np.ndarray) -> np.ndarray:
    """Tiny, and below a gap that is wider than the range of all that is above it.

    True values thin out gradually, however small they get. Each is measured against its part's
    largest, so that a trace element leaves no gap.
    """
    shares = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    largest = shares.max(axis=0)
    is_real = (shares > 0) & (largest > _NOTHING)
    orders = -np.log10(np.divide(shares, largest, out=np.ones(shares.shape), where=is_real))
    steps = np.unique(orders)
    is_gap = np.diff(steps) > np.maximum(steps[:-1], _LEAST_GAP)
    for edge in steps[:-1][is_gap]:
        if (shares[orders > edge] < _SUSPECT).all():
            return (shares > 0) & (~is_real | (orders > edge))
    return (shares > 0) & ~is_real
