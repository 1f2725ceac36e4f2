"""The lassos that an accelerator runs, here on the CPU, against the ones that a CPU runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxscore as js
from jaxscore._sparse.affine import guarded
from jaxscore._sparse.lasso import proximal
from jaxscore._sparse.lasso.active_set import Lasso
from jaxscore._sparse.lasso.masked import MaskedLasso
from tests.helpers import dirichlet_rows, pairwise, transfers

pytestmark = pytest.mark.usefixtures("x64")


def quadratic(seed, size=60):
    random = np.random.default_rng(seed)
    X = (
        random.normal(size=(80, size))
        @ random.normal(size=(size, size))
        * random.lognormal(0, 2, size)
    )
    return X.T @ X, X.T @ random.normal(size=80), np.arange(size) >= 3


@pytest.mark.parametrize("seed", range(4))
def test_the_masked_lasso_is_the_active_sets_in_one_transfer_each_way(seed, monkeypatch, capfd):
    W, d, penalised = quadratic(seed)
    host, masked, counts = Lasso(W, d, penalised), MaskedLasso(W, d, penalised, None), set()
    for penalty in (3, 1, 0.003, 0.1):
        thresholds = penalty * penalised * W.diagonal() ** 0.5
        host.solve(thresholds)
        with transfers(monkeypatch, capfd) as found:
            masked.solve(thresholds)
        counts.update(found)
        assert ((masked.theta == 0) == (host.theta == 0)).all()
        assert_allclose(masked.theta, host.theta, rtol=1e-5)
        assert_allclose(masked.relaxed(), host.relaxed(), rtol=1e-5)
    assert len(counts) == 1


def test_a_masked_lasso_with_no_minimum_is_refused():
    masked = MaskedLasso(np.ones((2, 2)), np.array([1.0, -1]), np.ones(2, bool), None)
    with pytest.raises(ValueError, match="singular among the selected"):
        masked.solve(np.full(2, 0.1))


def test_whole_paths_are_the_same(monkeypatch):
    u = dirichlet_rows(200, [2] * 8)

    def paths():
        network = js.fit_network(u * np.exp(u[:, [1, 0, *range(2, 8)]] * 5), n_penalties=4)
        return js.fit_path(pairwise(8), u, n_penalties=4).at(-1).theta, network.at(-1).theta

    expected = paths()
    for module in (guarded, proximal):
        monkeypatch.setattr(module, "is_host", lambda _: False)
    for actual, theta in zip(paths(), expected, strict=True):
        assert_allclose(actual, theta, rtol=1e-5, atol=1e-6)
