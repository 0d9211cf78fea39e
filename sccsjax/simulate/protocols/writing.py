"""A worked protocol as a folder of files."""

from importlib import import_module, resources
from pathlib import Path

from sccsjax.errors import InputError
from sccsjax.io.writing import PathLike, expanded, write_csv, write_text
from sccsjax.settings import one_of, whole_number

PROTOCOLS = ("vaccine", "drug", "heat")


def write_protocol(name: str, folder: PathLike, *, seed: int = 1) -> Path:
    """Writes one of the manual's worked protocols: its study file, and raw tables simulated from a known truth.

    Args:
        name: `"vaccine"`, `"drug"` or `"heat"`.
        folder: Where the files go. It is made if need be, and no file in it is replaced.
        seed: A whole number from 0 to below 2**32. The manual's figures are those of seed 1.

    Returns:
        The path of the study file, for `fit_study`.

    Raises:
        InputError: There is no such protocol, or a file exists already or cannot be written.
    """
    one_of(name, PROTOCOLS, "the protocol")
    if (seed := whole_number(seed, 0, "seed")) >= 2**32:
        raise InputError(f"seed must be below 2**32, not {seed}.")
    tables = import_module(f"{__package__}.{name}").tables(seed)
    place = expanded(folder, "the folder")
    if taken := [file for file in (*tables, "study.toml") if (place / file).exists()]:
        raise InputError(f"{place / taken[0]} exists already. Choose an empty folder.")
    try:
        place.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}.") from None
    for file, table in tables.items():
        write_csv(table, place / file)
    write_text(resources.files(__package__).joinpath(f"{name}.toml").read_text("utf-8"), place / "study.toml")
    return place / "study.toml"
