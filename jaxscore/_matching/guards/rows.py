"""Checking every row against the model and the weight, and counting those that inform the fit."""

import itertools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxscore._base.data.summary import ZERO
from jaxscore._base.errors import BadModel, BadWeight, NoLimitAtZeros, Phrase
from jaxscore._base.jax_settings import standard_promotion
from jaxscore._base.messages import listing
from jaxscore._core.declare.weight import MetricWeight
from jaxscore._core.engine import hosts
from jaxscore._core.engine.criterion import Arrays
from jaxscore._core.engine.problem import RAISED_FLOOR, Tail, Usage
from jaxscore._core.engine.rows import Rows, joined
from jaxscore._matching.guards.metrics import refuse_metric
from jaxscore._matching.guards.probe import Probe, probe_all, probe_rows

_UNCHANGED = 1.001  # a row's size has a limit if lowering the floor raises it by less than this
_NEGLIGIBLE = 1e-12  # of the weight: a size that is only rounding error
_MANY_ROWS = 8192  # from here, a pass over the rows costs more than probing a few
_EXAMPLES = 5
_TAIL_ROWS, _HEAVIEST = 33, 8  # the first gives the tail's index to about a sixth


class _Tally(NamedTuple):
    """`sums` are the first fields of `Usage`. The others are (2, k): sizes, and their rows."""

    sums: Any
    heaviest: Any
    lightest_at_zero: Any


def check_rows(rows: Rows, arrays: Arrays, has_zeros: bool) -> Usage:
    with hosts.together(), np.errstate(all="ignore"):
        tally = _in_one_pass(rows, arrays) if has_zeros and rows.n > _MANY_ROWS else None
        tally = tally or _tally(rows, arrays, has_zeros)
    used, tied, weight = hosts.add_up(tally.sums)
    return Usage(int(used), int(tied), float(weight), _tail(*tally.heaviest))


def _in_one_pass(rows: Rows, arrays: Arrays) -> _Tally | None:
    """The tally, if the floor under zeros matters to no row, which spares a second pass.

    A size that the floor decides is vast or tiny. So if the floor leaves alone a random sample
    and the most extreme rows, it leaves alone the rest.
    """
    if _depends_on_floor(rows.over(rows.dataset.sample), arrays):
        return None
    try:
        tally = _tally(rows, arrays, raise_floor=False)
    except ValueError:  # two passes will name the cause
        return None
    numbers = np.concatenate([tally.heaviest[1], tally.lightest_at_zero[1]]).astype(int)
    if not len(numbers) or _depends_on_floor(rows.over(rows.dataset.take(numbers)), arrays):
        return None
    return tally


def _depends_on_floor(rows: Rows, arrays: Arrays) -> bool:
    low, raised = (probe_all(r, arrays).size for r in (rows, rows.but(floor=RAISED_FLOOR)))
    return not ((low <= _UNCHANGED * raised) & (raised <= _UNCHANGED * low)).all()


def _tally(rows: Rows, arrays: Arrays, raise_floor: bool) -> _Tally:
    """Refuse any row that cannot be fitted. With `raise_floor`, each is probed at both floors."""
    low = probe_rows(rows, arrays)
    if raise_floor:
        pairs = zip(low, probe_rows(rows.but(floor=RAISED_FLOOR), arrays), strict=True)
    else:
        pairs = zip(*itertools.tee(low), strict=True)
    digest = _digest if rows.are_on_host else _digest_on_device
    total = _Tally(np.zeros(3), np.zeros((2, 0)), np.zeros((2, 0)))
    unbounded: list[int] = []
    count = offset = 0
    for (real, probed), (_, raised) in pairs:
        if rows.are_on_host:
            probed, raised = np.asarray(probed), np.asarray(raised)
        is_sound, (sums, *extremes) = digest(probed, raised, real, offset)
        if not is_sound:  # only then do the rows' own numbers come to the host
            probe, above = (Probe(*joined(np.asarray(x))[:, :real]) for x in (probed, raised))
            grows = _grows(probe, above)
            _check_finite(rows, probe, offset, skip=grows & np.isfinite(above.size))
            unbounded += (offset + np.flatnonzero(grows)[: _EXAMPLES - len(unbounded)]).tolist()
            count += int(grows.sum())
        total = _Tally(total.sums + np.asarray(sums), *map(_largest, total[1:], extremes))
        offset += real
    if count:
        raise _no_limit(rows, unbounded, count)
    return total


def _digest(probed: Any, raised: Any, real: int, offset: int) -> tuple[Any, _Tally]:
    """Whether a chunk's first `real` rows can be fitted, and their tally, in NumPy or in JAX."""
    xp, probe, above = probed.__array_namespace__(), Probe(*joined(probed)), Probe(*joined(raised))
    is_real = xp.arange(len(probe.size)) < real
    used, at_zero = is_real & (probe.size > above.size / 2), probe.smallest_u < RAISED_FLOOR
    is_finite = xp.isfinite(probe.weight + probe.weight_gradient + probe.log_density + probe.size)
    is_sound = is_finite & (probe.weight >= 0) & ~_grows(probe, above)

    def largest(sizes: Any) -> Any:
        rows = xp.argpartition(-sizes, min(_TAIL_ROWS, len(sizes) - 1))[:_TAIL_ROWS]
        return xp.stack([sizes[rows], offset + rows])

    tied, weight = used & at_zero & (probe.ties > 1), xp.where(is_real, probe.weight, 0)
    return (is_sound | ~is_real).all(), _Tally(
        xp.asarray([used.sum(), tied.sum(), weight.sum()]),
        largest(xp.where(is_real, probe.size, 0)),
        largest(xp.where(used & at_zero, 1 / probe.size, 0)),
    )


_digest_on_device = jax.jit(standard_promotion()(_digest))


def _grows(probe: Probe, raised: Probe) -> Any:
    """Whether each row's size has no limit as the floor under its zeros falls."""
    has_limit = probe.size <= _UNCHANGED * raised.size + _NEGLIGIBLE * abs(probe.weight)
    return (probe.smallest_u < RAISED_FLOOR) & ~has_limit


def _largest(so_far: np.ndarray, more: Any) -> np.ndarray:
    """The largest positive sizes yet, in descending order."""
    both = np.hstack([so_far, more])
    both = both[:, both[0] > 0]
    return both[:, np.lexsort([both[1], -both[0]])[:_TAIL_ROWS]]


def _tail(sizes: np.ndarray, numbers: np.ndarray) -> Tail:
    """By the estimator of Hill (1975): P(size > x) falls as x to the power of minus the index."""
    if len(sizes) <= _HEAVIEST or sizes[0] == sizes[-1]:
        return Tail()
    index = 1 / np.log(sizes[:-1] / sizes[-1]).mean()
    return Tail(tuple(numbers[:_HEAVIEST].astype(int).tolist()), float(index))


def _check_finite(rows: Rows, probe: Probe, offset: int, skip: np.ndarray) -> None:
    def first(bad: np.ndarray) -> list[tuple[int, str]]:
        return [(i, rows.dataset.row(offset + i)) for i in np.flatnonzero(bad)[:1].tolist()]

    rounding = 1e-14 * np.fmax.reduce(np.abs(probe.weight), initial=0)
    for i, row in first(~(np.isfinite(probe.weight) & (probe.weight >= -rounding))):
        if isinstance(rows.weight, MetricWeight):
            refuse_metric(rows, offset + i)
        fault = "negative" if probe.weight[i] < 0 else "not finite"
        raise BadWeight(
            f"The weight is {fault} ({probe.weight[i]:g}) in {row}. A weight is h(z)**2: make it "
            "finite and at least 0 everywhere."
        )
    for _, row in first(~np.isfinite(probe.weight_gradient)):
        raise BadWeight(
            f"The gradient of the weight is not finite in {row}.",
            "look for a square root or a division at 0, also in the unused branch of a jnp.where",
        )
    for _, row in first(np.isneginf(probe.log_density) & ~skip):
        raise BadModel(
            f"log_density is not finite (-inf) in {row}, so the model gives that row no "
            "probability.",
            "if the density lives on a region, declare it with Model(..., support=g), and drop "
            "the rows outside it. Write the last part as u[-1], not as 1 less the others",
        )
    for i, row in first(~np.isfinite(probe.log_density) & ~skip):
        raise BadModel(
            f"log_density is not finite ({probe.log_density[i]:g}) in {row}, at the starting "
            "parameters.",
            "look for a logarithm, root or division outside its domain (write the last part as "
            "u[-1], not as 1 less the others), or declare other starting values",
        )
    for _, row in first(~np.isfinite(probe.size) & ~skip):
        raise BadModel(
            f"The derivatives of log_density are not finite in {row}.",
            "look for a square root, norm or division at 0, also in the unused branch of a "
            "jnp.where",
        )


def _no_limit(rows: Rows, examples: list[int], count: int) -> ValueError:
    dataset = rows.dataset
    (row,) = dataset.take(np.array(examples[:1])).rows
    parts = listing(map(dataset.part, np.flatnonzero(row <= ZERO * row.sum()))) or "a part"
    more = f" and {count - len(examples)} more" if count > len(examples) else ""
    return NoLimitAtZeros(
        "The objective has no finite limit at the zeros in "
        f"{listing(map(dataset.row, examples))}{more} (the first is zero in {parts}). A model "
        "that gives zeros no probability, such as one with squares of log(u), cannot be matched "
        "to them.",
        Phrase(
            "for counts use {fit_likelihood} or {fit_counts}, and for values below a limit "
            "{fit_censored}; or use {models.ppi}. If the model's only such terms are log(u) with "
            'free coefficients, hold those, or leave weight and geometry at "auto"'
        ),
    )
