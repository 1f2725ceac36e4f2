"""What a factor such as log(age) may compute.

formulaic evaluates it as Python. A formula may come from a saved file, so nothing is allowed in it
but columns, constants, arithmetic and the functions listed here, and none of that may take long.
"""

import ast
from collections.abc import Iterator, Mapping

import numpy as np

from jaxscore._base.errors import BadArgument, Phrase
from jaxscore._base.messages import listing, unknown

# formulaic has these under np alone.
CONTEXT = {"sqrt": np.sqrt, "log1p": np.log1p, "abs": np.abs, "sin": np.sin, "cos": np.cos}

_ELEMENTWISE = ["log", "log2", "log10", "exp", *CONTEXT]
_ELEMENTWISE += [f"np.{name}" for name in _ELEMENTWISE]
_BASES = ["poly", "bs", "cr", "cc"]
_CODINGS = [
    *["contr.treatment", "contr.sum", "contr.helmert", "contr.diff", "contr.poly"],
    *["Treatment", "Sum", "Helmert", "Diff", "Poly"],
]
FUNCTIONS = ["C", "I", "center", "scale", *_BASES, *_ELEMENTWISE, *_CODINGS]

_HARMLESS = (
    *(ast.Constant, ast.List, ast.Tuple, ast.BinOp, ast.UnaryOp, ast.Compare, ast.keyword),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.BitAnd, ast.BitOr, ast.BitXor, ast.unaryop, ast.cmpop, ast.expr_context),
)
_LARGEST_BASIS = 100  # columns; a spline of a covariate has under ten
# What to write in place of a function of R or mgcv. The braces take its first argument.
_OF_R = {
    **dict.fromkeys(["factor", "as_factor", "as_character", "ordered"], "write C({})"),
    **dict.fromkeys(["as_numeric", "as_integer"], "write I({})"),
    **dict.fromkeys(["ns", "s"], "write cr({}, df=3)"),
    "ln": "write log({})",
}


class Expression:
    """A factor that was found harmless. `columns` gives the column that each stand-in is for."""

    def __init__(self, code: str, written: str, columns: Mapping[str, str]):
        self._written, self._columns = written, columns
        try:
            self._tree = ast.parse(code.strip(), mode="eval").body
        except SyntaxError:
            raise self._refusal() from None
        self._check(self._tree)

    @property
    def variables(self) -> list[str]:
        return self._variables(self._tree)

    @property
    def categories(self) -> list[str]:
        """The variables that a C() takes as they are."""
        taken = [ast.unparse(call.args[0]) for call in _calls(self._tree, "C")]
        return [self._columns[name] for name in taken if name in self._columns]

    def code(self, is_main_effect: bool) -> str:
        """What formulaic is to evaluate."""
        tree, seen = ast.parse(ast.unparse(self._tree), mode="eval").body, set()
        for node in list(ast.walk(tree)):
            # Python's integers have no largest value, and floats overflow at once.
            if _is_power(node) and not self._variables(node):
                node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)  # type: ignore[attr-defined]
        for call in reversed(list(_calls(tree, "center", "scale", *_BASES))):
            # Of two calls that are spelled alike, formulaic keeps what only one has learned.
            while ast.unparse(call) in seen:
                call.args[0] = ast.Call(ast.Name("I"), [call.args[0]], [])
            seen.add(ast.unparse(call))
        for call in _calls(tree, "cr", "cc"):
            is_free = all(keyword.arg != "constraints" for keyword in call.keywords)
            if is_main_effect and call is tree and is_free:  # its columns would add up to 1
                call.keywords.append(ast.keyword("constraints", ast.Constant("center")))
        return ast.unparse(tree)

    def _variables(self, tree: ast.AST) -> list[str]:
        names = [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]
        return [self._columns[name] for name in names if name in self._columns]

    def _check(self, node: ast.AST) -> None:
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Name):
            if node.id not in self._columns:
                raise unknown("column of the metadata", node.id, list(self._columns.values()))
            return
        if isinstance(node, ast.Call):
            children = [*self._arguments(node)]
        elif not isinstance(node, _HARMLESS):
            raise self._refusal()
        for child in children:
            self._check(child)
        if isinstance(node, ast.BinOp) and any(map(self._is_sequence, [node.left, node.right])):
            raise self._refusal()  # text and lists can be repeated without end

    def _arguments(self, call: ast.Call) -> list[ast.expr]:
        """Those that are still to be checked."""
        function = ast.unparse(call.func)
        if function not in FUNCTIONS:
            raise self._refusal(*self._in_place_of(function, call))
        keywords = {keyword.arg: keyword.value for keyword in call.keywords}
        if None in keywords or not (call.args or function in _CODINGS):
            raise self._refusal()
        arguments = [*call.args, *keywords.values()]
        if function in _ELEMENTWISE and len(arguments) > 1:  # NumPy would write into the second
            raise BadArgument(
                f"In {self._written}, {function} takes one argument.",
                "for another base, write log2 or log10",
            )
        if function in _BASES:
            sizes = [*call.args[1:], *(keywords.get(name) for name in ("df", "degree"))]
            if not all(size is None or _is_small(size) for size in sizes):
                raise BadArgument(
                    f"The size of {self._written} is too large, or is not a plain number.",
                    f"write a degree or df of at most {_LARGEST_BASIS}",
                )
        if function == "C":
            return [arguments[0], *(one for one in arguments[1:] if not self._as_coding(one))]
        return arguments

    def _as_coding(self, node: ast.expr) -> bool:
        """A coding need not be called. In its place in C(), no column of that name is meant."""
        if isinstance(node, ast.Name) and (name := self._columns.get(node.id, node.id)) in _CODINGS:
            node.id = f"contr.{name.lower()}"
        return ast.unparse(node) in _CODINGS

    def _is_sequence(self, tree: ast.AST) -> bool:
        if isinstance(tree, ast.Call) and tree.args:
            return self._is_sequence(tree.args[0])
        if isinstance(tree, ast.Constant):
            return isinstance(tree.value, str | bytes)
        return isinstance(tree, ast.List | ast.Tuple)

    def _in_place_of(self, function: str, call: ast.Call) -> list[str]:
        if function == "relevel":
            return [Phrase("write the column alone, and name its first level with {baseline=}")]
        if function in ("Error", "strata", "cluster"):
            return [Phrase("for repeated measures, pass {groups=}")]
        inside = self._variables(call)
        return [_OF_R[function].format(inside[0])] if function in _OF_R and inside else []

    def _refusal(self, *remedies: str) -> BadArgument:
        return BadArgument(
            f"A formula cannot compute {self._written!r}. It may use arithmetic and "
            f"{listing(FUNCTIONS, 15)}.",
            *(remedies or ["add any other variable to the metadata as a column"]),
        )


def _calls(tree: ast.AST, *functions: str) -> Iterator[ast.Call]:
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return (call for call in calls if ast.unparse(call.func) in functions)


def _is_power(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)


def _is_small(size: ast.expr) -> bool:
    """A list of knots is as long as it is written."""
    if not isinstance(size, ast.Constant):
        return isinstance(size, ast.List | ast.Tuple)
    return not isinstance(size.value, int | float) or size.value <= _LARGEST_BASIS
