"""Reading a formula with formulaic, after making sure that it can only compute on columns.

formulaic evaluates a term such as log(age) as Python. A formula may come from a saved file, so
nothing is allowed in it but columns, constants, arithmetic and the functions listed here.
"""

import ast
import re
from collections.abc import Sequence
from typing import Any

from jaxscore._base.optional import require
from jaxscore._support.messages import listing, unknown

_CODINGS = [
    *["contr.treatment", "contr.sum", "contr.helmert", "contr.diff", "contr.poly"],
    *["Treatment", "Sum", "Helmert", "Diff", "Poly"],
]
_FUNCTIONS = [
    *["C", "I", "center", "scale", "poly", "bs", "cr", "cc", "log", "log2", "log10", "exp"],
    *(
        f"np.{name}"
        for name in ["sqrt", "log1p", "abs", "sin", "cos", "log", "log2", "log10", "exp"]
    ),
    *_CODINGS,
]
_HARMLESS = (
    *(ast.Constant, ast.List, ast.Tuple, ast.BinOp, ast.UnaryOp, ast.Compare, ast.keyword),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.expr_context),
)
_QUOTED_NAME = re.compile(r"`([^`'\"\\]*)`")
_EXAMPLE = "such as 'diet + day'"


def parse_formula(formula: Any, columns: Sequence[str]) -> tuple[Any, dict[str, list[str]]]:
    """formulaic's formula, and the columns of the metadata that each term uses."""
    formulaic = require("formulaic", "formula")
    if not isinstance(formula, str):
        raise ValueError(f"formula must be text, {_EXAMPLE}, not {type(formula).__name__}.")
    text = _with_quoted_names(formula.strip().removeprefix("~"), columns)
    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "", text)
    if "~" in bare:
        raise ValueError(f"The table is the response. Give only the right-hand side, {_EXAMPLE}.")
    if "|" in bare:
        raise ValueError("A formula has no random effects. For repeated measures, pass groups=.")
    try:
        parsed = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise ValueError(
            f"Cannot read the formula {formula!r}: {reason}. Write one {_EXAMPLE}."
        ) from None
    if "1" not in map(str, parsed):
        raise ValueError("The model's own parameters are the intercept. Leave out the 0 or - 1.")
    terms = {
        str(term): [name for factor in term.factors for name in _columns_of(factor, columns)]
        for term in parsed
        if str(term) != "1"
    }
    if not any(terms.values()):
        raise ValueError(f"The formula has no terms. Name some of {listing(map(repr, columns))}.")
    return parsed, terms


def _with_quoted_names(formula: str, columns: Sequence[str]) -> str:
    """Put backticks around a name such as body-site, which would be read as a difference."""
    odd = [name for name in columns if not name.isidentifier() and re.search(r"[^\W\d]", name)]
    if not odd:
        return formula
    names = "|".join(map(re.escape, sorted(odd, key=len, reverse=True)))
    pattern = rf"`[^`]*`|(?<![\w.])(?P<name>{names})(?![\w.])|'[^']*'|\"[^\"]*\""
    return re.sub(pattern, lambda found: f"`{found[0]}`" if found["name"] else found[0], formula)


def _columns_of(factor: Any, columns: Sequence[str]) -> list[str]:
    kind = factor.eval_method.value
    names = [factor.expr] if kind == "lookup" else _names_in(factor.expr)
    for name in names:
        if name not in columns:
            raise unknown("column of the metadata", name, columns)
    return names


def _names_in(expression: str) -> list[str]:
    """The variables of a Python expression, which is refused unless it is harmless."""
    quoted = {f"_quoted_{i}": name for i, name in enumerate(_QUOTED_NAME.findall(expression))}
    stand_ins = iter(quoted)
    plain = _QUOTED_NAME.sub(lambda _: next(stand_ins), expression)
    refusal = ValueError(
        f"A formula cannot compute {expression!r}. It may use arithmetic and "
        f"{listing(_FUNCTIONS, 15)}. Add any other variable to the metadata as a column."
    )

    def names(node: ast.AST) -> list[str]:
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) in _CODINGS:
            return []  # a coding, which may be given without being called
        if isinstance(node, ast.Name):
            return [quoted.get(node.id, node.id)]
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS:
            children.remove(node.func)
        elif not isinstance(node, _HARMLESS):
            raise refusal
        return [name for child in children for name in names(child)]

    if "`" in plain:
        raise refusal
    try:
        return names(ast.parse(plain.strip(), mode="eval").body)
    except SyntaxError:
        raise refusal from None
