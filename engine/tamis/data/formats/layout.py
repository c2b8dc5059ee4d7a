"""Where the table lies among titles, units, totals and notes. Shared by text files and workbooks.

A row that might be data is kept, so that a mistyped one is reported. Only what cannot be data is set aside.
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from tamis.data.cells import is_missing, is_nearly_value, tidy
from tamis.data.columns import Request, bare
from tamis.data.table import as_text
from tamis.errors import DataError

_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totaux|totale|sum|summe|somme|suma|gesamt|mean|average|avg|moyenne|mittelwert|median"
    r"|min(imum)?|max(imum)?|count|std|итого|всего|合計|合计|总计|平均)\W{0,2}",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[(\[].*[)\]]|[-=_:+ ]{3,}|[%°].{0,3}|[^\s/]{1,8}/[^\s/]{1,8}")
_MOST_UNIT_ROWS = 3
_SAMPLED_CELLS = 20_000


class Row(NamedTuple):
    number: int  # its line in the file
    cells: list[Any]
    is_comment: bool = False


def texts(cells: Sequence[Any]) -> list[str]:
    return [tidy(as_text(cell)) for cell in cells]


def filled_width(cells: Sequence[Any]) -> int:
    width = len(cells)
    while width and not as_text(cells[width - 1]).strip():
        width -= 1
    return width


def _kind(cell: str) -> str:
    """v for a value, t for text, and a space for a cell that says nothing either way."""
    if is_missing(cell) or (len(cell) < 3 and not any(map(str.isalnum, cell))):
        return " "
    return "v" if is_nearly_value(cell) else "t"


class Layout:
    """Worked out from the first rows of a source."""

    def __init__(self, head: Sequence[Row], request: Request, label: str) -> None:
        self.request, self.label = request, label
        self.declared = {as_text(marker).casefold() for marker in request.data.missing if isinstance(marker, str)}
        self.rows = [row for row in head if filled_width(row.cells)]
        self._kinds: dict[int, str] = {}
        plain = [row for row in self.rows if not row.is_comment]
        if not plain:
            raise DataError("no_rows", f"{label} has no rows of data.", key="data")
        spread = plain[:: max(1, len(plain) * len(plain[-1].cells) // _SAMPLED_CELLS, len(plain) // 200)]
        valued = [row for row in spread if "v" in self.kinds(row)] or plain[-1:]
        lengths = Counter(len(row.cells) for row in reversed(valued))
        self.width = lengths.most_common(1)[0][0]
        self.typical = [row for row in valued if len(row.cells) == self.width]
        by_column = zip(*(self.kinds(row) for row in self.typical), strict=True)
        self.value_columns = [k for k, kinds in enumerate(by_column) if kinds.count("v") >= max(1, kinds.count("t"))]
        self._value_set = set(self.value_columns)
        self.header = self._find_header()
        self.units = self._units_below(self.header) if self.header else []
        # Rows after this line are data.
        self.body_after = max(row.number for row in (self.header, *self.units)) if self.header else self._top() - 1

    def kinds(self, row: Row) -> str:
        if row.number not in self._kinds:
            cells = texts(row.cells)
            self._kinds[row.number] = "".join(
                " " if cell.casefold() in self.declared else _kind(cell) for cell in cells
            )
        return self._kinds[row.number]

    def _among_values(self, row: Row) -> str:
        """The kinds of the row's cells in the columns that hold values."""
        kinds = self.kinds(row).ljust(self.width)
        return "".join(kinds[column] for column in self.value_columns)

    def _is_data(self, row: Row) -> bool:
        kinds = self._among_values(row)
        return not row.is_comment and "v" in kinds and "t" not in kinds

    def _resembles_data(self, row: Row) -> bool:
        """Whether a row without values has a marker of a missing one, or a label that the data's rows have too."""
        cells = texts(row.cells[: self.width])
        if any(cell and is_missing(cell) for k, cell in enumerate(cells) if k in self._value_set):
            return True
        labelled = [k for k, cell in enumerate(cells) if cell and k not in self._value_set]
        return any(
            row.cells[k] == other.cells[k] for k in labelled for other in self.typical if other.number != row.number
        )

    @cached_property
    def _first_data(self) -> int:
        full = (k for k, row in enumerate(self.rows) if len(row.cells) == self.width and self._is_data(row))
        # A lone number above a wide table, such as its year or its count of rows, is part of the title.
        least = 2 if sum(self.kinds(row).count("v") > 1 for row in self.typical) > 0.9 * len(self.typical) else 1
        found = (k for k in full if self.kinds(self.rows[k]).count("v") >= least or not self._is_titled_below(k))
        return next(found, len(self.rows))

    def _is_titled_below(self, index: int) -> bool:
        return any(self._could_be_header(row) for row in self.rows[index + 1 : index + 6] if not row.is_comment)

    def _could_be_header(self, row: Row) -> bool:
        kinds = self.kinds(row)
        if row.is_comment and filled_width(row.cells) != self.width:
            return False
        is_wide = kinds.count("t") >= max(min(2, len(self.value_columns)), len(self.value_columns) / 2, 1)
        is_named_index = kinds == " t" or (len(kinds) == 1 and self.width == 2 and self._is_numbered())
        return (is_wide or is_named_index) and "v" not in self._among_values(row)

    def _is_numbered(self) -> bool:
        return [as_text(row.cells[0]) for row in self.typical[:2]] == ["1", "2"]

    def _find_header(self) -> Row | None:
        choice = self.request.data.header
        if choice is False:
            return None
        if choice is True:
            return next(row for row in self.rows if not row.is_comment)
        if choice is not None:
            for row in self.rows:
                if row.number == choice:
                    return row
            message = f"data.header: line {choice} of {self.label} is empty, or past its end."
            raise DataError("bad_header", message, key="data.header")
        return self._header_by_names() or self._header_by_shape()

    def _header_by_names(self) -> Row | None:
        wanted = {bare(name) for name in self.request.headers}

        def merit(row: Row) -> tuple[int, bool, bool, int]:
            matches = len(
                wanted & {bare(cell) for cell in row.cells if isinstance(cell, str) and cell[:1] not in "0123456789"}
            )
            width = filled_width(row.cells)
            if (row.is_comment and abs(width - self.width) > 1 - (len(wanted) == 1)) or not matches:
                return 0, False, False, 0
            distance = abs(row.number - first_data)
            is_shaped = width >= self.width - 1 and self._could_be_header(row) and not self._resembles_data(row)
            return matches, is_shaped, not row.is_comment, -distance

        if not wanted:
            return None
        first_data = self.rows[min(self._first_data, len(self.rows) - 1)].number
        # Further down, a name may head a second table, below a small one of details.
        best = max(self.rows[: self._first_data + max(1, min(50, _SAMPLED_CELLS // self.width))], key=merit)
        best = next(row for row in self.rows if row[1:] == best[1:])  # joined files repeat their header
        matches, is_shaped, *_ = merit(best)
        return best if matches and (is_shaped or best.number <= first_data) else None

    def _header_by_shape(self) -> Row | None:
        above = self.rows[: self._first_data]
        candidates = [row for row in above if self._could_be_header(row) and not row.is_comment]
        if not candidates:
            if above and above[-1].is_comment and self._could_be_header(above[-1]):
                return above[-1]
            return self._numbered_header()
        if self._first_data == len(self.rows):
            return candidates[0]
        run = [candidates.pop()]
        while candidates and candidates[-1].number == run[-1].number - 1 and len(run) <= _MOST_UNIT_ROWS:
            run.append(candidates.pop())
        # Of group names, names and units, the names are the most varied.
        return max(run, key=lambda row: (not self._looks_like_units(row), len(set(texts(row.cells)) - {""})))

    def _numbered_header(self) -> Row | None:
        """pandas calls unnamed columns 0, 1, 2, ..."""
        first, *others = [row for row in self.rows if not row.is_comment][:20]
        cells = texts(first.cells)
        numbers = cells[1:] if not cells[0] else cells
        is_counting = len(cells) > 1 and numbers == [str(k) for k in range(len(numbers))]
        stands_out = all("." in as_text(cell) for row in others for cell in row.cells[not cells[0] :])
        return first if is_counting and others and (stands_out or not cells[0]) else None

    def _looks_like_units(self, row: Row) -> bool:
        filled = [cell for cell in texts(row.cells) if cell]
        return 2 * sum(_UNIT.fullmatch(cell) is not None for cell in filled) >= len(filled)

    def _units_below(self, header: Row) -> list[Row]:
        units = []
        below = [row for row in self.rows if row.number > header.number and not row.is_comment]
        for row in below[: min(_MOST_UNIT_ROWS, len(below) - 1)]:
            kinds = self._among_values(row)
            says_something = "t" in kinds or ("-" in texts(row.cells) and "-" not in self.declared)
            if "v" in kinds or self._resembles_data(row):
                break
            if not says_something or not (len(kinds) > 1 or self._looks_like_units(row)):
                break
            units.append(row)
        return units

    def _top(self) -> int:
        """The line of the first row of a table without a header."""
        index = min(self._first_data, len(self.rows) - 1)
        top = self.rows[index].number
        for row in reversed(self.rows[:index]):
            kinds = self._among_values(row)
            is_text = "t" in kinds and "v" not in kinds and self.width > 1
            is_label = self.kinds(row)[:1] == "t" and kinds[:1] == "t" and row.number < top - 1
            if not row.is_comment:
                if is_text or is_label or (len(row.cells) != self.width and "t" in self.kinds(row)):
                    break
                top = row.number
        return top

    def footer_size(self, tail: Sequence[Row]) -> int:
        """How many of the source's last rows are totals and notes."""
        size = 0
        for index in range(len(tail) - 1, 0, -1):
            row = tail[index]
            if not self._is_total(row) and (self._is_data(row) or not self._is_note(row, tail[:index])):
                break
            size += 1
        return size

    def _is_total(self, row: Row) -> bool:
        column, word = next(((k, cell) for k, cell in enumerate(texts(row.cells)) if cell), (0, ""))
        if not _TOTAL.fullmatch(word):
            return False
        # In a column of categories, "Total" is one of them.
        others = (other for other in self.rows if self.body_after < other.number < row.number)
        return column in self.value_columns or not any(
            texts(other.cells[column : column + 1]) == [word] for other in others
        )

    def _is_note(self, row: Row, above: Sequence[Row]) -> bool:
        cells, kinds = [cell for cell in texts(row.cells) if cell], self._among_values(row)
        if "t" not in self.kinds(row) or self._resembles_data(row):
            return False
        is_prose = len(" ".join(cells).split()) > 2 or cells[0].endswith(":") or ": " in cells[0]
        is_rule = not any(map(str.isalnum, "".join(cells)))
        if "v" not in kinds and (is_rule or len(kinds) > 1 or len(row.cells) < self.width):
            return True
        last_data = next((other.number for other in reversed(above) if self._is_data(other)), row.number)
        is_set_apart = row.number - last_data > 1 + sum(other.number > last_data for other in above)
        # A label where a value belongs, as in "Exported:,2024-01-31".
        opens_with_label = self.kinds(row)[0] == "t" and (len(cells) == 1 or 0 in self.value_columns)
        if len(cells) > 1 and len(row.cells) == self.width:
            return opens_with_label and (is_set_apart or cells[0].endswith(":"))
        return opens_with_label and (is_set_apart or is_prose)
