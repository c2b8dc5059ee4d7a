"""Excel workbooks (xlsx)."""

import re
import zipfile
from typing import IO, Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from tamis.data.columns import Request
from tamis.data.formats.files import chosen_part
from tamis.data.formats.grid import Grid
from tamis.data.formats.layout import Layout, Row
from tamis.data.table import Table, enforce_size, quoted
from tamis.errors import DataError
from tamis.limits import limits

_HEAD_ROWS = 1000
_CELL_WEIGHT = 10  # a sheet is loaded whole, at ten times the memory of a cell of text
_REFERENCE = re.compile(rb"""\sr=["']([A-Za-z]+)([0-9]+)["'][^>]*(?<!/)>""")
_FAULTY = re.compile(
    rb"""<(?:\w+:)?c\s([^>]*)(?<!/)>(<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</(?:\w+:)?f>))?(?:<(?:\w+:)?v>([^<]+))?"""
)


def read_workbook(file: IO[bytes], archive: zipfile.ZipFile, label: str, request: Request) -> Table:
    try:
        paths = _sheet_paths(archive)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        if request.data.sheet is not None:
            name = chosen_part(list(paths), request.data.sheet, label)
            return _read_sheet(book, name, archive, paths[name][0], label, request)
        return _only_fitting_sheet(book, paths, archive, label, request)
    except (CalamineError, ElementTree.ParseError, KeyError, OverflowError) as problem:
        raise ValueError(f"the workbook is damaged ({problem})") from None


def _only_fitting_sheet(
    book: CalamineWorkbook, paths: dict[str, tuple[str, bool]], archive: zipfile.ZipFile, label: str, request: Request
) -> Table:
    tables: dict[str, Table] = {}
    mistakes = []
    for name in [name for name, (_, is_shown) in paths.items() if is_shown]:
        try:
            if (table := _read_sheet(book, name, archive, paths[name][0], label, request)).rows:
                tables[name] = table
        except DataError as mistake:
            if mistake.code not in ("no_rows", "missing_column"):
                raise
            mistakes.append(mistake)
    if not tables:
        mistakes.sort(key=lambda mistake: mistake.code == "no_rows")
        raise mistakes[0] if mistakes else DataError("no_rows", f"{label} has no rows of data.", key="data")
    if len(tables) > 1 and request.needs:
        message = f"{label}: the sheets {', '.join(map(quoted, list(tables)[:20]))} all fit. Name one in data.sheet."
        raise DataError("ambiguous_sheet", message, key="data.sheet")
    table = max(tables.values(), key=lambda table: table.rows)
    table.reading["sheets"] = list(paths)
    return table


def _sheet_paths(archive: zipfile.ZipFile) -> dict[str, tuple[str, bool]]:
    """For each worksheet, its XML file and whether it is shown."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links if link.attrib["Type"].endswith("worksheet")}
    paths = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.attrib.items() if key.endswith("}id")), "")
        if target := targets.get(link):
            path = target[1:] if target.startswith("/") else f"xl/{target}"
            paths[sheet.attrib["name"]] = (path, sheet.get("state", "visible") == "visible")
    return paths


def _read_sheet(
    book: CalamineWorkbook, name: str, archive: zipfile.ZipFile, path: str, label: str, request: Request
) -> Table:
    label = f"{label}, sheet {quoted(name)}"
    faults = _survey(archive, path, label)
    rows: list[list[Any]] = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    for (row, column), text in faults.items():
        rows += [[""] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    comments = {k for k, cells in enumerate(rows) if type(cells[0]) is str and cells[0].startswith(("# ", "## "))}
    first = next((k for k, cells in enumerate(rows) if any(cell != "" for cell in cells)), 0)
    end = max(first, request.data.header or 0) + _HEAD_ROWS
    layout = Layout([Row(k + 1, rows[k], k in comments) for k in range(first, min(end, len(rows)))], request, label)
    body = [k for k in range(layout.body_after, len(rows)) if k not in comments]
    table = Grid(layout, request, "row", object).read([([k + 1 for k in body], [rows[k] for k in body])])
    table.reading |= {"format": "xlsx", "sheet": name}
    return table


def _survey(archive: zipfile.ZipFile, path: str, label: str) -> dict[tuple[int, int], str]:
    """Check a sheet's extent before it is loaded, and find the cells that the loader would pass off as empty.

    Those are errors such as #DIV/0!, and formulas that were saved without their value.
    """
    faults = {}
    height = width = 0
    rest = b""
    with archive.open(path) as sheet:
        while block := sheet.read(2**22):
            block = rest + block
            cut = block.rfind(b"row>") + 4 if b"row>" in block else max(0, len(block) - 2**22)
            block, rest = block[:cut], block[cut:]
            if references := _REFERENCE.findall(block):
                width = max(width, *(_column_index(letters) + 1 for letters in {each[0] for each in references}))
                height = max(height, *(int(each[1][:18]) for each in references))
            enforce_size(height, width, label)
            limits().enforce(
                "cells", _CELL_WEIGHT * height * width, f"ten times the number of cells in {label}", "data", DataError
            )
            if re.search(rb"""t=["']e["']|<(\w+:)?f[ >]""", block):
                for attributes, formula, value in _FAULTY.findall(block):
                    kind = re.search(rb"""\bt=["'](\w+)""", attributes)
                    is_error, is_unsaved = (
                        kind and kind[1] == b"e",
                        formula and not value and not (kind and kind[1] == b"str"),
                    )
                    if (is_error or is_unsaved) and (place := _REFERENCE.search(b" " + attributes + b">")):
                        text = value.decode(errors="replace") or "a formula saved without its value"
                        faults[max(int(place[2]) - 1, 0), _column_index(place[1])] = text
    return faults


def _column_index(letters: bytes) -> int:
    index = 0
    for letter in letters[:8].upper():
        index = 26 * index + letter - ord("A") + 1
    return index - 1
