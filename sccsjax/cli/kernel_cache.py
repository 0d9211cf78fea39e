"""The cache of compiled kernels, which makes the second command faster than the first."""

import glob
import os
import re
from contextlib import suppress
from pathlib import Path

import jax

from sccsjax.io.writing import cache_folder

_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


def keep_compiled() -> None:
    """Turns on JAX's persistent cache."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        if (folder := _folder()) is None:
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_LOGGING_LEVEL" not in os.environ:
        # On loading a cached kernel, XLA mistakes its own tuning flags for missing CPU features and logs pages of
        # false alarms. Real failures are raised as exceptions.
        jax.config.update("jax_logging_level", "CRITICAL")


def mended(warning: str) -> bool:
    """Whether this is JAX's warning about an entry of our cache, which has now been dealt with.

    JAX compiles afresh when an entry is cut short, but never replaces it. It names only the kernel, so all of that
    kernel's entries go. An entry that cannot be written costs only time.
    """
    trouble, folder = _TROUBLE.match(warning), jax.config.values["jax_compilation_cache_dir"]
    if not trouble or not folder or Path(folder) != _folder():
        return False
    if trouble[1] == "reading":
        for entry in Path(folder).glob(f"{glob.escape(trouble[2])}-*"):
            with suppress(OSError):
                entry.unlink()
    return True


def _folder() -> Path | None:
    folder = cache_folder()
    return folder and folder / "kernels"
