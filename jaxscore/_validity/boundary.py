"""How the density and the boundary term behave as each part tends to zero.

On the face u_j = 0 the density is like u_j^beta, and the flux that integration by parts leaves is
like u_j^order. The boundary term vanishes if beta + order > 0, which holds for every density that
can be normalised when order >= 1. Both exponents are measured, so this serves any declaration.
"""

from typing import NamedTuple

import numpy as np

from jaxscore._data.dataset import Batch
from jaxscore._engine import hosts
from jaxscore._engine.criterion import Arrays
from jaxscore._engine.rows import Rows
from jaxscore._validity.probe import Probe, probe_all

# A part written as 1 less the others is lost below the shallow pair of depths, and a weight with
# a tiny cap vanishes only at the deep pair.
_SHALLOW, _DEEP = slice(0, 2), slice(2, 4)
_DEPTHS = np.array([1e-9, 1e-13, 1e-40, 1e-60])
_SLACK = 0.06  # a factor of log u shifts a measured exponent by 0.04


class Faces(NamedTuple):
    """The worst case on each part's face."""

    beta: np.ndarray
    order: np.ndarray
    beta_is_free: np.ndarray
    steeper_than_power: np.ndarray
    steep_corner: bool  # the flux is worse where many parts vanish than on any one face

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
        return bool(((self.order >= 1 - _SLACK) | thin).all()) and not self.steep_corner


def probe_faces(rows: Rows, arrays: Arrays) -> Faces:
    """Approach each face from a few interior points, and each corner along its middle."""
    p, geometry = rows.dataset.dim, rows.criterion.geometry
    starts = 16 if p <= 24 else 2
    inside = np.random.default_rng(0).dirichlet(np.ones(p), (starts, p)) * (1 - np.eye(p))
    ends = np.concatenate([inside / inside.sum(axis=-1, keepdims=True), np.eye(p)[None]])
    u = np.where(ends[:, :, None] > 0, ends[:, :, None], _DEPTHS[:, None]).reshape(-1, p)
    covariates = rows.some_covariates(len(u) // 4)
    batch = Batch(u, None, None if covariates is None else covariates.repeat(4, axis=0))
    probe = Probe._make(np.reshape(probe_all(rows.over(batch), arrays), (-1, starts + 1, p, 4)))

    def exponent(values: np.ndarray, pair: slice) -> np.ndarray:
        near, nearer = np.moveaxis(np.abs(values[..., pair]), -1, 0)
        return np.log(nearer / near) / np.diff(np.log(_DEPTHS[pair]))

    with np.errstate(all="ignore"):
        stretch = geometry.stretch(_DEPTHS)
        beta = (probe.score * _DEPTHS / stretch)[:-1, :, 1] - (1 - geometry.exponent)
        free = np.abs(probe.free_score * _DEPTHS / stretch)[:-1]
        of_weight = np.fmax(exponent(probe.weight, _SHALLOW), exponent(probe.weight, _DEEP))
        order = exponent(probe.flux * stretch, _SHALLOW) + of_weight
        on_faces = np.fmin.reduce(order[:-1], initial=np.inf)
        faces = Faces(
            beta=np.fmin.reduce(beta, initial=np.inf),
            order=on_faces,
            beta_is_free=(free[..., 1] > 1e-6).any(axis=0),
            steeper_than_power=(free[..., 1] > 1.1 * free[..., 0] + 1e-6).any(axis=0),
            steep_corner=(order[-1] < min(1, on_faces.min()) - 2 * _SLACK).any(),
        )
    beta, order, free, steep, corner = zip(*hosts.gather(faces), strict=True)
    return Faces(np.min(beta, 0), np.min(order, 0), np.any(free, 0), np.any(steep, 0), any(corner))
