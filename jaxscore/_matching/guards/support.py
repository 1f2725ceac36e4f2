"""Rows must lie inside a model's support, and the weight must vanish at its edge."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.data.dataset import Batch, Dataset
from jaxscore._base.data.summary import ZERO
from jaxscore._base.errors import BadData, Kind, Message, Phrase, Refusal
from jaxscore._base.messages import listing
from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine import hosts, region
from jaxscore._core.engine.rows import Rows
from jaxscore._core.geometry.moves import describe, normalised, scattered

_SEGMENTS, _KNOTS, _ZOOMS = 128, 16, 10  # which find an edge to 1e-12 of a segment
_VANISHED = 1e-3  # of the weight's largest value on the segment; distance^(1/4) falls that far


def check_inside(spec: Specification, dataset: Dataset) -> None:
    """Refuse this host's rows if any is outside the support."""
    if spec.support is None:
        return
    outside: list[int] = []
    offset, first = 0, ""
    for batch in dataset.batches(region.BATCH):
        margins = region.margins(spec, batch.rows)
        if not outside:
            for row, entry in np.argwhere(~(margins > 0))[:1]:
                first = f"entry {entry} of support is {margins[row, entry]:.3g}"
        outside += (offset + np.flatnonzero(~(margins > 0).all(axis=1))).tolist()
        offset += len(margins)
    if outside:
        raise BadData(
            f"{len(outside)} of {offset} rows are outside the model's support: "
            f"{listing(map(dataset.row, outside))}. In the first, {first}, and it must be "
            "positive.",
            "drop these rows, or widen the support",
        )


def check_edge(rows: Rows) -> None:
    """Refuse a weight that does not vanish at the edge of the declared support."""
    spec = rows.criterion.spec
    if spec.support is None:
        return
    point = uncancelled_edge(
        rows,
        lambda x: region.is_inside(spec, x),
        rows.dataset.sample.rows,
        functools.partial(support_normals, spec),
    )
    if refusal := hosts.first(None if point is None else _refusal(rows, point)):
        raise Refusal(refusal)


def _refusal(rows: Rows, point: np.ndarray) -> Message:
    spec = rows.criterion.spec
    where = describe(point, spec.on == "sphere")
    typical = np.median(region.margins(spec, rows.dataset.sample.rows), axis=0)
    if (region.margins(spec, point[None])[0] > _VANISHED * typical).all():
        return Message(
            Kind.MODEL,
            f"support ends abruptly at {where}, so no weight built from it can vanish there. An "
            "entry must pass through 0 continuously: write u[0] - 0.1, not a jnp.where of it.",
        )
    return Message(
        Kind.BOUNDARY_TERM,
        f"The weight {rows.weight!r} does not vanish at the edge of the support, as at {where}, "
        "so the estimate would be wrong.",
        Phrase('use {weight="auto"}, or weights.inside(model, faces=weight)'),
    )


def uncancelled_edge(
    rows: Rows,
    is_inside: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    normals: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray | None:
    """A point on the edge of a region at which the weight is not 0, if one is found.

    `starts` are points inside the region, and `is_inside` takes (segments, knots, p) points.
    A weight's own metric need vanish only along the edge's `normals`, if those are known.
    """
    if not len(starts):
        return None
    on_sphere = not rows.criterion.geometry.has_boundary
    start, end = _leaving(is_inside, normalised(starts, on_sphere), on_sphere)
    if not len(start):
        return None
    segment, paths = np.arange(len(start)), []
    fractions = np.linspace(0, 1, _KNOTS)[:, None]
    for _ in range(_ZOOMS):
        path = normalised(start[:, None] + fractions * (end - start)[:, None], on_sphere)
        leaves = np.maximum(is_inside(path).argmin(axis=1), 1)
        paths.append(path[segment[:, None], np.minimum(np.arange(_KNOTS), leaves[:, None] - 1)])
        start, end = path[segment, leaves - 1], path[segment, leaves]
    points = np.concatenate([paths[0], start[:, None]], axis=1)
    across = None
    if normals and rows.criterion.geometry.is_own:
        across = normals(start).repeat(points.shape[1], axis=0)
    weights = rows.over(Batch(points.reshape(-1, points.shape[2]), None)).weights(across)
    weights = weights.reshape(len(points), -1)
    remains = weights[:, -1] > _VANISHED * weights.max(axis=1)
    return start[remains.argmax()] if remains.any() else None


def support_normals(spec: Specification, points: np.ndarray) -> np.ndarray:
    """The gradient of the support's least entry at each point: in log u, or in z."""

    def least(x: jax.Array) -> jax.Array:
        power = 1.0 if spec.on == "simplex" else 0.5
        return spec.margins(x if spec.on == "sphere" else jnp.exp(power * x)).min()

    x = points if spec.on == "sphere" else np.log(np.maximum(points, ZERO))
    normals = np.asarray(jax.jit(jax.vmap(jax.grad(least)))(x))
    is_known = np.isfinite(normals).all(axis=1) & normals.any(axis=1)  # a step has no gradient
    return np.where(is_known[:, None], normals, np.random.default_rng(0).normal(size=x.shape))


def _leaving(
    is_inside: Callable[[np.ndarray], np.ndarray], starts: np.ndarray, on_sphere: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Segments from inside the region to outside it: at random, and by changing one part."""
    p, random = starts.shape[1], np.random.default_rng(0)
    count = max(region.BATCH // 3, p)
    start = np.resize(starts, (count, p))
    part = np.eye(p)[np.arange(count) % p]
    if on_sphere:
        ends = [start + 4 * part, start - 4 * part]
    else:  # not onto the faces themselves, where rounding may spoil a log-density
        ends = [
            np.where(part, 1e-8, np.maximum(start, 1e-8)),
            np.maximum(part, 1e-3 * start + 1e-8),
        ]
    end = normalised(np.stack([*ends, scattered(count, p, on_sphere, random)], axis=1), on_sphere)
    row, kind = np.nonzero(~is_inside(end))
    chosen = slice(max(_SEGMENTS, 3 * p))
    return start[row[chosen]], end[row[chosen], kind[chosen]]
