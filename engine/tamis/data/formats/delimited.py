"""CSV, TSV and space-aligned text."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from operator import methodcaller
from typing import IO

from tamis.data.cells import is_value, tidy
from tamis.data.columns import Request
from tamis.data.formats.grid import BATCH_CELLS, Batch, Grid
from tamis.data.formats.layout import Layout, Row, filled_width
from tamis.data.formats.splitting import (
    NO_DELIMITER,
    Aligner,
    find_delimiter,
    split,
    split_at_gaps,
    with_timestamps_joined,
)
from tamis.data.table import TEXT, Table, enforce_size, quoted
from tamis.errors import DataError
from tamis.limits import limits

_LONGEST_LINE = 2**24
_HEAD_LINES, _HEAD_CHARACTERS = 1000, 2**20
_LONGEST_CELL_LINES = 200
_COMMENT = re.compile(r"\s*(?:#(?!N/?A\b|[A-Z/0]+[!?]|#{3,}[,;\t])#*|%+|//|```)\s?")
_REMARK = re.compile(r"(?<=\d)\s+# [^,;\t\"]*$")
_COMMENT_STARTS = frozenset("#%/` \t")
_FORMATS = {"\t": "tsv", " ": "text"}

Lines = Iterator[tuple[int, str]]


def numbered_lines(text: IO[str], label: str) -> Lines:
    def blocks() -> Iterator[list[str]]:
        count = 0
        while block := text.read(2**18):
            rest = text.readline(_LONGEST_LINE)
            if len(rest) == _LONGEST_LINE:
                message = f"data: {label} has a line longer than the limit of {_LONGEST_LINE:,} characters."
                raise DataError("limit_exceeded", message, key="data")
            # Old programs end a file with Ctrl-Z, and files that were joined keep their byte-order marks.
            lines = (block + rest).replace("\ufeff", "").rstrip("\x1a").removesuffix("\n").split("\n")
            count += len(lines)
            if count > 2 * limits().rows + _HEAD_LINES:
                enforce_size(count, 1, label)
            yield lines

    return enumerate(chain.from_iterable(blocks()), 1)


def read_delimited(text: IO[str], label: str, request: Request) -> Table:
    return _TextFile(numbered_lines(text, label), label, request).table()


class _TextFile:
    def __init__(self, lines: Lines, label: str, request: Request) -> None:
        self.label, self.request, self.rest = label, request, lines
        self.head = self._read_head()
        declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', self.head[0][1], re.IGNORECASE) if self.head else None
        self.head = self.head[1:] if declared else self.head
        marked = [_COMMENT.match(line) for _, line in self.head]
        plain = [line for (_, line), mark in zip(self.head, marked, strict=True) if line.strip() and not mark]
        comments = [line[mark.end() :] for (_, line), mark in zip(self.head, marked, strict=True) if mark]
        # Where every row of numbers starts with #, it is part of a label such as #12.
        self.has_comments = len(plain) != 1 or bool(re.search(r"\d", plain[0])) or not comments
        if not self.has_comments:
            plain = [line for _, line in self.head if line.strip()]
        if not plain:
            raise DataError("no_rows", f"{label} has no rows of data.", key="data")
        widest = max(max(line.count(mark) for mark in ",;\t|") for line in plain[:20])
        enforce_size(1, max(widest + 1, len(plain[-1].split(None, limits().columns))), label)
        self.delimiter = request.data.delimiter or (
            declared[1] if declared else find_delimiter(plain, comments, request)
        )
        self.joins_timestamps = self.delimiter == " " and self._header_counts_timestamps_once(plain)
        self.aligner = self._aligner(plain) if self.delimiter == " " else None
        self.width = Counter(line.count(self.delimiter) + 1 for line in plain).most_common(1)[0][0]

    def _read_head(self) -> list[tuple[int, str]]:
        head, count, size = [], 0, 0
        least = self.request.data.header or 0
        for number, line in self.rest:
            head.append((number, line))
            if line.strip() and not _COMMENT.match(line):
                count, size = count + 1, size + len(line)
            is_enough = count >= _HEAD_LINES or (size > _HEAD_CHARACTERS and count > 5)
            if (is_enough and number > least + 20 * bool(least)) or number > 100 * _HEAD_LINES:
                break
        return head

    def _header_counts_timestamps_once(self, plain: list[str]) -> bool:
        stamped = next((line for line in plain[len(plain) // 2 :] if with_timestamps_joined(line) != line), None)
        titles = [line for line in plain[:50] if not any(is_value(word) for word in line.split())]
        return stamped is not None and all(len(line.split()) != len(stamped.split()) for line in titles[-1:])

    def _aligner(self, plain: list[str]) -> Aligner:
        lines = [with_timestamps_joined(line) for line in plain] if self.joins_timestamps else plain
        rows = [(line, split(line, " ")) for line in lines]
        rows = [(line, cells) for line, cells in rows if any(is_value(tidy(cell)) for cell in cells[:50])]
        counts = Counter(len(cells) for _, cells in reversed(rows)) or Counter([len(split(plain[0], " "))])
        width = counts.most_common(1)[0][0]
        # With many empty cells or names of several words, the header has the true count.
        titles = lines[: lines.index(rows[0][0])] if rows else []
        if titles:
            named, widely_spaced = len(split(titles[-1], " ")), len(split_at_gaps(titles[-1]))
            if widely_spaced > 1 and all(len(split_at_gaps(line)) == widely_spaced for line, _ in rows):
                width = widely_spaced
            elif named in counts and named > width:
                width = named
        return Aligner([line for line, _ in rows], width)

    def table(self) -> Table:
        comments = {
            number: Row(number, self._cells(line[mark.end() :])[0], True)
            for number, line in self.head
            if self.has_comments and (mark := _COMMENT.match(line))
        }
        unsplit: list[int] = []
        head = list(self._rows(iter(self.head), unsplit))
        head = self._turned_upright(head)
        layout = Layout(sorted([*(Row(*row) for row in head), *comments.values()]), self.request, self.label)
        grid = Grid(layout, self.request, "line", TEXT, self._has_row_names(layout))
        body = [row for row in head if row[0] > layout.body_after]
        first = ([number for number, _ in body], [cells for _, cells in body])
        table = grid.read(chain([first], self._batches(max(1, BATCH_CELLS // layout.width), unsplit)))
        if unsplit and (kept := set(unsplit).intersection(table.row_numbers.tolist())):
            cause = "a cell is absent, and the spacing does not show which. Write NA in its place."
            raise DataError("ragged_row", f"{self.label}, line {min(kept)}: {cause}", key="data")
        delimiter = None if self.delimiter == NO_DELIMITER else self.delimiter
        table.reading |= {"format": _FORMATS.get(self.delimiter, "csv"), "delimiter": delimiter}
        return table

    def _turned_upright(self, rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
        """A lone series may be written along one line, perhaps below its length."""
        filled = [(number, cells[: filled_width(cells)]) for number, cells in rows if filled_width(cells)]
        if len(self.request.needs) > 1 or len(filled) > 2 or not filled:
            return rows
        number, series = filled[-1]
        is_counted = len(filled) == 2 and [cell.strip() for cell in filled[0][1]] == [str(len(series))]
        is_lone = len(filled) == 1 and bool(self.request.headers)
        if len(series) > 2 and (is_counted or is_lone) and all(is_value(tidy(cell)) for cell in series[:3]):
            return [(number, [cell]) for cell in series]
        return rows

    def _cells(self, line: str) -> tuple[list[str], bool]:
        """The cells, and whether it is certain which column each belongs to."""
        if self.aligner is None:
            return split(line, self.delimiter), True
        line = with_timestamps_joined(line) if self.joins_timestamps else line
        cells = split(line, " ")
        if len(cells) == self.aligner.width or cells == [""]:
            return cells, True
        is_words = not any(is_value(tidy(cell)) for cell in cells)
        if is_words and len(cells) < self.aligner.width:
            return cells, False
        aligned = self.aligner.cells(line)
        return aligned or cells, aligned is not None or len(cells) > self.aligner.width or len(cells) == 1

    def _batches(self, size: int, unsplit: list[int]) -> Iterator[Batch]:
        while batch := list(islice(self.rest, size)):
            numbers, lines = zip(*batch, strict=True)
            if rows := self._split_at_once(lines):
                yield numbers, rows
            elif numbered := list(self._rows(iter(batch), unsplit)):
                yield [number for number, _ in numbered], [cells for _, cells in numbered]

    def _split_at_once(self, lines: Sequence[str]) -> list[list[str]] | None:
        """What `_rows` would give, without its work on each line, if none of these lines needs any."""
        text = "\n".join(lines)
        if (
            "" in lines
            or "# " in text
            or (any(mark in text for mark in ("#", "%", "//", "`")) and any(map(_COMMENT.match, lines)))
        ):
            return None
        if self.aligner:
            if '"' in text or self.joins_timestamps or not text.isascii():
                return None
            rows = list(map(str.split, lines))
            return rows if set(map(len, rows)) == {self.aligner.width} else None
        if '"' not in text:
            return list(map(methodcaller("split", self.delimiter), lines))
        with suppress(csv.Error):
            rows = list(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True))
            return rows if len(rows) == len(lines) else None
        return None

    def _rows(self, lines: Lines, unsplit: list[int]) -> Iterator[tuple[int, list[str]]]:
        delimiter, is_delimited = self.delimiter, self.aligner is None
        for number, line in lines:
            if line[:1] in _COMMENT_STARTS and self.has_comments and _COMMENT.match(line):
                continue
            if "# " in line:
                line = _REMARK.sub("", line)
            if not is_delimited:
                cells, is_certain = self._cells(line)
                if not is_certain:
                    unsplit.append(number)
                yield number, cells
            elif '"' not in line:
                yield number, line.split(delimiter)
            else:
                yield number, split(self._completed(number, line, lines) if line.count('"') % 2 else line, delimiter)

    def _completed(self, number: int, line: str, lines: Lines) -> str:
        """The line with those that follow it, if it ends within a quoted cell."""
        parts = [line]
        # An open quote takes in the probe that is added here.
        if split(f"{line}{self.delimiter}probe", self.delimiter)[-1] == "probe":
            return line
        for _, part in chain(lines, self.rest):
            cells = part.split(self.delimiter)
            is_own_row = len(cells) >= self.width > 1 and '"' not in cells[0] and is_value(tidy(cells[0]))
            if is_own_row or len(parts) > _LONGEST_CELL_LINES:
                break
            parts.append(part)
            if split(f"{' '.join(parts)}{self.delimiter}probe", self.delimiter)[-1] == "probe":
                return " ".join(parts)
        cause = f"a quotation mark is never closed: {quoted(line)}."
        raise DataError("unclosed_quote", f"{self.label}, line {number}: {cause}", key="data")

    def _has_row_names(self, layout: Layout) -> bool:
        """R writes one header fewer than it has columns. So does a file with unquoted decimal commas."""
        if layout.header is None or len(layout.header.cells) != layout.width - 1:
            return False
        rows = [row for row in layout.rows if row.number > layout.body_after and len(row.cells) == layout.width]
        names = [row.cells[0].strip() for row in rows]
        if len(set(names)) < len(names) or not any(filled_width(row.cells) == layout.width for row in rows):
            return False
        is_quoted = bool(rows) and dict(self.head).get(rows[0].number, "").startswith('"')
        is_counted = self.delimiter != "," and names[:3] in (
            ["0", "1", "2"][: len(names)],
            ["1", "2", "3"][: len(names)],
        )
        return is_quoted or is_counted or 0 not in layout.value_columns
