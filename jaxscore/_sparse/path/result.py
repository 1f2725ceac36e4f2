"""The result of `fit_network` and `fit_path`."""

import dataclasses
import functools
import os
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from jaxscore._base.errors import BadArgument, Kind, Message, Phrase
from jaxscore._base.messages import whole_number
from jaxscore._core.declare.checks import check_model
from jaxscore._core.declare.layout import Params
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._fits.result.edges import Interactions, Naming, edge_table, interactions, write_edges
from jaxscore._fits.result.fit import Fit
from jaxscore._sparse.path.storage import Saved, write_path

if TYPE_CHECKING:
    import pandas as pd

_NO_ERRORS = "There are no standard errors: naive ones would ignore the selection."
_SPARSE_END = (
    "Cross-validation chose the sparse end of the path, the empty graph: no penalised entry "
    "improved the held-out objective."
)
_HOLD_OTHERS = (
    "hold other parameters, such as beta, which leaves more of the data for finding edges"
)
_DENSE_END = (
    "Cross-validation chose the dense end of the path, so a smaller penalty may be better still."
)
_GO_FURTHER = Phrase("raise {max_nonzero}")
_FOLDS_TO_TRIM = 5


class _Refits(Protocol):
    @property
    def naming(self) -> Naming: ...
    def held_out(self, penalties: np.ndarray) -> np.ndarray: ...
    def on_halves(self, count: int, size: int, key: Any) -> tuple[np.ndarray, np.ndarray]: ...
    def fit(
        self, theta: np.ndarray, penalty: float, warnings: list[Message], remarks: list[str]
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

        The weight comes from the mean of the halves' estimates.
        """
        kept, often = self._kept(threshold, name)
        return edge_table(kept, frequency=often)

    def export(
        self, path: str | os.PathLike[str], threshold: float = 0.9, name: str | None = None
    ) -> None:
        """Write `edges(threshold)` as .graphml, .csv, .tsv or .xlsx."""
        kept, often = self._kept(threshold, name)
        write_edges(kept, path, frequency=often)

    def expected_false(self, threshold: float = 0.9) -> float:
        """Meinshausen and Bühlmann's bound on the expected number of false selections.

        It is size² / ((2 threshold - 1) candidates), if the null entries are exchangeable.
        """
        if not 0.5 < threshold <= 1:
            raise BadArgument(
                f"The bound needs a threshold above 0.5 and at most 1, not {threshold}."
            )
        return self.size**2 / ((2 * threshold - 1) * self._candidates)

    def _kept(self, threshold: float, name: str | None) -> tuple[Interactions, np.ndarray]:
        matrix = self._naming.edges(self._typical, None, name)
        name = interactions(self._typical, None, self._naming, name).name
        often = interactions(self.frequency, None, self._naming, name).values
        return matrix._replace(values=matrix.values * (often >= threshold)), often


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PenaltyPath:
    """Fits along a decreasing sequence of penalties, sparsest first.

    Cross-validation runs only when it is first needed, so the path holds on to the data.

    Attributes:
        model: The model. None in a loaded path of your own model, unless `load` was given it.
        penalties: The values of λ.
        thetas: (penalties, q). The free parameters at each, in the order of `model.names`.
        thresholds: (q,). The penalty on |θ_a| is λ times this; it is 0 if θ_a is not penalised.
        l2: The quadratic term, as given or chosen.
        notes: The warnings issued, and any remarks.
        select: How `best` is chosen: "ebic" or "cv".
        ebic: From `fit_network`, the extended BIC at each penalty, where lower is better.
    """

    model: Model
    penalties: np.ndarray
    thetas: np.ndarray
    thresholds: np.ndarray
    l2: float
    notes: tuple[str, ...]
    _relaxed: sparse.csr_array | None
    _refits: _Refits
    select: str = "cv"
    ebic: np.ndarray | None = None

    @functools.cached_property
    def params(self) -> list[Params]:
        """The parameters at each penalty, shaped as declared."""
        check_model(self.model)
        return [self.model.unpack(theta) for theta in self.thetas]

    @property
    def n_nonzero(self) -> np.ndarray:
        """How many penalised entries are not zero, at each penalty."""
        penalised = self.thresholds > 0
        return np.array([np.count_nonzero(theta[penalised]) for theta in self.thetas])

    @functools.cached_property
    def held_out(self) -> HeldOut:
        """The cross-validation curve. It is infinite where the folds' fits became too dense.

        With five folds or more, the best and the worst are moved in to the next.
        """
        losses = self._losses
        if len(losses) >= _FOLDS_TO_TRIM:  # one extreme row can outweigh all the others
            losses = np.clip(losses, *np.sort(losses, axis=0)[[1, -2]])
        finite = np.isfinite(losses).all(axis=0)
        spread = np.where(finite, losses, 0).std(axis=0, ddof=1) / np.sqrt(len(losses))
        mean, stderr = losses.mean(axis=0).T, np.where(finite, spread, np.inf).T
        return HeldOut(mean[0], stderr[0], mean[1], stderr[1])

    @functools.cached_property
    def best(self) -> Fit:
        """The chosen fit, which may be a refit of its entries with no penalty."""
        if isinstance(self._refits, Saved):
            return self._refits.best
        index, is_relaxed, warnings = self._by_ebic() if self.select == "ebic" else self._by_cv()
        way = "the extended BIC" if self.select == "ebic" else "cross-validation"
        theta, remarks = self.thetas[index], [*self.notes, f"The penalty was chosen by {way}."]
        if is_relaxed and self._relaxed is not None:
            theta = self._relaxed[[index]].toarray()[0]
            remarks.append("The selected entries were refitted without it.")
        penalty = float(self.penalties[index])
        return self._refits.fit(theta, penalty, warnings, [*remarks, _NO_ERRORS])

    def at(self, index: int) -> Fit:
        """The fit at `penalties[index]`."""
        return self._refits.fit(
            self.thetas[index], float(self.penalties[index]), [], [*self.notes, _NO_ERRORS]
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
        shares, mean = self._refits.on_halves(whole_number("subsamples", subsamples, 2), size, key)
        frequency, typical = self._shaped(shares * penalised), self.model.unpack(mean)
        return Stability(frequency, size, candidates, typical, self._refits.naming)

    def export(self, path: str | os.PathLike[str], name: str | None = None) -> None:
        """Write `best.edges()`: as .graphml for Cytoscape and Gephi, or as .csv, .tsv or .xlsx."""
        write_edges(self.best._interactions(name), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the path and its `best` to one file, atomically and with no pickle, for `load`.

        The data are not saved, so the loaded path has `held_out` only if it was used before.
        """
        saved = self._refits.losses if isinstance(self._refits, Saved) else None
        has_losses = self.select == "cv" or "_losses" in vars(self)
        write_path(self, self._losses if has_losses else saved, path)

    def __repr__(self) -> str:
        return (
            f"PenaltyPath({len(self.penalties)} penalties from {self.penalties[0]:.3g} to "
            f"{self.penalties[-1]:.3g}; up to {self.n_nonzero.max()} of "
            f"{np.count_nonzero(self.thresholds)} penalised entries are non-zero)"
        )

    @functools.cached_property
    def _losses(self) -> np.ndarray:
        return self._refits.held_out(self.penalties)

    def _by_ebic(self) -> tuple[int, bool, list[Message]]:
        """The index of the chosen penalty, whether its refit is meant, and any warnings."""
        assert self.ebic is not None
        index, sizes = int(self.ebic.argmin()), self.n_nonzero
        if sizes[-1] == sizes[index] < np.count_nonzero(self.thresholds):
            warning = "The densest graph of the path was chosen, so it may lack edges."
            return index, True, [Message(Kind.SELECTION, warning, _GO_FURTHER)]
        return index, True, []

    def _by_cv(self) -> tuple[int, bool, list[Message]]:
        lasso, relaxed = self.held_out.mean, self.held_out.relaxed_mean
        is_relaxed = self._relaxed is not None and relaxed.min() < lasso.min()
        curve, warnings = relaxed if is_relaxed else lasso, []
        index = int(curve.argmin())
        is_network = self._refits.naming.is_precision
        if not self.n_nonzero[index]:
            warnings.append(
                Message(Kind.SELECTION, _SPARSE_END, *[_HOLD_OTHERS] * (not is_network))
            )
        elif not np.isfinite(curve[index + 1 : index + 2]).any():
            unpenalised = [Phrase("use {fit} if there are enough rows")] * (not is_network)
            warnings.append(Message(Kind.SELECTION, _DENSE_END, _GO_FURTHER, *unpenalised))
        return index, is_relaxed, warnings

    def _shaped(self, values: np.ndarray) -> Params:
        layout, arrays = spec_of(self.model).layout, []
        for block, span in zip(layout.blocks, layout.spans, strict=True):
            flat = np.zeros(block.basis.size)
            flat[block.moving.entries[:, : block.moving.copies]] = values[span, None]
            array = flat.reshape(block.basis.shape)
            arrays.append(array[..., 0] if block.constraint else array)
        return layout.nest(arrays)
