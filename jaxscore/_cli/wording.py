"""The library's messages, with their remedies as they would be typed in a shell."""

import ast
import re
import shlex
from collections.abc import Mapping
from typing import Any

_STRING = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_LIST = rf"\[{_STRING}(?:, {_STRING})*\]"
_MAPPING = rf"\{{{_STRING}: {_STRING}(?:, {_STRING}: {_STRING})*\}}"
_NAN = "float('nan')"
_VALUE = rf"{_STRING}|{_LIST}|{_MAPPING}|{re.escape(_NAN)}|True|False|\d+(?:\.\d+)?(?:e-?\d+)?"
_CALLS = {
    "fit_counts": "--counts",
    "fit_likelihood": "--likelihood",
    "fit_censored": "--censored",
    "method='posterior'": "--counts with no --weight",
    "Give other starting values as init=, or leave that out": "Declare other starting values",
    "or give parameters at which it is one, as init=": "and the declared starting values",
    "another key": "another --seed",
    "raise max_steps": "raise --max-steps",
    "fit_path": "jaxscore network --model NAME",
    "fit_network": "jaxscore network",
    "pool rare parts": "pool rare parts with --top",
    "select_parts": "--keep or --top",
    "max_nonzero": "--max-nonzero",
    "model.fix": "--fix",
    "small, and wald may reject far too often": "small",
    "Fit with stderr='jackknife'": "Fit in Python with stderr='jackknife'",
    "regress and its test": "jaxscore regress",
    "models.ppi": "--model ppi",
    "directional.from_latitude_longitude": "--lat-lon LAT LON",
    "directional.from_declination_inclination": "--dec-inc DEC INC",
    "directional.from_angle": "--angle NAME",
    'declare the model with on="sphere"': "use --model von_mises_fisher or bingham",
    "weights.none()": "--weight none",
    "weights.product()": "--weight product",
    "weights.minimum": "--weight minimum",
    "load(path, model=model)": "--model FILE.py",
    "Leave out totals": "Leave out --totals",
    "Leave geometry out": "Leave --geometry out",
    "use fit": "use jaxscore fit",
    "Use fit": "Use jaxscore fit",
}
_WITH_COUNTS = {"use fit": "leave out --counts", "Use fit": "Leave out --counts"}
_PHRASE = re.compile(
    rf"(?<!\w){_STRING}"  # a quoted name is the user's own text, and is passed over
    rf"|(?<!\S)(?P<call>{'|'.join(map(re.escape, _CALLS))})(?![\w/]|\.\w)"
    rf"|(?<!\S)(?P<option>\w+)=(?P<value>{_VALUE})?(?![\w/]|\.\w)"
    rf"(?P<comma>(?(value),(?= \w+=(?:{_VALUE}))))?"  # between arguments, but not between flags
)


def with_flags(message: str, options: Mapping[str, Any]) -> str:
    """Rewrite calls as their flags, and `name=value` too if `name` is among `options`."""
    calls = _CALLS | (_WITH_COUNTS if options.get("counts") else {})

    def rewrite(match: re.Match[str]) -> str:
        if match["call"]:
            return calls[match["call"]]
        if match["option"] in options:
            return _flag(match["option"].replace("_", "-"), match["value"])
        return match[0]

    return _PHRASE.sub(rewrite, message)


def _flag(name: str, literal: str | None) -> str:
    value = [] if literal is None else "nan" if literal == _NAN else ast.literal_eval(literal)
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    words = [shlex.quote(str(item)) for item in (value if isinstance(value, list) else [value])]
    if any(word.startswith("-") for word in words):  # alone, it would be taken for a flag
        return " ".join(f"--{name}={word}" for word in words)
    return " ".join([f"--{name}", *words])
