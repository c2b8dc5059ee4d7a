"""Cells as a source holds them, before any is read as a number or a date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np

from tamis.errors import DataError, Notice
from tamis.limits import limits

TEXT = np.dtypes.StringDType()


def quoted(value: Any) -> str:
    """A user's text, short and printable enough for a message."""
    text = as_text(value).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, np.generic):
        cell = cell.item()
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    return cell.isoformat().removesuffix("T00:00:00") if isinstance(cell, date) else str(cell)


def enforce_size(rows: int, columns: int, label: str) -> None:
    for limit, count in (("rows", rows), ("columns", columns), ("cells", rows * columns)):
        limits().enforce(limit, count, f"the number of {limit} in {label}", "data", DataError)


@dataclass
class Table:
    """A column is an array of numbers, of `datetime64[us]`, of text, or of Python values of mixed types."""

    label: str  # what messages call the source
    names: list[str]  # "" where a column has no header
    fetch: Callable[[int], np.ndarray]  # a column by its index
    row_numbers: np.ndarray  # where the user finds each row
    row_word: str = "row"
    reading: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    sample: Sequence[str] = ()  # text from all columns, to show which decimal mark the source uses
    zoned: set[int] = field(default_factory=set)  # columns of dates that were converted to UTC
    first_position: int = 1  # of its first column, when it is part of a wider table
    time_column: int | None = None  # names a row in messages

    @property
    def rows(self) -> int:
        return len(self.row_numbers)

    def keep(self, rows: np.ndarray) -> None:
        fetch = self.fetch
        self.fetch = lambda column: fetch(column)[rows]
        self.row_numbers = self.row_numbers[rows]

    def title(self, column: int) -> str:
        return f"column {quoted(self.names[column]) if self.names[column] else column + self.first_position}"

    def place(self, row: int, column: int) -> str:
        when = ""
        if self.time_column not in (None, column):
            when = f" (time {quoted(self.fetch(self.time_column or 0)[row])[1:-1]})"
        return f"{self.label}, {self.row_word} {self.row_numbers[row]}{when}, {self.title(column)}"

    def error(self, code: str, row: int, column: int, cause: str, key: str = "data") -> DataError:
        return DataError(code, f"{self.place(row, column)}: {cause}", key=key)

    def edge_advice(self, row: int) -> str:
        """What to do if a cell that cannot be read lies in a row that was never meant as data."""
        if "header" not in self.reading:
            return ""
        if row == 0 and self.reading["header"] is None:
            return f" If this row names the columns, set data.header: {self.row_numbers[0]}."
        below = self.rows - row
        return f" If the table ends above this row, set data.skip_footer: {below}." if row and below <= 3 else ""
