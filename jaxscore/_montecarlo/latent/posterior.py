"""Chains on each latent row's posterior, which needs no normalising constant of the model."""

from typing import Any

import numpy as np

from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import take
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.sampling import mixture
from jaxscore._montecarlo.sampling.densities import Densities, Density, Improper
from jaxscore._montecarlo.sampling.ensemble import NUMBERS_A_PART, SMALL_GROUP, Draws, Ensemble
from jaxscore._montecarlo.sampling.modes import Modes, find_modes, heaviest
from jaxscore._montecarlo.sampling.target import Target

_FIRST_SWEEPS = 3
_SPREADS = 0.5, 1, 2, 4, 8  # of the random starts for a row whose own start has no density
_TRIES = 16


class Posterior:
    """Call `move_to`, and then `draw`. The densities are those of the latent rows, in order."""

    _densities: Densities

    def __init__(
        self, spec: Specification, observed: Observations, chains: int, rng: np.random.Generator
    ):
        self._spec, self._observed, self._rng = spec, observed, rng
        self.index = np.flatnonzero(observed.is_latent)
        chains = observed.blocks.chains(chains, NUMBERS_A_PART * spec.dim)
        self.chains = SMALL_GROUP * max(1, round(chains / SMALL_GROUP / len(self.index)))
        self._covariates = take(observed.covariates, self.index)
        self.restart()

    def restart(self) -> None:
        self._ensemble: Ensemble | None = None
        d = self._spec.dim - (self._observed.kind == "counts")
        self._last_modes = np.zeros((len(self.index), 1, d))

    def move_to(self, arrays: list[Any], tune: bool = True) -> None:
        """Follow the parameters. Without `tune` they have hardly moved, and the chart is kept.

        Chains keep their coordinates, so a tail that lengthens takes its chains along.
        """
        alpha = Target(self._spec, arrays, self._covariates).alpha
        alpha = np.broadcast_to(alpha, (len(self.index), self._spec.dim))
        self._observed.check_unseen(alpha)
        # A counted part keeps its row from that face, whatever the density does there.
        chart = self._observed.chart(np.abs(alpha)) if tune else self._densities.each.chart
        each = Density(chart, alpha, self._covariates)
        densities = Densities(self._spec, arrays, each, self._observed.blocks)
        if not tune:
            self._densities = densities
            return
        modes = self._modes(densities)
        densities.check_escape(modes.point)
        self._densities, self._last_modes, self._mixture = (
            densities,
            modes.x,
            mixture.at_modes(modes),
        )
        sweeps = 1 if self._ensemble else _FIRST_SWEEPS
        self._ensemble = self._ensemble or Ensemble(modes.x.repeat(self.chains, axis=1), self._rng)
        self._ensemble.tune(densities, self._mixture, sweeps)

    def draw(self, sweeps: int) -> Draws:
        assert self._ensemble is not None
        draws = self._ensemble.draw(self._densities, self._mixture, sweeps)
        self._densities.check_escape(draws.points[:, :, -1])
        return draws

    def _modes(self, densities: Densities) -> Modes:
        modes = find_modes(densities, self._last_modes)
        for spread in _SPREADS:
            lost = np.flatnonzero(np.isneginf(modes.height[:, 0]))
            if not len(lost):
                return modes
            some = Densities(
                self._spec, densities.arrays, take(densities.each, lost), densities.blocks
            )
            starts = self._rng.normal(0, spread, (len(lost), _TRIES, modes.x.shape[-1]))
            for whole, found in zip(modes, heaviest(find_modes(some, starts), 1), strict=True):
                whole[lost] = found
        for row in self.index[np.isneginf(modes.height[:, 0])][:1]:
            place = self._observed.rows.dataset.row(row)
            raise Improper(f"log_density is not finite at any composition that could give {place}")
        return modes
