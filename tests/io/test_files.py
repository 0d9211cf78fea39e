import datetime
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from sccsjax.errors import InputError, SccsWarning
from sccsjax.io.table import Table

FRAME = pd.DataFrame(
    {"id": ["007", "7"], "age": [1.234, np.nan], "day": [datetime.date(2021, 3, 4), datetime.date(1955, 1, 1)]}
)


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table)


WRITERS = {
    "csv.gz": FRAME.to_csv,
    "csv.bz2": FRAME.to_csv,
    "csv.xz": FRAME.to_csv,
    "zip": FRAME.to_csv,
    "parquet": FRAME.to_parquet,
    "feather": FRAME.to_feather,
    "v1.feather": lambda path: FRAME.astype({"id": object, "day": "M8[ms]"}).to_feather(path, version=1),
    "arrows": lambda path: write_stream(pa.table(FRAME), path),
    "xlsx": FRAME.to_excel,
    "dta": lambda path: pyreadstat.write_dta(FRAME, path),
    "SAV": lambda path: pyreadstat.write_sav(FRAME, path),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
}


@pytest.mark.filterwarnings("ignore:Feather V1")
@pytest.mark.parametrize("suffix", WRITERS)
def test_formats(tmp_path, suffix):
    path = tmp_path / f"données.{suffix}"
    WRITERS[suffix](str(path))
    table = Table(path, "id")
    assert table.name == path.name
    assert table.ids().tolist() == ["007", "7"]
    assert_array_equal(table.numbers("age"), [1.234, np.nan])
    assert table.times("day").values.tolist() == [18690, -5479]


@pytest.mark.parametrize(("suffix", "module", "extra"), [("dta", "pyreadstat", "stata"), ("sav", "pyreadstat", "spss")])
def test_a_missing_reader_gives_the_command(tmp_path, monkeypatch, suffix, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (path := tmp_path / f"a.{suffix}").write_text("x")
    with pytest.raises(InputError, match=rf'pip install {module} .*pip install ".\[{extra}\]"'):
        Table(path, "case")


@pytest.mark.parametrize("suffix", ["parquet", "feather", "xlsx", "ods", "zip", "dta", "sas7bdat", "sav", "rds", "pkl"])
def test_a_damaged_file_is_an_input_error(tmp_path, suffix):
    (path := tmp_path / f"a.{suffix}").write_bytes(b"PK\x03\x04" + bytes(range(200)))
    with pytest.raises(InputError, match=path.name):
        Table(path, "case")


def test_what_is_not_a_file(tmp_path):
    (tmp_path / "cases.csv").touch()
    for source, message in [(tmp_path / "case.csv", "Did you mean 'cases.csv'"), (tmp_path, "folder"), (3, "not int")]:
        with pytest.raises(InputError, match=message):
            Table(source, "case")


@pytest.mark.parametrize("suffix", ["dta", "SAV", "xpt", "xlsx"])
@pytest.mark.parametrize("name", ["cases.csv", "cases.sas7bdat"])
def test_content_decides_before_the_name(tmp_path, suffix, name):
    WRITERS[suffix](str(tmp_path / f"a.{suffix}"))
    path = (tmp_path / f"a.{suffix}").rename(tmp_path / name)
    assert Table(path, "id").times("day").values.tolist() == [18690, -5479]


def zipped(path, **members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path.read_bytes()


def test_a_zip_archive_with_a_password(tmp_path):
    content = bytearray(zipped(path := tmp_path / "a.zip", cases="case\n1"))
    content[content.index(b"PK\x01\x02") + 8] |= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"a\.zip is protected by a password"):
        Table(path, "case")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.sav", b"\x1c" + bytes(7) + b"ENCRYPTEDSAV\x15" + bytes(200), "password"),
        ("a.xlsx", b"\xd0\xcf\x11\xe0" + bytes(600) + "EncryptedPackage".encode("utf-16-le"), "password"),
        ("a.xpt", b"**COMPRESSED** " * 9, "CPORT"),
        ("a.xls", b"<html><table><tr><td>case</td></tr></table></html>", "web page"),
        ("a.xls", b'<?xml version="1.0"?>\n<Workbook/>', "XML"),
    ],
    ids=range(5),
)
def test_a_sound_file_that_cannot_be_read_is_not_called_damaged(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause) as caught:
        Table(tmp_path / name, "case")
    assert "damaged" not in str(caught.value)


def test_nested_columns_matter_only_if_used():
    far = pa.array([[10**8], None], pa.list_(pa.int32())).cast(pa.list_(pa.date32()))
    table = Table(
        pa.table({"case": [1, 2], "x": ["1.234", "2.345"], "far": far, "y": ["0.5", "1"], "z": [[1], None]}), "case"
    )
    assert table.numbers("x").tolist() == [1.234, 2.345]
    with pytest.raises(InputError, match="'z' has lists or records in 1 row"):
        table.labels("z")


def test_a_stray_byte_does_not_garble_the_rest_of_utf8(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(b"case,town\n" + "1,Malmö\n".encode() * 20 + "2,Malmö\n".encode("cp1252"))
    with pytest.warns(SccsWarning, match="first on line 22"):
        assert set(Table(path, "case").labels("town")) == {"Malmö"}
