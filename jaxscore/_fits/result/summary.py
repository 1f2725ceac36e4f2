"""What a fit says about itself."""

import numpy as np

from jaxscore._core.declare.parameters import spec_of
from jaxscore._fits.result.display import Sheet, table_cells
from jaxscore._fits.result.record import Record
from jaxscore._matching.inference.contrasts import estimate_columns

_TITLES = {
    "fit": "Score matching fit",
    "fit_counts": "Score matching fit to counts",
    "fit_censored": "Score matching fit to censored values",
    "fit_likelihood": "Maximum likelihood fit",
    "fit_robust": "Robust score matching fit",
    "fit_network": "Network fit",
    "fit_path": "Penalised score matching fit",
    "regress": "Regression",
}
_PARTS_SHOWN = 12
# Rows or groups for the sandwich. With fewer in all, or for each parameter, a test at 5% rejects
# about twice as often as it should, or more.
_FEWEST_UNITS, _FEWEST_A_PARAMETER = 30, 10
_REMEDIES = {
    "fit": "Fit with stderr='jackknife', or compare groups with regress and its test.",
    "regress": "Use test, whose level does not depend on them.",
}
_REMEDY = "Hold some parameters with model.fix, or compare groups with regress and its test."


def sheet(fit: Record, max_rows: int | None) -> Sheet:
    sparse = fit.penalty is not None
    candidates = np.flatnonzero(fit.theta) if sparse else np.arange(len(fit.theta))
    shown = candidates[:max_rows]
    below = left_out(len(candidates), len(shown))
    if sparse:
        below.append(f"{len(fit.theta) - len(candidates)} parameters are exactly zero.")
    if fit.parts is not None:
        more = ", ..." if len(fit.parts) > _PARTS_SHOWN else ""
        below.append(f"Parts: {', '.join(fit.parts[:_PARTS_SHOWN])}{more}")
    below += [f"Note: {note}" for note in [*fit.notes, *too_few_rows(fit)]]
    columns = estimate_columns(fit.theta, fit.cov, fit._degrees)
    cells = table_cells("parameter", fit.labels, columns, shown.tolist())
    return Sheet(heading(fit), cells, below, parts=fit.parts)


def heading(fit: Record) -> list[str]:
    of = "" if fit.model is None else f" of {spec_of(fit.model).title}"
    settings = {"geometry": fit.geometry, "weight": fit.weight, "solver": fit.solver}
    if fit.geometry == "none":
        settings = {"data": fit.observed}
    settings |= {k: f"{v:.4g}" for k, v in [("ridge", fit.ridge), ("penalty", fit.penalty)] if v}
    if fit.errors != "sandwich":
        settings["errors"] = fit.errors
    return [
        f"{_TITLES[fit.method]}{of}: {len(fit.theta)} free parameters"
        + ("" if fit.converged else ", NOT CONVERGED"),
        f"{fit.n_used} of {fit.n} rows inform the fit",
        ", ".join(f"{key}: {value}" for key, value in settings.items()),
        *_monte_carlo_lines(fit),
    ]


def left_out(count: int, shown: int) -> list[str]:
    return [f"... and {count - shown} more; summary() lists them all."] if shown < count else []


def too_few_rows(fit: Record) -> list[str]:
    """The warning for sandwich errors that rest on too little."""
    has_errors = fit.cov is not None or fit._contrast_covariance is not None
    needed = max(_FEWEST_UNITS, _FEWEST_A_PARAMETER * len(fit.theta))
    if not has_errors or fit.errors == "jackknife" or fit._units >= needed:
        return []
    return [
        f"{fit._units} {'groups' if fit.n_groups else 'rows'} are too few for the sandwich errors "
        f"of {len(fit.theta)} parameters, which need about {needed}: they may be too small, and "
        f"wald may reject far too often. {_REMEDIES.get(fit.method, _REMEDY)}"
    ]


def _monte_carlo_lines(fit: Record) -> list[str]:
    lines = []
    if fit.log_likelihood is not None:
        lines.append(
            f"log-likelihood: {fit.log_likelihood:.1f} ± {fit.log_likelihood_error:.1f}, "
            f"AIC: {fit.aic:.1f}"
        )
    if fit.monte_carlo_error is not None and fit.cov is not None:
        worst = np.max(fit.monte_carlo_error / np.sqrt(fit.cov.diagonal().clip(1e-300)))
        lines.append(f"Monte Carlo error: at most {worst:.2f} of a standard error")
    return lines
