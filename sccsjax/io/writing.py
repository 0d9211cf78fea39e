"""Writing files: whole or not at all, never over an input, and with users' text kept as text."""

import os
import secrets
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from sccsjax.errors import InputError

PathLike = str | os.PathLike[str]


def expanded(path: PathLike, what: str = "the file") -> Path:
    """With `~` as the home folder. A name such as `~draft.csv`, which is no user's, stays as it is."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{what} must be a path, not {type(path).__name__}.")
    if "\0" in str(path):
        raise InputError(f"{what} must be a path, not {path!r}.")
    return Path(os.path.expanduser(path))


@contextmanager
def replacing(path: PathLike, *, overwrite: bool = True) -> Iterator[Path]:
    """Yields a temporary path, which becomes `path` only if the block ends well."""
    target = Path(os.path.realpath(expanded(path, "the file to write")))
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"cannot write {path}: it is a folder or a device. Name a file.")
    draft = target.parent / f".{target.name[:40]}.{secrets.token_hex(4)}.part"
    with _unwinding_if_terminated():
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if not overwrite:
                target.touch(exist_ok=False)  # claims the name, or fails, in one step
            draft.replace(target)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror or error}.") from None
        finally:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def _unwinding_if_terminated() -> Iterator[None]:
    """A scheduler's SIGTERM would end Python without running `finally`. A program's own handler is left alone."""
    ours = threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def cache_folder() -> Path | None:
    """A folder that only this user can write to, since it holds code that will run. None if there can be none."""
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = expanded(home) / "sccsjax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        shared = hasattr(os, "getuid") and (folder.stat().st_uid != os.getuid() or folder.stat().st_mode & 0o022)
    except (OSError, RuntimeError):
        return None
    return None if shared else folder


def write_text(text: str, path: PathLike) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def refuse_inputs(output: PathLike, inputs: Iterable[PathLike | None]) -> None:
    target = os.path.expanduser(output)
    sources = [os.path.expanduser(str(path)) for path in inputs if path]
    for source in sources:
        if os.path.exists(target) and os.path.exists(source) and os.path.samefile(target, source):
            raise InputError(f"{output} is one of the study's inputs, and is never overwritten. Choose another name.")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    table = table.rename(columns=_as_text)
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        table[name] = table[name].astype("category").map(_as_text)
    with replacing(path) as draft:
        table.to_csv(draft, index=False)


def _as_text(cell: object) -> object:
    risky = isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if risky else cell
