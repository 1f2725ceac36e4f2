"""Progress bars, shown only on a terminal and only once work has taken a while."""

from tqdm import tqdm


def progress(description: str, total: int | None = None, unit: str = "step") -> tqdm:
    """A bar to use as a context manager, advanced with `update`."""
    return tqdm(desc=description, total=total, unit=unit, delay=1.5, leave=False, disable=None)
