"""A formula on some metadata: its matrix, its terms, and the same columns at other values."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxscore._base.optional import require
from jaxscore._regression.formula import parse_formula
from jaxscore._support.messages import listing, unknown
from jaxscore._tables.metadata import as_labels, typed
from jaxscore._tables.words.numbers import is_number

if TYPE_CHECKING:
    import pandas as pd

INTERCEPT = "Intercept"

_REDUNDANT = 1e-8  # of a column's length, left after those before it are removed
_MOST_CODES = 5  # more numbers than this in a column of text are measurements, and not codes


@dataclasses.dataclass(frozen=True)
class Design:
    """`matrix` has the `columns`, and no intercept. `terms` gives the positions of each term's.

    `variables` are the columns of the metadata that the formula uses, as floats or categories.
    """

    formula: str
    variables: "pd.DataFrame"
    matrix: np.ndarray
    columns: tuple[str, ...]
    terms: dict[str, tuple[int, ...]]

    @classmethod
    def of(cls, formula: str, variables: "pd.DataFrame") -> "Design":
        for name in variables:
            _check_variable(variables[name], formula)
        evaluated = _evaluate(formula, variables)
        terms = {
            str(term): tuple(position - 1 for position in positions)
            for term, positions in evaluated.model_spec.term_indices.items()
            if str(term) != "1"
        }
        columns = tuple(map(str, evaluated.model_spec.column_names[1:]))
        design = cls(formula, variables, np.asarray(evaluated, float)[:, 1:], columns, terms)
        design._check_finite(design.matrix, variables.index)
        design._check_rank()
        return design

    @property
    def with_intercept(self) -> np.ndarray:
        return np.column_stack([np.ones(len(self.matrix)), self.matrix])

    @property
    def baselines(self) -> dict[str, str]:
        """For each category, the level that the others are compared with."""
        pieces = {piece for column in self.columns for piece in column.split(":")}
        return {
            str(name): levels[0]
            for name in self.variables
            if (levels := _levels(self.variables[name])) and f"{name}[T.{levels[1]}]" in pieces
        }

    def at(self, metadata: "pd.DataFrame") -> "pd.DataFrame":
        """The matrix for other rows, with NaN in those that lack a value."""
        pandas = require("pandas", "tables")
        if lacking := [name for name in self.variables if name not in metadata]:
            raise ValueError(f"The formula also needs {listing(map(repr, lacking))}. Give values.")
        given = {name: _like(self.variables[name], metadata) for name in self.variables}
        rows = pandas.DataFrame(given, metadata.index)
        complete = rows.notna().all(axis=1).to_numpy()
        matrix = np.full((len(rows), len(self.columns)), np.nan)
        if complete.any():
            evaluated = _evaluate(self.formula, rows[complete], self._specification)
            matrix[complete] = np.asarray(evaluated, float)[:, 1:]
            self._check_finite(matrix[complete], rows.index[complete])
        return pandas.DataFrame(matrix, metadata.index, self.columns)

    def find(self, term: Any) -> tuple[int, ...]:
        """The positions of a term, of one of the `columns`, or of a list of those."""
        if isinstance(term, list | tuple) and term:
            return tuple(sorted({position for one in term for position in self.find(one)}))
        known = {name: (i,) for i, name in enumerate(self.columns)} | self.terms
        for spelling in (str, _factors, lambda name: _factors(name, bare=True)):
            found = {known[name] for name in known if spelling(name) == spelling(str(term))}
            if len(found) == 1:
                return found.pop()
        raise unknown("term", term, list(self.terms))

    def containing(self, positions: tuple[int, ...]) -> list[str]:
        """The interactions that these columns take part in, and that are not among them."""
        inside = [name for name, own in self.terms.items() if set(own) & set(positions)]
        return [
            name
            for name in self.terms
            if name not in inside and any(_factors(own) < _factors(name) for own in inside)
        ]

    @functools.cached_property
    def _specification(self) -> Any:
        """What formulaic learned from the rows, such as centres and knots. It is never saved."""
        return _evaluate(self.formula, self.variables).model_spec

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_specification"}

    def _check_finite(self, matrix: np.ndarray, ids: Any) -> None:
        for row, column in np.argwhere(~np.isfinite(matrix))[:1]:
            raise ValueError(
                f"{self.columns[column]} is not finite for the row {str(ids[row])!r}. Correct the "
                "value, or change the term."
            )

    def _check_rank(self) -> None:
        matrix = self.with_intercept
        if len(matrix) <= matrix.shape[1]:
            widest = max(self.terms, key=lambda name: len(self.terms[name]))
            raise ValueError(
                f"The formula has {matrix.shape[1]} coefficients a part, and {len(matrix)} rows "
                f"cannot give them errors. Drop a term: {widest} has {len(self.terms[widest])}."
            )
        left = np.abs(np.linalg.qr(matrix).R.diagonal())
        for column in np.flatnonzero(left <= _REDUNDANT * np.linalg.norm(matrix, axis=0))[:1]:
            raise ValueError(
                f"The effect of {self.columns[column - 1]} cannot be told from those of the terms "
                "before it: on these rows it is constant, or follows from them. Drop a term, or "
                "merge categories. For subjects that each have one treatment, pass groups=."
            )


def with_baselines(variables: "pd.DataFrame", baseline: Mapping[str, Any] | None) -> "pd.DataFrame":
    """With only the levels that occur, and each named level first."""
    categories = [name for name in variables if _levels(variables[name])]
    variables = variables.copy()
    for name in categories:
        variables[name] = variables[name].cat.remove_unused_categories()
    if not isinstance(baseline, Mapping | None):
        raise ValueError("baseline must be a dict, such as {'diet': 'control'}.")
    for name, level in (baseline or {}).items():
        if name not in categories:
            raise ValueError(
                f"baseline= names {name!r}, which is not a column of categories in the formula. "
                f"Those are: {listing(map(repr, categories)) or 'none'}."
            )
        levels = _levels(variables[name])
        if str(level) not in levels:
            raise unknown(f"level of {name}", level, levels)
        order = sorted(levels, key=lambda other: other != str(level))
        variables[name] = variables[name].cat.reorder_categories(order)
    return variables


def _evaluate(formula: str, variables: "pd.DataFrame", specification: Any = None) -> Any:
    formulaic = require("formulaic", "formula")
    parsed, _ = parse_formula(formula, list(variables))
    # Whole numbers make levels such as C(day)[T.3], and not [T.3.0].
    whole = [n for n in variables if not _levels(variables[n]) and (variables[n] % 1 == 0).all()]
    rows = variables.astype({name: int for name in whole if f"C({name}" in formula})
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            source = parsed if specification is None else specification
            return source.get_model_matrix(
                rows.reset_index(drop=True), context={}, output="numpy", na_action="ignore"
            )
    except Exception as error:  # formulaic passes on whatever a term raises
        reason = str(error).partition("\n")[0].rstrip(".")
        raise ValueError(
            f"Cannot evaluate the formula {formula!r}: {reason}. Check which of its columns hold "
            "numbers, and their values."
        ) from None


def _levels(column: "pd.Series") -> list[str]:
    return list(column.cat.categories) if hasattr(column, "cat") else []


def _check_variable(column: "pd.Series", formula: str) -> None:
    if column.nunique() < 2:
        raise ValueError(
            f"{column.name!r} is {column.iloc[0]} in every row that is used, so it has no effect "
            "to estimate. Drop it from the formula."
        )
    words = [level for level in _levels(column) if not is_number(level)]
    numbers = len(_levels(column)) - len(words)
    if words and numbers > max(_MOST_CODES, len(words)) and f"C({column.name}" not in formula:
        row = column.index[(column == words[0]).to_numpy()][0]
        raise ValueError(
            f"{column.name!r} holds numbers, but is {words[0]!r} for the row {str(row)!r}. Correct "
            f"or empty that cell. If the values are categories, write C({column.name})."
        )


def _like(fitted: "pd.Series", metadata: "pd.DataFrame") -> "pd.Series":
    """The column of that name in other metadata, with the type that it was fitted with."""
    name, levels = str(fitted.name), _levels(fitted)
    if not levels:
        column = typed(metadata, name)
        if _levels(column):
            raise ValueError(
                f"{name!r} was fitted as a number. Give numbers, not {_levels(column)[-1]!r}."
            )
        return column
    labels = as_labels(metadata[name])
    for label in labels.dropna().unique():
        if label not in levels:
            raise unknown(f"level of {name}", label, levels)
    return labels.astype(fitted.dtype)


def _factors(term: str, bare: bool = False) -> frozenset[str]:
    """A term's factors in any order and spacing. If `bare`, log(age) and C(age, ...) are age."""
    factors = term.replace("`", "").replace(" ", "").split(":")
    if bare:
        factors = [
            factor.partition("(")[2].partition(",")[0].rstrip(")") or factor for factor in factors
        ]
    return frozenset(factors)
