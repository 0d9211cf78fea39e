import datetime
import re
import struct
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from numpy.testing import assert_array_equal
from openpyxl.utils.datetime import MAC_EPOCH

from sccsjax.errors import InputError, SccsWarning
from sccsjax.io.formats.workbook_parts import Binary
from sccsjax.io.reading import Reading
from sccsjax.io.table import Table

MARCH_4 = datetime.date(2021, 3, 4)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_sheet_with_the_identifier_is_found(tmp_path):
    rows = [
        ["Study of 2021"],
        [],
        ["Case", "day", "x"],
        [1, datetime.date(2021, 3, 4), 1],
        [],
        [2, "5mar2021", "#DIV/0!"],
    ]
    table = Table(workbook(tmp_path / "misnamed.xls", notes=[["Read me"]], data=rows), "case")
    assert table.times("day").values.tolist() == [18690, 18691]
    with pytest.raises(InputError, match=r"case 2 \(x '#DIV/0!'\)"):
        table.numbers("x")


def test_several_sheets_need_the_setting(tmp_path):
    path = workbook(tmp_path / "a.xlsx", north=[["case"], [1]], south=[["case"], [2]])
    assert Table(path, "case", reading=Reading(sheet="South")).ids() == 2
    with pytest.raises(InputError, match="Set sheet to one of 'north', 'south'"):
        Table(path, "case")
    with pytest.raises(InputError, match="Did you mean 'south'"):
        Table(path, "case", reading=Reading(sheet="suoth"))


def column(tmp_path, cells):
    return workbook(tmp_path / "a.xlsx", data=[["case", "x"], *enumerate(cells, 1)])


def rewritten(path, *changes):
    """Makes each (pattern, replacement) in all of a workbook's parts."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for pattern, replacement in changes:
        assert any(re.search(pattern, text) for text in parts.values())
        parts = {name: re.sub(pattern, replacement, text) for name, text in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


NO_VALUE = r"<v ?/>|<v></v>"


@pytest.mark.parametrize("stored", ["", "<v></v>", "<v>0</v>"])
def test_a_formula_that_was_never_calculated_spoils_only_its_column(tmp_path, stored):
    table = Table(rewritten(column(tmp_path, [5, "=2+3"]), (NO_VALUE, stored)), "case")
    assert table.ids().tolist() == [1, 2]
    for read in (table.times, table.numbers, table.labels):
        with pytest.raises(InputError, match=r"never calculated in 1 row of a.xlsx: case 2 \(x =2\+3\)"):
            read("x")


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([(NO_VALUE, "<v>7</v>")], 7),
        ([(NO_VALUE, "<v>0</v>"), ('fullCalcOnLoad="1"', "")], 0),
        ([('<c r="B3"', '<c r="B3" t="str"'), ('fullCalcOnLoad="1"', "")], np.nan),
    ],
)
def test_a_calculated_formula_gives_its_result(tmp_path, changes, expected):
    assert_array_equal(Table(rewritten(column(tmp_path, [5, "=Z1"]), *changes), "case").numbers("x"), [5, expected])


@pytest.mark.parametrize(
    "change",
    [
        ('patternType="gray125"', 'patternType="unheard-of"'),
        ("schemas.openxmlformats.org/spreadsheetml/2006/main", "purl.oclc.org/ooxml/spreadsheetml/main"),
    ],
)
def test_odd_styles_and_the_strict_dialect_are_no_damage(tmp_path, change):
    rows = [[], [None, "case", "day", "x"], [None, 1, MARCH_4, "#REF!"]]
    table = Table(rewritten(workbook(tmp_path / "a.xlsx", data=rows), change), "case")
    assert table.times("day").values.tolist() == [18690]
    with pytest.raises(InputError, match="spreadsheet's error"):
        table.times("x")


def xls(path, rows, epoch_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = epoch_1904
    sheet = book.add_sheet("data")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            if cell == "#DIV/0!":
                sheet.row(r).set_cell_error(c, cell)
            else:
                sheet.write(r, c, cell, xlwt.easyxf(num_format_str="DD/MM/YYYY" if cell == MARCH_4 else "General"))
    book.save(path)
    return path


def xlsx_from_1904(path, rows):
    book = openpyxl.Workbook()
    book.epoch = MAC_EPOCH
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("write", [xlsx_from_1904, lambda path, rows: xls(path, rows, epoch_1904=True)])
def test_serial_numbers_follow_the_epoch_of_their_workbook(tmp_path, write):
    serial = (MARCH_4 - datetime.date(1904, 1, 1)).days
    path = write(tmp_path / "a.xls", [["case", "x"], [1, MARCH_4], [2, serial]])
    assert Table(path, "case", reading=Reading("excel")).times("x").values.tolist() == [18690, 18690]


def test_xls(tmp_path):
    rows = [["case", "day", "x", "y"], [1, MARCH_4, "#DIV/0!", xlwt.Formula("1+1")], [2, None, 3, 4]]
    table = Table(xls(tmp_path / "a.xls", rows), "case")
    assert_array_equal(table.times("day").values, [18690, np.nan])
    with pytest.raises(InputError, match=r"spreadsheet's error .*case 1 \(x '#DIV/0!'\)"):
        table.times("x")
    with pytest.warns(SccsWarning, match="'y' .* never calculated"):
        table.numbers("y")


def test_xls_with_a_password(tmp_path):
    path = xls(tmp_path / "a.xls", [["case"], [1]])
    path.write_bytes(path.read_bytes().replace(b"\xe1\0\2\0", b"\x2f\0\2\0", 1))  # the record FILEPASS
    with pytest.raises(InputError, match="password"):
        Table(path, "case")


def ods(path, rows, manifest=""):
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f"<manifest>{manifest}</manifest>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces} xmlns:calcext="calcext"><office:body><office:spreadsheet>'
            f'<table:table table:name="data">{body}</table:table></office:spreadsheet></office:body>'
            "</office:document-content>",
        )
    return path


def ods_cell(attributes="", text=None):
    return f"<table:table-cell {attributes}>{f'<text:p>{text}</text:p>' if text else ''}</table:table-cell>"


def test_ods(tmp_path):
    gap = ods_cell('table:number-columns-repeated="2"')
    header = [gap, *(ods_cell('office:value-type="string"', name) for name in ("case", "day", "x", "y"))]
    row = [
        gap,
        ods_cell('table:formula="of:=1" office:value-type="float" office:value="1"', "1"),
        ods_cell('office:value-type="date" office:date-value="2021-03-04"'),
        ods_cell('office:value-type="string" office:string-value="" calcext:value-type="error"', "#DIV/0!"),
        ods_cell('table:formula="of:=1+1"'),
    ]
    table = Table(ods(tmp_path / "a.ods", [[gap], header, row]), "case")
    assert (table.ids().tolist(), table.times("day").values.tolist()) == ([1], [18690])
    for name, cause in [("x", "spreadsheet's error"), ("y", r"never calculated .*\(y =1\+1\)")]:
        with pytest.raises(InputError, match=cause):
            table.times(name)
    with pytest.raises(InputError, match="password"):
        Table(ods(tmp_path / "b.ods", [header], "<manifest:encryption-data/>"), "case")


def test_the_errors_and_the_epoch_of_xlsb(tmp_path):
    def record(kind, body):
        return (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])) + bytes([len(body)]) + body

    def text(word):
        return struct.pack("<I", len(word)) + word.encode("utf-16-le")

    with zipfile.ZipFile(tmp_path / "a.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", record(153, b"\x21\0") + record(156, bytes(8) + text("r1") + text("data")))
        archive.writestr("xl/_rels/workbook.bin.rels", '<a><Relationship Id="r1" Target="sheet.bin"/></a>')
        archive.writestr("xl/sheet.bin", record(0, struct.pack("<I", 4)) + record(11, struct.pack("<IIB", 2, 0, 23)))
        package = Binary(archive, "xl/workbook.bin")
        assert (package.epoch_1904, package.faults("data")) == (True, {(4, 2): "#REF!"})


@pytest.mark.parametrize("date_format", [None, "%d/%m/%Y"])
def test_half_converted_dates_are_refused(tmp_path, date_format):
    path = column(tmp_path, [datetime.date(2021, 4, 3), "25/03/2021", datetime.date(2021, 5, 5)])
    with pytest.raises(InputError, match=r"swapped day and month in 1 row of a\.xlsx: case 1"):
        Table(path, "case", reading=Reading(date_format)).times("x")


def test_other_mixtures_of_dates_and_text_are_read_with_a_warning(tmp_path):
    path = column(tmp_path, [MARCH_4, "25/03/2021", datetime.date(2021, 3, 14)])
    with pytest.warns(SccsWarning, match="'x' is part dates and part text"):
        assert Table(path, "case").times("x").values.tolist() == [18690, 18711, 18700]


def test_identifiers_cut_to_fifteen_digits_are_refused(tmp_path):
    with pytest.raises(InputError, match="lost digits"):
        Table(column(tmp_path, [1234567890123450, 1234567890123460]), "x").ids()
    whole = [1234567890123450, 1234567890123451]
    assert Table(column(tmp_path, whole), "x").ids().tolist() == whole
