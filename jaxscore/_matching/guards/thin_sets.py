"""Whether the rows lie on a set of fewer dimensions than their domain, where no density puts them.

Such rows satisfy an equation g = 0, to within their rounding. It is sought among the linear
combinations of some features, as the one that is least beside what rounding would make it (Taubin,
1991). But a rare part or a tight cluster has such a g too. So it counts only if it is far from 0 on
decoys, which have the rows' own values with each part shuffled on its own.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from jaxscore._base.data.dataset import Dataset
from jaxscore._base.errors import Kind, Message
from jaxscore._base.messages import listing
from jaxscore._core.engine import hosts

_Features = Callable[[np.ndarray], np.ndarray]  # of rows as they were given; they span a constant

_SPARE_ROWS = 8  # beyond the coefficients of g; each makes a chance equation far less likely
_ROWS_A_PART = 28  # enough for degree 6 in three parts
_STEPS = 10.0 ** -np.arange(7)  # to which a table may have been rounded
_PRECISION = 3e-5  # of a part's value and of its spread: the rounding assumed where none shows
_ON, _OFF = 2.0, 20.0  # in rounding errors: the typical distance of a row, and that of a decoy
_JITTERS = 8  # to measure each row's rounding error in g
_SAME_TOTAL = 0.01  # the spread of a block's total, over that among the decoys
_MOST_PARTS, _MOST_FOR_CURVES = 15, 4  # for a quadratic equation, and for one of higher degree
_HIGHEST_DEGREE = 6
_SINGULAR = 1e-14  # of the largest eigenvalue

_REMEDIES = (
    "fit each composition or direction on its own",
    "leave out any part that was computed from the others",
    "model the coordinates that do vary",
)


def check_thin_set(dataset: Dataset, on_sphere: bool) -> list[Message]:
    with np.errstate(all="ignore"):
        found = hosts.first(_finding(dataset, on_sphere))
    if found is None:
        return []
    cause = (
        f"The rows lie on a thinner set than the {'sphere' if on_sphere else 'simplex'}: {found} "
        "The model is a density on all of it, so the estimates are biased."
    )
    return [Message(Kind.THIN_SET, cause, *_REMEDIES)]


def _finding(dataset: Dataset, on_sphere: bool) -> str | None:
    rows = np.asarray(dataset.sample.rows, float)
    if not on_sphere and not rows.all():
        # A zero may stand for a value below a limit, which would spoil an equation.
        found = _in_table(_Table(rows, on_sphere), dataset, is_positive=False)
        return found or _in_table(_Table(rows[rows.all(axis=1)], on_sphere), dataset)
    return _in_table(_Table(rows, on_sphere), dataset)


def _in_table(table: "_Table", dataset: Dataset, is_positive: bool = True) -> str | None:
    if len(table.rows) < _SPARE_ROWS:
        return None
    if table.on_sphere and (still := np.abs(table.rows).max(axis=0) < _SINGULAR).any():
        return f"they are 0 in {listing(map(dataset.part, np.flatnonzero(still)))}."
    if (end := table.end_of_block()) is not None:
        size, kind = ("length", "directions") if table.on_sphere else ("total", "compositions")
        return (
            f"{dataset.part(0)} to {dataset.part(end)} have the same {size} in every row, as when "
            f"several {kind} are side by side."
        )
    if table.is_on_a_plane():
        return "their parts satisfy a linear equation."
    return "their parts satisfy an equation." if is_positive and table.is_on_a_curve() else None


class _Table:
    """Some distinct `rows` as they were given, and the `points` that they stand for."""

    def __init__(self, rows: np.ndarray, on_sphere: bool):
        p = rows.shape[1]
        first = np.sort(np.unique(rows @ np.cos(np.arange(p)), return_index=True)[1])
        self.rows, self.on_sphere = rows[first[: _ROWS_A_PART * p]], on_sphere
        self._points, self._random = self._closed(self.rows), np.random.default_rng(0)

    def end_of_block(self) -> int | None:
        """The last of the first few parts, if their total is constant. Few rows can show this."""

        def totals(points: np.ndarray) -> np.ndarray:
            return (points ** (1 + self.on_sphere)).cumsum(axis=1)[:, 1:-2]

        if self.rows.shape[1] < 4:
            return None
        own = totals(self._points)
        spread = np.abs(own - own[0]).mean(axis=0) + _SINGULAR
        is_constant = spread < _SAME_TOTAL * np.minimum(own[0], 1 - own[0])
        if is_constant.any():
            by_chance = np.median(np.abs(totals(self._closed(self._decoys)) - own[0]), axis=0)
            is_constant &= spread < _SAME_TOTAL * by_chance
        return int(is_constant.argmax()) + 1 if is_constant.any() else None

    def is_on_a_plane(self) -> bool:
        """Parts that are seldom present can agree by chance, so their zeros count as no rows."""
        p = self.rows.shape[1]
        return np.count_nonzero(self.rows) // p >= p + _SPARE_ROWS and self._satisfies(self._linear)

    def is_on_a_curve(self) -> bool:
        """Or on a surface: by an equation in the logs, or by a polynomial."""
        n, p = self.rows.shape
        if self._step == 1:  # counts are noisy, and such an equation could wind through a lattice
            return False
        if not self.on_sphere and n >= p + _SPARE_ROWS and self._satisfies(self._log_ratios):
            return True
        if p > _MOST_PARTS or 2 * len(_monomials(p, 2, self.on_sphere)) + _SPARE_ROWS > n:
            return False
        degree = 2
        while (
            p <= _MOST_FOR_CURVES
            and degree < _HIGHEST_DEGREE
            and 3 * len(_monomials(p, degree + 1, self.on_sphere)) <= n
        ):
            degree += 1
        # The higher degree has every equation of the lower, but shows it less clearly.
        highest, lowest = (functools.partial(self._polynomials, d) for d in (degree, 2))
        return self._may_satisfy(highest) and (self._satisfies(lowest) or self._satisfies(highest))

    def _may_satisfy(self, features: _Features) -> bool:
        """Whether some combination is as small as rounding. This alone clears most tables."""
        values, errors = self._with_errors(features)
        excess = values.T @ values - _ON**2 * errors.T @ errors
        try:
            np.linalg.cholesky(excess - np.diag(_SINGULAR * excess.diagonal()))
        except np.linalg.LinAlgError:
            return bool(np.isfinite(excess).all())
        return False

    def _satisfies(self, features: _Features) -> bool:
        """Whether one is, on every row, and is not on the decoys."""
        if not self._may_satisfy(features):
            return False
        values, errors = self._with_errors(features)
        axes, centre = _whitener(errors), values.mean(axis=0)
        whitened = (values - centre) @ axes
        sizes, directions = np.linalg.eigh(whitened.T @ whitened / len(values))
        equations = axes @ directions[:, sizes < _ON**2]

        def distances(rows: np.ndarray) -> np.ndarray:
            """In rounding errors, from each equation."""
            at = features(rows)
            moves = [(features(self._jitter(rows)) - at) @ equations for _ in range(_JITTERS)]
            rounding = np.sqrt(np.mean(np.square(moves), axis=0) + np.finfo(float).tiny)
            return np.abs((at - centre) @ equations) / rounding

        is_off = np.median(distances(self._decoys), axis=0) > _OFF
        return bool(is_off.any() and (np.mean(distances(self.rows) ** 2, 0) < _ON**2)[is_off].any())

    def _with_errors(self, features: _Features) -> tuple[np.ndarray, np.ndarray]:
        both, n = features(self._rows_and_jittered), len(self.rows)
        return both[:n], both[n:] - both[:n]

    def _linear(self, rows: np.ndarray) -> np.ndarray:
        points = self._closed(rows)
        return np.hstack([points, np.ones((len(rows), 1))]) if self.on_sphere else points

    def _log_ratios(self, rows: np.ndarray) -> np.ndarray:
        ratios = np.log(np.abs(rows / rows[:, :1]))
        ratios[:, 0] = 1
        return ratios

    def _polynomials(self, degree: int, rows: np.ndarray) -> np.ndarray:
        columns = np.vstack([self._axes.T @ self._closed(rows).T, np.ones(len(rows))])
        return columns[_monomials(rows.shape[1], degree, self.on_sphere).T].prod(axis=0).T

    @functools.cached_property
    def _axes(self) -> np.ndarray:
        """In which the rows are round, since powers of a tight cluster are all but collinear."""
        sizes, axes = np.linalg.eigh(self._points.T @ self._points / len(self.rows))
        return axes / np.sqrt(np.maximum(sizes, _SINGULAR))

    def _closed(self, rows: np.ndarray) -> np.ndarray:
        ones = np.ones((rows.shape[1], 1))
        sizes = np.sqrt(rows**2 @ ones) if self.on_sphere else rows @ ones
        return rows / (sizes + np.finfo(float).tiny)

    @functools.cached_property
    def _decoys(self) -> np.ndarray:
        """Each has the total of a row, and so its rounding."""
        return self._closed(self._random.permuted(self._points, axis=0)) * self._totals

    @functools.cached_property
    def _totals(self) -> np.ndarray | float:
        return 1.0 if self.on_sphere else self.rows.sum(axis=1, keepdims=True)

    @functools.cached_property
    def _step(self) -> float:
        """The power of ten to which the values were rounded, or 0."""
        scaled = np.abs(self.rows[:_SPARE_ROWS]).ravel() / _STEPS[:, None]
        is_whole = (np.abs(scaled - np.rint(scaled)) <= 1e-7 * np.minimum(scaled, 1e5)).all(axis=1)
        return float((_STEPS * is_whole).max())

    @functools.cached_property
    def _rows_and_jittered(self) -> np.ndarray:
        return np.vstack([self.rows, self._jitter(self.rows)])

    def _jitter(self, rows: np.ndarray) -> np.ndarray:
        """The rows, moved as rounding may have moved them."""
        assumed = _PRECISION * np.minimum(np.abs(rows), self._totals * self._points.std(axis=0))
        return rows + np.maximum(self._step, assumed) * (self._random.random(rows.shape) - 0.5)


@functools.cache
def _monomials(p: int, degree: int, on_sphere: bool) -> np.ndarray:
    """The factors of each, one a row, among the p parts and the constant 1.

    Parts that sum to 1 make lower degrees redundant, and on the sphere all but the next.
    """
    products = itertools.combinations_with_replacement(range(p + 1), degree)
    return np.array([factors for factors in products if factors.count(p) <= on_sphere])


def _whitener(columns: np.ndarray) -> np.ndarray:
    """R for which the columns times R have the mean product I, leaving out what is singular."""
    scale = np.sqrt(np.einsum("nj,nj->j", columns, columns) / len(columns))
    scale = np.where(scale > 0, scale, 1)
    scaled = columns / scale
    sizes, axes = np.linalg.eigh(scaled.T @ scaled / len(columns))
    kept = sizes > _SINGULAR * sizes[-1]
    return axes[:, kept] / np.sqrt(sizes[kept]) / scale[:, None]
