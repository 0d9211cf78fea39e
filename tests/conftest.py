"""Settings for the whole suite: strict broadcasting, and caches that stay out of the user's home."""

import os

import jax
import pytest
from hypothesis import settings

jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """One folder for each run, shared by its parallel workers, which then compile each kernel once between them.

    CI names a new folder in SCCSJAX_TEST_KERNELS, so that its runs share their kernels too.
    """
    base, parallel = tmp_path_factory.getbasetemp(), "PYTEST_XDIST_WORKER" in os.environ
    folder = (base.parent if parallel else base) / "cache"
    folder.mkdir(exist_ok=True)
    if parallel:
        jax.config.update("jax_compilation_cache_dir", os.environ.get("SCCSJAX_TEST_KERNELS", str(folder / "kernels")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder))
        yield


def pytest_configure(config):
    # A worker may read an entry that another is still writing. JAX then warns, and compiles it.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache entry")


@pytest.fixture(scope="session")
def kernel_environment(_private_cache):
    """For other processes, so that they too compile each kernel once."""
    folder = jax.config.values["jax_compilation_cache_dir"] or os.path.join(os.environ["XDG_CACHE_HOME"], "kernels")
    settings = {
        "COMPILATION_CACHE_DIR": folder,
        "PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "LOGGING_LEVEL": "CRITICAL",
    }
    return {f"JAX_{name}": value for name, value in settings.items()}


@pytest.fixture(scope="session")
def postgres():
    """A server that starts when it is first asked for, and whose password is in the environment."""
    from tests.omop_sources import running_postgres

    with running_postgres() as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SCCSJAX_OMOP_PASSWORD", server.password)
        yield server
