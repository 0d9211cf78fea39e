"""Turn a path or another library's table into a pandas frame that nobody else can change."""

import os
from pathlib import Path
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from sccsjax.errors import InputError, SccsError, SccsWarning, from_data, suggestion
from sccsjax.io.loaded_table import LoadedTable, unreadable_cell, unreadable_field
from sccsjax.io.pandas_notes import range_indexes
from sccsjax.io.reading import Reading
from sccsjax.io.writing import PathLike, expanded


class ArrowStream(Protocol):
    """A table of Arrow's, of Polars' or of any library that exports one."""

    def __arrow_c_stream__(self) -> object: ...


class LazyFrame(Protocol):
    """A query of Polars'."""

    def lazy(self) -> object: ...


Source: TypeAlias = PathLike | pd.DataFrame | ArrowStream | LazyFrame | LoadedTable


def is_table(source: object) -> bool:
    """Whether it is a table in memory, of any library's. A single column is not."""
    kind = type(source)
    exports_rows = hasattr(kind, "__arrow_c_stream__") and kind.__name__ not in ("Series", "ChunkedArray")
    return isinstance(source, pd.DataFrame) or exports_rows or hasattr(kind, "lazy")


def load(source: Source, key: str, reading: Reading) -> LoadedTable:
    if isinstance(source, LoadedTable):
        return source
    if isinstance(source, pd.DataFrame):
        return LoadedTable(_snapshot(source))
    path = source if isinstance(source, str | os.PathLike) else None
    try:
        return LoadedTable(from_table(source)) if path is None else _from_file(expanded(path), key, reading)
    except (SccsError, SccsWarning, MemoryError):
        raise
    except OSError as error:
        raise InputError(f"{'the data' if path is None else path} can't be read: {error.strerror or error}.") from error
    except Exception as error:  # each reader has its own exceptions for a damaged file, and few document them
        reason = f"can't be read: {from_data(str(error).rstrip('.')[:200])}."
        raise InputError(f"the data {reason}" if path is None else f"{path} {reason} {_likely_cause(path)}") from error


def _likely_cause(path: PathLike) -> str:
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


def from_table(source: object) -> pd.DataFrame:
    if type(source).__module__.startswith("polars") and hasattr(source, "lazy"):
        source = source.lazy().collect().to_arrow()
    if not hasattr(source, "__arrow_c_stream__"):
        raise InputError(f"the data must be a path or a pandas, Polars or Arrow table, not {type(source).__name__}.")
    table = source if isinstance(source, pa.Table) else pa.table(source)
    for name, numbers in range_indexes(table.schema).items():
        if len(numbers) == len(table):
            table = table.append_column(name, pa.array(np.arange(numbers.start, numbers.stop, numbers.step)))
        else:
            problem = "was a pandas index, which the table does not store, and is lost"
            lost = unreadable_field(name, problem, "Call reset_index() before making the table.")
            table = table.append_column(lost, pa.nulls(len(table)))
    frame = pd.DataFrame(dict(enumerate(map(_from_arrow, table.schema, table.columns))), copy=False)
    frame.columns = pd.Index(table.column_names, dtype=object)
    return frame


def _from_arrow(field: pa.Field, column: pa.ChunkedArray) -> np.ndarray | pd.api.extensions.ExtensionArray:
    if cell := unreadable_cell(field):
        return np.full(len(column), cell, object)
    if column.type == pa.string_view():
        column = column.cast(pa.large_string())
    if not pa.types.is_dictionary(column.type):
        return pd.arrays.ArrowExtensionArray(column)
    # Polars has unsigned codes, which older versions of Arrow can't hand to pandas.
    return column.cast(pa.dictionary(pa.int32(), column.type.value_type, column.type.ordered)).to_pandas().array


def _from_file(path: Path, key: str, reading: Reading) -> LoadedTable:
    # The readers take a while to import, and a frame needs none of them.
    from sccsjax.io.formats import compression, delimited, detection, parquet

    if path.is_dir():
        return LoadedTable(from_table(parquet.read(path, key, reading)), path.name or str(path))
    _check_path(path)
    with path.open("rb") as file:
        head = file.read(delimited.HEAD_BYTES)
        if not head:
            raise InputError(f"{path.name} is empty.")
        if reader := detection.reader_for(path, head):
            table = reader(path, key, reading)
            return table if isinstance(table, LoadedTable) else LoadedTable(from_table(table), path.name)
        is_long = len(head) == delimited.HEAD_BYTES and path.is_file()
        parsed = delimited.read_large(path, head, key, reading.encoding) if is_long else None
        if parsed is None:
            content = compression.unpacked(head + file.read(), path.name)
            parsed = delimited.read(content, path.name, key, reading.encoding)
    table, separator = parsed
    return LoadedTable(from_table(table), path.name, separator)


def _check_path(path: Path) -> None:
    if not path.exists():
        beside = [other.name for other in path.parent.glob("*")]
        hint = suggestion(path.name, beside) if beside else ""
        raise InputError(f"there is no file {path}. {hint if hint.endswith('?') else 'Check its name and folder.'}")
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(f"{path.name} is a pickle, which can run code when read. Save it as Parquet or CSV.")
