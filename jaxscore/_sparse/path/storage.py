"""A `PenaltyPath` as a file: that of its chosen fit, with more. docs/saving.md documents it."""

import dataclasses
import os
from typing import Any

import numpy as np
from scipy import sparse

from jaxscore._base.errors import BadFile, Message
from jaxscore._fits.result import storage
from jaxscore._fits.result.archive import NamedArrays, write_archive
from jaxscore._fits.result.edges import Naming
from jaxscore._fits.result.fit import Fit
from jaxscore._sparse.path.fits import fit_like


@dataclasses.dataclass(frozen=True)
class Saved:
    """What stands in for the data of a loaded path."""

    best: Fit
    losses: np.ndarray | None

    @property
    def naming(self) -> Naming:
        return self.best._naming

    def held_out(self, penalties: np.ndarray) -> np.ndarray:
        if self.losses is None:
            raise _no_data("held_out")
        return self.losses

    def on_halves(self, count: int, size: int, key: Any) -> tuple[np.ndarray, np.ndarray]:
        raise _no_data("stability")

    def fit(
        self, theta: np.ndarray, penalty: float, warnings: list[Message], remarks: list[str]
    ) -> Fit:
        return fit_like(self.best, theta, penalty, warnings, remarks)


def write_path(path: Any, losses: np.ndarray | None, file: str | os.PathLike[str]) -> None:
    """`path` is a `PenaltyPath`."""
    described = {"l2": path.l2, "notes": path.notes, "select": path.select}
    thetas = sparse.coo_array(path.thetas)
    more = {
        "penalties": path.penalties,
        "thresholds": path.thresholds,
        "thetas": np.column_stack([*thetas.coords, thetas.data]),
        "ebic": path.ebic,
        "losses": losses,
    }
    present = {f"path_{name}": array for name, array in more.items() if array is not None}
    header, arrays = storage.contents(path.best)
    write_archive(header | {"path": described}, arrays | present, file)


def path_fields(described: dict[str, Any], arrays: NamedArrays, best: Fit) -> dict[str, Any]:
    """Those of a `PenaltyPath`, from the header's "path"."""
    penalties, thresholds = arrays["path_penalties"], arrays["path_thresholds"]
    ebic, losses = arrays.get("path_ebic"), arrays.get("path_losses")
    count, q = len(penalties), len(best.theta)
    is_whole = (
        (penalties.shape, thresholds.shape) == ((count,), (q,))
        and best.penalty in penalties
        and (ebic is None or ebic.shape == (count,))
        and (losses is None or losses.shape[1:] == (count, 2))
        and {"ebic": ebic, "cv": losses}[described["select"]] is not None
    )
    if not is_whole:
        raise BadFile("its path does not match its fit")
    step, entry, values = arrays["path_thetas"].T
    thetas = sparse.coo_array((values, (step.astype(int), entry.astype(int))), (count, q))
    return {
        "model": best.model,
        "penalties": penalties,
        "thetas": thetas.toarray(),
        "thresholds": thresholds,
        "l2": float(described["l2"]),
        "notes": tuple(described["notes"]),
        "select": described["select"],
        "ebic": ebic,
        "_relaxed": None,
        "_refits": Saved(best, losses),
    }


def _no_data(what: str) -> ValueError:
    return BadFile(
        f"{what} refits the path on subsets of the data, which are not saved with it.",
        "fit the path again, and ask that one",
    )
