"""A user's file or frame, as clean columns."""

import difflib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from sccsjax.errors import InputError, from_data, suggestion, warn
from sccsjax.io import cells, codes, dates, midnights
from sccsjax.io.identifiers import identifiers
from sccsjax.io.labels import read_labels, warn_of_spellings
from sccsjax.io.numbers import Marks, read_numbers, read_reals
from sccsjax.io.reading import Reading, loose, matches
from sccsjax.io.sources import Source, load
from sccsjax.io.times import Times

Parsed = TypeVar("Parsed")
_SHOWN = 3
_SAMPLE = 100


class Table:
    """Columns by name, each parsed when it is asked for. Arrays may be read-only views of the source.

    `key` is the identifier column, and `noun` is what it identifies, for messages.
    """

    def __init__(self, source: Source, key: str, *, noun: str = "case", reading: Reading = Reading()) -> None:  # noqa: B008
        self._loaded = load(source, key, reading)
        frame, self.name = self._loaded.frame, self._loaded.name
        self.columns = [str(name) for name in frame.columns]
        self.key, self.noun = key, noun
        self._frame = _without_empty_rows(frame, matches(key, self.columns))
        from_1904 = reading.date_format == "excel" and self._loaded.epoch_1904
        self._date_format = "excel1904" if from_1904 else reading.date_format
        self._decimal, self._comma_separated = reading.decimal, self._loaded.separator == ","
        self._ids: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self._frame)

    @property
    def source_rows(self) -> np.ndarray:
        """Where each row is in the source, whose empty rows are not here."""
        return self._frame.index.to_numpy()

    def has(self, name: str) -> bool:
        """Whether there is such a column: exactly, or else ignoring stray spaces and letter case."""
        found = matches(name, self.columns)
        if len(found) > 1:
            names = ", ".join(repr(self.columns[i]) for i in found)
            raise InputError(f"{self.name} has {len(found)} columns named {name!r}: {names}. Rename or remove some.")
        return bool(found)

    def ids(self) -> np.ndarray:
        """The identifiers: int64 if they are plain integers, else str objects."""
        if self._ids is None:
            self._ids = self._parse(self.key, identifiers)
        return self._ids

    def stores_numbers(self, name: str) -> bool:
        """Whether a column's type is numeric, so that it can't have kept leading zeros."""
        return self._parse(name, lambda column: isinstance(column, np.ndarray))

    def stores_dates(self, name: str) -> bool:
        """Whether a column's type is one for dates, as opposed to text."""
        return pd.api.types.infer_dtype(self._column(name)) in ("date", "datetime", "datetime64")

    def is_logical(self, name: str) -> bool:
        """Whether a column has true and false, as opposed to 1 and 0."""
        column = self._column(name)
        return not isinstance(column.dtype, pd.CategoricalDtype) and all(
            str(cell).strip().lower() in ("true", "false") for cell in column.dropna().iloc[:_SAMPLE]
        )

    def numbers(self, name: str) -> np.ndarray:
        """int64 if the column is whole and has no blank, else float64 with NaN for blank."""
        return self._parse(name, lambda column: read_numbers(column, self._marks()))

    def reals(self, name: str) -> np.ndarray:
        """As `numbers`, for estimates, which may be infinite."""
        return self._parse(name, lambda column: read_reals(column, self._marks()))

    def times(self, name: str) -> Times:
        """Weeks or months stay numbers, which suits a study that has all of its times in that unit."""
        unit = self.unit(name)
        times = self._parse(name, lambda column: dates.read_times(column, self._date_format, self._marks(), name))
        midnights.check_timestamps(self._column(name), name)
        if unit and times.dates:
            raise InputError(f"column {name!r} of {self.name} counts {unit}, not days. Convert it to daily dates.")
        if unit:
            warn(f"column {name!r} counts {unit}, not days. Give all other times and all windows in the same unit.")
        return times

    def unit(self, name: str) -> str | None:
        """What a column's numbers count, if its file says that it is not days."""
        return self._loaded.units.get(self.columns[self._position(name)])

    def is_blank(self, name: str) -> bool:
        """Whether the table has rows and a column is blank in them all. A batch answers for the whole table."""
        if len(self) and not _all_blank(self._column(name)):
            return False
        whole = self._of_all_batches(name)
        return len(whole) > 0 and _all_blank(whole)

    def warn_if_blank(self, name: str, consequence: str) -> None:
        if len(self) and self.is_blank(name):
            warn(f"column {name!r} of {self.name} is blank in every row, so {consequence}.")

    def spellings(self, name: str) -> pd.Series:
        """If a column is text that is all numbers: by each distinct text, its number. Otherwise empty."""
        column = self._column(name)
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind not in "OU":
            return pd.Series()
        with suppress(cells.BadCellsError):  # refused with its rows when the column is read
            if len(here := codes.spellings(cells.plain(column), self._marks())) and self._loaded.distinct:
                return codes.spellings(cells.plain(self._of_all_batches(name)), self._marks())
            return here
        return pd.Series()

    def written(self, name: str) -> pd.Series:
        """A column as text."""
        return self._parse(name, codes.as_written).rename(name)

    def levels(self, name: str) -> pd.Series:
        """As `labels`, for a column of codes: two that differ in the file differ here."""
        if clashes := codes.clashes([self.spellings(name)]):
            codes.warn_of_clashes(clashes, f"column {name!r}")
            return self.written(name)
        column, labels = self._column(name), self.labels(name)
        if not pd.api.types.is_numeric_dtype(labels.dtype):
            return labels
        if column.dtype.kind == "f":
            labels = self._parse(name, lambda plain: read_labels(codes.exact(plain), self._marks(), name)).values
        elif labels.hasnans and (labels.abs() >= 2**53).any():  # a blank made them pass through floats
            return column.astype("string").str.strip().mask(labels.isna().to_numpy()).reset_index(drop=True)
        return self._as_in_other_batches(name, labels.rename(name))

    def _as_in_other_batches(self, name: str, numbers: pd.Series) -> pd.Series:
        """A level has to have one name in all batches, though only some may show that the column has text."""
        if self._loaded.distinct and self._column(name).dtype.kind not in "biu":
            with suppress(cells.BadCellsError):  # refused with its rows in the batch that has them
                kind = read_labels(cells.plain(self._of_all_batches(name)), self._marks(), name).values.dtype
                return numbers.astype(kind) if pd.api.types.is_numeric_dtype(kind) else self.written(name)
        return numbers

    def labels(self, name: str) -> pd.Series:
        """A covariate: numbers if all its values are, else text. A categorical column stays so."""
        column = self._column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels = _clean_categories(column)
            levels = _used_levels(labels)
        else:
            labels, levels = self._parse(name, lambda column: read_labels(column, self._marks(), name))
        if levels is not None and loose(name) != loose(self.key):
            warn_of_spellings(levels, f"column {name!r}")
        return labels.rename(name)

    def row_kinds(self, rows: np.ndarray) -> np.ndarray:
        """For some rows, numbers that are equal just where the rows are equal in every column."""
        return pd.factorize(pd.util.hash_pandas_object(self._frame.iloc[rows].astype(str), index=False))[0]

    def fault(self, rows: np.ndarray, columns: Sequence[str], problem: str, advice: str) -> InputError:
        """An error that counts the `rows` (a mask or positions) and shows the first few as the user wrote them."""
        rows = np.asarray(rows)
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        shown = ", ".join(dict.fromkeys(self._describe_row(int(row), columns) for row in rows[:_SHOWN]))
        count = "1 row" if len(rows) == 1 else f"{len(rows):,} rows"
        ending = ", ..." if len(rows) > _SHOWN else "."
        where = from_data(f"{count} of {self.name}: {shown}")
        return InputError(f"{problem} in {where}{ending} {advice}".rstrip())

    def _column(self, name: str) -> pd.Series:
        return self._frame.iloc[:, self._position(name)]

    def _of_all_batches(self, name: str) -> pd.Series:
        """A column's values in the whole table, of which this may be one batch."""
        return self._loaded.distinct(self._position(name)) if self._loaded.distinct else self._column(name)

    def _position(self, name: str) -> int:
        if not self.has(name):
            known = [column for column in self.columns if column.strip()]
            # Letter case would otherwise make a name look far from its misspelling.
            near = difflib.get_close_matches(loose(name), [loose(column) for column in known], n=1)
            hint = suggestion(known[matches(near[0], known)[0]] if near else name, known) if known else ""
            raise InputError(f"{self.name} has no column {name!r}. {from_data(hint)}".rstrip())
        return matches(name, self.columns)[0]

    def _parse(self, name: str, parser: Callable[[cells.Plain], Parsed]) -> Parsed:
        try:
            parsed = parser(cells.plain(self._column(name)))
        except cells.BadCellsError as error:
            raise self.fault(error.rows, [name], f"column {name!r} {error.problem}", error.advice) from None
        if caution := self._loaded.cautions.get(self.columns[self._position(name)]):
            warn(f"column {name!r} of {self.name} {caution}")
        return parsed

    def _marks(self) -> Marks:
        return Marks(self._decimal, self._comma_separated, self._text_columns)

    def _text_columns(self) -> Iterator[pa.ChunkedArray]:
        for name, (_, column) in zip(self.columns, self._frame.items(), strict=True):
            # An identifier such as 12.1 says nothing about decimal marks.
            if column.dtype.kind in "OU" and loose(name) != loose(self.key):
                with suppress(cells.BadCellsError):
                    if isinstance(text := cells.plain(column), pa.ChunkedArray):
                        yield text

    def _describe_row(self, row: int, columns: Sequence[str]) -> str:
        has_key_column = len(matches(self.key, self.columns)) == 1
        has_id = has_key_column and not cells.blanks(self._column(self.key)[row : row + 1])[0]
        who = f"{self.noun} {self._shown_cell(self.key, row)}" if has_id else f"data row {self._frame.index[row] + 1}"
        details = ", ".join(f"{name} {self._shown_cell(name, row)}" for name in columns if name != self.key)
        return f"{who} ({details})" if details else who

    def _shown_cell(self, name: str, row: int) -> str:
        cell = self._column(name).iloc[row]
        text = "" if pd.isna(cell) is True else cells.spelt(cell).strip()
        text = text if len(text) <= 60 else f"{text[:57]}..."
        bare = text.isprintable() and (
            name == self.key or not isinstance(cell, str) or set(text) <= set("0123456789-./")
        )
        return (text or "blank") if bare else repr(text)


def _all_blank(column: pd.Series) -> bool:
    """The first rows nearly always settle it."""
    return bool(cells.blanks(column[:_SAMPLE]).all() and (column.isna().all() or cells.blanks(column).all()))


def _without_empty_rows(frame: pd.DataFrame, first: list[int]) -> pd.DataFrame:
    """Narrow the candidates column by column. The identifier goes first, and nearly always leaves none."""
    rows = None
    for position in dict.fromkeys([*first, *range(frame.shape[1])]):
        column = frame.iloc[:, position]
        rows = np.flatnonzero(cells.blanks(column)) if rows is None else rows[cells.blanks(column.iloc[rows])]
        if not len(rows):
            return frame
    return frame if rows is None else frame.drop(index=rows)


def _used_levels(column: pd.Series) -> pa.Array | None:
    levels = column.cat.categories
    if levels.inferred_type != "string":
        return None
    used = np.bincount(column.cat.codes.to_numpy(np.int64) + 1, minlength=len(levels) + 1)[1:] > 0
    return pa.array(levels[used].tolist(), pa.string())


def _clean_categories(column: pd.Series) -> pd.Series:
    """Trim text levels, merge those that become equal and drop blank ones, keeping their order."""
    levels = column.cat.categories
    if levels.inferred_type != "string":
        return column.reset_index(drop=True)
    words, positions = cells.distinct(pa.array(levels.tolist(), pa.string()))
    places, merged = pd.factorize(words.take(positions).to_pandas())
    places = np.append(places, -1)[column.cat.codes.to_numpy()]
    return pd.Series(pd.Categorical.from_codes(places, merged, ordered=column.cat.ordered))
