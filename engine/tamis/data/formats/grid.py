"""A stream of rows to a table, keeping only the columns that are wanted."""

from collections import deque
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from tamis.data.cells import is_value
from tamis.data.columns import Request
from tamis.data.formats.layout import Layout, Row, filled_width, texts
from tamis.data.table import Table, as_text, enforce_size, quoted
from tamis.errors import DataError, Notice

_FOOTER_ROWS = 200
_BATCH_CELLS = 100_000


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

    def read(self, rows: Iterator[tuple[int, list[Any]]]) -> Table:
        """`rows` are the numbered rows below the header, without comments."""
        held_back = max(5, min(_FOOTER_ROWS, _BATCH_CELLS // len(self.names))) + self.request.data.skip_footer
        batch_rows = max(_BATCH_CELLS // len(self.names), 1)
        pending: list[tuple[int, list[Any]]] = []
        empties: deque[int] = deque(maxlen=100_000)
        gaps: list[int] = []
        for row in rows:
            first = row[1][0]
            if (first == "" or (type(first) is str and first.isspace())) and not filled_width(row[1]):
                if self.empty_is_gap and len(row[1]) >= len(self.names) and (len(row[1]) > 1 or not first):
                    empties.append(row[0])
                continue
            while empties:
                gaps.append(empties.popleft())
            pending.append(row)
            if len(pending) >= batch_rows + held_back + 1:
                self._store(pending[:batch_rows])
                del pending[:batch_rows]
        self._store(self._without_footer(pending))
        return self._table(gaps)

    def _without_footer(self, rows: list[tuple[int, list[Any]]]) -> list[tuple[int, list[Any]]]:
        size = self.layout.footer_size([Row(*row) for row in rows[-_FOOTER_ROWS:]])
        size = min(size + self.request.data.skip_footer, len(rows))
        if size:
            number, cells = rows[-size]
            shown = quoted(" ".join(filter(None, texts(cells[:10]))))
            self.notes.append(f"The footer from {self.row_word} {number} was left out: {shown}.")
        return rows[: len(rows) - size]

    def _store(self, rows: Sequence[tuple[int, list[Any]]]) -> None:
        width, header = len(self.names), self.header
        if header and any(cells[-1] == header[-1] for _, cells in rows):
            count = len(rows)
            rows = [row for row in rows if row[1][-1] != header[-1] or texts(row[1]) != texts(header)]
            self.repeated_headers += count - len(rows)
        pick = itemgetter(*self.kept)
        picked = [pick(cells if len(cells) == width else self._fitted(number, cells)) for number, cells in rows]
        self.batches.append(np.array(picked, self.dtype).reshape(len(rows), len(self.kept)))
        self.numbers.append(np.array([number for number, _ in rows], np.int64))
        self.rows += len(rows)
        enforce_size(self.rows, len(self.kept), self.label)

    def _fitted(self, number: int, cells: list[Any]) -> list[Any]:
        width = len(self.names)
        if len(cells) < width:
            if len(cells) <= self.kept[-1]:
                self.short_rows.append(number)
            return cells + [""] * (width - len(cells))
        # In a workbook a note beside the table shifts nothing. In text, one cell too many may have shifted the rest.
        if self.dtype is not object and (filled := filled_width(cells)) > width:
            advice = "Quote a cell that holds the delimiter, or set data.delimiter or data.header."
            cause = f"there are {filled} cells where the table has {width}: {quoted(' | '.join(cells[:12]))}. {advice}"
            raise DataError("ragged_row", f"{self.label}, {self.row_word} {number}: {cause}", key="data")
        return cells

    def _table(self, gaps: list[int]) -> Table:
        numbers = np.concatenate(self.numbers)
        gaps = [number for number in gaps if len(numbers) and number < numbers[-1]]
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
