"""Reading a Parquet data set or a large text file in batches, and regrouping its rows into ranges of whole cases."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd
import pyarrow as pa

from sccsjax.errors import InputError
from sccsjax.io.formats import parquet
from sccsjax.io.formats.delimited import NotRegularError, read_in_batches
from sccsjax.io.loaded_table import LoadedTable
from sccsjax.io.reading import Reading
from sccsjax.io.sources import Source, from_table, load
from sccsjax.io.spill import Spill
from sccsjax.io.table import Table
from sccsjax.io.writing import PathLike, expanded

BATCH_ROWS = 500_000
LARGE_ROWS = 2_000_000
_ROW_BYTES = 32
"""Of text, roughly."""
_SAMPLED = 500
"""Identifiers from each batch, to place the ranges."""


def is_large(source: Source) -> TypeGuard[PathLike]:
    """Whether it is a folder or a file that is read in batches."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = expanded(source)
    if path.is_dir() or parquet.rows_in(path) > LARGE_ROWS:
        return True
    is_text = path.suffix.lower() in (".csv", ".tsv", ".txt") and path.is_file()
    return is_text and path.stat().st_size > LARGE_ROWS * _ROW_BYTES


_RowReader = Callable[[np.ndarray], pa.Table | pd.DataFrame]
"""From positions in a batch to those rows."""


class _Batch(NamedTuple):
    """Consecutive rows of a table, which stay on disk until they are asked for."""

    ids: Callable[[], np.ndarray]
    rows: _RowReader
    sampled_ids: np.ndarray
    size: int


class _BatchedTable(NamedTuple):
    about: LoadedTable
    """Its name, and what its file says beyond the cells."""
    batches: list[_Batch]


class _Route(NamedTuple):
    """Where the rows of one batch go."""

    order: Callable[[], np.ndarray]
    """The rows, sorted by partition."""
    starts: np.ndarray
    """Where each partition starts in that order, and then where the last one stops."""

    def rows_between(self, first: int, stop: int) -> np.ndarray:
        return self.order()[self.starts[first] : self.starts[stop]]


class Partitions:
    """Some tables about the same cases, cut at the same identifiers. A case's rows all land in one partition."""

    def __init__(self, sources: Sequence[Source], key: str, reading: Reading) -> None:
        spill = Spill()
        self._tables = [_in_batches(source, key, reading, spill) for source in sources]
        cases = self._tables[0]
        if not sum(batch.size for batch in cases.batches):
            raise InputError(f"{cases.about.name} has no rows.")
        all_batches = [batch for table in self._tables for batch in table.batches]
        as_text = any(batch.sampled_ids.dtype == object for batch in all_batches)

        def comparable(ids: np.ndarray) -> np.ndarray:
            return ids.astype(str) if as_text else ids

        wanted = math.ceil(sum(batch.size for batch in all_batches) / BATCH_ROWS)
        sample = np.sort(np.concatenate([comparable(batch.sampled_ids) for batch in cases.batches]))
        # Each range starts at a case of the first table, so none is empty there.
        bounds = np.unique(sample[np.arange(wanted) * len(sample) // wanted])[1:]
        self._count = len(bounds) + 1
        self._values: dict[tuple[int, int], pd.Series] = {}

        def route(batch: _Batch) -> _Route:
            partition = np.searchsorted(bounds, comparable(batch.ids()), "right")
            order = np.argsort(partition, kind="stable").astype(np.int32)
            return _Route(spill.put(order), np.searchsorted(partition[order], np.arange(self._count + 1)))

        self._routes = [list(map(route, table.batches)) for table in self._tables]

    def __iter__(self) -> Iterator[list[LoadedTable]]:
        for k in range(self._count):
            tables = enumerate(self._tables_between(k, k + 1))
            yield [table._replace(distinct=partial(self._distinct, number)) for number, table in tables]

    def _distinct(self, table: int, column: int) -> pd.Series:
        """A column's distinct values in all partitions."""
        if (table, column) not in self._values:
            frames = (self._tables_between(k, k + 1)[table].frame for k in range(self._count))
            found = pd.concat([frame.iloc[:, column].drop_duplicates() for frame in frames], ignore_index=True)
            self._values[table, column] = found.drop_duplicates()
        return self._values[table, column]

    def whole(self) -> list[LoadedTable]:
        return self._tables_between(0, self._count)

    def _tables_between(self, first: int, stop: int) -> list[LoadedTable]:
        tables = []
        for table, routes in zip(self._tables, self._routes, strict=True):
            routed = zip(table.batches, routes, strict=True)
            parts = [batch.rows(route.rows_between(first, stop)) for batch, route in routed]
            frame = from_table(pa.concat_tables(parts)) if isinstance(parts[0], pa.Table) else parts[0]
            tables.append(table.about._replace(frame=frame))
        return tables


def _in_batches(source: Source, key: str, reading: Reading, spill: Spill) -> _BatchedTable:
    """A table that is small, or can't be streamed, is one batch."""

    def batch_of(loaded: LoadedTable, source_rows: _RowReader) -> _Batch:
        table = Table(loaded, key, reading=reading)
        ids = table.ids()
        filled_rows = spill.put(table.source_rows)
        return _Batch(
            ids=spill.put(ids.astype(str) if ids.dtype == object else ids),
            rows=lambda positions: source_rows(filled_rows()[positions]),
            sampled_ids=ids[:: max(BATCH_ROWS // _SAMPLED, 1)].copy(),
            size=len(ids),
        )

    if is_large(source):
        path, batches = expanded(source), []
        try:
            for rows, separator in _streamed(path, key, reading):
                loaded = LoadedTable(from_table(rows), path.name or str(path), separator)
                batches.append(batch_of(loaded, _spilled(rows, spill)))
            if batches:
                return _BatchedTable(loaded._replace(frame=None), batches)
        except NotRegularError:
            pass
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{source} can't be read: {str(error).rstrip('.')[:200]}.") from error
    whole = load(source, key, reading)
    return _BatchedTable(whole, [batch_of(whole, lambda positions: whole.frame.iloc[positions].reset_index(drop=True))])


def _spilled(batch: pa.Table, spill: Spill) -> Callable[[np.ndarray], pa.Table]:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_table(batch.combine_chunks())
    mapped, empty = spill.put_bytes(sink.getvalue()), batch.schema.empty_table()

    def rows(positions: np.ndarray) -> pa.Table:
        if not len(positions):
            return empty
        return pa.ipc.open_stream(pa.py_buffer(mapped())).read_all().take(positions)

    return rows


def _streamed(path: Path, key: str, reading: Reading) -> Iterator[tuple[pa.Table, str | None]]:
    if path.is_dir() or parquet.rows_in(path):
        return ((table, None) for table in parquet.DataSet(path, key).batches(BATCH_ROWS))
    return read_in_batches(path, key, reading.encoding, BATCH_ROWS * _ROW_BYTES)
