"""Turn a path or another library's table into a pandas frame that nobody else can change."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sccsjax.errors import InputError, SccsError, SccsWarning, suggestion
from sccsjax.io.loaded import Loaded, unreadable_cell
from sccsjax.io.reading import Reading
from sccsjax.io.writing import expanded

Source = Any  # a path, a pandas frame, or a Polars or Arrow table


def load(source: Source, key: str, reading: Reading) -> Loaded:
    if isinstance(source, Loaded):
        return source
    if isinstance(source, pd.DataFrame):
        return Loaded(_snapshot(source))
    is_path = isinstance(source, str | os.PathLike)
    try:
        return _from_file(expanded(source), key, reading) if is_path else Loaded(from_table(source))
    except (SccsError, SccsWarning, MemoryError):
        raise
    except OSError as error:
        raise InputError(f"{source if is_path else 'the data'} can't be read: {error.strerror or error}.") from error
    except Exception as error:  # each reader has its own exceptions for a damaged file, and few document them
        reason = f"can't be read: {str(error).rstrip('.')[:200]}."
        raise InputError(f"{source} {reason} {_likely_cause(source)}" if is_path else f"the data {reason}") from error


def _likely_cause(path: str | os.PathLike[str]) -> str:
    """For a file that its reader gave up on. The causes that leave a mark have been named before this."""
    if Path(path).suffix.lower() == ".sas7bdat":
        return "If SAS encrypted it with a password, save a copy without one. Otherwise it may be damaged."
    return "It may be damaged, or of another kind than its name says."


def _snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    copies_on_write = int(pd.__version__.split(".")[0]) >= 3
    frame = frame.copy(deep=not copies_on_write)
    # An identifier that was moved into the index is still a column to its owner.
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    frame.index = pd.RangeIndex(len(frame))
    return frame


def from_table(source: Source) -> pd.DataFrame:
    if type(source).__module__.startswith("polars") and hasattr(source, "lazy"):
        source = source.lazy().collect().to_arrow()
    if not hasattr(source, "__arrow_c_stream__"):
        raise InputError(f"the data must be a path or a pandas, Polars or Arrow table, not {type(source).__name__}.")
    table = source if isinstance(source, pa.Table) else pa.table(source)
    frame = pd.DataFrame(dict(enumerate(map(_from_arrow, table.schema, table.columns))), copy=False)
    frame.columns = pd.Index(table.column_names, dtype=object)
    return frame


def _from_arrow(field: pa.Field, column: pa.ChunkedArray) -> Any:
    if cell := unreadable_cell(field):
        return np.full(len(column), cell, object)
    if column.type == pa.string_view():
        column = column.cast(pa.large_string())
    if not pa.types.is_dictionary(column.type):
        return pd.arrays.ArrowExtensionArray(column)
    # Polars has unsigned codes, which older versions of Arrow can't hand to pandas.
    return column.cast(pa.dictionary(pa.int32(), column.type.value_type, column.type.ordered)).to_pandas().array


def _from_file(path: Path, key: str, reading: Reading) -> Loaded:
    from sccsjax.io.formats import compression, delimited, detection, parquet

    if path.is_dir():
        return Loaded(from_table(parquet.read(path, key, reading)), path.name or str(path))
    _check_path(path)
    with path.open("rb") as file:
        head = file.read(delimited.HEAD_BYTES)
        if not head:
            raise InputError(f"{path.name} is empty.")
        if reader := detection.reader_for(path, head):
            table = reader(path, key, reading)
            return table if isinstance(table, Loaded) else Loaded(from_table(table), path.name)
        large = len(head) == delimited.HEAD_BYTES and path.is_file()
        parsed = delimited.read_large(path, head, key, reading.encoding) if large else None
        table, separator = parsed or delimited.read(
            compression.unpacked(head + file.read(), path.name), path.name, key, reading.encoding
        )
    return Loaded(from_table(table), path.name, separator)


def _check_path(path: Path) -> None:
    if not path.exists():
        beside = [other.name for other in path.parent.glob("*")]
        hint = suggestion(path.name, beside) if beside else ""
        raise InputError(f"there is no file {path}. {hint if hint.endswith('?') else 'Check its name and folder.'}")
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(f"{path.name} is a pickle, which can run code when read. Save it as Parquet or CSV.")
