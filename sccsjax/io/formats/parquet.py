"""Read a Parquet file, or a folder of them, whole or in batches that all have one schema."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from sccsjax import limits
from sccsjax.errors import InputError
from sccsjax.io.formats.parquet_columns import TEXT, common_type, converted
from sccsjax.io.formats.parquet_folders import ENCRYPTED, MAGIC, Part, parts_in, signature, warn_if_logged
from sccsjax.io.loaded import unreadable_field
from sccsjax.io.reading import Reading, matches

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

Column = tuple[str, int]
"""A name, and how many earlier columns of the file have it too."""
_WHOLE_ROWS = 1 << 20


def read(path: Path, key: str, reading: Reading) -> pa.Table:
    data = DataSet(path, key)
    cells = data.rows * len(data.schema)
    limits.check(cells, limits.FILE_CELLS, f"cells in {path.name}", "Keep only the study's rows and columns.")
    return pa.concat_tables([*data.batches(_WHOLE_ROWS)] or [data.schema.empty_table()])


def rows_in(file: Path) -> int:
    """0 if it is not Parquet, or cannot be read."""
    from pyarrow.parquet import read_metadata

    try:
        return read_metadata(file).num_rows if file.is_file() and signature(file) == MAGIC else 0
    except (OSError, pa.ArrowException):
        return 0


class DataSet:
    """A column that the parts disagree on beyond repair is refused only if it is used."""

    def __init__(self, path: Path, key: str) -> None:
        if not path.is_dir():
            warn_if_logged(path)
        files = [_File(part, key) for part in (parts_in(path) if path.is_dir() else [Part(path, path.name, {})])]
        self._files = [file for file in files if file.rows] or files[:1]
        self.rows = sum(file.rows for file in files)
        self._columns = list(dict.fromkeys(column for file in self._files for column in file.types))
        self._faults: dict[Column, str] = {}
        self.schema = pa.schema(map(self._field, self._columns))

    def batches(self, rows: int) -> Iterator[pa.Table]:
        """Each has at least that many rows, but for the last."""
        waiting: list[pa.Table] = []
        count = 0
        usable = [column for column in self._columns if column not in self._faults]
        for file in self._files:
            for size, found in file.batches(usable, rows):
                arrays = [
                    converted(found[column], field.type) if column in found else pa.nulls(size, field.type)
                    for column, field in zip(self._columns, self.schema, strict=True)
                ]
                waiting.append(pa.Table.from_arrays(arrays, schema=self.schema))
                count += size
                if count >= rows:
                    yield pa.concat_tables(waiting)
                    waiting, count = [], 0
        if waiting:
            yield pa.concat_tables(waiting)

    def _field(self, column: Column) -> pa.Field:
        try:
            return pa.field(column[0], self._type(column))
        except _UnusableError as error:
            self._faults[column] = error.args[0]
            return unreadable_field(column[0], *error.args)

    def _type(self, column: Column) -> pa.DataType:
        for file in self._files:
            if column in file.faults:
                raise _UnusableError(*file.faults[column])
            if column not in file.types:
                problem = f"is not in {file.part.name}. The files differ in their columns, so it can't be read"
                raise _UnusableError(problem, "Write all the files with the same columns.")
        if len(kinds := {file.types[column] for file in self._files}) == 1:
            return common_type(kinds)
        # A part in which a column is blank has whatever type its writer guessed.
        filled = [file for file in self._files if any(part.null_count < len(part) for part in file.values(column))]
        kind = common_type({file.types[column] for file in filled})
        for file in filled:
            try:
                for values in file.values(column) if file.types[column] != kind else ():
                    converted(values, kind)
            except pa.ArrowException:
                others = ", ".join(sorted(map(str, kinds - {file.types[column]})))
                problem = f"is {file.types[column]} in {file.part.name} but {others} in other files, and can't be read"
                raise _UnusableError(problem, "Write all the files with the same types.") from None
        return kind


class _UnusableError(Exception):
    """With the problem of a column, and advice."""


class _File:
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
        return (found[column] for _, found in self.batches([column], _WHOLE_ROWS))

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
            elif index.get("name") is not None and (column := (str(index["name"]), 0)) not in self.types:
                numbers = range(index["start"], index["stop"], index["step"])
                if len(numbers) == self.rows:
                    self.types[column], self._ranges[column[0]] = pa.int64(), numbers
                elif column[0] not in self.part.partition:
                    self.types[column] = pa.int64()
                    problem = f"was a pandas index, which {self.part.name} does not store, and is lost"
                    self.faults[column] = problem, "Call reset_index() before writing the files."
        for described in about.get("columns", []):
            kind, column = str(described.get("numpy_type")), (described.get("field_name"), 0)
            if kind == "period[D]" and column in self.types:
                self.types[column] = pa.date32()
                self._periods.add(column)
            elif kind.startswith("period[") and column in self.types:
                self.faults[column] = f"has pandas' {kind}, not days,", "Convert it to dates or to text."

    @contextmanager
    def _opened(self) -> Iterator["ParquetFile"]:
        from pyarrow.parquet import ParquetFile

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
