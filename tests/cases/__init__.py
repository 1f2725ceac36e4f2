"""Recorded results of other implementations, and the simulated inputs that gave them.

Cases with the source "scorematchingad" come from version 0.1.6 of that R package, by Hingee and
Scealy, with standard errors rescaled from n - 1 to n. Those with the source "numpy" come from an
independent derivation in simplex coordinates.
"""

import json
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
CASES = json.loads((FOLDER / "cases.json").read_text())


def read_csv(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def read_input(name):
    return read_csv(FOLDER / "inputs" / f"{name}.csv")


def case_data(case, request):
    if case["data"].startswith("inputs/"):
        return read_csv(FOLDER / case["data"])
    return read_csv(request.getfixturevalue("real_data") / Path(case["data"]).name)
