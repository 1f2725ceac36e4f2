"""Rows in which each part comes from a different row, so that the parts are independent.

As a share `shrink` of a table, they pull any model towards independent parts, and leave its margins
as they are. For a logistic normal that shrinks the covariance towards its diagonal.
"""

from numbers import Real
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxscore._base.errors import BadArgument, Phrase

Shrink = float | Literal["auto"]

_NEIGHBOURS = 32  # with fewer, two parts would often come from the same row
_NEIGHBOURHOODS = 3  # at the least, so that the two arms of a small study keep apart
_PLACES_A_ROW, _FEWEST_ROWS = 8, 512  # in the list of donors, which rounds their weights
_ORDER = 0.25  # of the mean that is a row's `level`
_TIE = 1e-6  # of a covariate's spread


def checked_shrink(shrink: Any, stderr: Any = "auto") -> Shrink:
    """`stderr` is the call's option of that name."""
    share = shrink.item() if getattr(shrink, "shape", None) == () else shrink
    is_auto = isinstance(share, str) and share == "auto"
    is_number = isinstance(share, Real) and not isinstance(share, bool)
    if not (is_auto or (is_number and 0 <= float(share) < 1)):
        raise BadArgument(
            Phrase('{shrink} must be "auto", or a share from 0 to below 1, not {!r}.', shrink)
        )
    if share and jax.process_count() > 1:
        raise BadArgument(
            Phrase("{shrink} shuffles the parts of all the rows, so it needs them on one host."),
            "call this without jax.distributed",
            Phrase("use {ridge} in its place"),
        )
    if share and stderr not in ("auto", False):
        raise BadArgument(
            Phrase("A fit with {shrink} has no standard errors, which would leave out its bias."),
            Phrase("leave out {stderr}"),
            Phrase("leave out {shrink}"),
        )
    return "auto" if is_auto else float(share)


def shrink_remark(shrink: Shrink, share: float) -> str:
    how = ", chosen on held-out rows," if shrink == "auto" else ""
    return (
        f"The fit is shrunk towards independent parts: a share of {share:g}{how} of its rows had "
        "their parts shuffled. It has no standard errors, which would leave out that bias."
    )


def donors(weights: np.ndarray, covariates: np.ndarray | None, rng: Any) -> np.ndarray:
    """The rows that may give parts to each row, listed about as often as they weigh.

    They are its nearest in the covariates, whose effects then survive. With none, one list serves.
    """
    rows = np.flatnonzero(weights)
    near, places = rows[None], _PLACES_A_ROW * max(len(weights), _FEWEST_ROWS)
    if covariates is not None:
        from scipy.spatial import KDTree  # slow to import

        x = covariates.reshape(len(weights), -1).astype(float)
        x = x / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1) + rng.normal(0, _TIE, x.shape)
        ranks = np.arange(min(_NEIGHBOURS, -(-len(rows) // _NEIGHBOURHOODS))) + 1
        near, places = rows[KDTree(x[rows]).query(x, ranks)[1]], _PLACES_A_ROW * len(ranks)
    cumulative = (weights[near] / weights[near].sum(axis=1, keepdims=True)).cumsum(axis=1)
    times = np.diff(np.round(cumulative * places).astype(int), axis=1, prepend=0)
    return near.ravel().repeat(times.ravel()).reshape(len(near), places)


def donor_of_each_part(key: jax.Array, listed: Any, hosts: Any, p: int) -> jax.Array:
    """(hosts, p), from the `donors` that are listed for these rows."""
    place = jax.random.randint(key, (len(hosts), p), 0, listed.shape[1], jnp.int32)
    return jnp.asarray(listed)[hosts[:, None] % len(listed), place]


def shuffled(rows: jax.Array, donor: jax.Array, on_sphere: bool) -> jax.Array:
    """Compositions or unit vectors, whose entry (i, j) is from row `donor[i, j]` of `rows`."""
    if on_sphere:
        parts = jnp.take_along_axis(rows, donor, axis=0)
        return parts / jnp.linalg.norm(parts, axis=1, keepdims=True)
    parts = jnp.take_along_axis(rows / level(rows), donor, axis=0)
    return parts / parts.sum(axis=1, keepdims=True)


def level(rows: Any) -> Any:
    """A row's typical amount: the mean of order 1/4.

    Beside the total, one dominant part would move all the others together. The geometric mean
    would follow the rarest parts, and vanish at a zero.
    """
    return (rows**_ORDER).mean(axis=1, keepdims=True) ** (1 / _ORDER)
