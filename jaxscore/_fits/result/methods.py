"""What sets each estimator's fits apart. One that is not listed gets every guard."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxscore._base.errors import Kind, Phrase


class Method(NamedTuple):
    """`skips` has the guards that cannot find anything, each with the reason.

    `for_few_rows` are the remedies when the sandwich is too small.
    """

    title: str
    skips: Mapping[Kind, str] = {}
    for_few_rows: tuple[str, ...] = ()
    is_network: bool = False  # then K is a precision, which is shown as partial correlations


_COMPARE_GROUPS = Phrase("compare groups with {regress} and its test")
_HOLD = Phrase("hold some parameters with {model.fix}"), _COMPARE_GROUPS
_NORMAL = dict.fromkeys(
    [Kind.NOT_A_DENSITY, Kind.FAR_MODE, Kind.MODE_SHARES],
    "a normal density is proper, with one mode",
)
_WEIGHED = dict.fromkeys([Kind.FAR_MODE, Kind.MODE_SHARES], "a likelihood knows where its mass is")
_METHODS = {
    "fit": Method(
        "Score matching fit", {}, (Phrase("fit with {stderr='jackknife'}"), _COMPARE_GROUPS)
    ),
    "fit_counts": Method("Score matching fit to counts", {}, _HOLD),
    "fit_censored": Method("Score matching fit to censored values", {}, _HOLD),
    "fit_robust": Method("Robust score matching fit", {}, _HOLD),
    "fit_likelihood": Method("Maximum likelihood fit", _WEIGHED, _HOLD),
    "fit_path": Method("Penalised score matching fit", {Kind.FAR_MODE: "it is read for its zeros"}),
    "fit_network": Method("Network fit", _NORMAL, is_network=True),
    # The skips are the default model's. A declared one has been through its own estimator's guards.
    "regress": Method("Regression", _NORMAL, ("use test, whose level does not depend on them",)),
}


def method_named(name: str) -> Method:
    return _METHODS.get(name) or Method(f"Fit by {name}", {}, _HOLD)
