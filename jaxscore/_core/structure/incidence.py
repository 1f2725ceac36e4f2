"""Which statistics involve which parts. For pairwise terms, a table would take p³ / 2 bytes."""

from typing import NamedTuple

import numpy as np


class Incidence(NamedTuple):
    """`statistics[i]` involves `parts[i]`, in order of statistic and then of part."""

    statistics: np.ndarray
    parts: np.ndarray
    shape: tuple[int, int]

    @property
    def sizes(self) -> np.ndarray:
        """How many parts each statistic involves."""
        return np.bincount(self.statistics, minlength=self.shape[0])

    @property
    def degrees(self) -> np.ndarray:
        """How many statistics involve each part."""
        return np.bincount(self.parts, minlength=self.shape[1])

    def among(self, chosen: np.ndarray) -> "Incidence":
        """That of the statistics in a mask, numbered afresh."""
        kept, numbers = chosen[self.statistics], np.cumsum(chosen) - 1
        shape = int(chosen.sum()), self.shape[1]
        return Incidence(numbers[self.statistics[kept]], self.parts[kept], shape)

    def of_first_parts(self, count: int) -> "Incidence":
        kept = self.parts < count
        return Incidence(self.statistics[kept], self.parts[kept], (self.shape[0], count))

    def positions(self) -> np.ndarray:
        """For each entry, how many earlier statistics involve its part."""
        order, degrees = np.argsort(self.parts, kind="stable"), self.degrees
        positions = np.empty_like(order)
        positions[order] = np.arange(len(order)) - np.repeat(degrees.cumsum() - degrees, degrees)
        return positions

    def has(self, statistics: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """Whether each of these statistics involves the part beside it."""
        p = self.shape[1]
        entries, wanted = np.append(self.statistics * p + self.parts, -1), statistics * p + parts
        return entries[np.searchsorted(entries[:-1], wanted)] == wanted

    def table(self) -> np.ndarray:
        table = np.zeros(self.shape, bool)
        table[self.statistics, self.parts] = True
        return table
