"""Saying what is wrong with a weight's own metric, at a row where the engine found it invalid."""

import numpy as np

from jaxscore._base.errors import BadWeight
from jaxscore._core.declare.weight import MetricWeight
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import normalised

_ROUNDING = 1e-6  # of the largest entry


def refuse_metric(rows: Rows, number: int) -> None:
    """Return only if the metric is sound, so that its scalar factor is at fault."""
    weight, dataset, on_sphere = rows.weight, rows.dataset, not rows.criterion.geometry.has_boundary
    assert isinstance(weight, MetricWeight)
    (point,) = normalised(dataset.take(np.array([number])).rows, on_sphere)
    point = point if on_sphere else np.maximum(point, rows.floor)
    values, row = np.asarray(weight.function(point)), dataset.row(number)
    subject = f"The weight {weight!r} is"
    if values.ndim == 1:
        for part in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
            fault = "negative" if values[part] < 0 else "not finite"
            raise BadWeight(
                f"{subject} {fault} ({values[part]:g}) for {dataset.part(part)} in {row}.",
                "make each of its numbers finite and at least 0 everywhere",
            )
        return
    if not np.isfinite(values).all():
        raise BadWeight(f"{subject} not finite in {row}.", "make it finite everywhere")
    rounding = _ROUNDING * np.abs(values).max()
    if np.abs(values - values.T).max() > rounding:
        raise BadWeight(f"{subject} not symmetric in {row}.", "return (D + D.T) / 2")
    if (
        not on_sphere
        and (np.abs(values.sum(axis=1)) > _ROUNDING * np.abs(values).sum(axis=1)).any()
    ):
        raise BadWeight(
            f"{subject} not a metric on the simplex in {row}: its rows do not sum to 0.",
            "return Q @ D @ Q.T, where Q = jnp.eye(len(u)) - u[:, None]",
        )
    if weight.scalar(point if on_sphere else np.sqrt(point)) >= 0:
        raise BadWeight(
            f"{subject} not positive semi-definite in {row}.",
            "write it as L @ L.T, or as a sum of such terms with coefficients of at least 0",
        )
