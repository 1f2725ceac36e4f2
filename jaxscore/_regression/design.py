"""A formula on some metadata: its matrix, its terms, and the same columns at other values."""

import dataclasses
import functools
import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxscore._base.errors import BadData, Phrase
from jaxscore._base.messages import listing, unknown
from jaxscore._base.optional import require
from jaxscore._regression.covariates import check_varies, levels_of, like
from jaxscore._regression.expressions import CONTEXT
from jaxscore._regression.formula import Formula, parse_formula

if TYPE_CHECKING:
    import pandas as pd

INTERCEPT = "Intercept"

_REDUNDANT = 1e-8  # of a column's length, left after those before it are removed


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
        parsed = parse_formula(formula, list(variables))
        for name in variables:
            check_varies(variables[name])
        _check_interactions(parsed, variables)
        evaluated = _evaluate(parsed, variables)
        terms = {
            parsed.name_of(term): tuple(position - 1 for position in positions)
            for term, positions in evaluated.model_spec.term_indices.items()
            if str(term) != "1"
        }
        if lost := [name for name, positions in terms.items() if not positions]:
            raise BadData(
                f"{lost[0]} has one level on these rows, or adds nothing to the terms before it.",
                "drop it from the formula",
            )
        columns = tuple(map(parsed.as_written, evaluated.model_spec.column_names[1:]))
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
            if (levels := levels_of(self.variables[name])) and f"{name}[T.{levels[1]}]" in pieces
        }

    def at(self, metadata: "pd.DataFrame") -> "pd.DataFrame":
        """The matrix for other rows, with NaN in those that lack a value."""
        pandas = require("pandas", "tables")
        if lacking := [name for name in self.variables if name not in metadata]:
            raise BadData(f"The formula also needs {listing(map(repr, lacking))}.", "give values")
        given = {name: like(self.variables[name], metadata) for name in self.variables}
        rows = pandas.DataFrame(given, metadata.index)
        complete = rows.notna().all(axis=1).to_numpy()
        matrix = np.full((len(rows), len(self.columns)), np.nan)
        if complete.any():
            formula, specification = self._learned
            evaluated = _evaluate(formula, rows[complete], specification)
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
    def _learned(self) -> tuple[Formula, Any]:
        """What formulaic learned from the rows, such as centres and knots. It is never saved."""
        formula = parse_formula(self.formula, list(self.variables), was_fitted=True)
        _check_interactions(formula, self.variables)
        return formula, _evaluate(formula, self.variables).model_spec

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_learned"}

    def _check_finite(self, matrix: np.ndarray, ids: Any) -> None:
        for row, column in np.argwhere(~np.isfinite(matrix))[:1]:
            raise BadData(
                f"{self.columns[column]} is not finite for the row {str(ids[row])!r}.",
                "correct the value",
                "change the term",
            )

    def _check_rank(self) -> None:
        matrix = self.with_intercept
        if len(matrix) <= matrix.shape[1]:
            widest = max(self.terms, key=lambda name: len(self.terms[name]))
            raise BadData(
                f"The formula has {matrix.shape[1]} coefficients a part, and {len(matrix)} rows "
                "cannot give them errors.",
                f"drop a term: {widest} has {len(self.terms[widest])}",
            )
        left = np.abs(np.linalg.qr(matrix).R.diagonal())
        for column in np.flatnonzero(left <= _REDUNDANT * np.linalg.norm(matrix, axis=0))[:1]:
            raise BadData(
                f"The effect of {self.columns[column - 1]} cannot be told from those of the "
                "terms before it: on these rows it is constant, or follows from them.",
                "drop a term",
                "merge categories",
                Phrase("for subjects that each have one treatment, drop them and pass {groups=}"),
            )


def _evaluate(formula: Formula, variables: "pd.DataFrame", source: Any = None) -> Any:
    """`source` is a specification or other terms, to evaluate in place of the formula's."""
    formulaic = require("formulaic", "formula")
    # Whole numbers make levels such as C(day)[T.3], and not [T.3.0].
    rows = variables.rename(columns=formula.stand_ins).reset_index(drop=True)
    coded = [name for name in rows if any(f"C({name}" in code for code in formula.written)]
    whole = [name for name in coded if not levels_of(rows[name]) and (rows[name] % 1 == 0).all()]
    rows = rows.astype(dict.fromkeys(whole, int))
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            return (formula.terms if source is None else source).get_model_matrix(
                rows, context=CONTEXT, output="numpy", na_action="ignore"
            )
    except Exception as error:  # formulaic passes on whatever a term raises
        reason = formula.as_written(str(error).partition("\n")[0].rstrip("."))
        raise BadData(
            f"Cannot evaluate the formula {formula.text!r}: {reason}.",
            "check its arithmetic, and which of its columns hold numbers",
        ) from None


def _check_interactions(formula: Formula, variables: "pd.DataFrame") -> None:
    """Their columns multiply, so they are counted before they are made."""
    formulaic, types = require("formulaic", "formula"), require("formulaic.parser.types", "formula")

    @functools.cache
    def width(factor: Any) -> int:
        alone = formulaic.Formula([types.Term([factor])])
        return _evaluate(formula, variables, alone).shape[1]

    for term in formula.terms:
        factors = [factor for factor in term.factors if factor.eval_method.value != "literal"]
        if len(factors) > 1 and math.prod(max(width(f) - 1, 1) for f in factors) > len(variables):
            raise BadData(
                f"{formula.name_of(term)} has more coefficients a part than there are rows.",
                "drop that term",
            )


def _factors(term: str, bare: bool = False) -> frozenset[str]:
    """A term's factors in any order and spacing. If `bare`, log(age) and C(age, ...) are age."""
    factors = term.replace("`", "").replace(" ", "").replace("^", "**").split(":")
    if bare:
        factors = [
            factor.partition("(")[2].partition(",")[0].rstrip(")") or factor for factor in factors
        ]
    return frozenset(factors)
