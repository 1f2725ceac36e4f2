"""The library's options and calls, as they are typed in a shell."""

import shlex
from argparse import Namespace
from typing import Any

from jaxscore._base.errors import Term

# These are flags of `jaxscore fit`, which another command may lack.
_ESTIMATORS = {"fit_counts": "counts", "fit_censored": "censored", "fit_likelihood": "likelihood"}
_FLAGS = {"key": "seed", "model.fix": "fix", "plots.qq": "plots"}
_SPELLINGS = {
    ",": "",  # between arguments
    "fit": "jaxscore fit",
    "fit_path": "jaxscore network --model NAME",
    "fit_network": "jaxscore network",
    "regress": "jaxscore regress",
    "select_parts": "--keep or --top",
    "models.ppi": "--model ppi",
    "models.logistic_normal": "--model logistic_normal",
    "directional.from_latitude_longitude": "--lat-lon LAT LON",
    "directional.from_declination_inclination": "--dec-inc DEC INC",
    "directional.from_angle": "--angle NAME",
    "weights.minimum": "--weight minimum",
}
_SETTINGS = {
    ("method", "posterior"): "--counts with no --weight",
    ("on", "sphere"): "--model von_mises_fisher or bingham",
    ("counts", False): "--amounts",
}


def as_typed(args: Namespace, term: Term) -> Term | None:
    """The term in this command, or None if no command has it."""
    text = _spelling(args, term)
    return None if text is None else term._replace(text=text)


def _spelling(args: Namespace, term: Term) -> str | None:
    if flag := _ESTIMATORS.get(term.name):
        return f"--{flag}" if flag in args else f"jaxscore fit --{flag}"
    if term.name == "fit" and "score_matching" in args:
        return "jaxscore fit with no --counts" if args.counts else "--score-matching"
    for setting, spelling in _SETTINGS.items():
        if term.name == setting[0]:
            return spelling if term.value == setting[1] else None
    flag = _FLAGS.get(term.name, term.name)
    if flag in args:
        return _flag(flag.replace("_", "-"), term.value)
    return _SPELLINGS.get(term.name)


def _flag(name: str, value: Any) -> str:
    if value is ...:
        return f"--{name}"
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    words = [shlex.quote(str(item)) for item in (value if isinstance(value, list) else [value])]
    if any(word.startswith("-") for word in words):  # alone, it would be taken for a flag
        return " ".join(f"--{name}={word}" for word in words)
    return " ".join([f"--{name}", *words])
