import gc
import os
import sys
import tempfile
from pathlib import Path

import jax
import pytest

QUICK_TO_COMPILE = (
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 "
    "--xla_llvm_disable_expensive_passes=true --xla_cpu_parallel_codegen_split_count=1"
)


def pytest_configure(config):
    """Most of the time goes on compiling, so workers and subprocesses share what they compile."""
    if not hasattr(config, "workerinput"):
        cache = tempfile.TemporaryDirectory(prefix="jaxscore-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(cache.cleanup)
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", cache.name)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores
    if jax.__version_info__[:2] == (0, 10):  # XLA aborts on a flag that it no longer knows
        os.environ.setdefault("XLA_FLAGS", QUICK_TO_COMPILE)
    gc.set_threshold(100_000)  # tracing makes many objects, and the default scans them too often
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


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
