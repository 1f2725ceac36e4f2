"""Whether the fitted function is a density: whether it can be normalised."""

import numpy as np

from jaxscore._declare.parameters import arrays_at
from jaxscore._engine.problem import Problem
from jaxscore._support.messages import listing
from jaxscore._validity.boundary import probe_faces


def check_propriety(problem: Problem, theta: np.ndarray) -> list[str]:
    if not problem.criterion.geometry.has_boundary:
        return []
    faces = probe_faces(problem.rows, arrays_at(problem.model, theta))
    parts = [
        problem.rows.dataset.part(j)
        + ("" if faces.steeper_than_power[j] else f" ({faces.beta[j]:.3g})")
        for j in np.flatnonzero(faces.beta <= -1)
    ]
    if not parts:
        return []
    return [
        f"The estimated exponent beta is at or below -1 for {listing(parts)}, so the fitted "
        "density cannot be normalised or sampled. Hold beta above -1 there, or pool rare parts."
    ]
