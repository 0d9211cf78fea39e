"""Read a Parquet file, or a folder of them, whole or in batches that all have one schema."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from sccsjax import limits
from sccsjax.io.formats.parquet_columns import common_type, converted
from sccsjax.io.formats.parquet_folders import MAGIC, Part, parts_in, signature, warn_if_logged
from sccsjax.io.formats.parquet_part import WHOLE_ROWS, Column, PartFile
from sccsjax.io.loaded_table import unreadable_field
from sccsjax.io.reading import Reading


def read(path: Path, key: str, reading: Reading) -> pa.Table:
    data = DataSet(path, key)
    cells = data.rows * len(data.schema)
    limits.check(cells, limits.FILE_CELLS, f"cells in {path.name}", "Keep only the study's rows and columns.")
    return pa.concat_tables([*data.batches(WHOLE_ROWS)] or [data.schema.empty_table()])


def rows_in(file: Path) -> int:
    """0 if it is not Parquet, or cannot be read."""
    from pyarrow.parquet import read_metadata  # slow to import

    try:
        return read_metadata(file).num_rows if file.is_file() and signature(file) == MAGIC else 0
    except (OSError, pa.ArrowException):
        return 0


class DataSet:
    """A column that the parts disagree on beyond repair is refused only if it is used."""

    def __init__(self, path: Path, key: str) -> None:
        if path.is_dir():
            parts = parts_in(path)
        else:
            warn_if_logged(path)
            parts = [Part(path, path.name, {})]
        files = [PartFile(part, key) for part in parts]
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
