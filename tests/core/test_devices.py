"""Several devices, several hosts, and what can be proved of a GPU without one."""

import ctypes
import functools
import json
import os
import re
import socket
import struct
import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from jaxscore._base import jax_settings
from jaxscore._base.host_memory import host_bytes
from jaxscore._core.declare.basis import is_traced
from jaxscore._core.engine import compiling, pairs, rows
from jaxscore._core.engine.memory import Cost, chunk_rows
from jaxscore._matching.solvers import cg, descent, log_ratios, schwarz
from jaxscore._montecarlo.likelihood import evaluate
from jaxscore._montecarlo.sampling import ensemble
from jaxscore._montecarlo.wide import compiling as wide
from jaxscore._sparse.affine import guarded
from jaxscore._sparse.lasso import masked, proximal
from tests.core.sharded_fits import by_chains, results
from tests.helpers import ROOT, dirichlet_rows, pairwise, run_python, watching

SCRIPT = ROOT / "tests" / "core" / "sharded_fits.py"


def run_together(commands):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    direct = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    processes = [subprocess.Popen([sys.executable, *c], env=direct, **pipes) for c in commands]
    try:
        outputs = [process.communicate(timeout=240) for process in processes]
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert [process.returncode for process in processes] == [0] * len(commands), outputs
    return [output for output, _ in outputs]


def loopback_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


@pytest.mark.slow
def test_four_devices_and_two_hosts_agree_with_one_device():
    four = json.loads(run_python(SCRIPT, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"}))
    one, address = results(slice(None), devices=jax.devices()[:1]), loopback_address()
    outputs = run_together([[SCRIPT, address, host] for host in "01"])
    hosts = [json.loads(output.splitlines()[-1]) for output in outputs]

    assert four["devices"] == 4
    for actual, expected in zip(four["chains"], by_chains(), strict=True):
        np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-4)
    assert four["shares"] == [4]
    for result in (four, *hosts):
        for actual, expected in zip(result["fits"], one, strict=True):
            np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-10)
    assert "Host 1 refused its rows" in hosts[0]["refusal"]
    assert "negative" in hosts[1]["refusal"]


@pytest.mark.slow
def test_calls_on_a_mesh():
    script = SCRIPT.with_name("on_a_mesh.py")
    assert "agreed" in run_python(script, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"})


def test_a_default_device_with_no_float64_gives_way_to_the_cpu(monkeypatch):
    apple, u = SimpleNamespace(device_kind="Metal"), dirichlet_rows(200, [2] * 4)
    expected, real = js.fit(pairwise(4), u), jax_settings.default_devices

    def default_devices():
        return real() if jax.config.values["jax_default_device"] else (apple,)

    monkeypatch.setattr(jax_settings, "default_devices", default_devices)
    monkeypatch.setattr(jax_settings, "has_float64", lambda device: device is not apple)
    with pytest.warns(js.FitWarning, match="Metal has no float64, so this ran on the CPU"):
        np.testing.assert_array_equal(js.fit(pairwise(4), u).theta, expected.theta)


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/slurm/job/step", {"slurm/job/memory.max": 1000, "slurm/job/step/memory.max": "max"}),
        ("4:cpu,memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": 1000}),
        ("0::/not/mounted/here", {"memory.max": 1000}),
    ],
)
def test_the_limit_of_any_enclosing_cgroup_binds(own, files, tmp_path):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in files.items()}
    for name, text in (files | {"proc/self/cgroup": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert host_bytes(tmp_path) == 1000


def test_windows_is_asked_for_its_memory(tmp_path, monkeypatch):
    def fill(status):
        length, _, *_ = struct.unpack("<IIQ48x", status)
        assert length == 64
        struct.pack_into("<Q", status, 8, 3 * 2**35)

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert host_bytes(tmp_path) == 3 * 2**35


@pytest.mark.slow
def test_the_launch_example():
    script, address = ROOT / "examples" / "distributed.py", loopback_address()
    first, _ = run_together([[script, address, "2", host] for host in "01"])
    assert "15000 of 15000 rows" in first


def assert_lowers_for_cuda(function, *arguments, **options):
    module = jax.export.export(function, platforms=["cuda"])(*arguments, **options).mlir_module()
    assert not re.search("callback|infeed|outfeed|stablehlo.send|stablehlo.recv", module)
    for product in re.findall(r"stablehlo.dot_general.*f32>", module):
        assert "HIGHEST" in product


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
@pytest.mark.slow
def test_every_function_that_the_row_loop_runs_lowers_for_cuda(monkeypatch):
    """The fits run as usual, but each compiled function is exported first."""
    seen = set()

    def watched(name, function):
        def call(*arguments, **options):
            if (key := (name, (function, jax.tree.structure(arguments)))) not in seen:
                seen.add(key)
                assert_lowers_for_cuda(function, *arguments, **options)
            return function(*arguments, **options)

        return call

    def compiled(kernel, *rest):
        run, add, *others = compiling.compiled(kernel, *rest)
        return compiling.Compiled(
            watched(kernel.__name__, run), watched(kernel.__name__, add), *others
        )

    monkeypatch.setattr(rows, "compiled", compiled)
    monkeypatch.setattr(rows, "locator", lambda *a: watched("locate", compiling.locator(*a)))
    loops = cg._compiled
    monkeypatch.setattr(cg, "_compiled", lambda f, on: watched(f.__name__, loops(f, on)))
    for module, name in [(rows, "_to_single"), (schwarz, "_factorise"), (log_ratios, "_read")]:
        monkeypatch.setattr(module, name, watched(name, getattr(module, name)))
    model, u = pairwise(8).fix(beta=1), dirichlet_rows(1100, [2] * 8)
    js.fit(model, u, solver="cg", precision="float32")
    add = pairs._add

    def add_exported(term, *arguments):
        if is_traced(arguments):  # then the loop that calls it is exported
            return add(term, *arguments)
        return watched(term.__name__, jax.jit(functools.partial(add, term)))(*arguments)

    monkeypatch.setattr(cg, "_MANY_PARTS", 8)
    monkeypatch.setattr(pairs, "_add", add_exported)
    js.fit(model, u, solver="cg", precision="float32", stderr=False, max_steps=2)
    js.fit(js.models.aitchison(8), u, solver="cg", stderr=False)
    js.fit(model, u, solver="lbfgs", max_steps=1)
    js.fit_counts(model, np.rint(1000 * u), method="moments")
    assert {name for name, _ in seen} >= {
        *("locate", "_kernel", "pieces", "times", "local_pieces", "gradient", "kernel"),
        *("hessian_times", "sums", "_features", "_moments", "_times"),
        *("_loop", "_replace_residual", "_read"),
    }


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
@pytest.mark.slow
def test_the_chains_the_rounds_and_the_lassos_lower_for_cuda(monkeypatch):
    seen = set()

    def export(name, function, arguments):
        if (name, function) not in seen:
            seen.add((name, function))
            assert_lowers_for_cuda(function, *arguments)

    for module, name in [(masked, "_solve"), (masked, "_relaxed"), (proximal, "_loop")]:
        monkeypatch.setattr(module, name, watching(lambda f: f, export)(getattr(module, name)))
    for module in (ensemble, wide):
        monkeypatch.setattr(module, "lightly_compiled", watching(module.lightly_compiled, export))
    monkeypatch.setattr(descent, "_compiled", watching(descent._compiled, export))
    for module in (guarded, proximal):
        monkeypatch.setattr(module, "is_host", lambda _: False)
    monkeypatch.setattr(evaluate, "_MOST_FOR_MATRICES", 3)
    monkeypatch.setattr(rows, "_LITTLE_WORK", 0)

    model, u = js.models.dirichlet(4), dirichlet_rows(200, [2] * 4)
    js.sample(model, {"beta": 1}, 10, key=0, method="mcmc", precision="float32")
    fit = js.fit_counts(model, np.rint(100 * u), shrink="auto", precision="float32")
    js.log_likelihood(fit, np.rint(100 * u[:5]))
    js.fit(model, u, solver="lbfgs", stderr=False)
    js.fit_path(pairwise(4), u, n_penalties=2)
    js.fit_network(u, n_penalties=2)
    assert sorted(name for name, _ in seen) == [
        *("_anneal", "_loop", "_loop", "_relaxed", "_solve", "_sweeps", "_walk"),
        *("objective", "relative_change", "run_rounds", "whiten"),
    ]


@pytest.mark.usefixtures("x64")
def test_the_pure_functions_lower_for_cuda():
    def everything(u):
        model, options = pairwise(8), {"weight": js.weights.minimum()}
        params = js.estimate(model, u, **options)
        return js.objective(model, params, u, **options), js.covariance(model, u, **options)

    assert_lowers_for_cuda(jax.jit(everything), jax.ShapeDtypeStruct((10**5, 8), float))


def test_no_float32_product_is_left_to_tf32():
    C = np.abs(np.random.default_rng(0).normal(size=(4, 4)))

    def estimate(u, cap):
        def weight(z):
            return jnp.minimum(jnp.prod(z**2) * (z @ C @ z), cap)

        return js.estimate(pairwise(4), u, weight=weight)["b"].sum()

    shapes = jax.ShapeDtypeStruct((300, 4), np.float32), jax.ShapeDtypeStruct((), np.float32)
    assert_lowers_for_cuda(jax.jit(jax.value_and_grad(estimate, 1)), *shapes)


def test_chunks_follow_the_memory_of_an_accelerator():
    def gpu(gigabytes):
        return SimpleNamespace(
            platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 2**30}
        )

    small, large = (chunk_rows(Cost(5000), 10**8, gpu(size)) for size in (8, 64))
    assert large == 8 * small
    assert 8 * 5000 * small < 2**30
    assert chunk_rows(Cost(5000), 900, gpu(64)) == 1024
