"""How the density and the boundary term behave as each part tends to zero.

On the face u_j = 0 the density is like u_j^beta, and the flux that integration by parts leaves is
like u_j^order. The boundary term vanishes if beta + order > 0, which holds for every density that
can be normalised when order >= 1. Both exponents are measured, so this serves any declaration.
"""

from typing import NamedTuple

import numpy as np

from jaxscore._data.dataset import Batch
from jaxscore._engine import hosts
from jaxscore._engine.probe import Probe, probe_rows
from jaxscore._engine.program import Arrays
from jaxscore._engine.rows import Rows

_DEPTHS = np.array([1e-20, 1e-40])
_SLACK = 0.06  # a factor of log u shifts a measured exponent by 0.015


class Faces(NamedTuple):
    """The worst case on each part's face."""

    beta: np.ndarray
    order: np.ndarray
    beta_is_free: np.ndarray
    steeper_than_power: np.ndarray

    @property
    def conditional(self) -> np.ndarray:
        """Where the boundary term vanishes only if a free beta is in truth above -order."""
        return (self.order < 1 - _SLACK) & self.beta_is_free

    @property
    def uncancelled(self) -> np.ndarray:
        """Where the boundary term remains at the held beta."""
        return (self.order < 1 - _SLACK) & ~self.beta_is_free & (self.beta + self.order < _SLACK)

    @property
    def always_cancelled(self) -> bool:
        """Whether the term vanishes, with a finite variance, whatever the free parameters are."""
        thin = ~self.beta_is_free & (self.beta + 2 * self.order > 1 + _SLACK)
        return bool(((self.order >= 1 - _SLACK) | thin).all())


def probe_faces(rows: Rows, arrays: Arrays) -> Faces:
    """Approach each face from a few interior points, with some of the data's covariates."""
    p, geometry = rows.dataset.dim, rows.program.geometry
    starts = 16 if p <= 32 else 2
    u = np.random.default_rng(0).dirichlet(np.ones(p), (starts, p, 1)).repeat(2, axis=2)
    u[:, np.arange(p), :, np.arange(p)] = 0
    u /= u.sum(axis=-1, keepdims=True)
    u[:, np.arange(p), :, np.arange(p)] = _DEPTHS
    covariates = rows.dataset.covariates
    if covariates is not None:
        some = np.random.default_rng(0).integers(max(rows.n, 1), size=starts * p).repeat(2)
        covariates = covariates[some] if rows.n else np.ones((len(some), *covariates.shape[1:]))
    chunks = list(probe_rows(rows.over(Batch(u.reshape(-1, p), None, covariates)), arrays))
    probe = Probe._make(np.concatenate(chunks, axis=1).reshape(-1, starts, p, 2))

    with np.errstate(all="ignore"):
        stretch = geometry.stretch(_DEPTHS)
        beta = probe.score * _DEPTHS / stretch - (1 - geometry.exponent)
        free = probe.free_score * _DEPTHS / stretch
        flux = np.abs(probe.flux) * stretch
        order = np.log(flux[..., 1] / flux[..., 0]) / np.log(_DEPTHS[1] / _DEPTHS[0])
        faces = Faces(
            beta=np.fmin.reduce(beta[..., 1], initial=np.inf),
            order=np.fmin.reduce(order, initial=np.inf),
            beta_is_free=(np.abs(free[..., 1]) > 1e-6).any(axis=0),
            steeper_than_power=(np.abs(free[..., 1]) > 1.1 * np.abs(free[..., 0]) + 1e-6).any(
                axis=0
            ),
        )
    beta, order, free, steep = zip(*hosts.gather(faces), strict=True)
    return Faces(np.min(beta, 0), np.min(order, 0), np.any(free, 0), np.any(steep, 0))


def is_continuous(rows: Rows) -> bool:
    """Whether no step can be found in the weight.

    Each of many segments is cut into pieces, and the piece that changes most unlike the others is
    cut again. Only a discontinuity keeps its size.
    """
    p, segments, knots = rows.dataset.dim, 64, 16
    random = np.random.default_rng(0)
    depth = np.geomspace(0.3, 10, segments)[:, None]
    start, end = depth * random.normal(size=(2, segments, p))
    start[: segments // 2] = 0
    height = np.zeros(segments)
    for _ in range(9):
        path = start[:, None] + np.linspace(0, 1, knots)[:, None] * (end - start)[:, None]
        w = rows.over(Batch(np.exp(path).reshape(-1, p), None)).weights()
        steps = np.diff(w.reshape(segments, knots), axis=1)
        height = np.maximum(height, np.abs(w).reshape(segments, knots).max(axis=1))
        odd = np.abs(steps - np.median(steps, axis=1, keepdims=True)).argmax(axis=1)
        start, end = path[np.arange(segments), odd], path[np.arange(segments), odd + 1]
    return not (np.abs(steps).max(axis=1) > 1e-4 * height + 1e-14 * height.max()).any()
