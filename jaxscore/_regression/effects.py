"""Reading the effects, by column of the design and by part, out of the free parameters."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxscore._base.errors import Phrase
from jaxscore._base.messages import unknown
from jaxscore._core.declare.layout import Block
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import arrays_at, spec_of
from jaxscore._core.engine.labels import with_part_names
from jaxscore._regression.varying import Varying, effect_name
from jaxscore._tables.names import in_full

MEDIAN = "median"
CENTRED = "change in centred log-ratio"


@dataclasses.dataclass(frozen=True)
class Effects:
    """The effects of a column c on the `entries` are `readout @ theta[positions[c]]`.

    Column 0 is the intercept, to which `offset` is added. `degrees` has one a column. `meaning`
    says in sentences what an effect is, and `scale` in a few words. If `from_median`, the median
    of a column's effects is taken from each.
    """

    varying: tuple[str, ...]
    entries: tuple[str, ...]
    readout: np.ndarray
    positions: np.ndarray
    offset: np.ndarray
    degrees: np.ndarray
    meaning: str
    scale: str
    from_median: bool = False

    @classmethod
    def of(
        cls,
        model: Model,
        parts: Sequence[str] | None,
        part_axes: Mapping[str, Sequence[int | None]],
        degrees: np.ndarray,
    ) -> "Effects":
        """Every entry of the varying parameters that can move, implied ones included."""
        layout, varying = spec_of(model).layout, model.log_density
        assert isinstance(varying, Varying)

        def blocks_of(names: Sequence[str]) -> list[int]:
            return [i for name in names for i in layout.active_in(name)]

        by_column = [blocks_of(varying.names)]
        by_column += [
            blocks_of([effect_name(n, c) for n in varying.names]) for c in varying.columns
        ]
        positions = np.array([np.r_[tuple(layout.spans[i] for i in some)] for some in by_column])

        held, entries, rows, offset = arrays_at(model, np.zeros(layout.size)), [], [], []
        for i in by_column[0]:
            block = layout.blocks[i]
            for entry, coefficients in _moving_entries(block).items():
                index = tuple(map(int, np.unravel_index(entry, block.basis.shape)))
                names = with_part_names(index[: len(block.shape)], part_axes[block.label], parts)
                is_only_vector = len(by_column[0]) == 1 and len(names) == 1
                entries.append(str(names[0]) if is_only_vector else block.coordinate_name(names))
                rows.append(np.zeros(layout.size))
                rows[-1][layout.spans[i]] = coefficients
                offset.append(held[i][index])
        is_logged = {
            name: any(layout.blocks[i].constraint for i in layout.active_in(name))
            for name in varying.names
        }
        scales = [f"log({name})" if logged else name for name, logged in is_logged.items()]
        scale = f"change in {' or '.join(scales)}"
        meaning = f"An effect is the {scale}, as the model declares it."
        readout = np.array(rows)[:, positions[0]]
        return cls(
            varying.names,
            tuple(entries),
            readout,
            positions,
            np.array(offset),
            degrees,
            meaning,
            scale,
        )

    def as_log_ratios(self, reference: Any) -> "Effects":
        """For the default model, whose entries are the parts."""
        count = len(self.entries)
        if reference is None:
            meaning = (
                "An effect is the change in the natural log of a part over the geometric mean of "
                f"all {count} parts. It is relative: if only one part truly grows, the others fall "
                "a little."
            )
            return dataclasses.replace(self, meaning=meaning, scale=CENTRED)
        (reference,) = in_full([str(reference)], self.entries)
        if reference == MEDIAN and reference not in self.entries:
            meaning = (
                "An effect is the change in the natural log of a part, less the median change of "
                f"all {count} parts. It is the part's own change if most parts do not change. The "
                "intercept is a centred log-ratio."
            )
            scale = "change in log, less the median part's"
            return dataclasses.replace(self, meaning=meaning, scale=scale, from_median=True)
        if reference not in self.entries:
            raise unknown(
                "reference part", reference, self.entries, Phrase("pass {reference='median'}")
            )
        j = self.entries.index(reference)
        return dataclasses.replace(
            self,
            entries=self.entries[:j] + self.entries[j + 1 :],
            readout=np.delete(self.readout - self.readout[j], j, axis=0),
            offset=np.zeros(count - 1),
            scale=f"change in log-ratio to {reference}",
            meaning=f"An effect is the change in the natural log of a part over {reference}. It is "
            f"the part's own change only if {reference} does not change.",
        )

    def matrix(self, column: int, size: int) -> np.ndarray:
        """The effects of a column, as contrasts of a θ of this size."""
        matrix = np.zeros((len(self.entries), size))
        matrix[:, self.positions[column]] = self.readout
        return matrix


def _moving_entries(block: Block) -> dict[int, np.ndarray]:
    """Each flat entry that moves, but no mirror image, in terms of the free coordinates."""
    basis, found = block.moving, {}
    mirrors = set(basis.entries[:, 1 : basis.copies].ravel()) - set(basis.entries[:, 0])
    for entry in sorted(set(np.flatnonzero(basis.touched())) - mirrors):
        found[int(entry)] = (basis.coefficients * (basis.entries == entry)).sum(axis=1)
    return found
