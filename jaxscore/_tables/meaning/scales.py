"""Bringing the parts to one unit, or refusing to add up what cannot be added."""

import numpy as np

from jaxscore._base.errors import BadArgument, BadFile, Phrase, Term
from jaxscore._base.messages import listing
from jaxscore._tables.cells import Amounts, Label, names
from jaxscore._tables.names import find
from jaxscore._tables.refusals import Trial, Unreadable
from jaxscore._tables.request import Request, option
from jaxscore._tables.words import chemistry
from jaxscore._tables.words.units import (
    PERCENT,
    WEIGHT_PERCENT,
    Unit,
    everyday_unit,
    everyday_unit_in,
    is_unit,
    split_unit,
    unit_of,
)

_MOST_PERCENT = 103  # a sound analysis adds up to no more
_LEAST_PERCENT = 10  # oxides that add up to less may be traces themselves
_SECOND, _DAY = Unit("time", 0), 86400
_MOST_ANALYTES = 1000  # more are genes or taxa, a few of whose names end like units by chance


def in_one_unit(table: Amounts, request: Request) -> Amounts:
    """Convert to the largest of the stated units, and put that one in the names."""
    in_names = _units_in_names(names(table.columns), request)
    written = _written_units(table.columns, in_names, request)
    units = _resolved(written)
    if len({unit.kind for unit in units if unit}) > 1:
        raise _conflict(table.columns, written, units)
    if None in units:
        _check_everyday(table, written, request)
        _check_unstated(table, written, units, request)
        return table
    powers, times = np.array([unit[1:] for unit in units if unit]).reshape(-1, 2).T
    largest = (times * 10.0**powers).argmax()
    target = written[largest]
    divisors = 10.0 ** (powers[largest] - powers) * (times[largest] / times)
    if (divisors == 1).all():
        return table

    converted = dict.fromkeys(written[j] for j in np.flatnonzero(divisors > 1))
    request.notes.append(f"converted {listing(converted)} to {target}")
    columns = [
        column if divisor == 1 else _renamed(column, old, target)
        for column, old, divisor in zip(table.columns, in_names, divisors, strict=True)
    ]
    _check_once_each(table.columns, columns, request)
    limits = None if table.limits is None else table.limits / divisors
    return Amounts(table.values / divisors, table.rows, columns, limits)


def _units_in_names(heads: list[str], request: Request) -> list[str]:
    """Units such as h and g count if most parts have some unit, and not all are single letters."""
    stated = [split_unit(name)[1] for name in heads]
    if len(heads) > _MOST_ANALYTES:
        return stated
    every = [unit or everyday_unit_in(name) for unit, name in zip(stated, heads, strict=True)]
    given = len(request.units or {})
    is_evident = given or any(len(unit) > 1 and everyday_unit(unit) for unit in every)
    return every if is_evident and 2 * (sum(map(bool, every)) + given) > len(heads) else stated


def _written_units(columns: list[Label], in_names: list[str], request: Request) -> list[str]:
    """Each part's unit, from the caller, its name or the row of units, or else ""."""
    given = {str(name): str(unit) for name, unit in (request.units or {}).items()}
    find(list(given), names(columns), Phrase("part in {units=}"))
    for name, unit in given.items():
        if not is_unit(unit):
            raise BadArgument(f"Unknown unit {unit!r} for {name!r}.", "use one such as wt% or ppm")
    written = []
    for column, in_name in zip(columns, in_names, strict=True):
        stated = set(filter(None, _resolved([in_name, column.unit])))
        if len(stated) > 1 and column.name not in given:
            raise BadFile(
                f"The name of {column} says {in_name}, but the units say {column.unit}.",
                Phrase(
                    "pass the right one, as in {units=}", units=given | {column.name: column.unit}
                ),
            )
        written.append(given.get(column.name) or in_name or column.unit)
    return written


def _resolved(written: list[str]) -> list[Unit | None]:
    """A bare percent is a percent of whatever the others measure."""
    units = [
        (unit_of(text) or everyday_unit(text) or Unit(text.lower(), 0)) if text else None
        for text in written
    ]
    kinds = {unit.kind for unit in units if unit} & {"mass", "moles", "volume"}
    percent = Unit(min(kinds), PERCENT.power) if kinds else WEIGHT_PERCENT
    return [percent if unit == PERCENT else unit for unit in units]


def _conflict(columns: list[Label], written: list[str], units: list[Unit | None]) -> Unreadable:
    kinds: dict[str, list[int]] = {}
    for j, unit in enumerate(units):
        if unit:
            kinds.setdefault(unit.kind, []).append(j)
    examples = listing(f"{columns[j].name!r} is in {written[j]!r}" for j, *_ in kinds.values())
    most = max(kinds.values(), key=len)
    choice, trials = _keeping([columns[j].name for j in most], written[most[0]])
    return Unreadable(
        f"The parts are in units that cannot be converted into each other: {examples}.",
        Phrase("keep one kind with {}", choice),
        Phrase("correct the units with {units=}"),
        trials=trials,
    )


def _keeping(chosen: list[str], unit: str) -> tuple[Term, list[Trial]]:
    """`parts` as it is typed, and as a trial. One part is no composition."""
    if len(chosen) < 2:
        return option("parts"), []
    return option("parts", chosen), [Trial({"parts": chosen}, f"for the parts in {unit}")]


def _check_everyday(table: Amounts, written: list[str], request: Request) -> None:
    """Refuse times with no unit that only fill a day in another unit than the rest are in."""
    heads = names(table.columns)
    if len(heads) > _MOST_ANALYTES:
        return
    units = [
        everyday_unit(text or everyday_unit_in(name))
        for text, name in zip(written, heads, strict=True)
    ]
    stated = set(filter(None, units))
    lacking = [name for name, unit in zip(heads, units, strict=True) if not unit]

    def fills_a_day(unit: Unit | None) -> bool:
        seconds = [(own or unit or _SECOND).times for own in units]
        return bool(np.isclose(np.median(np.nansum(table.values * seconds, axis=1)), _DAY, 0.2))

    if lacking and stated and stated <= {everyday_unit("min"), everyday_unit("h")}:
        fitting = [text for text in ("min", "h") if fills_a_day(everyday_unit(text))]
        if fitting and not (len(stated) == 1 and fills_a_day(*stated)):
            guess = dict(request.units or {}) | dict.fromkeys(lacking, fitting[0])
            raise Unreadable(
                f"Some parts state no unit, and only fill a day if they are in {fitting[0]}.",
                Phrase("check and pass {units=}", units=guess),
                trials=[Trial({"units": guess}, "once you have checked those units")],
            )
    if len({everyday_unit(text) for text in written} - {None}) > 1:
        raise Unreadable(
            f"The parts are in several units, and some state none: {listing(map(repr, lacking))}.",
            Phrase("give theirs with {units=}"),
            Phrase(
                "leave them out with {drop=} if they are no parts", drop=[*request.drop, *lacking]
            ),
        )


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
    choice, trials = _keeping([heads[j] for j in sorted(percents)], "wt%")
    trials.append(Trial({"units": guess}, "to keep every part, once you have checked those units"))
    raise Unreadable(
        f"{cause}.",
        Phrase("choose parts of one unit with {}", choice),
        Phrase("check and pass {units=}", units=guess),
        trials=trials,
    )


def _renamed(column: Label, stated: str, unit: str) -> Label:
    """A name must not go on stating the unit that its values no longer have."""
    before, old, after = column.name.rpartition(stated or "\0")
    return column._replace(name=before + unit + after if old else column.name, unit=unit)


def _check_once_each(before: list[Label], after: list[Label], request: Request) -> None:
    seen: dict[str, Label] = {}
    pairs = zip(before, after, strict=True)
    repeated = [old for old, new in pairs if seen.setdefault(new.name, old) is not old]
    if repeated:
        without = [*request.drop, *names(repeated)]
        raise Unreadable(
            f"These parts are given in two units: {listing(repeated)}.",
            Phrase("keep one of each, as with {drop=}", drop=without),
            trials=[Trial({"drop": without})],
        )
