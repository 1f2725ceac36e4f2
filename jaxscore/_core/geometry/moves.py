"""Points of the simplex or the sphere in NumPy, for searches that run between kernels."""

import numpy as np

# The user's function never sees a part below 1e-100. Beyond that it is taken to be a power law.
LOG_FLOOR = -230.0


def normalised(rows: np.ndarray, on_sphere: bool) -> np.ndarray:
    """Unit vectors or proportions, along the last axis."""
    if on_sphere:
        return rows / np.sqrt(np.einsum("...p,...p", rows, rows))[..., None]
    return rows / np.einsum("...p->...", rows)[..., None]


def moved(rows: np.ndarray, steps: np.ndarray, on_sphere: bool) -> np.ndarray:
    """Steps are added to z on the sphere, and to log u on the simplex."""
    return normalised(rows + steps if on_sphere else rows * np.exp(steps), on_sphere)


def scattered(count: int, p: int, on_sphere: bool, random: np.random.Generator) -> np.ndarray:
    """Points all over the sphere, or from the centre of the simplex to near its faces."""
    if on_sphere:
        return normalised(random.normal(size=(count, p)), on_sphere)
    shapes = random.permutation(np.geomspace(0.3, 30, count))[:, None]
    return normalised(random.gamma(shapes, size=(count, p)) + 1e-8, on_sphere)


def random_steps(
    shape: tuple[int, ...], least: float, most: float, random: np.random.Generator
) -> np.ndarray:
    """Steps of all sizes, evenly in logarithm. The first along the last axis but one is no step."""
    sizes = np.exp(random.uniform(np.log(least), np.log(most), (*shape[:-1], 1)))
    sizes[..., 0, :] = 0
    return sizes * random.uniform(-1, 1, shape)


def neighbours(
    points: np.ndarray,
    count: int,
    sizes: tuple[float, float],
    on_sphere: bool,
    random: np.random.Generator,
) -> np.ndarray:
    """One round of a random search: `count` rows for each point, itself and then steps from it."""
    steps = random_steps((len(points), count, points.shape[1]), *sizes, random)
    return moved(points[:, None], steps, on_sphere).reshape(-1, points.shape[1])


def describe(point: np.ndarray, on_sphere: bool) -> str:
    """A point as messages give it."""
    shown = np.where(np.abs(point) < 1e-6, 0, point) if on_sphere else point
    entries = ", ".join(f"{x:.3g}" for x in shown[:8]) + (", ..." if len(point) > 8 else "")
    return f"{'z' if on_sphere else 'u'} = ({entries})"


def log_closure(logs: np.ndarray) -> np.ndarray:
    """The logs of the proportions, from the logs of amounts."""
    logs = logs - logs.max(axis=-1, keepdims=True)
    return logs - np.log(np.exp(logs).sum(axis=-1, keepdims=True))
