"""The simulation models of Scealy and Wood (2023), and their caps for the two weights."""

from typing import NamedTuple

import numpy as np

import jaxscore as js


class PaperModel(NamedTuple):
    model: js.Model
    params: dict
    minimum_cap: float
    product_cap: float

    @property
    def theta(self):
        return self.model.pack(self.params)

    def replicates(self, count, n, total=None, key=0):
        """(count, n, p): compositions, or counts with this total."""
        return js.sample(self.model, self.params, count * n, key=key, totals=total).reshape(
            count, n, -1
        )


def _hybrid(A, beta, *caps):
    return PaperModel(js.models.ppi(len(A) + 1, b=0, beta=beta), {"A": np.array(A)}, *caps)


def _gaussian(a, *caps):
    params = {"A": a * np.eye(9), "b": np.full(9, -0.08 * a)}
    return PaperModel(js.models.truncated_gaussian(10), params, *caps)


def _dirichlet(beta, *caps):
    return PaperModel(js.models.dirichlet(len(beta)), {"beta": np.array(beta, float)}, *caps)


_MICROBIOME = [
    [-127480, 14068.4, 1782.26, -240.077],
    [14068.4, -8191.17, -8.00268, 374.694],
    [1782.26, -8.00268, -46.6387, 9.02763],
    [-240.077, 374.694, 9.02763, -39.2089],
]

MODELS = {
    1: _hybrid(_MICROBIOME, [-0.8, -0.85, 0, -0.2, 0], 0.01, 1e-4),
    2: _hybrid([[-63602, 15145], [15145, -5694]], -0.75, 0.01, 1e-3),
    3: _hybrid([[-26.3678, 5.9598], [5.9598, -35.8885]], 0, 0.1, 0.02),
    4: _gaussian(-5000, 0.1, 2e-7),
    5: _gaussian(-500, 0.02, 1e-7),
    6: _gaussian(-50, 0.02, 1e-7),
    7: _dirichlet([-0.5, 0.7, 540], 0.01, 1e-3),
    8: _dirichlet([-0.8] * 10, 0.002, 1e-8),
    9: _dirichlet([9] * 10, 0.17, 6e-6),
    10: _dirichlet([-0.8] * 5 + [9] * 5, 0.002, 2e-9),
    11: _dirichlet([-0.8] * 2 + [9] * 8, 0.005, 2e-7),
    # The paper's results for model 12 are those of this order, not of the order that it states.
    12: _dirichlet([9] * 2 + [-0.8] * 8, 0.001, 5e-11),
}
# These are multinomial counts of a continuous model.
MODELS |= {13: MODELS[1], 14: MODELS[2], 15: MODELS[3], 16: MODELS[7]}
