"""Unit vectors from angles, and the estimators of Mardia, Kent and Laha (2016) for directions.

Those are hybrids. The orientation is estimated by moments, as maximum likelihood does it, and only
the concentration by score matching, on the data rotated into that orientation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxscore import models
from jaxscore._base.data.angles import in_radians, on_sphere
from jaxscore._base.data.tables import as_table, dense
from jaxscore._base.errors import BadData
from jaxscore._core.declare.layout import Params
from jaxscore._fits.estimators.fit import fit
from jaxscore._matching.setup.inputs import Inputs, open_problem

__all__ = [
    "HybridFit",
    "from_angle",
    "from_declination_inclination",
    "from_latitude_longitude",
    "hybrid_bingham",
    "hybrid_von_mises_fisher",
]


def from_latitude_longitude(
    latitude: ArrayLike, longitude: ArrayLike, *, radians: bool | None = None
) -> np.ndarray:
    """Positions on the globe as unit vectors: x to longitude 0, y to 90° east and z to the north.

    The angles are in degrees unless `radians` is true. If it is left out and they all lie within
    a turn in radians, a `ValueError` asks which they are.

    >>> from_latitude_longitude([0, 90], [90, 0]).round(9).tolist()
    [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    """
    return on_sphere(in_radians({"longitude": longitude, "latitude": latitude}, radians))


def from_declination_inclination(
    declination: ArrayLike, inclination: ArrayLike, *, radians: bool | None = None
) -> np.ndarray:
    """Directions as unit vectors whose axes point north, east and down.

    Declination runs clockwise from north, and inclination down from the horizontal, as do the
    trend and plunge of a line. `radians` is as in `from_latitude_longitude`.

    >>> from_declination_inclination([90], [30]).round(3).tolist()
    [[0.0, 0.866, 0.5]]
    """
    return on_sphere(in_radians({"declination": declination, "inclination": inclination}, radians))


def from_angle(angle: ArrayLike, *, radians: bool | None = None) -> np.ndarray:
    """Angles as the points (cos, sin) on the circle. For bearings those are north and east.

    `radians` is as in `from_latitude_longitude`. Axes, whose two ends are alike, need no doubling
    under `models.bingham(2)`.

    >>> from_angle([0, 60]).round(3).tolist()
    [[1.0, 0.0], [0.5, 0.866]]
    """
    (turned,) = in_radians({"angle": angle}, radians).values()
    return np.column_stack([np.cos(turned), np.sin(turned)])


class HybridFit(NamedTuple):
    """The result of a hybrid estimator.

    Attributes:
        params: The parameters of the built-in model, ready for `sample`.
        orientation: The mean direction, or a matrix with the principal axes as columns.
        concentration: kappa, or the eigenvalue of A for each axis.
        stderr: The sandwich standard error of `concentration`.
    """

    params: Params
    orientation: np.ndarray
    concentration: Any
    stderr: Any


def hybrid_von_mises_fisher(
    data: Any,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> HybridFit:
    """The mean direction mu, and kappa = (p - 1) mean(mu'z) / mean(1 - (mu'z)²)."""
    inputs = Inputs(data, sample_weight, None, groups, chunk_size, devices)
    z, weights = _directions(inputs)
    mean, p = weights @ z, z.shape[1]
    if np.linalg.norm(mean) < 1e-12:
        raise BadData(
            "The rows average to zero, so there is no mean direction.", "try hybrid_bingham"
        )
    direction = mean / np.linalg.norm(mean)
    frame = np.column_stack([direction, np.linalg.svd(direction[None])[2][1:].T])
    along_first = models.von_mises_fisher(p).fix(eta=[np.nan, *[0] * (p - 1)])
    rotated = fit(along_first, z @ frame, stderr=True, **inputs.options)
    assert rotated.stderr is not None
    kappa = rotated.params["eta"][0]
    return HybridFit({"eta": kappa * direction}, direction, kappa, rotated.stderr["eta"][0])


def hybrid_bingham(
    data: Any,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> HybridFit:
    """The eigenvectors of mean(zz'), largest first, and the diagonal traceless A along them."""
    inputs = Inputs(data, sample_weight, None, groups, chunk_size, devices)
    z, weights = _directions(inputs)
    axes, p = np.linalg.eigh(z.T * weights @ z)[1][:, ::-1], z.shape[1]
    diagonal = models.bingham(p).fix(A=np.diag(np.full(p, np.nan)))
    rotated = fit(diagonal, z @ axes, stderr=True, **inputs.options)
    assert rotated.stderr is not None
    values = np.diag(rotated.params["A"])
    return HybridFit({"A": axes * values @ axes.T}, axes, values, np.diag(rotated.stderr["A"]))


def _directions(inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors, and their weights, which sum to 1."""
    z = dense(as_table(inputs.data).values)
    rows, summary = open_problem(models.von_mises_fisher(z.shape[1]), inputs)
    unit = z / np.linalg.norm(z, axis=1, keepdims=True)
    return unit, rows.sample_weights() / summary.total_weight
