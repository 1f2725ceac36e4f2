"""The result of a regression: a `Fit` that knows its formula and its rows."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit
from scipy.stats import false_discovery_control

from jaxscore._base.data.ids import as_text
from jaxscore._base.errors import BadArgument, BadWeight, Kind, Message, Phrase
from jaxscore._base.jax_settings import double_precision
from jaxscore._base.messages import listing, warn, whole_number
from jaxscore._base.optional import require
from jaxscore._base.progress import progress
from jaxscore._base.randomness import generator
from jaxscore._core.declare.specification import Specification
from jaxscore._fits.result import summary
from jaxscore._fits.result.archive import NamedArrays
from jaxscore._fits.result.display import Sheet, frame_cells
from jaxscore._fits.result.fit import Fit, fitted
from jaxscore._matching.inference.contrasts import half_width
from jaxscore._regression import null, storage, testing
from jaxscore._regression.default import SOLVER
from jaxscore._regression.design import INTERCEPT
from jaxscore._regression.effects import CENTRED, Effects
from jaxscore._regression.joining import evident_ids, shared_ids
from jaxscore._regression.means import mean_at
from jaxscore._regression.median import from_median
from jaxscore._regression.pulling import pulled_mean
from jaxscore._regression.remedies import own_remedies
from jaxscore._regression.rows import in_memory, join
from jaxscore._regression.study import Study, as_studied
from jaxscore._regression.term_test import TermTest
from jaxscore._tables.metadata import as_metadata

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_PERMUTATIONS = 19  # with fewer, no p-value is as small as 0.05
_CONSTANT = "(constant)"
_ALLOWING = (
    "Among all {} effects of this test, adjusted bounds the chance of any false finding, and q the "
    "share of findings that are false."
)
_ROTATED = (
    "There are too few ways to rearrange these rows, so they were rotated, which takes their "
    "scores for normal."
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regression(Fit):
    """What `regress` returns. The effect of a column c on a parameter b is `params["b:c"]`."""

    _study: Study
    _effects: Effects

    @property
    def formula(self) -> str:
        return self._study.design.formula

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms of the formula, which `test` takes."""
        return tuple(self._study.design.terms)

    def test(
        self, term: str | Sequence[str], *, permutations: int = 4999, key: Any = 0
    ) -> TermTest:
        """Test that a term has no effect, given the others, and find the parts that it changes.

        The model is fitted without the term. With r_i the score of a row there, and q_i its value
        of the term less the fit by the other terms, the statistic is |Σ q_i r_i|² / Σ q_i² |r_i|².
        It is compared with its values when the term is permuted among the rows, or among whole
        groups. A term that varies within groups has its sign flipped group by group.

        Args:
            term: One of `terms`, one column such as "diet[T.fat]", or a list to test together.
            permutations: How many to draw. No p-value is below 1 / (permutations + 1).
            key: An int or a JAX key. The same key gives the same p-values.

        >>> from jaxscore import regress
        >>> counts = np.random.default_rng(0).multinomial(50, [0.5, 0.3, 0.2], size=16)
        >>> pairs = {"side": ["left", "right"] * 8, "mouse": np.arange(16) // 2}
        >>> regress(counts, "side", pairs, groups="mouse").test("side").method
        '4999 sign flips of 8 groups'
        """
        study, rng = self._study, generator(key)
        count = whole_number("permutations", permutations, _FEWEST_PERMUTATIONS)
        tested = study.design.find(term)
        name = term if isinstance(term, str) else " + ".join(term)
        scores = self._null_scores(tested, rng)
        outcome = testing.joint_pvalue(study, tested, scores.values, count, rng)

        influence = scores.influence @ self._effects.readout.T
        effects = self._table([column + 1 for column in tested], 0.95)
        effects["p"], effects["adjusted"] = testing.entry_pvalues(
            study, tested, influence, count, rng, self._effects.from_median
        )
        effects["q"] = false_discovery_control(effects["p"])

        notes = [self._meaning, _ALLOWING.format(len(effects))]
        if self._effects.scale == CENTRED:
            notes += pulled_mean(self, self._effects, study.design, tested)
        if containing := study.design.containing(tested):
            notes.append(
                f"With {listing(containing)} in the formula, this is the effect of {name} where "
                "the other variables there are 0, or at their baselines. For any effect at all, "
                "test them together."
            )
        if outcome.scheme.is_rotation:
            notes.append(_ROTATED)
        if not scores.converged:
            failure = Message(
                Kind.NOT_CONVERGED,
                f"The fit without {name} did not converge, so the test may not allow fully for "
                "the other terms, nor for unequal totals.",
                Phrase("hold some parameters with {model.fix}"),
                Phrase("leave out {model=}"),
            )
            warn(failure)
            notes.append(failure)
        units = f"{outcome.units} {'rows' if study.groups is None else 'groups'}"
        kind, within, strata = outcome.scheme.name.partition(" within")
        return TermTest(
            term=name,
            pvalue=outcome.pvalue,
            statistic=outcome.statistic,
            method=f"{count} {kind} of {units}{within}{strata}",
            effects=effects,
            scale=self._effects.scale,
            notes=tuple(notes),
            _parts=self.parts,
        )

    def predict(self, at: Any, *, level: float = 0.95, key: Any = 0) -> "pd.DataFrame":
        """The mean composition E[u] at given values of the formula's variables, with intervals.

        It is found by simulation, and its error by the delta method: ∂E[u]/∂θ = Cov(u, t), with
        t = ∂(log f)/∂θ. Intervals are symmetric in the logit. On the sphere it is the mean vector.

        Args:
            at: A frame or a dict, such as `{"diet": ["fat", "lean"], "day": 7}`.

        Returns:
            The columns `mean`, `stderr`, `lower` and `upper`, by the values in `at` and by part.

        >>> from jaxscore import regress
        >>> counts = np.random.default_rng(0).multinomial(500, [0.5, 0.3, 0.2], size=16)
        >>> fit = regress(counts, "day", {"day": range(16)})
        >>> fit.predict({"day": 7})["mean"].round(1).tolist()
        [0.5, 0.3, 0.2]
        """
        pandas, model, at = require("pandas", "tables"), fitted(self).model, as_metadata(at)
        design, width = self.design(at).to_numpy(), half_width(level, self._degrees)
        for row in np.flatnonzero(np.isnan(design).any(axis=1))[:1]:
            raise BadArgument(
                f"Row {row} of at has a missing value.", "give every variable a value"
            )
        if not len(design):
            raise BadArgument("at has no rows.", "give a value for each variable of the formula")
        spread_from, means, variances = self._units if self._is_default else None, [], []
        with progress("Predicting", len(design), "row") as bar:
            for x in design:
                found = mean_at(model, self.params, x, spread_from, key)
                means.append(found.value)
                variances.append(self._of_theta(found.derivative).stderr ** 2 + found.variance)
                bar.update()
        mean, stderr = np.ravel(means), np.sqrt(np.ravel(variances))
        ends = mean + np.outer([-1, 1], width * stderr)
        if model.on != "sphere":
            slope = np.maximum(mean * (1 - mean), np.finfo(float).tiny)
            ends = expit(logit(mean) + (ends - mean) / slope)
        labels = at[list(self._study.design.variables)].iloc[np.arange(len(at)).repeat(model.dim)]
        parts = np.tile(self.parts or np.arange(model.dim), len(at))
        index = pandas.MultiIndex.from_arrays(
            [*labels.to_numpy().T, parts], names=[*labels, "part"]
        )
        columns = {"mean": mean, "stderr": stderr, "lower": ends[0], "upper": ends[1]}
        return pandas.DataFrame(columns, index)

    def design(self, metadata: Any = None) -> "pd.DataFrame":
        """The `covariates` that `model` takes: for the rows fitted, or for those of `metadata`."""
        if metadata is None:
            return self._study.inputs().covariates.copy()
        design, metadata = self._study.design, as_metadata(metadata)
        variables, samples = list(design.variables), self._study.table.samples
        source = shared_ids(metadata, samples, variables) or evident_ids(metadata, variables)
        return design.at(metadata.set_axis(source.ids) if source else metadata)

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """The coefficients by term and part, with their errors and intervals. `test` has p-values.

        The intercept follows the effects, and then any free parameters that do not vary.
        """
        pandas = require("pandas", "tables")
        table = self._table([*range(1, len(self._effects.positions)), 0], level)
        _, labels, estimate, jacobian = self._entries
        jacobian = np.eye(len(self.theta)) if jacobian is None else jacobian.toarray()
        others = np.flatnonzero(~jacobian[:, self._effects.positions.ravel()].any(axis=1))
        if not len(others):
            return table
        index = pandas.MultiIndex.from_product([[_CONSTANT], [labels[i] for i in others.tolist()]])
        offset = (estimate - jacobian @ self.theta)[others]
        rest = self._intervals(jacobian[others], offset, self._effects.degrees[0], level)
        return pandas.concat([table, pandas.DataFrame(rest, index.set_names(table.index.names))])

    @property
    def _is_default(self) -> bool:
        return self.solver == SOLVER

    @property
    def _degrees(self) -> float:
        return float(self._effects.degrees.min())

    @property
    def _meaning(self) -> str:
        baselines = [f"{name} = {level}" for name, level in self._study.design.baselines.items()]
        compared = f" Categories are compared with {', '.join(baselines)}." if baselines else ""
        return self._effects.meaning + compared

    def _is_metadata(self, given: Any) -> bool:
        """As opposed to an array or a frame of the design itself."""
        if not hasattr(given, "columns"):
            return isinstance(given, Mapping | str | os.PathLike)
        return set(map(str, given.columns)) != set(self._study.design.columns)

    def _groups(self, data: Any) -> Any:
        return self._study.groups if data is None else None

    def _covariates(self, given: Any) -> Any:
        return self.design(given) if self._is_metadata(given) else given

    def _rows(self, data: Any, covariates: Any) -> tuple[Any, Any]:
        """Without data, the rows fitted. Without metadata, that which they were fitted with."""
        study = self._study
        if data is None and covariates is None:
            return study.table, self.design()
        if covariates is not None and not self._is_metadata(covariates):
            return data, covariates
        table = study.table if data is None else in_memory(data)
        if covariates is None and table.samples is None:
            table = table._replace(samples=as_text(range(len(table.values))))
        metadata = study.design.variables if covariates is None else covariates
        on_sphere, variables = study.kind == "directions", study.design.variables
        joined = join(table, metadata, self.formula, on_sphere, groups=False, fitted=variables)
        for message in joined.messages:
            if message.kind != Kind.REMARK:
                warn(message)
        return as_studied(joined.table, study), study.design.at(joined.variables)

    @property
    def _own_weight(self) -> Any:
        if callable(self.weight):
            return self.weight
        raise BadWeight(
            f"This regression was fitted with the weight {self.weight}, and code is never saved. "
            "Any other weight would give another test.",
            "give it again, with load(path, weight=weight)",
            "run regress again",
        )

    def _file_section(self, arrays: NamedArrays) -> dict[str, Any]:
        return {"regression": storage.describe(self._study, self._effects, arrays)}

    @property
    def _family_spec(self) -> Specification:
        """That of the model whose parameters vary."""
        return super()._family_spec.log_density.base  # type: ignore[attr-defined]

    def _null_scores(self, tested: tuple[int, ...], rng: np.random.Generator) -> null.Scores:
        model, study = fitted(self).model, self._study
        with double_precision():
            if self._is_default:
                return null.normal_scores(study, tested)
            weighting = (self._own_weight, self.geometry) if self._is_matched else None
            varying = self._effects.positions[0]
            with own_remedies():
                return null.declared_scores(model, study, tested, varying, weighting, rng)

    def _table(self, columns: Sequence[int], level: float) -> "pd.DataFrame":
        """Column 0 is the intercept."""
        pandas, effects = require("pandas", "tables"), self._effects
        names = [(INTERCEPT, *self._study.design.columns)[column] for column in columns]
        index = pandas.MultiIndex.from_product([names, effects.entries], names=["term", "part"])
        blocks = [
            self._intervals(
                effects.matrix(c, len(self.theta)),
                effects.offset * (c == 0),
                effects.degrees[c],
                level,
                effects.from_median and c > 0,
            )
            for c in columns
        ]
        return pandas.concat(map(pandas.DataFrame, blocks)).set_axis(index)

    def _intervals(
        self,
        matrix: np.ndarray,
        offset: Any,
        degrees: float,
        level: float,
        less_median: bool = False,
    ) -> dict[str, np.ndarray]:
        estimate, stderr, cov = self._of_theta(matrix)
        if less_median:
            estimate, stderr, *_ = from_median(estimate, cov)
        estimate, reach = estimate + offset, half_width(level, degrees) * stderr
        return {
            "estimate": estimate,
            "stderr": stderr,
            "lower": estimate - reach,
            "upper": estimate + reach,
        }

    def _sheet(self, max_rows: int | None) -> Sheet:
        table = self.to_frame()
        shown, (title, *settings) = table[:max_rows], summary.heading(self)
        cautions = summary.too_few_rows(self) if self.errors == "sandwich" else []
        below = [
            *summary.left_out(len(table), len(shown)),
            f"{self._meaning} The intervals are at 95%.",
        ]
        above = [title, f"formula: {self.formula}", *settings]
        return Sheet(
            above,
            frame_cells(shown),
            below,
            labels=2,
            parts=self.parts,
            notes=[*self.notes, *cautions],
        )
