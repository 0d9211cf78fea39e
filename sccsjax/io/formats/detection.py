"""Which reader a file needs. Its content decides before its name, since exports often misname files."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
from pyarrow import feather

from sccsjax.errors import InputError
from sccsjax.io.formats import parquet, r_files, readstat, workbooks
from sccsjax.io.formats.compression import ZIP, password_error
from sccsjax.io.loaded_table import LoadedTable
from sccsjax.io.reading import Reading

FormatReader = Callable[[Path, str, Reading], LoadedTable | pa.Table]
_ARROW_STREAM = b"\xff\xff\xff\xff"


def _feather(path: Path, key: str, reading: Reading) -> pa.Table:
    """Both versions of Feather, and Arrow's stream format."""
    with pa.OSFile(str(path)) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Feather V1", DeprecationWarning)  # R's package feather writes it
        is_stream = file.read(len(_ARROW_STREAM)) == _ARROW_STREAM
        file.seek(0)
        return pa.ipc.open_stream(file).read_all() if is_stream else feather.read_table(file)


_SIGNATURES: dict[bytes, FormatReader] = {
    rb"PAR1\x15": parquet.read,
    rb"ARROW1\0|FEA1\0": _feather,
    workbooks.OLE: workbooks.read,
    rb"<stata_dta>": readstat.STATA,
    rb"\0{12}\xc2\xea\x81\x60": readstat.SAS,
    rb"HEADER RECORD\*{7}LIB": readstat.TRANSPORT,
    rb"\$FL[23]@": readstat.SPSS,
    rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\2\3]": r_files.read,
}
_SUFFIXES: dict[str, FormatReader] = {
    **dict.fromkeys([".parquet", ".pq"], parquet.read),
    **dict.fromkeys([".feather", ".arrow", ".arrows", ".ipc"], _feather),
    **dict.fromkeys([".sav", ".zsav"], readstat.SPSS),
    **dict.fromkeys([".rds", ".rda", ".rdata"], r_files.read),
    ".dta": readstat.STATA,
    ".sas7bdat": readstat.SAS,
    ".xpt": readstat.TRANSPORT,
    ".por": readstat.PORTABLE,
}
_UNREAD = {
    rb"\*\*COMPRESSED\*\*|LIB CONTROL ": "was made by SAS's PROC CPORT, which only SAS reads. Export it as sas7bdat",
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype html|html|table)[\s>]": (
        "is a web page or XML, not a workbook or delimited text. Open it in a spreadsheet, and save it as xlsx or CSV"
    ),
}


def reader_for(path: Path, head: bytes) -> FormatReader | None:
    """The reader for this file, or None for text."""
    if re.match(rb"\x1c\0{7}ENCRYPTED", head):  # SPSS
        raise password_error(path.name)
    for signature, problem in _UNREAD.items():
        if re.match(signature, head):
            raise InputError(f"{path.name} {problem}.")
    if head.startswith(ZIP):
        return None if path.suffix.lower() == ".zip" else workbooks.read
    by_content = (reader for signature, reader in _SIGNATURES.items() if re.match(signature, head))
    return next(by_content, _SUFFIXES.get(path.suffix.lower()))
