"""Chains on a model itself, one density for each row of covariates, that look out for far modes.

A mode far from the bulk can hold any share of the mass, and local moves never find it. So the
modes are sought afresh from the corners and edges whenever the parameters change.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy.special import softmax

from jaxscore._core.declare.specification import Specification
from jaxscore._core.engine.blocks import Blocks, take
from jaxscore._core.geometry.tails import MOST_PARTS, is_indefinite, tail_points, tail_precision
from jaxscore._montecarlo.sampling import mixture
from jaxscore._montecarlo.sampling.bridge import log_constants
from jaxscore._montecarlo.sampling.charts import Logits, Shell
from jaxscore._montecarlo.sampling.densities import Densities, Density, Improper
from jaxscore._montecarlo.sampling.ensemble import (
    LARGE_GROUP,
    NUMBERS_A_PART,
    SMALL_GROUP,
    Draws,
    Ensemble,
)
from jaxscore._montecarlo.sampling.modes import Modes, find_modes, heaviest, most_starts
from jaxscore._montecarlo.sampling.supremum import scatter
from jaxscore._montecarlo.sampling.target import Target

_PILOTS = 4  # densities that are searched in full; the others start from what those found
_SCATTERED = 32  # random starts, beside the corners
_MODES, _MODES_OF_MANY = 10, 3  # kept for each density
_CORNER_DEPTHS = 3.0, 12.0  # the log-ratio of the large parts to the others
_FIRST_SWEEPS, _MOST_BURN_INS = 3, 10
_DRIFT = 2  # Monte Carlo errors
# The mixture: the bulk, the same twice as wide, the modes by mass, and the modes equally, so
# that an improbable one gets draws too.
_BULK, _BROAD, _BY_MASS, _EQUALLY = 0.5, 0.05, 0.3, 0.15
_WIDER_MODES = 1.15  # Laplace's approximation is too narrow for the tails that charts leave
_DRAWS_A_DIMENSION = 16  # with fewer chains than this, Laplace's covariance beats theirs


def chains_each(total: int, densities: int) -> int:
    """About `total` chains in all, in whole groups."""
    each = -(-total // densities)
    group = LARGE_GROUP if each >= LARGE_GROUP else SMALL_GROUP
    return -(-each // group) * group


class ModelChains:
    """Call `move_to`, and then `draw`.

    `anchors` are typical points, such as the rows. `peaks` are points that may be near modes.
    """

    def __init__(
        self,
        spec: Specification,
        covariates: np.ndarray | None,
        chains: int,
        blocks: Blocks,
        rng: np.random.Generator,
        anchors: np.ndarray | None = None,
        peaks: np.ndarray | None = None,
    ):
        self._target, self._blocks, self._rng = Target(spec, [], covariates), blocks, rng
        count = self._target.count
        self.chains = chains_each(blocks.chains(chains, NUMBERS_A_PART * spec.dim), count)
        self.pilots = np.unique(np.linspace(0, count - 1, _PILOTS).round().astype(int))
        interior = self._target.interior  # a support may be too small for other starts to hit
        self._anchors = interior if anchors is None else anchors
        self._known = interior[:_SCATTERED] if peaks is None else peaks
        self._ensemble: Ensemble | None = None
        self._points: np.ndarray | None = None

    @property
    def ensemble(self) -> Ensemble:
        assert self._ensemble is not None, "call move_to first"
        return self._ensemble

    def restart(self) -> None:
        """Forget the chains, which may have gone where the next density has no mass."""
        self._ensemble = self._points = None

    def inspect(self, arrays: list[Any]) -> Modes:
        """The modes at these parameters, in a chart of their own. Raises `Improper`."""
        target = self._checked_target(arrays)
        self._chart = self._chart_for(target)
        return self.modes_at(arrays)

    def modes_at(self, arrays: list[Any]) -> Modes:
        """The modes at these parameters, in the present chart. Raises `Improper`."""
        densities = self._densities(self._checked_target(arrays))
        starts = self._chart.coordinates(self._starts(densities))
        most = min(_MODES if self.chains % LARGE_GROUP == 0 else _MODES_OF_MANY, len(starts))

        def search(which: np.ndarray) -> Modes:
            some = dataclasses.replace(densities, each=take(densities.each, which))
            return heaviest(find_modes(some, np.tile(starts, (len(which), 1, 1))), most)

        modes = search(self.pilots)
        self._known = modes.point[modes.height > -np.inf]
        if len(self.pilots) < densities.count:
            nearest = np.abs(np.arange(densities.count)[:, None] - self.pilots).argmin(axis=1)
            found = np.any(modes.height > -np.inf, axis=0) | (np.arange(most) == 0)
            modes = heaviest(find_modes(densities, modes.x[:, found][nearest]), most)
            # Covariates may move the region where a function is finite away from those modes.
            if len(lost := np.flatnonzero(np.isneginf(modes.height[:, 0]))):
                for array, again in zip(modes, search(lost), strict=True):
                    array[lost] = again
        if np.isneginf(modes.height[:, 0]).any():
            raise Improper("log_density is not finite at any point tried")
        densities.check_escape(modes.point[:, :1])
        return modes

    def move_to(self, arrays: list[Any], tune: bool = True) -> None:
        """Follow the parameters. Without `tune` they have hardly moved, and the chart is kept."""
        modes = self.inspect(arrays) if tune else self.modes_at(arrays)
        self.densities = self._densities(Target(self._target.spec, arrays, self._target.covariates))
        if self._ensemble is None:
            self._ensemble = Ensemble(self._among(modes), self._rng)
            self._propose_around(modes, take(mixture.at_modes(modes), np.s_[:, :1]))
            self._ensemble.tune(self.densities, self.mixture, _FIRST_SWEEPS)
            self._burn_in(arrays)
        elif tune:
            self._ensemble.x = self._coordinates_of_chains()
            self._propose_around(modes, self._bulk(modes))
            self._ensemble.tune(self.densities, self.mixture, 1)
        else:  # a mixture fitted to the chains just before they move would bias them
            self._propose_around(modes, take(self.mixture, np.s_[:, :1]))

    def draw(self, sweeps: int) -> Draws:
        draws = self.ensemble.draw(self.densities, self.mixture, sweeps)
        self._points = draws.points[:, :, -1]
        return draws

    def resample(self, points: np.ndarray, weights: np.ndarray) -> None:
        """Restart the chains among (densities, draws, p) points, by systematic resampling."""
        count, length = weights.shape
        edges = np.cumsum(weights / weights.sum(axis=1, keepdims=True))
        uniforms = (
            np.arange(self.chains) + self._rng.uniform(0.01, 0.99, (count, 1))
        ) / self.chains
        chosen = np.searchsorted(edges, np.arange(count)[:, None] + uniforms)
        self._points = points.reshape(count * length, -1)[chosen]

    def _checked_target(self, arrays: list[Any]) -> Target:
        target = Target(self._target.spec, arrays, self._target.covariates)
        if target.on_sphere:
            return target
        if target.dim <= MOST_PARTS and self._is_indefinite(target):
            raise Improper("its quadratic form in log u is indefinite")
        for _, part in np.argwhere(target.alpha < 1e-9)[:1]:
            raise Improper(f"its exponent (beta) is at or below -1 in part {part}")
        return target

    def _is_indefinite(self, target: Target) -> bool:
        points = tail_points(target.dim)
        if target.covariates is not None:
            target = target.given(target.covariates[self.pilots])
        values = target.log_density(points.repeat(target.count, axis=0)).reshape(len(points), -1)
        return bool(is_indefinite(tail_precision(values.T, target.dim)).any())

    def _chart_for(self, target: Target) -> Logits | Shell:
        """One chart for all the densities, with the longest tails that any of them has."""
        seen = self._anchors if self._points is None else self._points.reshape(-1, target.dim)
        if target.on_sphere:
            return Shell.around(seen)
        alpha = target.alpha.min(axis=0, keepdims=True)
        chart = Logits.of(alpha, np.zeros_like(alpha))
        return chart.around(seen) if len(seen) else chart

    def _densities(self, target: Target) -> Densities:
        charts = take(self._chart, np.zeros(target.count, int))
        each = Density(charts, target.alpha, target.covariates)
        return Densities(target.spec, target.arrays, each, self._blocks)

    def _starts(self, densities: Densities) -> np.ndarray:
        """The last modes, some anchors, the corners, and random edges and faces."""
        p, rng = self._target.dim, self._rng
        anchors = rng.permutation(self._anchors)[: _SCATTERED // 4]
        if densities.on_sphere:
            far = [np.eye(p), -np.eye(p), scatter(self._target, np.ones(p), rng, _SCATTERED)]
        else:
            large = rng.permuted(np.arange(p) <= np.arange(_SCATTERED)[:, None] % 4, axis=1)
            depths = rng.uniform(*_CORNER_DEPTHS, (_SCATTERED, 1))
            far = [np.zeros((1, p)), _CORNER_DEPTHS[0] * 2 * np.eye(p), depths * large]
        starts = np.concatenate([self._known, anchors, *map(self._target.normalise, far)])
        return starts[: most_starts(p)]

    def _among(self, modes: Modes) -> np.ndarray:
        """A start for each chain: a mode, chosen by its mass."""
        noise = self._rng.gumbel(size=(len(modes.x), self.chains, modes.x.shape[1]))
        chosen = (modes.log_mass[:, None] + noise).argmax(axis=2)
        return modes.x[np.arange(len(chosen))[:, None], chosen]

    def _burn_in(self, arrays: list[Any]) -> None:
        """Fit the chart and the mixture to the chains until the constant stops drifting."""
        before, its_variance = log_constants(self.draw(1))
        for _ in range(_MOST_BURN_INS):
            self.move_to(arrays)
            log_z, variance = log_constants(self.draw(1))
            if (log_z - before).mean() ** 2 < _DRIFT**2 * (variance + its_variance).mean() / len(
                log_z
            ):
                return
            before, its_variance = log_z, variance

    def _coordinates_of_chains(self) -> np.ndarray:
        assert self._points is not None
        x = self._chart.coordinates(self._points.reshape(-1, self._target.dim))
        if isinstance(self._chart, Shell):  # the length is independent of the direction
            x = x * self._rng.lognormal(0, self._chart.width, (len(x), 1))
        return x.reshape(-1, self.chains, x.shape[-1])

    def _bulk(self, modes: Modes) -> mixture.Mixture:
        laplace = take(mixture.at_modes(modes), np.s_[:, :1]).widened(_WIDER_MODES)
        if self.chains < _DRAWS_A_DIMENSION * self._target.dim:
            return laplace
        covariance = laplace.root[:, 0] @ laplace.root[:, 0].swapaxes(1, 2)
        return mixture.matching(self.ensemble.x, ridge=covariance / self.chains)

    def _propose_around(self, modes: Modes, bulk: mixture.Mixture) -> None:
        exists = modes.height > -np.inf
        equally = exists / exists.sum(axis=1, keepdims=True)
        weights = _BY_MASS * softmax(modes.log_mass, axis=1) + _EQUALLY * equally
        laplace = mixture.at_modes(modes).widened(_WIDER_MODES)
        self.mixture = mixture.mixed((_BULK, bulk), (_BROAD, bulk.widened(2)), (weights, laplace))
