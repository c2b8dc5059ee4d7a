"""Cutting one line of text into cells, and finding out how."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from tamis.data.cells import is_value, tidy
from tamis.data.columns import Request, bare

NO_DELIMITER = "\x1f"  # for a single column
_CANDIDATES = ("\t", ";", "|", ",", NO_DELIMITER, " ")  # the earlier wins a tie
_WORD = re.compile(r'"([^"]*(?:""[^"]*)*)"(?=\s|$)|((?:\S|(?<=\d)(?<!\d{4})[\u00a0\u202f](?=\d{3}\b))+)')
_QUOTED_CELL = re.compile(r'(?<![^,;\t\n])"(?:[^"]|""){0,2000}+"(?![^,;\t\n])')
_DATE_THEN_TIME = re.compile(r"(\d[-/.]\d\d?[-/.]\d{1,4}) (?=\d\d?:\d\d)")


def split(line: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        return _split_quoted(line, delimiter) if '"' in line else line.split(delimiter)
    if '"' in line or not line.isascii():  # a no-break space groups digits
        return [word[2] or word[1].replace('""', '"') for word in _WORD.finditer(line)] or [""]
    return line.split() or [""]


def split_at_gaps(line: str) -> list[str]:
    """Where single spaces lie within cells, wider gaps lie between them."""
    return re.split(r"\s{2,}|\t", line.strip())


def _split_quoted(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell longer than the csv module allows
        return line.split(delimiter)


def find_delimiter(lines: Sequence[str], comments: Sequence[str], request: Request) -> str:
    """The delimiter under which the rows are regular, their digits make whole values, and a header fits them."""
    lines = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), "\n".join(lines)).split("\n")
    numeric = [line for line in lines if re.search(r"\d", line)] or list(lines)
    count = max(2, min(60, 100_000 // len(numeric[-1])))
    body = numeric[:: max(1, len(numeric) // count)]
    wanted = {bare(name) for name in request.headers}
    top = [*lines[: min(200, 3 * count)], *comments[-3:]]

    def merit(delimiter: str) -> float:
        rows = [split(line, delimiter) for line in body]
        width, regular = Counter(map(len, reversed(rows))).most_common(1)[0]
        digits = [
            (sum(map(str.isdigit, cell)), is_value(tidy(cell)))
            for row in rows
            if len(row) == width
            for cell in row[:200]
        ]
        clean = sum(count for count, whole in digits if whole) / max(1, sum(count for count, _ in digits))
        titles = [row for line in top if not is_value(tidy((row := split(line, delimiter))[-1]))]
        named = max((len(wanted & set(map(bare, row))) for row in titles), default=0) / len(wanted) if wanted else 0
        fitting = [row for row in titles if len(row) == width and not is_value(tidy(row[0]))]
        # Any title fits a single column, so there it counts only if it is one word or a wanted name.
        has_header = any(width > 1 or bare(row[0]) in wanted or row[0].strip().isidentifier() for row in fitting)
        score = 2 * named + 2 * clean + 0.5 * has_header + 0.5 * regular / len(rows) + (width >= request.least_width)
        # Spaces also lie within cells and hide empty ones, so they must not beat a mark that plainly works.
        score += delimiter != " " and width > 1 and has_header and clean > 0.5
        return round(score, 6) - (0.01 if delimiter == request.data.decimal else 0)

    present = [each for each in _CANDIDATES if each == NO_DELIMITER or any(each in line for line in (*body, *top))]
    if " " not in present and any(re.search(r"\s", line) for line in body):
        present.append(" ")  # runs of tabs, or no-break spaces
    return max(present, key=merit)


class Aligner:
    """Splits a line of space-separated text whose words are not one to a column."""

    def __init__(self, lines: Sequence[str], width: int) -> None:
        self.width = width
        words = [[word.span() for word in _WORD.finditer(line)] for line in lines]
        columns = zip(*(spans for spans in words if len(spans) == width), strict=True)
        spans = [(min(start for start, _ in column), max(end for _, end in column)) for column in columns]
        is_aligned = all(left[1] < right[0] for left, right in pairwise(spans))
        self.spans = spans if is_aligned else []

    def cells(self, line: str) -> list[str] | None:
        """The line as `width` cells, if its spacing shows how."""
        for cells in (split_at_gaps(line), line.split(" ")):
            if len(cells) == self.width:
                return cells
        cells = [""] * self.width
        for word in _WORD.finditer(line):
            under = [k for k, (start, end) in enumerate(self.spans) if word.start() < end and start < word.end()]
            if len(under) != 1:
                return None
            cells[under[0]] = f"{cells[under[0]]} {word[2] or word[1]}".strip()
        return cells


def with_timestamps_joined(line: str) -> str:
    """The space within `2020-01-31 12:00` made a T, so that the two stay one cell."""
    return _DATE_THEN_TIME.sub(r"\1T", line) if ":" in line else line
