"""A stream of rows to a table, keeping only the columns that are wanted."""

from collections.abc import Iterable, Sequence
from itertools import chain, compress
from operator import itemgetter
from typing import Any

import numpy as np

from tamis.data.cells import is_value
from tamis.data.columns import Request
from tamis.data.formats.layout import Layout, Row, filled_width, texts
from tamis.data.table import Table, as_text, enforce_size, quoted
from tamis.errors import DataError, Notice

_FOOTER_ROWS, _FOOTER_CELLS = 200, 100_000
BATCH_CELLS = 2000  # small, so that rows are freed before the garbage collector has to trace them

Batch = tuple[Sequence[int], Sequence[list[Any]]]  # the numbers of some rows, and their cells


class Grid:
    def __init__(self, layout: Layout, request: Request, row_word: str, dtype: Any, has_row_names: bool = False):
        self.layout, self.request, self.row_word, self.dtype = layout, request, row_word, dtype
        self.label = layout.label
        self.notes: list[str] = []
        self.warnings: list[Notice] = []
        self.header = layout.header.cells if layout.header else None
        self.names = self._names(has_row_names)
        enforce_size(1, len(self.names), self.label)
        located = request.locate(self.names, self.label)
        self.kept = sorted(set(located.values())) if located else list(range(len(self.names)))
        # With nothing but observations in a row, an empty row is a time at which none was made.
        self.empty_is_gap = {k for need, k in located.items() if need.role == "observed"} == set(range(len(self.names)))
        self.empty_is_gap |= not located and len(self.names) == 1
        self.empty_rows: list[int] = []
        self.short_rows: list[int] = []
        self.rows = self.repeated_headers = 0
        self.batches: list[np.ndarray] = []
        self.numbers: list[np.ndarray] = []

    def _names(self, has_row_names: bool) -> list[str]:
        layout = self.layout
        filled = max(filled_width(row.cells) for row in layout.typical)
        if self.header is None:
            return [""] * max(filled, min(layout.width, self.request.least_width))
        names = [as_text(cell).strip().strip("\ufeff") for cell in self.header]
        if has_row_names:
            self.notes.append("The first column holds row names.")
            names.insert(0, "")
        return names[: max(filled_width(names), min(filled, len(names)))]

    def read(self, batches: Iterable[Batch]) -> Table:
        """`batches` hold the rows below the header, without comments."""
        held_back = max(5, min(_FOOTER_ROWS, _FOOTER_CELLS // len(self.names))) + self.request.data.skip_footer
        numbers: list[int] = []
        rows: list[list[Any]] = []
        for batch in batches:
            if any(type(cell) is str and not cell.strip() for cell in set(map(itemgetter(0), batch[1]))):
                batch = self._without_empty_rows(*batch)
            numbers += batch[0]
            rows += batch[1]
            if len(rows) > held_back:
                self._store(numbers[:-held_back], rows[:-held_back])
                del numbers[:-held_back], rows[:-held_back]
        end = len(rows) - self._footer_size(numbers, rows)
        self._store(numbers[:end], rows[:end])
        return self._table()

    def _without_empty_rows(self, numbers: Sequence[int], rows: Sequence[list[Any]]) -> Batch:
        is_filled = [filled_width(cells) > 0 for cells in rows]
        if self.empty_is_gap:
            for number, cells, filled in zip(numbers, rows, is_filled, strict=True):
                if not filled and len(cells) >= len(self.names) and (len(cells) > 1 or not cells[0]):
                    self.empty_rows.append(number)
        return list(compress(numbers, is_filled)), list(compress(rows, is_filled))

    def _footer_size(self, numbers: list[int], rows: list[list[Any]]) -> int:
        size = self.layout.footer_size(list(map(Row, numbers[-_FOOTER_ROWS:], rows[-_FOOTER_ROWS:])))
        size = min(size + self.request.data.skip_footer, len(rows))
        if size:
            shown = quoted(" ".join(filter(None, texts(rows[-size][:10]))))
            self.notes.append(f"The footer from {self.row_word} {numbers[-size]} was left out: {shown}.")
        return size

    def _store(self, numbers: list[int], rows: list[list[Any]]) -> None:
        width = len(self.names)
        if (
            self.header
            and (named := filled_width(self.header))
            and any(self.header[named - 1] in cells for cells in rows)
        ):
            is_data = [self.header[named - 1] not in cells or texts(cells) != texts(self.header) for cells in rows]
            self.repeated_headers += is_data.count(False)
            numbers, rows = list(compress(numbers, is_data)), list(compress(rows, is_data))
        if set(map(len, rows)) != {width}:
            rows = list(map(self._fitted, numbers, rows))
        picked = list(map(itemgetter(*self.kept), rows))
        flat = list(chain.from_iterable(picked)) if len(self.kept) > 1 else picked
        self.batches.append(np.array(flat, self.dtype).reshape(len(rows), len(self.kept)))
        self.numbers.append(np.array(numbers, np.int64))
        self.rows += len(rows)
        enforce_size(self.rows, len(self.kept), self.label)

    def _fitted(self, number: int, cells: list[Any]) -> list[Any]:
        width = len(self.names)
        if len(cells) < width:
            if len(cells) <= self.kept[-1]:
                self.short_rows.append(number)
            return cells + [""] * (width - len(cells))
        # In a workbook a note beside the table shifts nothing. In text, one cell too many may have shifted the rest.
        if self.dtype is not object and any(cells[width:]) and (filled := filled_width(cells)) > width:
            advice = "Quote a cell that holds the delimiter, or set data.delimiter or data.header."
            cause = f"there are {filled} cells where the table has {width}: {quoted(' | '.join(cells[:12]))}. {advice}"
            raise DataError("ragged_row", f"{self.label}, {self.row_word} {number}: {cause}", key="data")
        return cells

    def _table(self) -> Table:
        numbers = np.concatenate(self.numbers)
        gaps = [number for number in self.empty_rows if len(numbers) and number < numbers[-1]]
        is_double_spaced = len(gaps) >= len(numbers) - 1 > 1 and (np.diff(numbers) == 2).all()
        order: Any = slice(None)
        if gaps and not is_double_spaced:
            self.batches.append(np.full((len(gaps), len(self.kept)), "", self.dtype))
            numbers = np.concatenate([numbers, gaps])
            order = np.argsort(numbers)
            self._warn(
                "empty_rows", gaps, "is empty, and was read as a time with no observation. If it is not, remove it"
            )
        if self.short_rows:
            self._warn("short_rows", self.short_rows, "has too few cells; those at its end were taken to be missing")
        layout, place = self.layout, {column: k for k, column in enumerate(self.kept)}
        title_end = layout.header.number if layout.header else layout.body_after + 1
        if layout.rows[0].number < title_end:
            self.notes.insert(0, f"The text above {self.row_word} {title_end} was left out.")
        self.notes += [
            f"{self.row_word.title()} {row.number} was taken for units, and left out." for row in layout.units
        ]
        if self.repeated_headers:
            self.notes.append(f"The header is repeated {self.repeated_headers} more time(s); those rows were left out.")
        cells = np.concatenate(self.batches)
        self.batches.clear()
        return Table(
            self.label,
            self.names,
            lambda column: cells[order, place[column]],
            numbers[order],
            self.row_word,
            {"header": layout.header.number if layout.header else None},
            self.notes,
            self.warnings,
            [cell for row in layout.typical for cell in row.cells if isinstance(cell, str) and is_value(cell.strip())],
        )

    def _warn(self, code: str, numbers: list[int], what: str) -> None:
        others = f" The same holds for {len(numbers) - 1} more." if len(numbers) > 1 else ""
        self.warnings.append(Notice(code, f"{self.label}, {self.row_word} {numbers[0]} {what}.{others}"))
