"""Bringing the parts to one unit, or refusing to add up what cannot be added."""

import numpy as np

from jaxscore._support.messages import listing
from jaxscore._tables.cells import Amounts, Label, names
from jaxscore._tables.names import find
from jaxscore._tables.refusals import Refusal, Remedy
from jaxscore._tables.request import Request
from jaxscore._tables.words import chemistry
from jaxscore._tables.words.units import PERCENT, WEIGHT_PERCENT, Unit, is_unit, split_unit, unit_of

_MOST_PERCENT = 103  # a sound analysis adds up to no more
_LEAST_PERCENT = 10  # oxides that add up to less may be traces themselves
_MOST_ANALYTES = 1000  # more are genes or taxa, a few of whose names end like units by chance


def in_one_unit(table: Amounts, request: Request) -> Amounts:
    """Convert to the largest of the stated units, and put that one in the names."""
    written = _written_units(table.columns, request)
    units = _resolved(written)
    if len({unit.kind for unit in units if unit}) > 1:
        raise _conflict(table.columns, written, units)
    if None in units:
        _check_unstated(table, written, units, request)
        return table
    powers = np.array([unit.power for unit in units if unit])
    if len(set(powers)) <= 1:
        return table

    target, divisors = written[powers.argmax()], 10.0 ** (powers.max() - powers)
    converted = dict.fromkeys(written[j] for j in np.flatnonzero(divisors > 1))
    request.notes.append(f"converted {listing(converted)} to {target}")
    columns = [
        column if divisor == 1 else _renamed(column, target)
        for column, divisor in zip(table.columns, divisors, strict=True)
    ]
    _check_once_each(table.columns, columns, request)
    limits = None if table.limits is None else table.limits / divisors
    return Amounts(table.values / divisors, table.rows, columns, limits)


def _written_units(columns: list[Label], request: Request) -> list[str]:
    """Each part's unit, from the caller, its name or the row of units, or else ""."""
    given = {str(name): str(unit) for name, unit in (request.units or {}).items()}
    find(list(given), names(columns), "part in units=")
    for name, unit in given.items():
        if not is_unit(unit):
            raise ValueError(f"Unknown unit {unit!r} for {name!r}. Use one such as wt% or ppm.")
    written = []
    for column in columns:
        in_name = split_unit(column.name)[1]
        stated = set(filter(None, _resolved([in_name, column.unit])))
        if len(stated) > 1 and column.name not in given:
            raise ValueError(
                f"The name of {column} says {in_name}, but the units say {column.unit}. Pass the "
                f"right one, as in units={given | {column.name: column.unit}!r}."
            )
        written.append(given.get(column.name) or in_name or column.unit)
    return written


def _resolved(written: list[str]) -> list[Unit | None]:
    """A bare percent is a percent of whatever the others measure."""
    units = [(unit_of(text) or Unit(text.lower(), 0)) if text else None for text in written]
    kinds = {unit.kind for unit in units if unit} & {"mass", "moles", "volume"}
    percent = Unit(min(kinds), PERCENT.power) if kinds else WEIGHT_PERCENT
    return [percent if unit == PERCENT else unit for unit in units]


def _conflict(columns: list[Label], written: list[str], units: list[Unit | None]) -> Refusal:
    kinds: dict[str, list[int]] = {}
    for j, unit in enumerate(units):
        if unit:
            kinds.setdefault(unit.kind, []).append(j)
    examples = listing(f"{columns[j].name!r} is in {written[j]!r}" for j, *_ in kinds.values())
    most = max(kinds.values(), key=len)
    choice, remedies = _keeping([columns[j].name for j in most], written[most[0]])
    return Refusal(
        f"The parts are in units that cannot be converted into each other: {examples}",
        f"Keep one kind with parts={choice}, or correct the units with units=",
        *remedies,
    )


def _keeping(chosen: list[str], unit: str) -> tuple[str, list[Remedy]]:
    """The value of `parts` as it is typed, and as a remedy. One part is no composition."""
    if len(chosen) < 2:
        return "", []
    return repr(chosen), [Remedy({"parts": chosen}, f"for the parts in {unit}")]


def _check_unstated(
    table: Amounts, written: list[str], units: list[Unit | None], request: Request
) -> None:
    """Parts with no unit are taken to share that of the others, unless they cannot."""
    heads = names(table.columns)
    stated = set(filter(None, units))
    if len(heads) > _MOST_ANALYTES:
        return
    oxides = [j for j, name in enumerate(heads) if not units[j] and chemistry.is_oxide(name)]
    percents = [j for j, unit in enumerate(units) if unit == WEIGHT_PERCENT]
    percents += oxides if len(oxides) > 1 or stated else []
    elements = [j for j, name in enumerate(heads) if not units[j] and chemistry.element(name)]
    traces = [j for j in elements if not chemistry.is_volatile(heads[j])]

    def total(columns: list[int]) -> float:
        sums = np.nansum(table.values[:, columns], axis=1)
        return float(np.median(sums[sums > 0])) if (sums > 0).any() else 0.0

    has_percents = 0 < total(percents) <= _MOST_PERCENT
    if len(stated) > 1:
        cause = "The parts are in several units, and some state none"
    elif has_percents and oxides and stated - {WEIGHT_PERCENT} and total(oxides) > _LEAST_PERCENT:
        cause = "The oxides seem to be in wt%, unlike the parts that state a unit"
    elif has_percents and total(percents + traces) > _MOST_PERCENT:
        cause = (
            f"The parts seem to mix wt% and ppm: they add up to about "
            f"{total(percents + traces):.0f}, and to {total(percents):.0f} without elements such "
            f"as {heads[traces[0]]!r}"
        )
    else:
        return
    guess = {
        name: "wt%" if chemistry.is_oxide(name) or chemistry.is_volatile(name) else "ppm"
        for name, text in zip(heads, written, strict=True)
        if not text
    }
    guess = dict(request.units or {}) | guess
    choice, remedies = _keeping([heads[j] for j in sorted(percents)], "wt%")
    raise Refusal(
        cause,
        f"Choose parts of one unit with parts={choice}, or check and pass units={guess!r}",
        *remedies,
        Remedy({"units": guess}, "to keep every part, once you have checked those units"),
    )


def _renamed(column: Label, unit: str) -> Label:
    """A name must not go on stating the unit that its values no longer have."""
    before, old, after = column.name.rpartition(split_unit(column.name)[1] or "\0")
    return column._replace(name=before + unit + after if old else column.name, unit=unit)


def _check_once_each(before: list[Label], after: list[Label], request: Request) -> None:
    seen: dict[str, Label] = {}
    pairs = zip(before, after, strict=True)
    repeated = [old for old, new in pairs if seen.setdefault(new.name, old) is not old]
    if repeated:
        without = [*request.drop, *names(repeated)]
        raise Refusal(
            f"These parts are given in two units: {listing(repeated)}",
            f"Keep one of each, as with drop={without!r}",
            Remedy({"drop": without}),
        )
