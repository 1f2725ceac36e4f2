"""What `fit_counts` and `fit_censored` share: posterior averaging, with matrices or without."""

import dataclasses
from typing import Any

from jaxscore._base.errors import Phrase
from jaxscore._base.messages import switch
from jaxscore._base.randomness import generator
from jaxscore._core.declare.model import Model
from jaxscore._fits.outcome import Outcome
from jaxscore._fits.reporting import report
from jaxscore._fits.result.fit import Fit
from jaxscore._matching.inference.sandwich import Errors
from jaxscore._matching.shuffling import checked_shrink, shrink_remark
from jaxscore._matching.solvers.solution import Solution
from jaxscore._montecarlo.latent.averaging import average_posteriors
from jaxscore._montecarlo.latent.observations import Observations
from jaxscore._montecarlo.latent.rounds import Budget, refuse_if_too_large
from jaxscore._montecarlo.wide.averaging import average_without_matrices

# Parameters. Past the first, matrices take minutes, and are formed only if there are rows enough
# for a sandwich. Past the second they take hours.
_MANY, MOST_FOR_MATRICES, _ROWS_A_PARAMETER = 500, 2000, 10
_SKIPPED = Phrase(
    "Standard errors were skipped, since the parameters are many; {stderr=True} forms them."
)


@dataclasses.dataclass
class Averaging:
    """The options of those calls, checked."""

    weight: Any
    geometry: str
    shrink: Any
    stderr: Any
    budget: Budget
    key: Any

    def __post_init__(self) -> None:
        self.stderr = switch("stderr", self.stderr, "auto")
        self.shrink = checked_shrink(self.shrink, self.stderr)

    def fit(self, model: Model, observed: Observations, method: str) -> Fit:
        given, rng = (model, observed, self.weight, self.geometry), generator(self.key)
        n, q = len(observed.values), len(model.names)

        def rescue(model: Model) -> Solution:
            return average_without_matrices(model, *given[1:], 0, self.budget, rng)[0].root.solution

        if self._forms_matrices(n, q):
            refuse_if_too_large(observed, Phrase("pass {stderr=False}"))
            averaged, share = average_posteriors(*given, self.budget, rng, rescue), 0.0
        else:
            averaged, share = average_without_matrices(*given, self.shrink, self.budget, rng)
            errors = Errors(remarks=self._remarks(n, q, share))
            averaged = averaged._replace(root=averaged.root._replace(errors=errors))
        problem, root, warnings, _ = averaged
        outcome = Outcome.of_observations(model, observed, root, warnings, matched=problem)
        return report(outcome, method, shrink=share)

    def _forms_matrices(self, n: int, q: int) -> bool:
        if self.shrink or self.stderr != "auto":
            return self.stderr is True
        return q <= _MANY or q <= min(MOST_FOR_MATRICES, n / _ROWS_A_PARAMETER)

    def _remarks(self, n: int, q: int, share: float) -> tuple[str, ...]:
        if self.shrink:
            return (shrink_remark(self.shrink, share),)
        may_overfit = Phrase(
            'With {} rows for {} parameters, {shrink="auto"} would predict new rows better.', n, q
        )
        return (*[_SKIPPED] * (self.stderr == "auto"), *[may_overfit] * (n < q))
