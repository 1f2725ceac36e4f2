"""Reading a formula with formulaic, so that every term that was written is fitted.

formulaic never sees the name of a column, only a stand-in. So a column may be called body-site,
yield, C or Treatment, and is still not taken for an operator, a keyword, a function or a coding.
"""

import dataclasses
import keyword
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from jaxscore._base.errors import BadArgument, Phrase, Refusal
from jaxscore._base.messages import listing, unknown
from jaxscore._base.optional import require
from jaxscore._regression.expressions import FUNCTIONS, Expression

_EXAMPLE = "such as 'diet + day'"
_STAND_IN = re.compile(r"_column_\d+_")
_TEXT = r"'[^']*'|\"[^\"]*\""
# As R spells them. Before a comparison in brackets, ^ is still Python's "exclusive or".
_OF_R = {r"\^(?!\s*\([^()]*[<>=])": "**", r"\bTRUE\b": "True", r"\bFALSE\b": "False"}
_OF_R |= {r"\bas\.(?=\w+\()": "as_"}
_MOST_PRODUCTS = 20_000  # that formulaic may form as it expands a formula; they take half a second


@dataclasses.dataclass(frozen=True)
class Formula:
    """`terms` is formulaic's formula, in terms of the `stand_ins` of the columns that it uses.

    Attributes:
        written: For the code of each factor, how the user wrote it.
        computed: The variables that some factor computes with, as in log(age) or C(cage).
        categories: Those of them that a C() takes as they are.
    """

    text: str
    terms: Any
    stand_ins: dict[str, str]
    written: dict[str, str]
    computed: frozenset[str]
    categories: frozenset[str]

    @property
    def variables(self) -> list[str]:
        return list(self.stand_ins)

    def as_written(self, text: str) -> str:
        """The name of a column of the design, or a message of formulaic's, with no stand-in."""
        names = {stand_in: name for name, stand_in in self.stand_ins.items()} | self.written
        return re.sub(_any_of(list(names)), lambda found: names[found[0]], text)

    def name_of(self, term: Any) -> str:
        factors = [self.as_written(factor.expr) for factor in term.factors]
        return ":".join(f"`{one}`" if ":" in one and "`" not in one else one for one in factors)


def parse_formula(formula: Any, columns: Sequence[str], was_fitted: bool = False) -> Formula:
    """`columns` are the metadata's. A saved formula that lost a term must still give the others."""
    types = require("formulaic.parser.types", "formula")
    if not isinstance(formula, str):
        raise BadArgument(f"formula must be text, {_EXAMPLE}, not {type(formula).__name__}.")
    names = {f"_column_{i}_": name for i, name in enumerate(dict.fromkeys(columns))}
    text = _with_stand_ins(formula.strip().removeprefix("~"), names)
    parsed = _expanded(formula, text, names, was_fitted)
    main_effects = {term.factors[0].expr for term in parsed if len(term.factors) == 1}

    factors, written, variables, computed, categories = {}, {}, [], [], []
    for factor in dict.fromkeys(factor for term in parsed for factor in term.factors):
        factors[factor] = factor
        if factor.eval_method.value == "lookup":
            if factor.expr not in names:
                raise unknown("column of the metadata", factor.expr, columns)
            variables.append(names[factor.expr])
        elif factor.eval_method.value == "python":
            spelling = _with_names(factor.expr, names)
            expression = Expression(factor.expr, spelling, names)
            code = expression.code(factor.expr in main_effects)
            factors[factor], written[code] = types.Factor(code, eval_method="python"), spelling
            variables += expression.variables
            computed += expression.variables
            categories += expression.categories
    if not variables:
        raise BadArgument(
            "The formula has no terms.", f"name some of {listing(map(repr, columns))}"
        )
    terms = [types.Term([factors[factor] for factor in term.factors]) for term in parsed]
    stand_in_of = {name: stand_in for stand_in, name in names.items()}
    return Formula(
        formula,
        require("formulaic", "formula").Formula(terms),
        {name: stand_in_of[name] for name in variables},
        written,
        frozenset(computed),
        frozenset(categories),
    )


def _with_stand_ins(text: str, names: Mapping[str, str]) -> str:
    """A name needs no backticks, unless it is a number. The micro sign may be typed as mu."""
    known = {unicodedata.normalize("NFKC", name): stand_in for stand_in, name in names.items()}
    known |= {name: stand_in for stand_in, name in names.items()}
    words = _any_of([name for name in known if re.search(r"[^\W\d]", name)])
    called = rf"(?<![\w.])(?:{_any_of(FUNCTIONS)})\s*\("
    bare = rf"(?<![\w.])(?P<bare>{words})(?![\w.]|\s*=[^=])"

    def replaced(found: re.Match[str]) -> str:
        name = found["quoted"] if found["bare"] is None else found["bare"]
        if name is not None and name not in known:
            raise unknown("column of the metadata", name, list(names.values()))
        is_function = name in FUNCTIONS and re.match(called, text[found.start() :])
        return found[0] if name is None or is_function else known[name]

    text = re.sub(rf"%in%|`(?P<quoted>[^`]*)`|{bare}|{_TEXT}", replaced, text)
    for theirs, ours in _OF_R.items():
        text = re.sub(f"({_TEXT})|{theirs}", lambda found, ours=ours: found[1] or ours, text)  # type: ignore[misc]
    return text


def _with_names(code: str, names: Mapping[str, str]) -> str:
    def spelled(found: re.Match[str]) -> str:
        name = names.get(found[0], found[0])
        return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"

    return _STAND_IN.sub(spelled, code)


def _any_of(texts: Sequence[str]) -> str:
    """A pattern that takes the longest."""
    return "|".join(map(re.escape, sorted(texts, key=len, reverse=True))) or "(?!)"


def _expanded(formula: str, text: str, names: Mapping[str, str], was_fitted: bool) -> Any:
    """formulaic's terms of `text`, which is `formula` with stand-ins."""
    formulaic, bare = require("formulaic", "formula"), re.sub(_TEXT, "", text)
    if "~" in bare:
        raise BadArgument(
            "The table is the response.", f"give only the right-hand side, {_EXAMPLE}"
        )
    if "|" in bare:
        raise BadArgument(
            "A formula has no random effects.",
            Phrase("leave that term out, and for repeated measures pass {groups=}"),
        )
    try:
        tree = formulaic.parser.DefaultFormulaParser().get_ast(text)
        _count_products(tree)
        if not was_fitted:
            _check_no_arithmetic(tree, names)
        parsed = formulaic.Formula(text)
    except Refusal:
        raise
    except Exception as error:  # formulaic's own errors are not all of its own types
        reason = _with_names(str(error).partition("\n")[0].rstrip("."), names)
        raise BadArgument(
            f"Cannot read the formula {formula!r}: {reason}.", f"write one {_EXAMPLE}"
        ) from None
    if "1" not in map(str, parsed):
        raise BadArgument("The model's own parameters are the intercept.", "leave out the 0 or - 1")
    return parsed


def _count_products(node: Any) -> int:
    """A bound on the number of terms in formulaic's tree, which is refused if that is too many."""
    sizes = [_count_products(side) for side in getattr(node, "args", ())]
    if len(sizes) != 2:
        return max(sum(sizes), 1)
    symbol, (left, right) = node.operator.symbol, sizes
    if symbol in ("**", "^"):
        power = getattr(node.args[1], "token", "")
        size = max(left, 2) ** min(int(power), _MOST_PRODUCTS) if power.isdecimal() else left
    else:
        size = left + right if symbol in "+-" else left * right + (left + right) * (symbol != ":")
    if size > _MOST_PRODUCTS:
        raise BadArgument("The formula has too many interactions.", "write only those you need")
    return size


def _check_no_arithmetic(node: Any, names: Mapping[str, str]) -> None:
    """Outside I(), a power, a product or a difference is one of terms, and may come to nothing."""
    sides = list(getattr(node, "args", ()))
    for side in sides:
        _check_no_arithmetic(side, names)
    if len(sides) != 2:
        return
    symbol = node.operator.symbol
    first, second = (_with_names(getattr(side, "token", "..."), names) for side in sides)
    if symbol in ("**", "^") and _count_products(sides[0]) == 1 and second != "1":
        raise _crossed_with_itself(first, second)
    if symbol in ("*", ":") and first == second != "...":
        raise _crossed_with_itself(first, "2")
    if symbol == "-":
        kept, removed = (set(map(str, side.to_terms())) for side in sides)
        for term in sorted(removed - kept - {"1"}):
            raise BadArgument(
                f"The formula takes away {_with_names(term, names)}, which is not among its terms.",
                "leave that out",
                "for a difference, put both sides inside I(), as in I(after - before)",
            )


def _crossed_with_itself(term: str, power: str) -> BadArgument:
    return BadArgument(
        f"In a formula, powers and products cross terms, and {term} crossed with itself is {term}.",
        f"for a power, write I({term}**{power})",
    )
