"""A function is spared tracing only while nothing that it can reach has changed."""

import functools
import math
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxscore._core.declare.purity import state_of
from jaxscore._core.declare.tracing import take_snapshot

X = jax.ShapeDtypeStruct((2,), np.float32)
SOURCES = {
    "a global": ("c = 1.0\ndef f(x): return c * x", "c = 2.0"),
    "an array, in place": ("c = np.ones(2)\ndef f(x): return c * x", "c[:] = 2"),
    "a JAX array": ("c = jnp.ones(2)\ndef f(x): return c * x", "c = 2 * c"),
    "a dict": ("c = {'k': [1.0]}\ndef f(x): return c['k'][0] * x", "c['k'][0] = 2.0"),
    "a helper": ("g = lambda x: x\ndef f(x): return g(x)", "g = lambda x: 2 * x"),
    "a helper's global": ("c = 1\ng = lambda x: c * x\ndef f(x): return g(x)", "c = 2"),
    "an inner function's global": ("c = 1\ndef f(x): return (lambda: c)() * x", "c = 2"),
    "a default": ("def f(x, c=[1.0]): return c[0] * x", "f.__defaults__[0][0] = 2.0"),
    "an attribute": ("def f(x): return f.c * x\nf.c = 1", "f.c = 2"),
    "a cell": ("f = (lambda c: lambda x: c * x)(1)", "f.__closure__[0].cell_contents = 2"),
    "a partial": ("c = np.ones(2)\nf = partial(lambda c, x: c * x, c)", "c += 1"),
    "an object": ("c = Box(k=1)\ndef f(x): return c.k * x", "c.k = 2"),
    "a module": ("c = Module('m')\nc.k = 1\ndef f(x): return c.k * x", "c.k = 2"),
    "globals()": ("c = 1\ndef f(x): return globals()['c'] * x", "c = 2"),
    "a shadowed builtin": ("def f(x): return abs(1) * x", "abs = lambda _: 2"),
    "the code": ("def f(x): return x", "f.__code__ = (lambda x: 2 * x).__code__"),
}


@pytest.mark.parametrize(("source", "change"), SOURCES.values(), ids=SOURCES)
def test_a_change_to_anything_in_reach_is_seen(source, change):
    names = {"np": np, "jnp": jnp, "partial": functools.partial}
    names |= {"Box": types.SimpleNamespace, "Module": types.ModuleType}
    exec(source, names)
    before = take_snapshot(names["f"], X)
    exec(change, names)
    after, one = take_snapshot(names["f"], X), np.ones(2, np.float32)
    np.testing.assert_array_equal([before(one), after(one)], [one, 2 * one])


def test_a_plain_function_keeps_its_state_until_a_setting_changes():
    def f(x):
        return math.pi * jnp.sum(x**2)

    state = state_of(f)
    assert state is not None
    assert state == state_of(f)
    with jax.enable_x64(not jax.config.jax_enable_x64):
        assert state != state_of(f)


def test_a_function_that_draws_from_numpy_is_traced_every_time():
    assert state_of(lambda x: np.random.default_rng().normal() * x) is None
