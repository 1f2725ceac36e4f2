"""Advice for a table with more parts than its samples can carry, as most tables of taxa have."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import jaxscore as js
from jaxscore._base.errors import NotIdentified
from jaxscore._cli import inputs

if TYPE_CHECKING:
    import pandas as pd

_USUAL_TOP = 8


@contextmanager
def explained(model: js.Model, table: "pd.DataFrame", args: Namespace) -> Iterator[None]:
    """In place of a list of the parameters that are not identified, say what to type."""
    try:
        yield
    except NotIdentified as error:
        # A weight that was named may be the cause, by leaving out rows.
        if not (remedy := args.weight in (None, "auto") and _advice(model, table, args)):
            raise
        raise NotIdentified(
            f"{table.shape[1]} parts are too many for these {len(table)} samples, which do not "
            f"identify the {len(model.names)} parameters of {args.model.name}.",
            remedy,
        ) from error


def _advice(model: js.Model, table: "pd.DataFrame", args: Namespace) -> str | None:
    """If there are more parameters than samples, the --top that leaves fewer, where it applies."""
    n, p = table.shape
    follows_p = args.model.file is None and not args.fix and model.on != "sphere"
    if not follows_p or len(model.names) <= n or args.keep or table.isna().any(axis=None):
        return None
    for top in range(min(_USUAL_TOP, p - 2), 1, -1):
        if len(inputs.model(args.model, top + 1).names) <= n:
            return (
                f"pass --top {top} to keep the {top} most abundant parts and pool the rest. To "
                "describe all the parts, run jaxscore fit with no model and no estimator; for "
                "their associations, run jaxscore network"
            )
    return None
