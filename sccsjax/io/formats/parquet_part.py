"""One file of a Parquet data set, with what its folders' names and pandas' notes add to it."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from sccsjax.errors import InputError
from sccsjax.io.formats.parquet_columns import TEXT
from sccsjax.io.formats.parquet_folders import ENCRYPTED, Part, signature
from sccsjax.io.pandas_notes import range_indexes
from sccsjax.io.reading import matches

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

Column = tuple[str, int]
"""A name, and how many earlier columns of the file have it too."""
WHOLE_ROWS = 1 << 20


class PartFile:
    """The columns that a file stores, those of its folders' names, and an index that pandas has only described."""

    def __init__(self, part: Part, key: str) -> None:
        self.part = part
        with self._opened() as file:
            schema, self.rows = file.schema_arrow, file.metadata.num_rows
        self._stored = _numbered(schema.names)
        self.types: dict[Column, pa.DataType] = dict(zip(self._stored, schema.types, strict=True))
        self.faults: dict[Column, tuple[str, str]] = {}
        self._ranges: dict[str, range] = {}
        self._periods: set[Column] = set()
        with suppress(ValueError, KeyError, TypeError, AttributeError):  # other writers imitate pandas' notes
            self._interpret_pandas(schema, key)
        for name in part.partition:
            self.types.setdefault((name, 0), TEXT)  # Polars stores it in the file too, with its type

    def batches(self, columns: list[Column], rows: int) -> Iterator[tuple[int, dict[Column, pa.ChunkedArray]]]:
        """Each with its number of rows."""
        first = 0
        # To select by name is safe only where the name does not repeat.
        is_single = len(columns) == 1 and columns[0] in self._stored and (columns[0][0], 1) not in self._stored
        with self._opened() as file:
            for batch in file.iter_batches(rows, columns=[columns[0][0]] if is_single else None):
                found = dict(zip(_numbered(batch.schema.names), batch.columns, strict=True))
                place = slice(first, first + batch.num_rows)
                first = place.stop
                arrays = {column: self._array(column, found.get(column), place) for column in columns}
                yield batch.num_rows, {column: pa.chunked_array([array]) for column, array in arrays.items()}

    def values(self, column: Column) -> Iterator[pa.ChunkedArray]:
        return (found[column] for _, found in self.batches([column], WHOLE_ROWS))

    def _array(self, column: Column, stored: pa.Array | None, rows: slice) -> pa.Array:
        if stored is not None and column in self._periods:
            return getattr(stored, "storage", stored).cast(pa.int32()).cast(pa.date32())
        if stored is not None:
            return stored
        if (index := self._ranges.get(column[0])) is not None:
            return pa.array(index.start + index.step * np.arange(rows.start, rows.stop))
        return pa.repeat(pa.scalar(self.part.partition[column[0]], TEXT), rows.stop - rows.start)

    def _interpret_pandas(self, schema: pa.Schema, key: str) -> None:
        about = json.loads((schema.metadata or {}).get(b"pandas", "{}"))
        for index in about.get("index_columns", []):
            if isinstance(index, str):
                is_unnamed = index.startswith(("__index_level_", "__null_dask_index__"))
                if is_unnamed and not matches(key, [index]):  # row numbers, which would make all rows differ
                    self.types.pop((index, 0), None)
        for name, numbers in range_indexes(schema).items():
            if len(numbers) == self.rows:
                self.types[name, 0], self._ranges[name] = pa.int64(), numbers
            elif name not in self.part.partition:
                self.types[name, 0] = pa.int64()
                problem = f"was a pandas index, which {self.part.name} does not store, and is lost"
                self.faults[name, 0] = problem, "Call reset_index() before writing the files."
        for described in about.get("columns", []):
            kind, column = str(described.get("numpy_type")), (described.get("field_name"), 0)
            if kind == "period[D]" and column in self.types:
                self.types[column] = pa.date32()
                self._periods.add(column)
            elif kind.startswith("period[") and column in self.types:
                self.faults[column] = f"has pandas' {kind}, not days,", "Convert it to dates or to text."

    @contextmanager
    def _opened(self) -> Iterator["ParquetFile"]:
        from pyarrow.parquet import ParquetFile  # slow to import

        if signature(self.part.path) == ENCRYPTED:
            raise InputError(f"{self.part.name} is encrypted. Read it with its key, and pass that table.")
        try:
            # Spark's old timestamps would overflow as nanoseconds, where 9999-12-31 stands for "not yet".
            with (
                pa.OSFile(str(self.part.path)) as source,
                ParquetFile(source, coerce_int96_timestamp_unit="us") as file,
            ):
                yield file
        except (OSError, pa.ArrowInvalid) as error:
            raise InputError(
                f"{self.part.path} can't be read: {str(error).strip().rstrip('.')[:200]}. "
                "It may be damaged, or of another kind than its name says."
            ) from error


def _numbered(names: list[str]) -> list[Column]:
    seen: Counter[str] = Counter()
    columns = []
    for name in names:
        columns.append((name, seen[name]))
        seen[name] += 1
    return columns
