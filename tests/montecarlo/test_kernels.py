"""The compiled loops of the Monte Carlo fits."""

import jax
import numpy as np
from numpy.testing import assert_allclose

import jaxscore as js
from jaxscore._montecarlo.likelihood import ascent, kernels
from jaxscore._montecarlo.sampling import ensemble, modes, target
from tests.helpers import watching
from tests.montecarlo.closed_forms import DIRICHLET
from tests.montecarlo.test_maximum import COUNTS

KERNELS = [
    (target, "_log_densities"),
    (ascent, "_log_densities"),
    (kernels, "_values"),
    (kernels, "_statistics"),
]


def test_every_one_lowers_for_cuda(monkeypatch, no_quadrature):
    modules = {}

    def export(name, function, arguments):
        if name not in modules:
            exported = jax.export.export(function, platforms=["cuda"])(*arguments)
            modules[name] = exported.mlir_module()

    def watch(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a: export((module, name), function, a) or function(*a)
        )

    for kernel in KERNELS:
        watch(*kernel)
    for module in (ensemble, modes):
        monkeypatch.setattr(module, "lightly_compiled", watching(module.lightly_compiled, export))
    js.fit_likelihood(DIRICHLET, COUNTS, tolerance=1)
    assert set(modules) == {*KERNELS, "_sweeps", "_derivatives"}
    assert not any("callback" in text for text in modules.values())


def test_the_chunk_size_changes_no_draw(no_quadrature):
    options = {"params": {"alpha": np.array([0.5, 2, 3])}, "key": 3}
    whole = js.log_likelihood(DIRICHLET, COUNTS[:20], **options)
    assert_allclose(js.log_likelihood(DIRICHLET, COUNTS[:20], chunk_size=256, **options), whole)
