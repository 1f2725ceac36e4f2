"""The variables of a formula: whether each holds numbers or categories, and which levels."""

import re
import unicodedata
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxscore._base.errors import BadArgument, BadData, Kind, Message, Phrase
from jaxscore._base.messages import listing, unknown
from jaxscore._regression.formula import Formula
from jaxscore._tables.metadata import as_labels, stated_type, typed
from jaxscore._tables.words.numbers import is_number, is_zero_padded

if TYPE_CHECKING:
    import pandas as pd

_MOST_CODES = 5  # more numbers than this in a column of text are measurements, and not codes
_RARE = 2 / 3  # a word on fewer rows than this share of a number's is a stray, and not an arm
_NOT_KNOWN = re.compile(
    r"\?+|#.+|unk\w*|tb[acd]|n\W?[dkr]\W?|no.data|not.(known|recorded|reported|available|given)",
    re.IGNORECASE,
)
_OPEN_CLASS = re.compile(r"[\d.,]+\s?\+|(>=?|≥)\s?[\d.,]+")  # the last of 0, 1, 2, 3+
_GENOTYPE = re.compile(r"(?:([a-z])\1)+")  # AA, Aa and aa differ in nothing but case


def levels_of(column: "pd.Series") -> list[str]:
    return list(column.cat.categories) if hasattr(column, "cat") else []


def read_variable(
    metadata: "pd.DataFrame", name: str, formula: Formula
) -> tuple["pd.Series", list[Message]]:
    """The column as floats or categories, and any doubts. C(name) or a stated type settles them."""
    column, stated = typed(metadata, name), stated_type(metadata, name)
    if stated == "categorical" or name in formula.categories:
        return column, []
    if levels_of(column):
        _check_no_stray_word(column, stated == "numeric")
        return column, _spelled_twice(column)
    if stated or name in formula.computed or not _are_codes(labels := as_labels(metadata[name])):
        return column, []
    remark = Message(
        Kind.REMARK,
        f"{name!r} has leading zeros, as labels do, so it was taken for categories.",
        f"for a slope, write I({name})",
    )
    return labels.astype("category"), [remark]


def with_baselines(
    variables: "pd.DataFrame", baseline: Mapping[str, Any] | None, formula: Formula
) -> "pd.DataFrame":
    """With only the levels that occur, and each named level first."""
    if not isinstance(baseline, Mapping | None):
        raise BadArgument(Phrase("{baseline=} must be a dict, such as {}.", {"diet": "control"}))
    variables = variables.copy()
    for name in formula.categories.intersection(baseline or ()):
        if not levels_of(variables[name]):
            labels = as_labels(variables[name].drop_duplicates().sort_values())
            variables[name] = as_labels(variables[name]).astype("category")
            variables[name] = variables[name].cat.reorder_categories(list(labels))
    categories = [name for name in variables if levels_of(variables[name])]
    for name in categories:
        variables[name] = variables[name].cat.remove_unused_categories()
    for name, level in (baseline or {}).items():
        if name not in categories:
            raise BadArgument(
                Phrase(
                    "{baseline=} names {!r}, which is not a column of categories in the formula. "
                    "Those are: {}.",
                    name,
                    listing(map(repr, categories)) or "none",
                ),
                f"write C({name}) in the formula" if name in variables else "name one of those",
            )
        levels = levels_of(variables[name])
        first = _level(str(level), levels, name)
        order = sorted(levels, key=lambda other: other != first)
        variables[name] = variables[name].cat.reorder_categories(order)
    return variables


def check_varies(column: "pd.Series") -> None:
    if column.nunique() < 2:
        raise BadData(
            f"{column.name!r} is {column.iloc[0]} in every row that is used, so it has no effect "
            "to estimate.",
            "drop it from the formula",
        )


def like(fitted: "pd.Series", metadata: "pd.DataFrame") -> "pd.Series":
    """The column of that name in other metadata, with the type that it was fitted with."""
    name, levels = str(fitted.name), levels_of(fitted)
    if not levels:
        column = typed(metadata, name)
        if words := levels_of(column):
            raise BadData(f"{name!r} was fitted as a number.", f"give numbers, not {words[-1]!r}")
        return column
    labels = as_labels(metadata[name])
    known = {label: _level(label, levels, name) for label in labels.dropna().unique()}
    return labels.map(known).astype(object).astype(fitted.dtype)


def described(column: "pd.Series", formula: Formula) -> str:
    """Its type, and its range or its levels with their rows."""
    if not levels_of(column) and column.name not in formula.categories:
        values = f"{column.nunique()} values from {column.min():g} to {column.max():g}"
        return f"{column.name} is a number, with {values}."
    counts = column.value_counts().sort_index()
    levels = map("{} ({})".format, as_labels(counts.index.to_series()), counts)
    return f"{column.name} has {len(counts)} categories: {listing(levels, 12)}."


def _level(label: str, levels: list[str], name: str) -> str:
    """pandas may have read the level 007 as 7."""
    padded = [level for level in levels if level.isdigit() and (level.lstrip("0") or "0") == label]
    if label not in levels and len(padded) != 1:
        raise unknown(f"level of {name}", label, levels)
    return label if label in levels else padded[0]


def _are_codes(labels: "pd.Series") -> bool:
    """Such as 001, 002. If most rows had their own, they could not be categories."""
    distinct = labels.dropna().unique()
    is_padded = all(map(str.isdigit, distinct)) and any(map(is_zero_padded, distinct))
    return is_padded and 2 * len(distinct) <= labels.count()


def _check_no_stray_word(column: "pd.Series", is_stated_numeric: bool) -> None:
    """One word among numbers would make categories of them all."""
    rows = column.value_counts(sort=False)
    is_numeric = rows.index.astype(object).map(is_number).to_numpy(bool)
    numbers, words = rows[is_numeric], rows[~is_numeric]
    strays = list(words.index)
    if not is_stated_numeric and len(numbers) <= max(_MOST_CODES, len(words)):
        strays = [word for word in strays if len(numbers) > 1 and _NOT_KNOWN.fullmatch(word)]
        if len(numbers) > max(2, len(words)) and words.max() < _RARE * numbers.mean():
            strays = [word for word in words.index if not _OPEN_CLASS.fullmatch(word)]
    for word in strays[:1]:
        row = column.index[(column == word).to_numpy()][0]
        raise BadData(
            f"{column.name!r} holds numbers, but is {word!r} for the row {str(row)!r}.",
            "correct or empty such cells",
            f"write C({column.name}) if the values are categories",
        )


def _spelled_twice(column: "pd.Series") -> list[Message]:
    """A warning for levels that differ only in case, or in what stands between their words."""
    spellings: dict[str, list[str]] = {}
    for level in levels_of(column):
        plain = unicodedata.normalize("NFKC", level).casefold()
        plain = re.sub(r"\s|(?<=[^\W\d])[_.-]+(?=\w)|(?<=[^\W\d])\.$", "", plain)
        spellings.setdefault(plain, []).append(level)
    alike = [
        " and ".join(map(repr, levels))
        for plain, levels in spellings.items()
        if len(levels) > 1 and not _GENOTYPE.fullmatch(plain)
    ]
    warning = Message(
        Kind.DATA,
        f"Levels of {column.name!r} that differ only in case or spacing were taken for different "
        f"categories: {listing(alike)}.",
        "spell them alike",
        f"write C({column.name}) if they are different",
    )
    return [warning] if alike else []
