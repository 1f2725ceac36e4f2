"""From the text of an option to its value."""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

BUILT_INS = (
    "ppi",
    "dirichlet",
    "truncated_gaussian",
    "aitchison",
    "logistic_normal",
    "von_mises_fisher",
    "bingham",
    "fisher_bingham",
    "kent",
    "watson",
)


class ModelSource(NamedTuple):
    """A name in the user's file, or among the built-ins if there is no file."""

    file: Path | None
    name: str


def model(text: str) -> ModelSource:
    if text in BUILT_INS:
        return ModelSource(None, text)
    if text.startswith("power:"):
        return ModelSource(None, f"power:{positive(text.removeprefix('power:'))}")
    file, _, name = (text, "", "") if text.endswith(".py") else text.rpartition(":")
    if not file.endswith(".py"):
        raise ArgumentTypeError(
            f"{text!r} is not FILE.py, FILE.py:NAME or one of {', '.join(BUILT_INS)}, power:A"
        )
    return ModelSource(path(file), name or "model")


def held(text: str) -> tuple[str, Any]:
    """NAME=VALUES as a name, and a number, a list or a list of rows."""
    name, _, values = map(str.strip, text.partition("="))
    if not name or not values:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUES, such as b=0 or beta=-0.5,nan,0")
    try:
        rows = [[float(x.strip() or "nan") for x in row.split(",")] for row in values.split(";")]
    except ValueError:
        raise ArgumentTypeError(f"{values!r} is not numbers separated by commas") from None
    if len(set(map(len, rows))) > 1:
        raise ArgumentTypeError(f"the rows of {name} differ in length")
    return name, rows if ";" in values else rows[0] if "," in values else rows[0][0]


def setting(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise ArgumentTypeError(f"{text!r} is not COLUMN=VALUE, such as diet=control")
    return name, value


def limits(text: str) -> Any:
    """The word smallest, one number, or numbers between commas. An empty one is unknown."""
    return text if text == "smallest" else held(f"limits={text}")[1]


def shrink(text: str) -> Any:
    return text if text == "auto" else _share(text)


def path(text: str) -> Path:
    if text in ("", "-"):
        raise ArgumentTypeError(f"{text!r} is not a name for a file or folder")
    try:
        return Path(text).expanduser()
    except RuntimeError:  # the tilde names no user
        return Path(text)


def separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


def _number(kind: type, wanted: str, accept: Callable[[Any], bool]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if accept(value := kind(text)):
                return value
        except ValueError:
            pass
        raise ArgumentTypeError(f"{text!r} is not {wanted}")

    return convert


count = _number(int, "a whole number of at least 1", lambda x: 1 <= x < 2**63)
seed = _number(int, "a whole number from 0 to 4294967295", lambda x: 0 <= x < 2**32)
positive = _number(float, "a positive number", lambda x: 0 < x < math.inf)
non_negative = _number(float, "a number of at least 0", lambda x: 0 <= x < math.inf)
_share = _number(float, "auto, or a share from 0 to below 1", lambda x: 0 <= x < 1)
majority = _number(float, "a share above 0.5 and at most 1", lambda x: 0.5 < x <= 1)
