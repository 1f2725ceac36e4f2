"""From the arguments to a model and the estimator's options."""

import inspect
import runpy
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import jaxscore as js
from jaxscore._base.errors import BadArgument
from jaxscore._cli.values import ModelSource


def held_model(source: ModelSource, held: list[tuple[str, Any]], p: int) -> js.Model:
    result = model(source, p)
    for name, value in held:
        result = result.fix(**{name: value})
    return result


def weighting(args: Namespace) -> dict[str, Any]:
    cap = [] if args.cap is None else [args.cap]
    weight = "auto" if args.weight in (None, "auto") else getattr(js.weights, args.weight)(*cap)
    return {"weight": weight, "geometry": args.geometry or "auto"}


def model(source: ModelSource, p: int) -> js.Model:
    if source.file is None:
        name, _, exponent = source.name.partition(":")
        if name == "kent":
            if p != 3:
                raise BadArgument(
                    f"kent is a model of directions in 3 dimensions, and these rows have {p}.",
                    "pass --model fisher_bingham",
                )
            return js.models.kent()
        return getattr(js.models, name)(p, *[float(exponent)] if exponent else [])
    with redirect_stdout(sys.stderr):  # what the file prints is no part of the results
        defined = _run(source.file)
        if source.name not in defined:
            raise BadArgument(
                f"{source.file} does not define {source.name!r}.",
                "give that name to a Model or to a function of p that returns one, or pass "
                f"--model {source.file}:NAME",
            )
        found = defined[source.name]
        found = found(p) if _takes_one_argument(found) else found
    if not isinstance(found, js.Model):
        raise BadArgument(
            f"{source.name!r} in {source.file} must be a Model or a function of p that returns "
            f"one, but it gives a {type(found).__name__}."
        )
    return found


def _run(file: Path) -> dict[str, Any]:
    """The names that a file defines. As a script can, it may import its neighbours."""
    if not file.is_file():
        raise BadArgument(f"There is no file {file}.", "check --model")
    folder = str(file.resolve().parent)
    sys.path.insert(0, folder)
    try:
        return runpy.run_path(str(file))
    except SystemExit as error:
        raise BadArgument(
            "The file exits when it is read.", 'put its script under if __name__ == "__main__"'
        ) from error
    finally:
        sys.path.remove(folder)


def _takes_one_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None)
    except (TypeError, ValueError):
        return False
    return True
