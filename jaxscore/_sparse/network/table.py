"""A table as a network needs it: in memory, as bounds, with enough rows and parts."""

import dataclasses

import jax
import numpy as np

from jaxscore._base.data.dataset import open_dataset, width_of
from jaxscore._base.errors import BadData, Kind, Message, Phrase
from jaxscore._core.declare.model import Model
from jaxscore._core.engine.blocks import Blocks, take
from jaxscore._core.engine.rows import Rows
from jaxscore._matching.setup.inputs import Inputs
from jaxscore._sparse.network.margins import Bounds, normal_bounds
from jaxscore._sparse.network.model import abundance_model
from jaxscore._sparse.path.refits import FEWEST_ROWS

# The log-ratios of three parts have three variances and covariances, as the empty graph does.
FEWEST_PARTS = 4
_FEW_PARTS = 8  # with fewer, simulated chains were often taken for other graphs


@dataclasses.dataclass(frozen=True)
class BoundedCells:
    """The rows that have any weight. `index` has their positions in the data."""

    index: np.ndarray
    bounds: Bounds
    weights: np.ndarray
    covariates: np.ndarray
    groups: np.ndarray | None
    blocks: Blocks

    def subset(self, chosen: np.ndarray) -> "BoundedCells":
        """Some rows, by a mask over all of the data's. They keep the margins of the whole."""
        fields = self.index, self.bounds, self.weights, self.covariates, self.groups
        return BoundedCells(*take(fields, chosen[self.index]), self.blocks)  # type: ignore[call-arg]

    def regress(self, y: np.ndarray) -> np.ndarray:
        """The intercept and the covariates' slopes, by weighted least squares: (1 + c, p)."""
        centre = np.average(self.covariates, axis=0, weights=self.weights)
        mean = np.average(y, axis=0, weights=self.weights)
        design, units = self._standardised()
        root = np.sqrt(self.weights)[:, None]
        slopes = np.linalg.lstsq(root * design, root * (y - mean))[0] / units[:, None]
        return np.vstack([mean - centre @ slopes, slopes])

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients[0] + self.covariates @ coefficients[1:]

    @property
    def n_spare(self) -> float:
        """How many equal rows these weights are worth (Kish), less one for each covariate."""
        spent = np.linalg.matrix_rank(self._standardised()[0]) if self.covariates.size else 0
        return float(self.weights.sum() ** 2 / (self.weights**2).sum() - spent)

    def _standardised(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariates, centred and of range 1, and their ranges. A constant one becomes 0."""
        ranges = np.ptp(self.covariates, axis=0)
        units = np.where(ranges > 0, ranges, np.inf)
        centre = np.average(self.covariates, axis=0, weights=self.weights)
        return (self.covariates - centre) / units, units


def model_for(inputs: Inputs) -> Model:
    """The model with as many parts and covariates as the data have."""
    if jax.process_count() > 1:
        raise BadData(Phrase("{fit_network} runs on one host."), "call it without jax.distributed")
    dataset, p = open_dataset(inputs.data, 0, covariates=inputs.covariates), width_of(inputs.data)
    if p < FEWEST_PARTS:
        raise BadData(
            f"data has too few parts for a network of abundances: {p}. With fewer than "
            f"{FEWEST_PARTS}, the shares cannot show an edge.",
            "keep more parts",
            Phrase("use {fit_path} with {models.ppi} for interactions among the shares themselves"),
        )
    covariates = dataset.covariates
    return abundance_model(p, 0 if covariates is None else int(np.prod(covariates.shape[1:])))


def read_cells(rows: Rows, limits: np.ndarray | None) -> BoundedCells:
    dataset = rows.dataset
    values, weights, covariates = next(dataset.batches(rows.n))
    covariates = np.zeros((rows.n, 0)) if covariates is None else covariates.reshape(rows.n, -1)

    index = np.flatnonzero(weights)
    fields = values, limits, weights / weights.max(), covariates, dataset.groups
    values, limits, weights, covariates, groups = take(fields, index)
    bounds = normal_bounds(values, limits, weights)
    cells = BoundedCells(
        index, bounds, weights, covariates, groups, Blocks(rows.devices, rows.chunk_size)
    )
    _check_rows(cells)
    return cells


def cautions(cells: BoundedCells, n: float) -> tuple[list[Message], list[str]]:
    """Warnings and remarks, for cells that are worth `n` independent rows."""
    warnings, remarks, p = [], [], cells.bounds.low.shape[1]
    if p < _FEW_PARTS:
        warnings.append(
            Message(
                Kind.SMALL_SAMPLE,
                f"With only {p} parts, graphs that differ widely can give nearly the same shares, "
                "so these edges may be the wrong ones.",
                f"keep {_FEW_PARTS} parts or more if you can",
            )
        )
    worth = f"Given their groups, the {len(cells.index)} rows are worth {n:.0f} independent ones"
    if cells.groups is not None and round(n) < FEWEST_ROWS:
        warnings.append(
            Message(
                Kind.SMALL_SAMPLE,
                f"{worth}, which are too few to show edges.",
                "add groups, or give the groups as 0/1 covariates instead, for the network within "
                "them",
            )
        )
    elif cells.groups is not None:
        remarks.append(f"{worth}.")
    return warnings, remarks


def _check_rows(cells: BoundedCells) -> None:
    n, spare = len(cells.index), round(cells.n_spare)
    if spare >= FEWEST_ROWS:
        return
    remedy = "" if spare == n else ", use fewer covariates, or give more even weights"
    worth = "" if spare == n else f", worth {max(spare, 0)} after their weights and covariates"
    raise BadData(
        f"data has too few rows for a network: {n}{worth}. With fewer than {FEWEST_ROWS}, no "
        "edge can be told from chance, and most need a hundred or more.",
        f"add samples{remedy}",
    )
