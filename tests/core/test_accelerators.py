"""The work that stays on an accelerator, run here on the CPU's device, against that on the host."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from jaxscore._base import jax_settings
from jaxscore._core.engine import rows, variance
from jaxscore._matching.guards import rows as row_check
from jaxscore._matching.solvers import cholesky, direct
from tests.core.test_devices import assert_lowers_for_cuda
from tests.helpers import assert_close, dirichlet_rows, pairwise

MODEL, U = pairwise(8).fix(beta=1), dirichlet_rows(1100, [2] * 8)
U[::9, 2] = 0


def as_on_accelerator(monkeypatch):
    """Give the names of the functions that go on to run, each of which is lowered for CUDA."""
    seen = set()

    def watch(module, name):
        function = getattr(module, name)

        def call(*arguments):
            is_traced = any(isinstance(a, jax.core.Tracer) for a in arguments)
            if name not in seen and not is_traced:
                seen.add(name)
                assert_lowers_for_cuda(function, *arguments)
            return function(*arguments)

        monkeypatch.setattr(module, name, call)

    watch(row_check, "_digest_on_device")
    watch(variance, "_add_to_groups")
    watch(cholesky, "_factorise")
    watch(cholesky, "_inverse")
    monkeypatch.setattr(rows.Rows, "are_on_host", False)
    return seen


@pytest.mark.parametrize(
    "options",
    [{}, {"ridge": 1e-4, "weight": js.weights.minimum()}, {"precision": "float32"}],
)
def test_no_row_and_no_matrix_is_worked_on_by_the_host(options, monkeypatch):
    options = options | {"groups": np.arange(len(U)) % 300}
    expected, seen = js.fit(MODEL, U, **options), as_on_accelerator(monkeypatch)
    monkeypatch.delattr(direct, "factorise")
    monkeypatch.delattr(row_check, "_check_finite")
    fit = js.fit(MODEL, U, **options)
    assert len(seen) == 4
    assert (fit.n_used, fit.notes) == (expected.n_used, expected.notes)
    assert_close(fit.theta, expected.theta, 1e-9)
    assert_close(fit.cov, expected.cov, 1e-9)


@pytest.mark.parametrize(
    ("model", "data", "options"),
    [
        (MODEL, np.column_stack([U[:, 1], U[:, 1:]]), {}),
        (MODEL, U, {"weight": lambda z: jnp.prod(z**2) * (0.5 - z[0])}),
        (js.models.logistic_normal(8), U, {"geometry": "clr", "weight": js.weights.none()}),
    ],
)
def test_refusals_are_the_same(model, data, options, monkeypatch):
    with pytest.raises(ValueError, match=r"singular|negative|no finite limit") as expected:
        js.fit(model, data, **options)
    as_on_accelerator(monkeypatch)
    with pytest.raises(type(expected.value)) as refusal:
        js.fit(model, data, **options)
    assert str(refusal.value) == str(expected.value)


def test_a_named_device_with_no_float64_is_refused(monkeypatch):
    answers = iter([True, False])  # of the default device, and of that named
    monkeypatch.setattr(jax_settings, "has_float64", lambda device: next(answers))
    with pytest.raises(ValueError, match=r"no float64\. Leave devices out"):
        js.fit(MODEL, U, devices=jax.devices()[:1])
