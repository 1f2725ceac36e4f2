"""Which axes of the parameters run over parts, judged by the parts their statistics involve."""

import functools
from collections.abc import Sequence

import numpy as np

from jaxscore._core.declare.constraints import Closure, Orthonormality
from jaxscore._core.engine.criterion import Criterion

PartOffsets = dict[str, tuple[int | None, ...]]


@functools.lru_cache(maxsize=64)
def part_offsets(criterion: Criterion) -> PartOffsets:
    """For each block and axis, the part at index 0, or None if the axis is not one of parts."""
    layout, p, support = criterion.spec.layout, criterion.spec.dim, criterion.structure.support
    offsets = {}
    for block, span in zip(layout.blocks, layout.spans, strict=True):
        statistics, axes = np.arange(span.start, span.stop), []
        for length, index in zip(block.shape, block.indices.T, strict=True):
            fitting = [k for k in range(p - length + 1) if support.has(statistics, index + k).all()]
            sure = len(fitting) == 1 or (fitting and length >= p - 1)
            axes.append(fitting[0] if sure else None)
        # The statistics of a turn or a share involve every part, which is no sign of such an axis.
        if block.constraint == Orthonormality() or (
            block.constraint == Closure() and block.shape[-1] != p
        ):
            axes[-1] = None
        offsets[block.label] = tuple(axes)
    return offsets


def label_parameters(
    criterion: Criterion, parts: Sequence[str] | None, offsets: PartOffsets | None = None
) -> tuple[str, ...]:
    """Names such as "A[TM7, Actinobacteria]" in place of "A[0, 2]"."""
    layout = criterion.spec.layout
    if parts is None:
        return layout.names
    return tuple(
        block.coordinate_name(with_part_names(index, axes, parts))
        for block, axes in zip(
            layout.blocks, (offsets or part_offsets(criterion)).values(), strict=True
        )
        for index in block.indices.tolist()
    )


def with_part_names(
    index: Sequence[int], axes: Sequence[int | None], parts: Sequence[str] | None
) -> list[object]:
    pairs = zip(index, axes, strict=True)
    return [i if k is None or parts is None else parts[i + k] for i, k in pairs]
