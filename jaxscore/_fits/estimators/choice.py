"""The score matching estimator for each kind of row."""

from collections.abc import Callable

from jaxscore._fits.estimators.fit import fit
from jaxscore._fits.estimators.fit_censored import fit_censored
from jaxscore._fits.estimators.fit_counts import fit_counts
from jaxscore._fits.result.fit import Fit

_FOR_LATENT_ROWS: dict[str | None, Callable[..., Fit]] = {
    "counts": fit_counts,
    "censored": fit_censored,
}


def matching_estimator(kind: str | None) -> Callable[..., Fit]:
    return _FOR_LATENT_ROWS.get(kind, fit)
