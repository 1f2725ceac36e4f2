"""Reading a saved result."""

import os

from jaxscore._declare.model import Model
from jaxscore._results import storage
from jaxscore._results.fit import Fit


def load(path: str | os.PathLike[str], model: Model | None = None) -> Fit:
    """Read a fit that `Fit.save` wrote.

    A built-in model is restored, ready to sample from. Code is never saved, so a fit of your own
    model has only its numbers unless you pass that `model` again.
    """
    return Fit(**storage.read(os.path.expanduser(path), model))
