"""Arrays kept in a temporary file, which has no name and so is gone however the process ends."""

import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import IO, TypeVar

import jax
import numpy as np
import pyarrow as pa

from sccsjax.errors import InputError

Tree = TypeVar("Tree")
_ALIGNMENT = 64
"""JAX uses memory that is aligned to this many bytes where it lies."""


class Spill:
    """Each `put` returns a function that reads the thing back. Pages take memory only while its result is in use."""

    def __init__(self) -> None:
        try:
            self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        except OSError as error:
            raise _unusable(error) from None
        weakref.finalize(self, _close, self._file)

    def put_bytes(self, *pieces: bytes | memoryview | pa.Buffer) -> Callable[[], mmap.mmap]:
        with self._lock:
            end = self._file.seek(0, os.SEEK_END)
            offset = end + -end % mmap.ALLOCATIONGRANULARITY  # where the next mapping can start
            self._file.seek(offset)
            try:
                size = sum(map(self._file.write, (*pieces, b"\0")))
                self._file.flush()
            except OSError as error:
                raise _unusable(error) from None
        return lambda: mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_READ, offset=offset)

    def put(self, tree: Tree) -> Callable[[], Tree]:
        """Any nesting of tuples and lists. Whatever is not a sizeable array of numbers stays in memory."""
        leaves, structure = jax.tree.flatten(tree)
        pieces: list[bytes | memoryview] = []
        places, size = {}, 0
        for k, leaf in enumerate(leaves):
            if isinstance(leaf, np.ndarray) and leaf.dtype != object and leaf.size > 1:
                padding = -leaf.nbytes % _ALIGNMENT
                pieces += [np.ascontiguousarray(leaf).data, bytes(padding)]
                places[k] = leaf.shape, leaf.dtype, size
                leaves[k] = None
                size += leaf.nbytes + padding
        mapped = self.put_bytes(*pieces)

        def get() -> Tree:
            content = mapped()
            found = {k: np.ndarray(shape, dtype, content, offset) for k, (shape, dtype, offset) in places.items()}
            return jax.tree.unflatten(structure, [found.get(k, leaf) for k, leaf in enumerate(leaves)])

        return get


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # on a full disk it tries again to write what is left, which nobody will read
        file.close()


def _unusable(error: OSError) -> InputError:
    return InputError(f"the temporary folder is unusable: {error.strerror}. Point TMPDIR at a disk with room.")
