"""A column of cells to numbers."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real

import numpy as np

from tamis.data.cells import is_missing, tidy
from tamis.data.table import Table, as_text, quoted
from tamis.errors import DataError, Notice
from tamis.spec.data import DataSpec


def _written_with(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of two are the Indian lakh and crore.
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}|[1-9]\d{{0,2}}(?: \d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:{decimal}\d*)?|{decimal}\d+)(?:[eEdD][-+]?\d+)?")


_PATTERNS = {".": _written_with(r"\.", ","), ",": _written_with(",", r"\.")}
_TO_PLAIN = {
    ".": str.maketrans({",": None, " ": None, "d": "e", "D": "e"}),
    ",": str.maketrans({".": None, " ": None, ",": ".", "d": "e", "D": "e"}),
}
_FLAGS = {"true": 1.0, "false": 0.0}
_POINT_OR_GROUP = re.compile(r"\s*[-+]?[1-9]\d{0,2}\.\d{3}\s*")
_MARKER_LIKE = re.compile(r"-?99+(\.9+)?|-?8888+|-3276[78]|32767|65535|-?1e\+(20|3\d)|9\.96921e\+36|-?3\.40282e\+38")


def read_numbers(table: Table, column: int, data: DataSpec, numeric_markers: bool = True) -> np.ndarray:
    """The column as floats, NaN where missing. A cell that is no number, or reads two ways, is an error."""
    cells = table.fetch(column)
    if cells.dtype.kind in "fiub":
        values = cells.astype(float)
    elif cells.dtype.kind == "T":
        values = _TextColumn(table, column, data, cells.tolist()).numbers()
    else:
        mixed = cells.tolist()
        typed = [isinstance(cell, float | Real | Decimal) for cell in mixed]
        texts = ["" if is_typed else as_text(cell) for cell, is_typed in zip(mixed, typed, strict=True)]
        values = _TextColumn(table, column, data, texts).numbers()
        values[typed] = [_float(cell) for cell, is_typed in zip(mixed, typed, strict=True) if is_typed]
    for marker in data.missing if numeric_markers else ():
        with suppress(ValueError), np.errstate(over="ignore"):
            number = float(tidy(marker)) if isinstance(marker, str) else marker
            # A single-precision file holds the nearest float32 to its marker.
            values[values == (float(np.float32(number)) if cells.dtype == np.float32 else number)] = np.nan
    if (infinite := np.flatnonzero(np.isinf(values))).size:
        cause = f"{quoted(cells[infinite[0]])} is not finite. If it marks a missing value, add 'inf' to data.missing."
        raise table.error("not_a_number", infinite[0], column, cause)
    return values


def likely_marker(table: Table, column: int, values: np.ndarray) -> Notice | None:
    """A warning if the column's lowest or highest value is a well-known marker, far from all the others."""
    known = values[~np.isnan(values)]
    for extreme in (float(known.min()), float(known.max())) if known.size else ():
        others = known[known != extreme]
        shown = f"{extreme:.6g}" if abs(extreme) > 1e15 else f"{extreme:.7g}"
        if not others.size or not _MARKER_LIKE.fullmatch(shown):
            continue
        low, high = float(others.min()), float(others.max())
        if max(low - extreme, extreme - high) > high - low or extreme < 0 <= low:
            rows = np.flatnonzero(values == extreme)
            count = f" ({len(rows)} rows hold it)" if len(rows) > 1 else ""
            shown = as_text(extreme) if abs(extreme) > 1e15 else shown
            return Notice(
                "likely_missing_marker",
                f"{table.place(rows[0], column)}: {shown} lies far from the other values and was read as a "
                f"number{count}. If it marks a missing value, set data.missing: [{shown}].",
            )
    return None


def _float(number: Real | Decimal | float) -> float:
    try:
        return float(number)
    except (OverflowError, ValueError):
        return math.inf


def _marks_shown(cells: Iterable[str]) -> dict[str, int]:
    """For each decimal mark, how many of the tidy `cells` can be read only with it."""
    counts = {".": 0, ",": 0}
    point, comma = _PATTERNS["."].fullmatch, _PATTERNS[","].fullmatch
    for cell in cells:
        if (with_point := point(cell) is not None) != (comma(cell) is not None):
            counts["." if with_point else ","] += 1
            if counts["." if with_point else ","] >= 1000:
                break
    return counts


def _is_uneven(cells: Sequence[str], separator: str) -> bool:
    """Whoever writes the fraction 1.120 with its last zero does not write 963 without any."""
    has_last_zero = any(separator in cell and cell.endswith("0") for cell in cells)
    return has_last_zero and any(len(digits := cell.lstrip("+-")) > 2 and digits.isdigit() for cell in cells)


class _TextColumn:
    def __init__(self, table: Table, column: int, data: DataSpec, cells: list[str]) -> None:
        self.table, self.column, self.data, self.cells = table, column, data, cells
        self.declared = {tidy(marker).casefold() for marker in data.missing if isinstance(marker, str)}

    def numbers(self) -> np.ndarray:
        if self.data.decimal != "," and (plain := self._plain()) is not None and not self._points_may_group():
            return plain
        is_tidy = not self.declared and re.search(r"[^-0-9.,]", "".join(self.cells)) is None
        cells = self.cells if is_tidy else ["" if self._is_gap(cell) else cell for cell in map(tidy, self.cells)]
        mark = self.data.decimal or self._decimal_mark(cells)
        fits, to_plain = _PATTERNS[mark].fullmatch, _TO_PLAIN[mark]
        if mark == "," and re.search("[.,]", "".join(cells)):
            self.table.reading["decimal"] = mark
        numbers = (
            float(cell.translate(to_plain)) if fits(cell) else self._other(row, cell, mark)
            for row, cell in enumerate(cells)
        )
        return np.fromiter(numbers, float, len(cells))

    def _is_gap(self, cell: str) -> bool:
        return is_missing(cell) or (bool(self.declared) and cell.casefold() in self.declared)

    def _plain(self) -> np.ndarray | None:
        """The numbers, if Python reads every cell as it stands."""
        if "_" in "".join(self.cells):
            return None
        values: list[float] = []
        rest = iter(self.cells)
        while True:
            try:
                values.extend(map(float, rest))
                return np.array(values, float)
            except ValueError:
                if (cell := self.cells[len(values)]) and not self._is_gap(tidy(cell)):
                    return None
                values.append(math.nan)

    def _points_may_group(self) -> bool:
        """Whether 1.120 may be a thousand and more. It is a fraction unless something in the file says otherwise."""
        if self.data.decimal:
            return False
        if "." not in "".join(self.cells):
            return False
        dotted = []
        for cell in self.cells:
            if "." in cell and not self._is_gap(tidy(cell)):
                if not _POINT_OR_GROUP.fullmatch(cell):
                    return False
                dotted.append(cell.strip())
        if not dotted:
            return False
        is_uneven = _is_uneven([cell.strip() for cell in self.cells], ".")
        return is_uneven or self.table.reading.get("delimiter") == ";" or "," in self._marks_elsewhere()

    def _marks_elsewhere(self) -> list[str]:
        return [mark for mark, count in _marks_shown(map(tidy, self.table.sample)).items() if count]

    def _decimal_mark(self, cells: Sequence[str]) -> str:
        markers = {as_text(marker) for marker in self.data.missing}
        shown = _marks_shown(cell for cell in cells if cell not in markers)
        if any(shown.values()):
            return max(shown, key=shown.__getitem__)
        marked = (row for row, cell in enumerate(cells) if ("," in cell or "." in cell) and cell not in markers)
        row = next((row for row in marked if _PATTERNS["."].fullmatch(cells[row])), None)
        if row is None:
            return "."
        if len(elsewhere := self._marks_elsewhere()) == 1:
            return elsewhere[0]
        # The file's own convention and the column's digits must agree, and no thousands be written without a mark.
        decimal, separator = ",." if self.table.reading.get("delimiter") == ";" else ".,"
        numbers = [cell for cell in cells if cell not in markers]
        if _is_uneven(numbers, separator) and not any(re.search(rf"\d{{4}}|[{decimal}]", cell) for cell in numbers):
            value = as_text(float(cells[row].translate(_TO_PLAIN[decimal])))
            self.table.notes.append(
                f"{self.table.place(row, self.column)}: {quoted(cells[row])} was read as {value}, since the column's "
                f"smaller numbers are whole. If it is a fraction, set data.decimal: '{separator}'."
            )
            return decimal
        is_all_fractions = all("," not in cell and not cell.lstrip("+-").isdigit() for cell in cells)
        if is_all_fractions and not elsewhere and self.table.reading.get("delimiter") != ";":
            return "."
        point, comma = (as_text(float(cells[row].translate(_TO_PLAIN[mark]))) for mark in ".,")
        cause = (
            f"{quoted(self.cells[row])} reads two ways. Set data.decimal: '.' if it is {point}, "
            f"or data.decimal: ',' if it is {comma}."
        )
        raise self.table.error("ambiguous_number", row, self.column, cause, "data.decimal")

    def _other(self, row: int, cell: str, mark: str) -> float:
        if not cell or any(cell == as_text(marker) for marker in self.data.missing):
            return math.nan
        if cell.lower() in _FLAGS:
            return _FLAGS[cell.lower()]
        raise self._not_a_number(row, cell, mark)

    def _not_a_number(self, row: int, cell: str, mark: str) -> DataError:
        shown = quoted(self.cells[row])
        if any(pattern.fullmatch(cell) for pattern in _PATTERNS.values()):
            reason = "data.decimal gives" if self.data.decimal else "the rest of the column uses"
            cause = f"{shown} is not a number with the decimal mark '{mark}', which {reason}."
        else:
            cause = f"{shown} is not a number. Correct it or, if it marks a missing value, add it to data.missing."
        return self.table.error("not_a_number", row, self.column, cause + self.table.edge_advice(row))
