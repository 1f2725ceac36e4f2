"""Estimates on their natural scale, where θ has only the coordinates of a constrained value."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxscore._core.declare.layout import Block
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, spec_of
from jaxscore._core.engine.labels import PartOffsets, with_part_names

_IMAGINARY_STEP = 1e-30  # f(x + ih) = f(x) + ih f'(x), with no subtraction to lose digits


@dataclasses.dataclass(frozen=True, eq=False)
class Chart:
    """A constrained block at the estimate: the engine's `array`, and where it begins in θ."""

    block: Block
    array: np.ndarray
    start: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.block.moving))

    @property
    def bounds(self) -> tuple[Any, Any]:
        assert self.block.constraint is not None
        return self.block.constraint.bounds(self.block.shape)

    @functools.cached_property
    def jacobian(self) -> Any:
        """The derivative of each entry of the value, one a row, in the block's part of θ."""
        moves, columns = self.block.moves(self.array), []
        assert self.block.constraint is not None
        for index in self.block.indices:
            coordinates = self.array[..., 0].astype(complex)
            coordinates[tuple(index)] += _IMAGINARY_STEP * 1j
            change = self.block.constraint.value(coordinates, self.array[..., 1]).imag * moves
            columns.append(sparse.csc_array(change.reshape(-1, 1) / _IMAGINARY_STEP))
        return sparse.hstack(columns, "csr") if columns else sparse.csr_array((moves.size, 0))


def charts_at(model: Model, theta: np.ndarray) -> dict[str, Chart]:
    """Those of the constrained blocks, by label."""
    layout = spec_of(model).layout
    if not any(block.constraint for block in layout.blocks):
        return {}
    blocks = zip(layout.blocks, arrays_at(model, theta), layout.spans, strict=True)
    return {b.label: Chart(b, np.array(a), span.start) for b, a, span in blocks if b.constraint}


class Entries(NamedTuple):
    """The rows of a fit's table. `jacobian` is their derivative in θ, or None if they are θ."""

    names: Sequence[str]
    labels: Sequence[str]
    estimate: np.ndarray
    jacobian: Any = None

    def followed_by(self, of_theta: "Entries") -> "Entries":
        """With the coordinates of the constrained values too, which a contrast may name."""
        listed = set(self.names)
        more = [i for i, name in enumerate(of_theta.names) if name not in listed]
        rows = sparse.eye_array(len(of_theta.names), format="csr")[more]
        return Entries(
            [*self.names, *(of_theta.names[i] for i in more)],
            [*self.labels, *(of_theta.labels[i] for i in more)],
            np.append(self.estimate, of_theta.estimate[more]),
            sparse.vstack([self.jacobian, rows], "csr"),
        )


def natural_entries(
    of_theta: Entries, charts: Mapping[str, Chart], parts: Sequence[str] | None, axes: PartOffsets
) -> Entries:
    """The entries of θ, with the coordinates of each chart replaced by the values that move."""
    if not charts:
        return of_theta
    pieces, done = [], 0

    def plain(span: slice) -> Entries:
        identity = sparse.eye_array(len(estimate := of_theta.estimate[span]))
        return Entries(of_theta.names[span], of_theta.labels[span], estimate, identity)

    for label, chart in charts.items():
        block = chart.block
        assert block.constraint is not None
        shown = block.moves(chart.array) & block.constraint.listed(block.shape)
        indices = np.argwhere(shown).tolist()
        names = [block.name(index) for index in indices]
        labels = [block.name(with_part_names(index, axes[label], parts)) for index in indices]
        estimate, rows = np.ravel(block.value(chart.array)), np.flatnonzero(shown)
        pieces += [plain(slice(done, chart.start))]
        pieces += [Entries(names, labels, estimate[rows], chart.jacobian[rows])]
        done = chart.span.stop
    pieces.append(plain(slice(done, None)))
    return Entries(
        [name for piece in pieces for name in piece.names],
        [label for piece in pieces for label in piece.labels],
        np.concatenate([piece.estimate for piece in pieces]),
        sparse.block_diag([piece.jacobian for piece in pieces], "csr"),
    )
