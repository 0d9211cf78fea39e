"""A place for simulated tables, where nothing is replaced."""

from collections.abc import Iterable
from pathlib import Path

from sccsjax.errors import InputError
from sccsjax.io.writing import PathLike, expanded


def folder_for(files: Iterable[str], folder: PathLike) -> Path:
    """It is made if need be, and must have none of these files."""
    place = expanded(folder, "the folder")
    if taken := [file for file in files if (place / file).exists()]:
        raise InputError(f"{place / taken[0]} exists already. Choose an empty folder.")
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}.") from None
    return place
