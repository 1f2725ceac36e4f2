"""From the arguments to a model and the estimator's options."""

import inspect
import runpy
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import jaxscore as js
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
        return getattr(js.models, name)(p, *[float(exponent)] if exponent else [])
    with redirect_stdout(sys.stderr):  # what the file prints is no part of the results
        defined = _run(source.file)
        if source.name not in defined:
            raise ValueError(
                f"{source.file} does not define {source.name!r}. Give that name to a Model or to "
                f"a function of p that returns one, or pass --model {source.file}:NAME."
            )
        found = defined[source.name]
        found = found(p) if _takes_one_argument(found) else found
    if not isinstance(found, js.Model):
        raise ValueError(
            f"{source.name!r} in {source.file} must be a Model or a function of p that returns "
            f"one, but it gives a {type(found).__name__}."
        )
    return found


def _run(file: Path) -> dict[str, Any]:
    """The names that a file defines. As a script can, it may import its neighbours."""
    if not file.is_file():
        raise ValueError(f"There is no file {file}. Check --model.")
    folder = str(file.resolve().parent)
    sys.path.insert(0, folder)
    try:
        return runpy.run_path(str(file))
    except SystemExit as error:
        raise ValueError(
            'The file exits when it is read. Put its script under if __name__ == "__main__".'
        ) from error
    finally:
        sys.path.remove(folder)


def _takes_one_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None)
    except (TypeError, ValueError):
        return False
    return True
