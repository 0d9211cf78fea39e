"""A worked protocol as a folder of files."""

from importlib import import_module, resources
from pathlib import Path

from sccsjax.errors import InputError
from sccsjax.io.writing import PathLike, write_csv, write_text
from sccsjax.settings import one_of, whole_number
from sccsjax.simulate.new_folder import folder_for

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
    place = folder_for([*tables, "study.toml"], folder)
    for file, table in tables.items():
        write_csv(table, place / file)
    write_text(resources.files(__package__).joinpath(f"{name}.toml").read_text("utf-8"), place / "study.toml")
    return place / "study.toml"
