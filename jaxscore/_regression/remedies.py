"""The messages of the estimators inside a regression, with remedies that `regress` can take."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from jaxscore._support.messages import FitWarning, warn

_NOT_OF_REGRESS = re.compile(
    r"\b(ridge=|starts=|init=|solver=|tolerance=|max_steps\b|fit_path\b|starting values)"
)
_LIKELIHOOD = "likelihood=True"
_INSTEAD = (
    "Use fewer terms, pool rare parts, hold some parameters with model.fix, or use the default "
    "model, which needs the fewest rows."
)


def for_regression(message: str) -> str:
    """Without the sentences that name an option which `regress` lacks. The first is the cause."""
    cause, *rest = re.split(
        r"(?<=\.) (?=[A-Z])", re.sub(r"\bfit_likelihood\b", _LIKELIHOOD, message)
    )
    kept = [sentence for sentence in rest if not _NOT_OF_REGRESS.search(sentence)]
    return " ".join([cause, *kept, *[_INSTEAD] * (len(kept) < len(rest))])


@contextmanager
def own_remedies() -> Iterator[None]:
    """Reword the errors and warnings that arise inside."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FitWarning)
            yield
    except ValueError as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (for_regression(error.args[0]),)
        raise
    finally:
        for one in caught:
            if one.category is FitWarning:
                warn(for_regression(str(one.message)))
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
