"""The time column: numbers, or dates in any of their forms."""

import re
from contextlib import suppress
from datetime import date

import numpy as np

from tamis.data.cells import is_missing, tidy
from tamis.data.clock import MICROSECONDS, Clock
from tamis.data.dates import DateError, Dates, read_dates
from tamis.data.numbers import read_numbers
from tamis.data.table import Table, as_text, quoted
from tamis.errors import DataError, Notice
from tamis.spec.data import DataSpec

_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# Name: microseconds in one count, the count at the start of 1970, and the range that suggests it.
_COUNTED = {
    "excel": (MICROSECONDS["day"], 25_569, (10_000, 80_000)),
    "unix": (1_000_000, 0, (1e8, 5e9)),
    "unix_ms": (1000, 0, (1e11, 5e12)),
}


_DATE_HEADER = re.compile(r"date|date[ _/]?time|datum|fecha|дата|日付|日期", re.IGNORECASE)


class AmbiguousDates(DataError):
    formats: list[str]


def read_times(table: Table, column: int, data: DataSpec, clock: Clock | None) -> tuple[np.ndarray, Clock]:
    """Each row's model time. An earlier run's `clock` is kept, and settles how dates are written."""
    if clock and clock.origin:
        data = data.model_copy(update={"time_unit": clock.unit})
    try:
        found = numbers_or_dates(table, column, data)
    except DataError as mistake:
        if not (clock and clock.date_format and mistake.code == "ambiguous_date"):
            raise
        found = numbers_or_dates(table, column, data.model_copy(update={"date_format": clock.date_format}))
    if clock and (clock.origin is None) == isinstance(found, Dates):
        earlier = "dates" if clock.origin else "numbers"
        raise table.error(
            "bad_time", 0, column, f"the earlier rows' times are {earlier}, and this is not.", "data.time"
        )
    if not isinstance(found, Dates):
        return found, clock or Clock()
    if clock and found.utc != clock.utc:
        cause = f"the earlier rows' dates {'have a' if clock.utc else 'have no'} time zone; write these the same way."
        raise table.error("bad_time", 0, column, cause, "data.time")
    clock = clock or Clock.starting(found.moments, data.time_unit or "day", found.utc, found.format)
    table.reading |= {"date_format": found.format or "ISO", "time_unit": clock.unit}
    if found.utc:
        table.notes.append("Times were converted to UTC.")
    if "%y" in (found.format or ""):
        table.notes.append(f"Years have two digits; the earliest date was taken to be {clock.origin}.")
    return clock.times(found.moments), clock


def numbers_or_dates(table: Table, column: int, data: DataSpec) -> np.ndarray | Dates:
    cells = table.fetch(column)
    if cells.dtype.kind == "M":
        _require_all(table, column, np.isnat(cells))
        return Dates(cells.view(np.int64), column in table.zoned)
    pattern = data.date_format if data.date_format not in (*_COUNTED, "number") else None
    if pattern or (data.date_format != "number" and _holds_dates(cells)):
        texts = cells.tolist() if cells.dtype.kind == "T" else [as_text(cell) for cell in cells.tolist()]
        return _from_text(table, column, texts, pattern)
    numbers = read_numbers(table, column, data, numeric_markers=False)
    _require_all(table, column, np.isnan(numbers))
    if data.date_format == "number":
        return numbers
    if data.date_format:
        return _counted(table, column, numbers, data.date_format)
    return _numbers_as_dates(table, column, numbers, data) or numbers


def _holds_dates(cells: np.ndarray) -> bool:
    def is_date(cell: object) -> bool:
        if not isinstance(cell, str):
            return isinstance(cell, date)
        text = tidy(cell).lstrip("+-").lower().replace("e-", "").replace("e+", "")
        is_dotted = text.rstrip(".").count(".") == 2 and len(text.split(".")[1].strip()) < 3
        has_words = sum(map(str.isalpha, text)) > 2 or any(mark in text for mark in "-/:qmt年")
        return is_dotted or (has_words and any(map(str.isdigit, text)))

    first = [cell for cell in cells[:25].tolist() if not is_missing(tidy(as_text(cell)))]
    return 2 * sum(map(is_date, first)) >= len(first) > 0


def _require_all(table: Table, column: int, absent: np.ndarray) -> None:
    if absent.any():
        row = int(absent.argmax())
        raise table.error("missing_time", row, column, "every row needs a time." + table.edge_advice(row), "data.time")


def _from_text(table: Table, column: int, texts: list[str], pattern: str | None) -> Dates:
    try:
        return read_dates(texts, pattern)
    except DateError as mistake:
        if mistake.formats:
            message = f"{table.place(mistake.row, column)}: {mistake.cause}"
            ambiguity = AmbiguousDates("ambiguous_date", message, key="data.date_format")
            ambiguity.formats = mistake.formats
            raise ambiguity from None
        if is_missing(tidy(texts[mistake.row])):
            _require_all(table, column, np.arange(table.rows) == mistake.row)
        cause = mistake.cause + table.edge_advice(mistake.row)
        raise table.error("bad_date", mistake.row, column, cause, "data.time") from None


def _counted(table: Table, column: int, numbers: np.ndarray, name: str) -> Dates:
    length, at_1970, _ = _COUNTED[name]
    if (outside := np.abs(numbers - at_1970) > 2.5e17 / length).any():
        row = int(outside.argmax())
        raise table.error("bad_date", row, column, f"{quoted(numbers[row])} is too large for a date of {name}.")
    whole, share = np.divmod(numbers, 1)
    tick = 1000 if name == "excel" else 1  # a serial date is no finer than a millisecond
    within = np.rint(share * length / tick).astype(np.int64) * tick
    if name == "excel":
        # Spreadsheets write about ten digits, which leaves whole seconds a little off.
        seconds = (within + 500_000) // 1_000_000 * 1_000_000
        within = seconds if np.abs(within - seconds).max() < 50_000 else within
    return Dates((whole.astype(np.int64) - at_1970) * length + within, name != "excel", name)


def _numbers_as_dates(table: Table, column: int, numbers: np.ndarray, data: DataSpec) -> Dates | None:
    """With `time_unit`, the dates that these numbers stand for, if they are shaped like any."""
    place, first = table.place(0, column), quoted(numbers[0])
    if pattern := _compact_pattern(numbers):
        if data.time_unit:
            texts = [as_text(number) for number in numbers.tolist()]
            if pattern == "%Y%m%d":
                with suppress(DateError):  # ISO's basic form, which is read much faster without its pattern
                    return Dates(read_dates(texts).moments, format=pattern)
            return _from_text(table, column, texts, pattern)
        if len(pattern) > 4 or table.rows > 12:
            message = f"{place}: {first} looks like a date but was read as a number. Set data.time_unit to read dates."
            table.warnings.append(Notice("likely_dates", message))
    name = next(
        (name for name, (*_, (low, high)) in _COUNTED.items() if low <= numbers.min() <= numbers.max() <= high), None
    )
    if not data.time_unit and not (name == "excel" and _DATE_HEADER.fullmatch(table.names[column].strip())):
        if name == "excel" and (numbers % 1).any() and numbers.max() - numbers.min() < numbers.min() / 4:
            message = (
                f"{place}: {first} was read as a number. If it is a spreadsheet's date, set data.date_format: excel."
            )
            table.warnings.append(Notice("likely_dates", message))
        return None
    if name is None:
        table.notes.append("The times are plain numbers, so data.time_unit changes nothing.")
        return None
    if name == "excel" and MICROSECONDS[data.time_unit or "day"] < MICROSECONDS["day"]:
        message = (
            f"{place}: {first} may be a spreadsheet's date or a count of {data.time_unit}s. "
            "Set data.date_format: excel for the first, or data.date_format: number for the second."
        )
        raise DataError("ambiguous_date", message, key="data.date_format")
    dates = _counted(table, column, numbers, name)
    message = (
        f"{place}: {first} was read as the date {np.datetime64(int(dates.moments[0]), 'us').astype('datetime64[D]')}. "
        f"Set data.date_format: {name} to confirm it, or data.date_format: number to keep the numbers."
    )
    table.warnings.append(Notice("assumed_dates", message))
    return dates


def _compact_pattern(numbers: np.ndarray) -> str | None:
    """The pattern of numbers like 19580329, if nearly all of them fit one."""
    digits = len(as_text(float(np.median(numbers[:1001]).round())))
    if digits not in _COMPACT or (numbers % 1).any():
        return None
    fits = np.ones(len(numbers), bool)
    ranges = [(1600, 2200), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60)][: digits // 2 - 1]
    for part, (low, high) in enumerate(ranges):
        value = numbers // 10.0 ** (digits - 4 - 2 * part) % (100 if part else np.inf)
        fits &= (low <= value) & (value <= high)
    return _COMPACT[digits] if fits.mean() > (0.6 if digits == 8 else 0.99) else None
