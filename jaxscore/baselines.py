"""Classical Dirichlet estimators, to compare score matching with.

These are Estimators 6 to 8 of Scealy and Wood (2023), in NumPy and SciPy. Each takes an (n, p)
table and returns beta = alpha - 1 of shape (p,), or takes a stack of replicates (R, n, p) and
returns (R, p). If any replicate has no finite estimate, a `ValueError` names it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, gammaln, logsumexp, xlogy, zeta

from jaxscore._base.data import cells
from jaxscore._base.data.tables import as_table, dense, is_table
from jaxscore._base.errors import BadData

__all__ = ["dirichlet_mle", "dirichlet_moments", "dirichlet_multinomial_mle"]

_EPS = np.finfo(float).eps
_MAX_STEPS = 100
_MAX_HALVINGS = 30

# Both log-likelihoods are linear'alpha + Σ g_j(alpha_j) - g_total(s), each g being made of log Γ.
# `terms(f, a)` evaluates every g at a = (alpha, s) with f in place of log Γ, so that passing the
# derivatives of log Γ gives those of g.
_Function = Callable[[np.ndarray], np.ndarray]
_Terms = Callable[[_Function, np.ndarray], np.ndarray]


def dirichlet_moments(data: ArrayLike) -> np.ndarray:
    """The moment estimator, from the means m of the parts and the variance v of the first.

        alpha = m (m_1 (1 - m_1) / v - 1)

    v divides by n. This is the variant that reproduces the paper's Estimator 6, and it depends on
    which part comes first. Rows of `data` are divided by their sums, and may hold zeros.

    >>> dirichlet_moments([[1, 3], [3, 1]]).tolist()
    [0.5, 0.5]
    """
    u = _proportions(_checked(data))
    first, mean = u[..., 0], u.mean(-2)
    _refuse(
        np.ptp(first, axis=-1) <= 4 * _EPS * mean[..., 0],
        "The first part does not vary, so the precision is infinite. Put another part first.",
    )
    _refuse(
        np.all((first == 0) | (first == 1), -1),
        "The first part is always 0 or 1, so the precision is zero. Put another part first.",
    )
    precision = np.mean(first * (1 - first), -1) / first.var(-1)
    return precision[..., None] * mean - 1


def dirichlet_mle(data: ArrayLike) -> np.ndarray:
    """Maximum likelihood for the Dirichlet distribution. With s = Σ alpha_j, it maximises

        log Γ(s) - Σ log Γ(alpha_j) + Σ (alpha_j - 1) mean(log u_j)

    Rows of `data` are divided by their sums, and may not hold zeros.

    >>> dirichlet_mle([[1, 3], [3, 1]]).round(3).tolist()
    [0.954, 0.954]
    """
    u = _proportions(_checked(data))
    _refuse(
        u == 0,
        "The value is zero, where the Dirichlet likelihood has no maximum. "
        "For counts, use dirichlet_multinomial_mle.",
        ("row", "part"),
    )
    mean_log = np.log(u).mean(-2)
    # The geometric means fall short of summing to 1 by about (p - 1) / 2s.
    shortfall = -logsumexp(mean_log, axis=-1, keepdims=True)
    _refuse(
        shortfall[..., 0] < 1e-10,
        "The rows are all but identical, so the precision is infinite. Add rows that differ.",
    )
    start = (1 + np.exp(mean_log) * (u.shape[-1] - 1) / shortfall) / 2
    alpha, converged = _maximise(lambda f, a: -f(a), mean_log, start)
    return _beta(alpha, converged)


def dirichlet_multinomial_mle(counts: ArrayLike) -> np.ndarray:
    """Maximum likelihood for the Dirichlet-multinomial. With s = Σ alpha_j, it maximises

        mean( Σ log(Γ(alpha_j + x_j) / Γ(alpha_j)) - log(Γ(s + Σ x_j) / Γ(s)) )

    over rows x of `counts`, which may hold zeros and have different totals. Counts that vary no
    more than multinomial ones have no finite maximum, and are refused.

    >>> dirichlet_multinomial_mle([[0, 8], [3, 5], [7, 1]]).round(3).tolist()
    [-0.539, -0.264]
    """
    x = _checked(counts)
    _refuse(
        x != np.round(x),
        "The value is not a whole number. Pass raw counts, or use dirichlet_mle for proportions.",
        ("row", "part"),
    )
    _refuse(
        np.all(np.count_nonzero(x, axis=-1) == 1, -1),
        "Every row has all its counts in one part, so no positive precision is best. "
        "Add rows that mix parts.",
    )
    terms = _count_terms(x)
    alpha, converged = _maximise(terms, 0.0, _start_for_counts(x))

    # As s grows the model becomes the multinomial, which a finite maximum has to beat.
    mean = x.mean(-2)
    multinomial = xlogy(mean, _proportions(mean)).sum(-1)
    likelihood, rounding = _likelihood(terms, 0.0, alpha)
    _refuse(
        likelihood <= multinomial + rounding,
        "The counts show no overdispersion, so the likelihood has no finite maximum. "
        "Fit a multinomial instead: its probabilities are the pooled proportions.",
    )
    return _beta(alpha, converged)


def _count_terms(x: np.ndarray) -> _Terms:
    """The mean over rows of f(a + x) - f(a), with f evaluated once for each distinct count."""
    n = x.shape[-2]
    columns = np.sort(_with_total(x).swapaxes(-1, -2).reshape(-1, n))
    is_new = np.ones(columns.shape, bool)
    is_new[:, 1:] = columns[:, 1:] != columns[:, :-1]
    starts = np.flatnonzero(is_new)
    column, count, share = starts // n, columns[is_new], np.diff(starts, append=is_new.size) / n

    def terms(f: _Function, a: np.ndarray) -> np.ndarray:
        rise = f(a.ravel()[column] + count) - f(a.ravel())[column]
        return np.bincount(column, share * rise).reshape(a.shape)

    return terms


def _start_for_counts(x: np.ndarray) -> np.ndarray:
    """Match the spread of the proportions to m (1 - m) (rho + (1 - rho) / total)."""
    u, sampling = _proportions(x), np.mean(1 / x.sum(-1), -1)
    mean = u.mean(-2)
    spread = np.sum(u.var(-2) / mean, -1) / (x.shape[-1] - 1)
    rho = (spread - sampling) / (1 - sampling)
    # With unequal totals a finite maximum can exist even so; a start at s = 1 can reach it.
    rho = np.where((rho > 0) & (rho < 1), np.maximum(rho, sampling / 100), 0.5)
    return mean * (1 / rho - 1)[..., None]


def _maximise(
    terms: _Terms, linear: np.ndarray | float, alpha: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Damped Newton ascent of every replicate at once. Returns alpha and which ones converged."""
    likelihood, rounding = _likelihood(terms, linear, alpha)
    flat_steps = np.zeros(likelihood.shape, int)
    for _ in range(_MAX_STEPS):
        step, gain = _newton_step(terms, linear, alpha)
        # Stepping in log alpha, by at most 1, keeps alpha positive and finite.
        step *= (flat_steps < 2)[..., None] / np.maximum(np.abs(step).max(-1, keepdims=True), 1)
        floor = likelihood - rounding
        for _ in range(_MAX_HALVINGS):
            trial = alpha * np.exp(step)
            likelihood, rounding = _likelihood(terms, linear, trial)
            if np.all(likelihood >= floor):
                break
            step[likelihood < floor] /= 2
        alpha = trial
        # Once the gain is lost in rounding, the gradient still has digits for one more step.
        flat_steps += gain <= rounding
        if np.all(flat_steps >= 2):
            break
    return alpha, flat_steps >= 2


def _newton_step(
    terms: _Terms, linear: np.ndarray | float, alpha: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step relative to alpha, and the gain it promises. The Hessian is c11' - diag(q)."""
    slope, curvature = terms(digamma, _with_total(alpha)), -terms(_trigamma, _with_total(alpha))
    gradient = linear + slope[..., :-1] - slope[..., -1:]
    q, c = curvature[..., :-1], curvature[..., -1:]
    # This is negative where the likelihood is not concave; its size still gives a step uphill.
    concavity = 1 - c * np.sum(1 / q, -1, keepdims=True)
    shift = c * np.sum(gradient / q, -1, keepdims=True) / np.maximum(np.abs(concavity), _EPS)
    step = (gradient + shift) / q
    return step / alpha, np.sum(gradient * step, -1) / 2


def _likelihood(
    terms: _Terms, linear: np.ndarray | float, alpha: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean log-likelihood up to a constant, and a generous estimate of its rounding error."""
    a = _with_total(alpha)
    g = terms(gammaln, a)
    size = np.sum(1 + np.abs(g) + np.abs(gammaln(a)), -1)
    return np.sum(linear * alpha + g[..., :-1], -1) - g[..., -1], 16 * _EPS * size


def _trigamma(a: np.ndarray) -> np.ndarray:
    """SciPy's is slow, and above 30 the asymptotic series is right to 1e-13."""
    r = 1 / a
    value = r * (1 + r * (1 / 2 + r * (1 / 6 - r**2 * (1 / 30 - r**2 / 42))))
    value[a < 30] = zeta(2, a[a < 30])
    return value


def _beta(alpha: np.ndarray, converged: np.ndarray) -> np.ndarray:
    _refuse(
        ~converged,
        f"The likelihood was still rising after {_MAX_STEPS} Newton steps. "
        "Pool very rare parts, or use dirichlet_moments.",
    )
    return alpha - 1


def _with_total(x: np.ndarray) -> np.ndarray:
    return np.concatenate([x, x.sum(-1, keepdims=True)], -1)


def _proportions(x: np.ndarray) -> np.ndarray:
    return x / x.sum(-1, keepdims=True)


def _checked(data: Any) -> np.ndarray:
    """One table or a stack of them, under the checks that `fit` makes."""
    is_stack = len(data.shape) == 3 if hasattr(data, "shape") else not is_table(data)
    tables = [dense(as_table(table).values) for table in (data if is_stack else [data])]
    x = np.array(tables if is_stack else tables[0])
    if x.size == 0 or min(x.shape[-2:]) < 2:
        raise BadData(f"The data must be (n, p) or (R, n, p) with n, p >= 2, not {x.shape}.")

    def place(index: int, *part: int) -> str:
        replicate, row = divmod(index, x.shape[-2])
        return f"replicate {replicate}, " * is_stack + cells.by_position(row, *part)

    cells.normalised_columns(x.reshape(-1, x.shape[-1]), False, place)
    for *replicate, part in np.argwhere(~x.any(-2))[:1]:
        raise cells.absent_parts("".join(f"replicate {r}, " for r in replicate) + f"part {part}")
    return x


def _refuse(bad: np.ndarray | np.bool_, problem: str, axes: tuple[str, ...] = ()) -> None:
    """Raise at the first place that `bad` marks, if any. An extra leading axis is replicates."""
    if not bad.any():
        return
    names = ("replicate", *axes) if bad.ndim > len(axes) else axes
    place = ", ".join(f"{name} {i}" for name, i in zip(names, np.argwhere(bad)[0], strict=True))
    others = f" (and {bad.sum() - 1} more)" if bad.sum() > 1 else ""
    raise BadData(f"At {place}{others}: {problem}" if place else problem)
