"""The boundary weights w = h², as functions of proportions u of shape (p, n)."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Weight:
    """w = min(min u, cap²), min(∏ u, cap²) or 1."""

    name: str
    cap: float | None

    def __post_init__(self) -> None:
        if self.name not in ("minimum", "product", "none"):
            raise ValueError(f"weight must be 'minimum', 'product' or 'none', not {self.name!r}.")
        if self.cap is not None and not self.cap > 0:
            raise ValueError(f"cap must be a positive number, or None, not {self.cap!r}.")
        if self.cap is not None and self.name == "none":
            raise ValueError("weight='none' takes no cap. Drop the cap, or choose another weight.")

    def value_and_powers(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """w, and the powers c_j = ∂ log w / ∂ log u_j, so that ∂w/∂z_j = 2 w c_j / z_j."""
        if self.name == "none":
            return np.ones(u.shape[1]), np.zeros_like(u)
        if self.name == "product":
            w, powers = u.prod(0), np.ones_like(u)
        else:
            w = u.min(0)
            tied = u == w
            powers = tied / tied.sum(0)
        ceiling = np.inf if self.cap is None else self.cap**2
        return np.minimum(w, ceiling), powers * (w < ceiling)

    def over_parts(self, u: np.ndarray, w: np.ndarray) -> np.ndarray:
        """w / u_j, or its limit as the zero parts of a row tend to zero together."""
        zero = u == 0
        nonzero = np.where(zero, 1, u)
        # A second zero takes the product of the other parts to zero too.
        limit = nonzero.prod(0) * (zero.sum(0) == 1) if self.name == "product" else 1
        return np.where(zero, limit, w / nonzero)
