"""Read the files of other programs, each through its established reader."""

import importlib
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sccsjax import limits
from sccsjax.data import parquet
from sccsjax.data.cells import spelt
from sccsjax.data.packed import ZIP, check_expansion
from sccsjax.data.reading import Reading, header_rank, matches
from sccsjax.errors import InputError, suggestion

Reader = Callable[[Path, str, Reading], pd.DataFrame | pa.Table]


def _require(module: str, extra: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.replace("_", "-")
        raise InputError(
            f"reading {path.name} needs the package {package}. Install it with: pip install {package} "
            f'(or, in a checkout of sccsjax: pip install ".[{extra}]").'
        ) from None


def _content(path: Path) -> io.BytesIO:
    """Of a file that may be compressed inside, as workbooks and R files are."""
    check_expansion(content := path.read_bytes(), path.name)
    return io.BytesIO(content)


def _feather(path: Path, key: str, reading: Reading) -> pa.Table:
    with pa.OSFile(str(path)) as file:
        return pa.ipc.open_file(file).read_all()


def _readstat(function: str, extra: str) -> Reader:
    def read(path: Path, key: str, reading: Reading) -> pd.DataFrame:
        options = {"encoding": reading.encoding} if reading.encoding else {}
        return getattr(_require("pyreadstat", extra, path), function)(str(path), **options)[0]

    return read


def _xlsx(path: Path, key: str, reading: Reading) -> pd.DataFrame:
    # calamine is faster, but it would turn a cell such as #DIV/0! into a blank.
    openpyxl = _require("openpyxl", "excel", path)
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(_content(path), read_only=True, data_only=True)

        def rows(name: str) -> list[Sequence[Any]]:
            book[name].reset_dimensions()  # some programs record a wrong size, which would cut off rows
            return list(book[name].values)

        return _from_sheets([sheet.title for sheet in book.worksheets], rows, path, key, reading)


def _other_workbook(path: Path, key: str, reading: Reading) -> pd.DataFrame:
    calamine = _require("python_calamine", "excel", path)
    book = calamine.CalamineWorkbook.from_filelike(_content(path))
    return _from_sheets(book.sheet_names, lambda name: book.get_sheet_by_name(name).to_python(), path, key, reading)


def _from_sheets(
    names: list[str], rows: Callable[[str], list[Sequence[Any]]], path: Path, key: str, reading: Reading
) -> pd.DataFrame:
    frames = {name: _from_rows(rows(name), key) for name in _wanted(names, path, reading)}
    return _only({name: frame for name, frame in frames.items() if len(frame.columns)}, path, key)


def _from_rows(rows: list[Sequence[Any]], key: str) -> pd.DataFrame:
    cells = len(rows) * max(map(len, rows), default=0)
    limits.check(cells, limits.FILE_CELLS, "cells in a sheet", "Delete the rows and columns beyond the table.")
    grid = pd.DataFrame(rows, dtype=object)
    heads = [["" if pd.isna(cell) else spelt(cell) for cell in row] for row in grid[:100].to_numpy()]
    if not any(map(any, heads)):
        return pd.DataFrame()
    start = max(range(len(heads)), key=lambda i: header_rank(heads[i], key))
    return grid[start + 1 :].set_axis(heads[start], axis="columns")


def _wanted(names: list[str], path: Path, reading: Reading) -> list[str]:
    if reading.sheet is None:
        return names
    if found := matches(reading.sheet, names):
        return [names[i] for i in found]
    raise InputError(f"{path.name} has no sheet or object {reading.sheet!r}. {suggestion(reading.sheet, names)}")


def _only(frames: Mapping[str, pd.DataFrame], path: Path, key: str) -> pd.DataFrame:
    """The one table that has the identifier column."""
    names = [name for name, frame in frames.items() if matches(key, list(map(str, frame.columns)))] or list(frames)
    if not names:
        raise InputError(f"{path.name} holds no table.")
    if len(names) > 1:
        raise InputError(f"{path.name} holds several tables. Set sheet to one of {', '.join(map(repr, names))}.")
    return frames[names[0]]


def _r_floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, np.float64), np.nan)


def _r_attribute(attributes: Mapping[str, Any], name: str) -> str:
    return str(np.ravel(attributes.get(name, ""))[0])


def _r_dates(values: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    return np.floor(_r_floats(values)).astype("datetime64[D]").astype("datetime64[s]")


def _r_timestamps(values: Any, attributes: Mapping[str, Any]) -> Any:
    from dateutil.tz import tzlocal

    instants = pd.DatetimeIndex(np.floor(_r_floats(values)).astype("datetime64[s]"), tz="UTC")
    # Without a zone of its own, R shows a timestamp in the computer's.
    return instants.tz_convert(_r_attribute(attributes, "tzone") or tzlocal()).tz_localize(None).to_numpy()


def _r_durations(values: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    seconds = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
    return _r_floats(values) * seconds[_r_attribute(attributes, "units")] / 86400


def _r_long_integers(values: Any, attributes: Mapping[str, Any]) -> Any:
    integers = np.asarray(values, np.float64).view(np.int64)  # bit64 keeps their bits in doubles
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


def _r(path: Path, key: str, reading: Reading) -> pd.DataFrame:
    rdata = _require("rdata", "r", path)
    check_expansion(path.read_bytes(), path.name)
    classes = {"Date": _r_dates, "POSIXct": _r_timestamps, "difftime": _r_durations, "integer64": _r_long_integers}
    with warnings.catch_warnings(action="ignore"):  # about classes such as tibble, which fall back to data.frame
        content = rdata.conversion.convert(
            rdata.parser.parse_file(path),
            {**rdata.conversion.DEFAULT_CLASS_MAP, **classes},
            default_encoding=reading.encoding,
        )
    objects = content if isinstance(content, dict) else {reading.sheet or path.stem: content}
    frames = {str(name): frame for name, frame in objects.items() if isinstance(frame, pd.DataFrame)}
    return _only({name: frames[name] for name in _wanted(list(frames), path, reading)}, path, key)


_SIGNATURES: dict[bytes, Reader] = {
    b"PAR1\x15": parquet.read,
    b"ARROW1\0": _feather,
    b"\xd0\xcf\x11\xe0": _other_workbook,
}
_SUFFIXES: dict[str, Reader] = {
    **dict.fromkeys([".parquet", ".pq"], parquet.read),
    **dict.fromkeys([".feather", ".arrow", ".ipc"], _feather),
    **dict.fromkeys([".xlsb", ".ods"], _other_workbook),
    **dict.fromkeys([".sav", ".zsav"], _readstat("read_sav", "spss")),
    **dict.fromkeys([".rds", ".rda", ".rdata"], _r),
    ".dta": _readstat("read_dta", "stata"),
    ".sas7bdat": _readstat("read_sas7bdat", "sas"),
    ".xpt": _readstat("read_xport", "sas"),
    ".por": _readstat("read_por", "spss"),
}


def reader_for(path: Path, head: bytes) -> Reader | None:
    """The reader for this file, or None for text. Excel files go by content, since exports often misname them."""
    if reader := _SUFFIXES.get(path.suffix.lower()):
        return reader
    if head.startswith(ZIP) and path.suffix.lower() != ".zip":
        return _xlsx
    return next((reader for signature, reader in _SIGNATURES.items() if head.startswith(signature)), None)
