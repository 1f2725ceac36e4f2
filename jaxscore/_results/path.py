"""The result of `fit_path`."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from jaxscore._declare.layout import Params
from jaxscore._declare.model import Model
from jaxscore._declare.parameters import spec_of
from jaxscore._results.fit import Fit
from jaxscore._results.network import Naming, edge_table, interactions
from jaxscore._support.messages import whole_number

if TYPE_CHECKING:
    import pandas as pd


class _Refits(Protocol):
    @property
    def naming(self) -> Naming: ...
    def held_out(self, penalties: np.ndarray) -> np.ndarray: ...
    def on_halves(self, count: int, size: int, key: Any) -> np.ndarray: ...
    def fit(
        self, theta: np.ndarray, penalty: float, warnings: list[str], remarks: list[str]
    ) -> Fit: ...


class HeldOut(NamedTuple):
    """For each penalty, the held-out objective less the empty graph's, over the folds.

    The last two are for the refit of the selected entries with no penalty.
    """

    mean: np.ndarray
    stderr: np.ndarray
    relaxed_mean: np.ndarray
    relaxed_stderr: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """How often each entry was selected, on halves of the rows.

    Attributes:
        frequency: Shaped like the parameters. Entries that are not penalised have 0.
        size: The most entries that one half selects.
    """

    frequency: Params
    size: int
    _candidates: int
    _typical: Params
    _naming: Naming

    def edges(self, threshold: float = 0.9, name: str | None = None) -> "pd.DataFrame":
        """As `Fit.edges`, for those selected at least this often, with their `frequency`.

        The weight is the mean of the halves' estimates.
        """
        matrix = interactions(self._typical, None, *self._naming, name)
        often = interactions(self.frequency, None, *self._naming, matrix.name).values
        kept = matrix._replace(values=matrix.values * (often >= threshold))
        return edge_table(kept, frequency=often)

    def expected_false(self, threshold: float = 0.9) -> float:
        """Meinshausen and Bühlmann's bound on the expected number of false selections.

        It is size² / ((2 threshold - 1) candidates), if the null entries are exchangeable.
        """
        if not 0.5 < threshold <= 1:
            raise ValueError(
                f"The bound needs a threshold above 0.5 and at most 1, not {threshold}."
            )
        return self.size**2 / ((2 * threshold - 1) * self._candidates)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PenaltyPath:
    """Fits along a decreasing sequence of penalties, sparsest first.

    Cross-validation runs when `best` or `held_out` is first used, so the path holds on to the data.

    Attributes:
        model: The model.
        penalties: The values of λ.
        thetas: (penalties, q). The free parameters at each, in the order of `model.names`.
        thresholds: (q,). The penalty on |θ_a| is λ times this; it is 0 if θ_a is not penalised.
        l2: The quadratic term, as given or chosen.
        notes: The warnings issued, and any remarks.
    """

    model: Model
    penalties: np.ndarray
    thetas: np.ndarray
    thresholds: np.ndarray
    l2: float
    notes: tuple[str, ...]
    _relaxed: np.ndarray | None
    _refits: _Refits

    @functools.cached_property
    def params(self) -> list[Params]:
        """The parameters at each penalty, shaped as declared."""
        return [self.model.unpack(theta) for theta in self.thetas]

    @property
    def n_nonzero(self) -> np.ndarray:
        """How many penalised entries are not zero, at each penalty."""
        return np.count_nonzero(self.thetas[:, self.thresholds > 0], axis=1)

    @functools.cached_property
    def held_out(self) -> HeldOut:
        """The cross-validation curve. It is infinite where the folds' fits became too dense.

        With five folds or more, the best and the worst are moved in to the next.
        """
        losses = self._refits.held_out(self.penalties)
        if len(losses) >= 5:  # on real tables, one extreme row can outweigh all the others
            losses = np.clip(losses, *np.sort(losses, axis=0)[[1, -2]])
        finite = np.isfinite(losses).all(axis=0)
        spread = np.where(finite, losses, 0).std(axis=0, ddof=1) / np.sqrt(len(losses))
        mean, stderr = losses.mean(axis=0).T, np.where(finite, spread, np.inf).T
        return HeldOut(mean[0], stderr[0], mean[1], stderr[1])

    @functools.cached_property
    def best(self) -> Fit:
        """The fit with the least held-out objective, which may be a relaxed refit."""
        curve, thetas, warnings = self.held_out.mean, self.thetas, []
        remarks = [*self.notes, "The penalty was chosen by cross-validation."]
        if self._relaxed is not None and self.held_out.relaxed_mean.min() < curve.min():
            curve, thetas = self.held_out.relaxed_mean, self._relaxed
            remarks.append("The selected entries were refitted without it.")
        index = int(curve.argmin())
        if not self.n_nonzero[index]:
            warnings.append(
                "Cross-validation chose the sparse end of the path, the empty graph: no penalised "
                "entry improved the held-out objective. Holding other parameters, such as beta, "
                "leaves more of the data for finding edges."
            )
        elif not np.isfinite(curve[index + 1 : index + 2]).any():
            warnings.append(
                "Cross-validation chose the dense end of the path, so a smaller penalty may be "
                "better still. Raise max_nonzero, or use fit if there are enough rows."
            )
        return self._refits.fit(thetas[index], float(self.penalties[index]), warnings, remarks)

    def at(self, index: int) -> Fit:
        """The fit at `penalties[index]`."""
        return self._refits.fit(
            self.thetas[index], float(self.penalties[index]), [], list(self.notes)
        )

    def stability(
        self, subsamples: int = 50, *, size: int | None = None, key: Any = 0
    ) -> Stability:
        """Stability selection: refit on random halves of the rows, and count what is selected.

        Each half follows its own path until it has `size` penalised entries. The default,
        sqrt(0.8 candidates), bounds the expected false selections by 1 at a threshold of 0.9.
        """
        penalised = self.thresholds > 0
        candidates = int(penalised.sum())
        size = whole_number(
            "size", max(1, int((0.8 * candidates) ** 0.5)) if size is None else size, 1
        )
        thetas = self._refits.on_halves(whole_number("subsamples", subsamples, 2), size, key)
        shares = (thetas != 0).mean(axis=0) * penalised
        typical = self.model.unpack(thetas.mean(axis=0))
        return Stability(self._shaped(shares), size, candidates, typical, self._refits.naming)

    def __repr__(self) -> str:
        return (
            f"PenaltyPath({len(self.penalties)} penalties from {self.penalties[0]:.3g} to "
            f"{self.penalties[-1]:.3g}; up to {self.n_nonzero.max()} of "
            f"{np.count_nonzero(self.thresholds)} penalised entries are non-zero)"
        )

    def _shaped(self, values: np.ndarray) -> Params:
        layout, arrays = spec_of(self.model).layout, []
        for block, span in zip(layout.blocks, layout.spans, strict=True):
            flat = np.zeros(block.basis.size)
            flat[block.moving.entries[:, : block.moving.copies]] = values[span, None]
            arrays.append(flat.reshape(block.basis.shape))
        return layout.nest(arrays)
