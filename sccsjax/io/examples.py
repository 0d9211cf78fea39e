"""The published example data sets, read from the source archive of the R package SCCS. None is shipped here."""

import io
import os
import re
import tarfile
from pathlib import Path

import pandas as pd

from sccsjax.errors import InputError, suggestion, warn
from sccsjax.io.formats.compression import unpacked
from sccsjax.io.writing import PathLike, cache_folder, expanded, replacing
from sccsjax.settings import quoted

VERSION = "1.7"
ARCHIVE = f"SCCS_{VERSION}.tar.gz"
VARIABLE = "SCCSJAX_EXAMPLES"
# A mirror moves a version to the second place when a newer one is published.
_PLACES = (f"src/contrib/{ARCHIVE}", f"src/contrib/Archive/SCCS/{ARCHIVE}")
_DATA_SET = re.compile(r"SCCS/data/(\w+)\.txt(?:\.gz|\.bz2|\.xz)?")
_MOST_BYTES = 20_000_000
_TIMEOUT_SECONDS = 30
_BY_HAND = f"download {ARCHIVE} from the CRAN page of the R package SCCS, and give its path as source"


def load_example(name: str, *, source: PathLike | None = None) -> pd.DataFrame:
    """A published data set of the R package SCCS 1.7, read from that package's source archive. R is not needed.

    The data are those of Ghebremichael Weldeselassie, Whitaker and Farrington, under the GPL, version 2 or later.

    Args:
        name: Its name in R, such as `"itpdat"`. R's help page of that name describes it.
        source: The address of a CRAN mirror, the path or address of SCCS_1.7.tar.gz, or the folder that holds it. By
            default the environment variable SCCSJAX_EXAMPLES. A download is kept in the user's cache, and later calls
            need no source. Nothing is downloaded unless an address is given.

    Returns:
        The data set, with the columns that it has in R.

    Raises:
        InputError: There is no such data set, there is neither a source nor an earlier download, or the archive
            can't be fetched, is damaged or is of another version.
    """
    if not isinstance(source, str | os.PathLike | None):
        raise InputError(f"source must be a path or an address, not {type(source).__name__}.")
    data_sets = _data_sets_from(os.fspath(source or os.environ.get(VARIABLE, "")))
    if not isinstance(name, str) or name not in data_sets:
        raise InputError(f"SCCS {VERSION} has no data set {quoted(name)}. {suggestion(name, sorted(data_sets))}")
    try:
        return pd.read_csv(io.BytesIO(unpacked(data_sets[name], name)), sep=r"\s+")
    except Exception as error:  # each kind of compression has its own exceptions for a damaged file
        raise InputError(f"{name} in {ARCHIVE} can't be read: {error}") from None


def _data_sets_from(source: str) -> dict[str, bytes]:
    if source and not source.lower().startswith(("http://", "https://")):
        return _data_sets_at(expanded(source))
    folder = cache_folder()
    if folder and (folder / ARCHIVE).exists():
        try:
            return _data_sets_at(folder / ARCHIVE)
        except InputError:
            if not source:
                raise InputError(f"{folder / ARCHIVE} is damaged. Give a source, to download it again.") from None
    if not source:
        raise InputError(
            f"the example data are not part of sccsjax. Give the address of a CRAN mirror as source, or in the "
            f'environment variable {VARIABLE}; R prints yours with getOption("repos"). Or {_BY_HAND}.'
        )
    content = _download(source)
    data_sets = _data_sets_in(content, f"the file from {source}")
    _keep_in_cache(content, folder)
    return data_sets


def _data_sets_at(path: Path) -> dict[str, bytes]:
    path = path / ARCHIVE if path.is_dir() else path
    try:
        with path.open("rb") as file:
            return _data_sets_in(file.read(_MOST_BYTES), str(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. An address must begin with https://.") from None


def _download(source: str) -> bytes:
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.request import urlopen

    addresses = [source] if source.endswith(".tar.gz") else [f"{source.rstrip('/')}/{place}" for place in _PLACES]
    for address in addresses:
        try:
            with urlopen(address, timeout=_TIMEOUT_SECONDS) as response:
                return response.read(_MOST_BYTES)
        except HTTPError as error:
            error.close()
            problem = f"it answers {error.code}. Check that it is a CRAN mirror"
        except (OSError, HTTPException, ValueError) as error:
            problem = f"{getattr(error, 'reason', error)}. Check the address, and that you are online"
            break
    raise InputError(f"cannot download {ARCHIVE} from {source}: {problem}. Or {_BY_HAND}.")


def _data_sets_in(content: bytes, origin: str) -> dict[str, bytes]:
    """Each data set's file, by name. Nothing is extracted to disk, and links are not followed."""
    try:
        with tarfile.open(fileobj=io.BytesIO(unpacked(content, origin)), mode="r:") as archive:
            regular = (member for member in archive if member.isfile() and not member.issparse())
            files = {member.name: file.read() for member in regular if (file := archive.extractfile(member))}
    except Exception:  # as in load_example
        raise InputError(f"{origin} is damaged, or is not the source archive {ARCHIVE}.") from None
    if f"Version: {VERSION}".encode() not in files.get("SCCS/DESCRIPTION", b"").splitlines():
        raise InputError(f"{origin} is not version {VERSION} of the R package SCCS. It must be {ARCHIVE}.")
    return {found[1]: file for name, file in files.items() if (found := _DATA_SET.fullmatch(name))}


def _keep_in_cache(content: bytes, folder: Path | None) -> None:
    try:
        if folder is None:
            raise InputError("there is no cache folder that only you can write to.")
        with replacing(folder / ARCHIVE) as draft:
            draft.write_bytes(content)
    except InputError as error:
        warn(f"{ARCHIVE} will be downloaded again next time: {error}")
