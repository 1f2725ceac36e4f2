import os
import sys
from pathlib import Path

import jax
import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which are not distributed with the package."""
    folder = os.environ.get("JAXSCORE_DATA")
    if not folder:
        pytest.skip("set JAXSCORE_DATA to the folder that holds the real data")
    return Path(folder).resolve()


@pytest.fixture
def x64():
    """Double precision, for the pure functions, which follow the caller's setting."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
