"""What the readers of zipped workbooks leave out: formulas without a result, errors given as blanks, and the epoch."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from typing import TypeAlias
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from sccsjax import limits
from sccsjax.io.cells import Unreadable

Faults: TypeAlias = dict[tuple[int, int], str | Unreadable]
"""By row and column from 0, what a cell really holds."""

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_TRUE = ("1", "true")


def error_text(code: int) -> str:
    return _ERRORS.get(code, "#VALUE!")


def _uncalculated(formula: str) -> Unreadable:
    advice = "Open the workbook in a spreadsheet, recalculate all of it and save it again."
    return Unreadable(
        re.sub(r"^(?:(?:\w+:)?=)?", "=", formula, count=1), "has a formula that was never calculated", advice
    )


def content(archive: zipfile.ZipFile, part: str) -> bytes:
    """Empty if there is no such part. Letter case does not count."""
    return next((archive.read(name) for name in archive.namelist() if name.lower() == part.lower()), b"")


def _local(name: str) -> str:
    """Without the namespace, which differs between dialects."""
    return name.rpartition("}")[2]


def _attributes(element: Element | None) -> dict[str, str]:
    return {} if element is None else {_local(name): value for name, value in element.items()}


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, str]:
    """The parts that a part refers to, by the identifier of each relationship."""
    folder, name = posixpath.split(part)
    listing = content(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
    links = ElementTree.fromstring(listing) if listing else ()
    targets = {link.attrib["Id"]: posixpath.join(folder, link.attrib["Target"]) for link in links}
    return {name: posixpath.normpath(target).lstrip("/") for name, target in targets.items()}


def main_part(archive: zipfile.ZipFile) -> str | None:
    names = [*_related(archive, "").values(), *archive.namelist()]
    return next((name for name in names if re.search(r"(?i)workbook\d*\.(xml|bin)$", name)), None)


class OpenXml:
    """xlsx and xlsm."""

    def __init__(self, archive: zipfile.ZipFile, main: str) -> None:
        book, targets = ElementTree.fromstring(content(archive, main)), _related(archive, main)
        sheets = map(_attributes, book.iterfind("{*}sheets/{*}sheet"))
        self._archive, self._parts = archive, {sheet["name"]: targets.get(sheet.get("id", ""), "") for sheet in sheets}
        self.is_strict = "purl.oclc.org" in book.tag
        self._awaits_calculation = _attributes(book.find("{*}calcPr")).get("fullCalcOnLoad") in _TRUE
        self.epoch_1904 = _attributes(book.find("{*}workbookPr")).get("date1904") in _TRUE

    def faults(self, sheet: str) -> Faults:
        xml = content(self._archive, self._parts[sheet])
        if not re.search(rb"""[<:]f[ />]|t=["']e["']""", xml):
            return {}
        faults: Faults = {}
        zeros: Faults = {}
        calculated: set[int] = set()
        for place, cell in _xml_cells(xml):
            formula, value = cell.find("{*}f"), cell.findtext("{*}v")
            if cell.get("t") == "e":
                faults[place] = value or "#VALUE!"
            if formula is None:
                continue
            # A formula whose result is empty text says so by its type.
            if not value and (value is None or cell.get("t") != "str") and cell.find("{*}is") is None:
                faults[place] = _uncalculated(formula.text or "")
            elif value in ("0", "0.0", ""):
                zeros[place] = _uncalculated(formula.text or "")
            else:
                calculated.add(place[1])
        # XlsxWriter and others store 0 for each result, and ask the spreadsheet to calculate when it opens the file.
        if self._awaits_calculation:
            faults |= {place: fault for place, fault in zeros.items() if place[1] not in calculated}
        return faults


def _xml_cells(xml: bytes) -> Iterator[tuple[tuple[int, int], Element]]:
    row = 0
    for element in _finished(xml, "row"):
        row, column = int(float(element.get("r", row + 1))), 0
        for cell in element.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = sum(26**k * (ord(letter) - 64) for k, letter in enumerate(letters[::-1])) or column + 1
            yield (row - 1, column - 1), cell


def _finished(xml: bytes, *names: str) -> Iterator[Element]:
    """The elements with these names, each as it ends. They are not kept."""
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(element.tag) in names:
            yield element
            element.clear()


class Binary:
    """xlsb. The numbers of its records are those of [MS-XLSB], section 2.3."""

    _ROW, _ERROR, _FORMULA_ERROR, _PROPERTIES, _SHEET = 0, 3, 11, 153, 156

    def __init__(self, archive: zipfile.ZipFile, main: str) -> None:
        self._archive, self._parts, self.epoch_1904 = archive, {}, False
        targets = _related(archive, main)
        for kind, body in _records(content(archive, main)):
            if kind == self._PROPERTIES:
                self.epoch_1904 = bool(body[0] & 1)
            elif kind == self._SHEET:
                end = 12 + 2 * _integer(body[8:])
                self._parts[body[end + 4 :].decode("utf-16-le")] = targets.get(body[12:end].decode("utf-16-le"), "")

    def faults(self, sheet: str) -> Faults:
        faults: Faults = {}
        row = 0
        for kind, body in _records(content(self._archive, self._parts[sheet])):
            if kind == self._ROW:
                row = _integer(body)
            elif kind in (self._ERROR, self._FORMULA_ERROR):
                faults[row, _integer(body)] = error_text(body[8])
        return faults


def _integer(body: bytes) -> int:
    return int.from_bytes(body[:4], "little")


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """Each has its kind and its size, in 7 bits to a byte, and then its body."""
    stream = io.BytesIO(part)

    def number() -> int:
        value = shift = 0
        while (byte := stream.read(1)[0]) & 0x80:
            value, shift = value | (byte & 0x7F) << shift, shift + 7
        return value | byte << shift

    while stream.tell() < len(part):
        yield number(), stream.read(number())


class OpenDocument:
    """ods."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._xml = content(archive, "content.xml")
        self.epoch_1904 = bool(re.search(rb"null-date[^>]*1904-01-01", self._xml))

    def faults(self, sheet: str) -> Faults:
        if not re.search(rb':formula=|value-type="error"', self._xml):
            return {}
        faults: Faults = {}
        row = 0
        for element in _finished(self._xml, "table", "table-row"):
            about = _attributes(element)
            if _local(element.tag) == "table":
                if about.get("name") == sheet:
                    return faults
                faults, row = {}, 0
                continue
            first, row = row, row + int(about.get("number-rows-repeated", 1))
            for columns, fault in _row_faults(element):
                count = len(faults) + (row - first) * len(columns)
                limits.check(count, limits.FILE_CELLS, "cells in a sheet", "Delete those beyond the table.")
                faults |= dict.fromkeys(product(range(first, row), columns), fault)
        return {}


def _row_faults(row: Element) -> Iterator[tuple[range, str | Unreadable]]:
    column = 0
    for cell in row:
        about, text = _attributes(cell), cell.findtext("{*}p")
        first, column = column, column + int(about.get("number-columns-repeated", 1))
        if "error" in (value for name, value in cell.items() if _local(name) == "value-type"):
            yield range(first, column), text if text and text.startswith("#") else "#VALUE!"
        elif "formula" in about and text is None and not any(name.endswith("value") for name in about):
            yield range(first, column), _uncalculated(about["formula"])
