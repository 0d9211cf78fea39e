"""Read the study's sheet of a workbook: xlsx with openpyxl, xls with xlrd, and the others with calamine."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccsjax import limits
from sccsjax.errors import InputError
from sccsjax.io.cells import spelt
from sccsjax.io.formats import workbook_parts as parts
from sccsjax.io.formats.compression import ZIP, check_expansion, password_error
from sccsjax.io.formats.extras import require
from sccsjax.io.formats.stored_columns import frame_of, with_unreadable
from sccsjax.io.formats.table_choice import chosen_table
from sccsjax.io.formats.workbook_parts import Faults
from sccsjax.io.loaded_table import LoadedTable
from sccsjax.io.reading import Reading, header_rank

OLE = b"\xd0\xcf\x11\xe0"
_HEAD_ROWS = 100
_DIGITS = 15
_HARMLESS = (
    "(Workbook contains no (stylesheet|default style)|.* extension is not supported|Failed to load a conditional"
    "|Cannot parse header or footer|Print area cannot be set|Defined names for sheet|Unknown type for"
    "|File contains an invalid specification|.* contains invalid dependency"
    "|Cell .* is marked as a date)"  # that cell becomes #VALUE!, and is refused if used
)
_EMPTY_TEXT = (
    "has cells of empty text, which are taken as blank. In an xls file, a formula that was never calculated looks the "
    "same. If another program wrote formulas here, open the file in a spreadsheet and save it again."
)
_IRREGULAR = "has cells that are taken as blank, but in this irregular xls file they could be errors. Save it as xlsx."


class _Book(NamedTuple):
    sheets: Sequence[str]
    rows: Callable[[str], Iterable[Sequence[object]]]
    """From cell A1."""
    faults: Callable[[str], Faults]
    epoch_1904: bool


def read(path: Path, key: str, reading: Reading) -> LoadedTable:
    check_expansion(content := path.read_bytes(), path.name)
    if not content.startswith(ZIP):
        with suppress(_NotOpenedError):
            return _table(_xls(content, path), path.name, key, reading, _EMPTY_TEXT)
        return _table(_calamine(content, path, None), path.name, key, reading, _IRREGULAR)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        if b"encryption-data" in parts.content(archive, "META-INF/manifest.xml"):
            raise password_error(path.name)
        return _table(_calamine(content, path, parts.OpenDocument(archive)), path.name, key, reading)
    if "encrypted-package" in archive.namelist():
        raise password_error(path.name)
    if not (main := parts.main_part(archive)):
        raise InputError(f"{path.name} is a zip archive, but no workbook. If it holds a CSV file, name it .zip.")
    if main.endswith(".bin"):
        return _table(_calamine(content, path, parts.Binary(archive, main)), path.name, key, reading)
    package = parts.OpenXml(archive, main)
    # openpyxl is strict about styles and other parts that hold no data, and finds no sheet in Strict Open XML.
    with suppress(TypeError, AttributeError, IndexError, KeyError, _NotOpenedError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", _HARMLESS, module="openpyxl")
        return _table(_openpyxl(content, path, package), path.name, key, reading)
    return _table(_calamine(content, path, package), path.name, key, reading)


class _NotOpenedError(Exception):
    """The first choice of reader can't open the workbook. calamine forgives more."""


def _openpyxl(content: bytes, path: Path, package: parts.OpenXml) -> _Book:
    """It streams the rows, so a stray cell far from the table costs little."""
    if package.is_strict:
        raise _NotOpenedError
    openpyxl = require("openpyxl", "excel", path)
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    except (ValueError, OSError) as error:
        raise _NotOpenedError from error

    def rows(name: str) -> Iterable[Sequence[object]]:
        book[name].reset_dimensions()  # some programs record a wrong size, which would cut off rows
        return book[name].values

    return _Book([sheet.title for sheet in book.worksheets], rows, package.faults, package.epoch_1904)


def _calamine(content: bytes, path: Path, package: parts.OpenXml | parts.Binary | parts.OpenDocument | None) -> _Book:
    book = require("python_calamine", "excel", path).CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(name: str) -> Iterable[Sequence[object]]:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    if package is None:
        return _Book(book.sheet_names, rows, lambda name: {}, False)
    return _Book(book.sheet_names, rows, package.faults, package.epoch_1904)


def _xls(content: bytes, path: Path) -> _Book:
    if "EncryptedPackage".encode("utf-16-le") in content:  # a newer workbook, wrapped in the old container
        raise password_error(path.name)
    xlrd = require("xlrd", "excel", path)
    try:
        # Its log is about the container, names and styles. It raises an error for anything that affects cells.
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True)
    except xlrd.XLRDError as error:
        if "encrypted" in str(error):
            raise password_error(path.name) from None
        if "find workbook" in str(error):
            raise InputError(f"{path.name} is an Office document, but no workbook.") from None
        raise _NotOpenedError from error
    except (xlrd.compdoc.CompDocError, AssertionError, UnicodeError) as error:
        raise _NotOpenedError from error

    def cell(kind: int, value: float) -> object:
        if kind == xlrd.XL_CELL_DATE:
            with suppress(OverflowError):
                moment = xlrd.xldate_as_datetime(value, book.datemode)
                return moment.time() if 0 <= value < 1 else moment
        if kind == xlrd.XL_CELL_ERROR:
            return parts.error_text(int(value))
        return None if kind == xlrd.XL_CELL_EMPTY else bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value

    def rows(name: str) -> Iterable[Sequence[object]]:
        sheet = book.sheet_by_name(name)
        return (list(map(cell, sheet.row_types(row), sheet.row_values(row))) for row in range(sheet.nrows))

    return _Book(book.sheet_names(), rows, lambda name: {}, bool(book.datemode))


def _table(book: _Book, file: str, key: str, reading: Reading, about_empty_text: str | None = None) -> LoadedTable:
    heads = {}

    def header(name: str) -> list[str]:
        heads[name] = _header(islice(book.rows(name), _HEAD_ROWS), key)
        return heads[name][1]

    sheet = chosen_table(book.sheets, header, file, key, reading.sheet)
    start, names = heads[sheet]
    body = _grid(list(book.rows(sheet)), book.faults(sheet))[start + 1 :]
    names = names + [""] * (body.shape[1] - len(names))
    columns = [_without_rounded_numbers(pd.Series(cells, dtype=object)) for cells in body.T]
    doubtful = [name for name, cells in zip(names, body.T, strict=True) if about_empty_text and (cells == "").any()]
    cautions = dict.fromkeys(doubtful, str(about_empty_text))
    return LoadedTable(frame_of(names, columns), file, cautions=cautions, epoch_1904=book.epoch_1904)


def _header(rows: Iterable[Sequence[object]], key: str) -> tuple[int, list[str]]:
    """Its row and its names, of which an empty sheet has none."""
    heads = [["" if cell is None else spelt(cell) for cell in row] for row in rows]
    if not any(map(any, heads)):
        return 0, []
    start = max(range(len(heads)), key=lambda i: (header_rank(heads[i], key), any(heads[i])))
    return start, heads[start]


def _grid(rows: list[Sequence[object]], faults: Faults) -> np.ndarray:
    height = max(len(rows), max((row + 1 for row, _ in faults), default=0))
    width = max(max(map(len, rows)), max((column + 1 for _, column in faults), default=0))
    limits.check(height * width, limits.FILE_CELLS, "cells in a sheet", "Delete the rows and columns beyond the table.")
    grid = np.full((height, width), None, object)
    for number, row in enumerate(rows):
        grid[number, : len(row)] = row
    for place, fault in faults.items():
        grid[place] = fault
    return grid


def _without_rounded_numbers(column: pd.Series) -> pd.Series:
    """A spreadsheet keeps 15 digits of a number and makes the rest 0, which can turn two identifiers into one."""
    cells = column.to_numpy()
    long = np.array([isinstance(cell, int | float) and abs(cell) >= 10**_DIGITS for cell in cells], bool)
    if not all(re.fullmatch(rf"-?\d{{{_DIGITS}}}0+|.*e.*", spelt(cell)) for cell in cells[long]):
        return column
    problem = f"has numbers that have lost digits, since a spreadsheet keeps {_DIGITS},"
    return with_unreadable(column, long, cells, problem, "Import the column into the spreadsheet again, as text.")
