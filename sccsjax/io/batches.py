"""Reading a Parquet data set or a large text file in batches, and regrouping its rows into ranges of whole cases."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sccsjax.errors import InputError
from sccsjax.io.formats import parquet
from sccsjax.io.loaded import Loaded
from sccsjax.io.reading import Reading
from sccsjax.io.sources import Source, from_table, load
from sccsjax.io.spill import Spill
from sccsjax.io.table import Table
from sccsjax.io.writing import expanded

BATCH_ROWS = 500_000
LARGE_ROWS = 2_000_000
_ROW_BYTES = 32
"""Of text, roughly."""
_SAMPLED = 500
"""Identifiers from each batch, to place the ranges."""


class NotRegularError(Exception):
    """A text file turned out to need the careful reader, which takes it whole."""


def is_large(source: Source) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    path = expanded(source)
    if path.is_dir() or parquet.rows_in(path) > LARGE_ROWS:
        return True
    return (
        path.suffix.lower() in (".csv", ".tsv", ".txt")
        and path.is_file()
        and path.stat().st_size > LARGE_ROWS * _ROW_BYTES
    )


class _Piece(NamedTuple):
    """A batch of rows, with their identifiers."""

    ids: Callable[[], np.ndarray]
    rows: Callable[[np.ndarray], Any]
    sample: np.ndarray
    size: int


class Partitions:
    """Some tables about the same cases, cut at the same identifiers. A case's rows all land in one partition."""

    def __init__(self, sources: Sequence[Source], key: str, reading: Reading) -> None:
        spill = Spill()
        self._tables = [_pieces(source, key, reading, spill) for source in sources]
        everything = [piece for _, pieces in self._tables for piece in pieces]
        if not sum(piece.size for piece in self._tables[0][1]):
            raise InputError(f"{self._tables[0][0].name} has no rows.")
        as_text = any(piece.sample.dtype == object for piece in everything)

        def comparable(ids: np.ndarray) -> np.ndarray:
            return ids.astype(str) if as_text else ids

        count, cases = -(-sum(piece.size for piece in everything) // BATCH_ROWS), self._tables[0][1]
        sample = np.sort(np.concatenate([comparable(piece.sample) for piece in cases]))
        # Each range starts at a case of the first table, so none is empty there.
        bounds = np.unique(sample[np.arange(count) * len(sample) // count])[1:]
        self._count = len(bounds) + 1
        self._values: dict[tuple[int, int], pd.Series] = {}

        def routed(piece: _Piece) -> tuple[Callable[[], np.ndarray], np.ndarray]:
            part = np.searchsorted(bounds, comparable(piece.ids()), "right")
            order = np.argsort(part, kind="stable").astype(np.int32)
            return spill.put(order), np.searchsorted(part[order], np.arange(self._count + 1))

        self._routes = [list(map(routed, pieces)) for _, pieces in self._tables]

    def __iter__(self) -> Iterator[list[Loaded]]:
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

    def whole(self) -> list[Loaded]:
        return self._tables_between(0, self._count)

    def _tables_between(self, first: int, stop: int) -> list[Loaded]:
        tables = []
        for (about, pieces), routes in zip(self._tables, self._routes, strict=True):
            parts = [
                piece.rows(order()[at[first] : at[stop]]) for piece, (order, at) in zip(pieces, routes, strict=True)
            ]
            frame = from_table(pa.concat_tables(parts)) if isinstance(parts[0], pa.Table) else parts[0]
            tables.append(about._replace(frame=frame))
        return tables


def _pieces(source: Source, key: str, reading: Reading, spill: Spill) -> tuple[Loaded, list[_Piece]]:
    """What to call the table, and its batches."""

    def piece(loaded: Loaded, rows: Callable[[np.ndarray], Any]) -> _Piece:
        table = Table(loaded, key, reading=reading)
        ids, filled = table.ids(), spill.put(table.source_rows)
        sample = ids[:: max(BATCH_ROWS // _SAMPLED, 1)].copy()
        return _Piece(
            spill.put(ids.astype(str) if ids.dtype == object else ids),
            lambda which: rows(filled()[which]),
            sample,
            len(ids),
        )

    if is_large(source):
        path, pieces = expanded(source), []
        try:
            for batch, separator in _batches(path, key, reading):
                loaded = Loaded(from_table(batch), path.name or str(path), separator)
                pieces.append(piece(loaded, _spilled(batch, spill)))
            if pieces:
                return loaded._replace(frame=None), pieces
        except NotRegularError:
            pass
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{source} can't be read: {str(error).rstrip('.')[:200]}.") from error
    whole = load(source, key, reading)
    return whole, [piece(whole, lambda which: whole.frame.iloc[which].reset_index(drop=True))]


def _spilled(batch: pa.Table, spill: Spill) -> Callable[[np.ndarray], pa.Table]:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_table(batch.combine_chunks())
    mapped, empty = spill.put_bytes(sink.getvalue()), batch.schema.empty_table()
    return lambda which: pa.ipc.open_stream(pa.py_buffer(mapped())).read_all().take(which) if len(which) else empty


def _batches(path: Path, key: str, reading: Reading) -> Iterator[tuple[pa.Table, str | None]]:
    if path.is_dir() or parquet.rows_in(path):
        return ((table, None) for table in parquet.DataSet(path, key).batches(BATCH_ROWS))
    from sccsjax.io.formats.delimited import read_in_batches

    return read_in_batches(path, key, reading.encoding, BATCH_ROWS * _ROW_BYTES, NotRegularError)
