"""The remedies of the estimators inside a regression, in terms that `regress` takes."""

from contextlib import AbstractContextManager

from jaxscore._base.errors import Term
from jaxscore._base.messages import offering

_LACKING = ("ridge", "starts", "init", "solver", "tolerance", "max_steps", "method", "fit_path")
_INSTEAD = "use fewer terms", "use the default model, which needs the fewest rows"


def own_remedies() -> AbstractContextManager[None]:
    return offering(_of_regress, _INSTEAD)


def _of_regress(term: Term) -> Term | None:
    if term.name == "fit_likelihood":
        return Term("likelihood", "likelihood=True", True)
    return None if term.name in _LACKING else term
