"""Checks on a file to write, made before the work whose result it is to hold."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from sccsjax.errors import InputError
from sccsjax.io.writing import PathLike, replacing
from sccsjax.settings import quoted


def check_output(path: PathLike, suffixes: Sequence[str]) -> None:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"the file to write must be a path, not {quoted(path)}.")
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"cannot write {str(path)!r}: its name must end in {' or '.join(suffixes)}.")
    check_writable(path)


def check_writable(path: PathLike) -> None:
    """Only writing shows whether a folder can be written to. The draft is dropped, so a file in place stays."""
    try:
        with replacing(path) as draft:
            draft.touch()
            raise _Writable
    except _Writable:
        pass


def refuse_data(path: PathLike, identifier: str) -> None:
    """A fit does not know which file its frame came from, so the data are told by their column of identifiers."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.suffix.lower() == ".csv" and os.path.isfile(target) and os.access(target, os.R_OK):
        with target.open("rb") as file:
            header = file.readline(1 << 20).replace(b"\0", b"").decode(errors="ignore").casefold()
        name = rf"(?<!\w){re.escape(identifier.strip().casefold())}(?!\w)"
        if re.search(name, header) and not header.startswith("effect,label,"):
            raise InputError(
                f"{path} has the column {identifier!r}, so it may be the study's data, and is never overwritten. "
                "Choose another name."
            )


class _Writable(Exception):
    pass
