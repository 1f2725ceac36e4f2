"""The compiled code that a command keeps between runs."""

import os
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest

from jaxscore._cli import process
from tests.helpers import ROOT, dirichlet_rows

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache")

MODEL = """
import jax.numpy as jnp, jaxscore as js
model = js.Model(lambda params, z: {} * params["a"] @ jnp.log(z), {{"a": jnp.ones(3)}}, dim=3)
"""


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """Of a user who has no settings, and an empty cache folder."""
    own = {name: value for name, value in os.environ.items() if "_CACHE" not in name}
    own |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
    monkeypatch.setattr(os, "environ", own)
    monkeypatch.setattr(process, "gc", Mock())
    return own


@pytest.mark.slow
def test_a_second_run_compiles_nothing_and_never_runs_stale_or_damaged_code(tmp_path, environment):
    def estimates(factor, *flags):
        (tmp_path / "own.py").write_text(MODEL.format(factor))
        words = ["fit", "u.csv", "--model", "own.py", "--weight", "minimum", "--export", "a.csv"]
        command = [sys.executable, "-B", "-m", "jaxscore", *words, *flags]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        assert "warning" not in done.stderr
        return np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)["estimate"]

    def entries():
        return {path: path.read_bytes() for path in tmp_path.glob("cache/jaxscore/*/*-cache")}

    u = dirichlet_rows(200, [2, 3, 4])
    np.savetxt(tmp_path / "u.csv", u, delimiter=",", header="x,y,z", comments="")
    first, kept = estimates(1.0), entries()
    assert kept
    np.testing.assert_array_equal(estimates(1.0), first)
    assert entries() == kept
    np.testing.assert_allclose(estimates(2.0), first / 2)
    for path in kept:
        path.write_bytes(b"cut short")
    np.testing.assert_array_equal(estimates(1.0), first)
    assert b"cut short" not in entries().values()


def test_no_cache_makes_no_folder_and_turns_off_that_of_jax(tmp_path, environment):
    with process.owned(keeps_code=False):
        assert environment["JAX_ENABLE_COMPILATION_CACHE"] == "false"
    assert not (tmp_path / "cache").exists()


def test_a_folder_of_the_users_own_is_left_to_them(tmp_path, environment):
    environment["JAX_COMPILATION_CACHE_DIR"] = "own"
    with process.owned(keeps_code=True):
        assert environment["JAX_COMPILATION_CACHE_DIR"] == "own"
    assert not (tmp_path / "cache").exists()


def test_a_cache_folder_that_cannot_be_made_is_done_without(tmp_path, environment):
    (tmp_path / "cache").write_text("a file")
    with process.owned(keeps_code=True):
        assert "JAX_COMPILATION_CACHE_DIR" not in environment


def test_the_oldest_entries_go_when_the_folder_is_full(tmp_path, environment, monkeypatch):
    monkeypatch.setattr(process, "_MOST_BYTES", 25)
    with process.owned(keeps_code=True):
        (folder,) = tmp_path.glob("cache/jaxscore/*")
        for day in range(4):
            (folder / f"{day}-cache").write_bytes(bytes(10))
            os.utime(folder / f"{day}-cache", (day * 86400,) * 2)
        os.utime(folder, (0, 0))  # all of that may have happened within one tick of the clock
    assert sorted(os.listdir(folder)) == ["2-cache", "3-cache"]
