"""What a fit says about itself."""

import numpy as np

from jaxscore._base.errors import Kind, Message, Phrase
from jaxscore._core.declare.layout import labelled_leaves
from jaxscore._core.declare.parameters import spec_of
from jaxscore._fits.result.display import Sheet, table_cells
from jaxscore._fits.result.methods import method_named
from jaxscore._fits.result.record import Record

_PARTS_SHOWN = 12
# Rows or groups for the sandwich. With fewer in all, or for each parameter, a test at 5% rejects
# about twice as often as it should, or more.
_FEWEST_UNITS, _FEWEST_A_PARAMETER = 30, 10


def sheet(fit: Record, max_rows: int | None) -> Sheet:
    sparse, labels = fit.penalty is not None, fit._entries.labels
    candidates = np.flatnonzero(fit.theta) if sparse else np.arange(len(labels))
    shown = candidates[:max_rows]
    below = left_out(len(candidates), len(shown))
    if sparse:
        below.append(f"{len(fit.theta) - len(candidates)} parameters are exactly zero.")
    below += _parts(fit)
    cells = table_cells("parameter", labels, fit._columns(), shown.tolist())
    return Sheet(
        heading(fit), cells, below, parts=fit.parts, notes=[*fit.notes, *too_few_rows(fit)]
    )


def overview(fit: Record) -> Sheet:
    """A line for each array of parameters."""
    arrays = labelled_leaves(fit._without_static(fit.params) or {})
    ends = np.transpose([np.quantile(array, [0, 0.5, 1]) for array in arrays.values()])
    columns = {
        "shape": np.array([" x ".join(map(str, np.shape(one))) or "1" for one in arrays.values()]),
        **dict(zip(["least", "median", "most"], ends, strict=True)),
    }
    cells = table_cells("parameter", list(arrays), columns, range(len(arrays)))
    whole = Phrase("For every estimate, use {export}.")
    return Sheet(heading(fit), cells, _parts(fit), parts=fit.parts, notes=[*fit.notes, whole])


def _parts(fit: Record) -> list[str]:
    if fit.parts is None:
        return []
    more = ", ..." if len(fit.parts) > _PARTS_SHOWN else ""
    return [f"Parts: {', '.join(fit.parts[:_PARTS_SHOWN])}{more}"]


def heading(fit: Record) -> list[str]:
    of = "" if fit.model is None else f" of {spec_of(fit.model).title}"
    settings = {"geometry": fit.geometry, "weight": fit.weight, "solver": fit.solver}
    if not fit._is_matched:
        settings = {"data": fit.observed}
    amounts = {"ridge": fit.ridge, "shrink": fit.shrink, "penalty": fit.penalty}
    settings |= {name: f"{amount:.4g}" for name, amount in amounts.items() if amount}
    if fit.errors != "sandwich":
        settings["errors"] = fit.errors
    return [
        f"{method_named(fit.method).title}{of}: {len(fit.theta)} free parameters"
        + ("" if fit.converged else ", NOT CONVERGED"),
        f"{fit.n_used} of {fit.n} rows inform the fit",
        ", ".join(f"{key}: {value}" for key, value in settings.items()),
        *_monte_carlo_lines(fit),
    ]


def left_out(count: int, shown: int) -> list[str]:
    return [f"... and {count - shown} more; summary() lists them all."] if shown < count else []


def too_few_rows(fit: Record) -> list[Message]:
    """The warning for sandwich errors that rest on too little."""
    has_errors = fit.cov is not None or fit._contrast_covariance is not None
    needed = max(_FEWEST_UNITS, _FEWEST_A_PARAMETER * len(fit.theta))
    if not has_errors or fit.errors == "jackknife" or fit._units >= needed:
        return []
    return [
        Message(
            Kind.SMALL_SAMPLE,
            f"{fit._units} {'groups' if fit.n_groups else 'rows'} are too few for the sandwich "
            f"errors of {len(fit.theta)} parameters, which need about {needed}: they may be too "
            "small, and tests that use them may reject far too often.",
            *method_named(fit.method).for_few_rows,
        )
    ]


def _monte_carlo_lines(fit: Record) -> list[str]:
    lines = []
    if fit.log_likelihood is not None:
        error = f" ± {fit.log_likelihood_error:.1f}" if fit.log_likelihood_error else ""
        aic = "" if fit.aic is None else f", AIC: {fit.aic:.1f}"
        lines.append(f"log-likelihood: {fit.log_likelihood:.1f}{error}{aic}")
    if fit.monte_carlo_error is not None and fit.monte_carlo_error.any() and fit.cov is not None:
        worst = np.max(fit.monte_carlo_error / np.sqrt(fit.cov.diagonal().clip(1e-300)))
        lines.append(f"Monte Carlo error: at most {worst:.2f} of a standard error")
    return lines
