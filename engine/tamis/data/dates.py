"""Dates written as text, to microseconds from 1970.

A column is read with one pattern throughout. Where two patterns fit every row and disagree, neither is chosen.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta

import numpy as np

from tamis.data.cells import tidy
from tamis.data.table import quoted

_EPOCH = datetime(1970, 1, 1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_HOUR = 3_600_000_000
_STRPTIME_ROWS = 30_000  # beyond this, pandas repays the time that it takes to import

# The order of a date's parts, whatever separates them.
_ORDERS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%b %Y", "%Y %b", "%b %y", "%Y %m", "%m %Y"),
)
_TIME_OF_DAY = re.compile(
    r"(?:(?<=\d)T|,? {1,9}|(?<=日))(\d\d?:\d\d(?::\d\d(?:[.,]\d{1,12})?)?) ?([ap]\.?m\.?)? ?"
    r"([a-z]{1,5})? ?(?:([-+])(\d\d?):?(\d\d)?)?$",
    re.IGNORECASE,
)
# Stamps that programs write, each with its rewriting as a day and then a time.
_STAMPS = (
    (re.compile(r"^(\w{3} \w{3} +\d\d?) (\d\d:\d\d:\d\d(?: \S{1,6})?) (\d{4})$"), r"\1 \3 \2"),  # ctime, `date`
    (re.compile(r"(?<=[-+]\d{4}) \([^()]*\)$"), ""),  # JavaScript
    (re.compile(r"(?<=/\d{4}):(?=\d\d:\d\d:\d\d)"), " "),  # web servers' logs
    (re.compile(r"(?<=\d{4}-\d\d-\d\d)[_ T](\d\d)[-.:](\d\d)[-.:](\d\d)$"), r" \1:\2:\3"),  # file names
)
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|(?<=\d{4})m(?=\d)")
_YEAR_FIRST = re.compile(r"\d{4} \d\d \d\d")
_QUARTER = re.compile(r"(\d{4})\W?q0?([1-4])|q([1-4])\W?(\d{4})")
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:length]: name[:3] for name in _MONTH_NAMES.split() for length in (3, 4, 9)}
_UNIVERSAL = ("Z", "UT", "UTC", "GMT")
# Hours from UTC, for a file whose rows change between winter and summer time.
_SEASONAL = {"GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}
_SEASONAL |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_SEASONAL |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}


class DateError(ValueError):
    """The date in `row` cannot be read, or fits each of `formats`."""

    def __init__(self, row: int, cause: str, formats: Sequence[str] = ()) -> None:
        super().__init__(cause)
        self.row, self.cause, self.formats = row, cause, list(formats)


@dataclass
class Dates:
    moments: np.ndarray
    utc: bool = False
    format: str | None = None  # a value for `date_format` that reads them again; None for ISO


def read_date(text: str, date_format: str | None = None) -> int:
    """One date: in ISO, in `date_format`, or in any form that reads one way."""
    if date_format and "%" in date_format and not re.match(r"\d{4}-", text):
        with suppress(DateError):
            return int(read_dates([text], date_format).moments[0])
    return int(read_dates([text]).moments[0])


def read_dates(cells: Sequence[str], date_format: str | None = None) -> Dates:
    if date_format is None:
        try:
            parsed = list(map(datetime.fromisoformat, cells))
        except ValueError:
            return _by_parts([tidy(cell) for cell in cells], None)
        return Dates(*_moments(parsed, cells))
    cells = [tidy(cell) for cell in cells]
    try:
        return _by_pattern(cells, date_format)
    except DateError as mistake:
        # The pattern may give only the order of day and month, and leave the time of day to be found.
        order = " ".join(re.findall("%.", date_format)).replace("%B", "%b")
        if order not in _ORDERS:
            raise
        try:
            return _by_parts(cells, order)
        except DateError as later:
            raise (later if later.row > mistake.row else mistake) from None


def _moments(parsed: Sequence[datetime], cells: Sequence[str]) -> tuple[np.ndarray, bool]:
    zoned = parsed[0].tzinfo is not None
    epoch = _UTC_EPOCH if zoned else _EPOCH
    try:
        return np.fromiter(((moment - epoch) // _MICROSECOND for moment in parsed), np.int64, len(parsed)), zoned
    except TypeError:
        raise _mixed_zones([moment.tzinfo is not None for moment in parsed], cells) from None


def _mixed_zones(zoned: list[bool], cells: Sequence[str]) -> DateError:
    row = zoned.index(not zoned[0])
    return DateError(row, f"of {quoted(cells[0])} and {quoted(cells[row])}, only one has a time zone. Give both one.")


def _by_pattern(cells: Sequence[str], pattern: str) -> Dates:
    zoned = "%z" in pattern
    if len(cells) > _STRPTIME_ROWS and "%y" not in pattern:
        import pandas

        with suppress(ValueError, re.error):
            index = pandas.to_datetime(cells, format=pattern, utc=zoned)
            if not index.hasnans:
                return Dates(index.as_unit("us").asi8, zoned, pattern)
    parsed = []
    for row, cell in enumerate(cells):
        try:
            parsed.append(datetime.strptime(cell, pattern))
        except (ValueError, re.error):
            raise DateError(row, f"{quoted(cell)} does not fit data.date_format {quoted(pattern)}.") from None
    return Dates(*_moments(_in_one_century(parsed) if "%y" in pattern else parsed, cells), pattern)


def _in_one_century(dates: list[datetime]) -> list[datetime]:
    """Two-digit years as the shortest run that ends before 2050, so that 58 to 01 is 1958 to 2001."""
    years = sorted({date.year % 100 for date in dates})
    _, last = max(((after - year) % 100, year) for year, after in zip(years, years[1:] + years[:1], strict=True))
    end = last + (2000 if last < 50 else 1900)
    with suppress(ValueError):
        return [date.replace(year=end - (end - date.year) % 100) for date in dates]
    return dates


def _by_parts(cells: Sequence[str], order: str | None) -> Dates:
    """Days and times of day repeat down a column, so each distinct one is parsed once."""
    days: dict[str, int] = {}
    times: dict[tuple[str | None, ...], int] = {}
    day_of, time_of = np.empty((2, len(cells)), np.int64)
    for stamp, rewriting in _STAMPS:
        if stamp.search(cells[0][:100]):
            cells = [stamp.sub(rewriting, cell) if len(cell) < 100 else cell for cell in cells]
    for row, cell in enumerate(cells):
        if len(cell) > 80:
            raise _not_a_date(row, cell)
        found = _TIME_OF_DAY.search(cell, 4)
        day_of[row] = days.setdefault(cell[: found.start()] if found else cell, len(days))
        time_of[row] = times.setdefault(found.groups() if found else (), len(times))
    try:
        starts, pattern = _read_days(list(days), order)
    except DateError as mistake:
        raise DateError(int(np.argmax(day_of == mistake.row)), mistake.cause, mistake.formats) from None
    zones = {parts[2].upper() for parts in times if parts and parts[2]}
    within = []
    for number, parts in enumerate(times):
        try:
            within.append(_time_of_day(parts, len(zones) > 1))
        except (ValueError, KeyError):
            row = int(np.argmax(time_of == number))
            cause = f"the time or zone of {quoted(cells[row])} cannot be read. Write it like 13:45:00+02:00."
            raise DateError(row, cause) from None
    offsets, zoned = (np.array(each)[time_of] for each in zip(*within, strict=True))
    if zoned.any() != zoned.all():
        raise _mixed_zones(zoned.tolist(), cells)
    return Dates(starts[day_of] + offsets, bool(zoned[0]), pattern)


def _time_of_day(parts: tuple[str | None, ...], zones_differ: bool) -> tuple[int, bool]:
    """Microseconds from midnight, and whether that is in UTC. One named zone throughout is left as it is."""
    if not parts:
        return 0, False
    clock, half, zone, sign, hours, minutes = (part or "" for part in parts)
    hour, rest = clock.split(":", 1)
    if half and not 1 <= int(hour) <= 12:
        raise ValueError
    whole_hours = int(hour) % 12 + 12 * (half[0] in "pP") if half else int(hour)
    after = time.fromisoformat(f"00:{rest}")
    offset = whole_hours * _HOUR + (after.minute * 60 + after.second) * 1_000_000 + after.microsecond
    if offset > 24 * _HOUR:
        raise ValueError
    if sign:
        return offset - int(f"{sign}1") * (int(hours) * 60 + int(minutes or 0)) * 60_000_000, True
    if zone.upper() in _UNIVERSAL:
        return offset, True
    return (offset - _SEASONAL[zone.upper()] * _HOUR, True) if zone and zones_differ else (offset, False)


def _parts_of(day: str) -> str:
    day = day.lower()
    if quarter := _QUARTER.fullmatch(day):
        return f"{quarter[1] or quarter[4]} {3 * int(quarter[2] or quarter[3]) - 2}"
    if re.fullmatch(r"\d{8}", day):
        return f"{day[:4]} {day[4:6]} {day[6:]}"
    parts = re.findall(r"\d+|[^\d\s,./年月日-]+", _WEEKDAY.sub(" ", day))
    return " ".join(_MONTHS.get(part, part) for part in parts)


def _read_days(days: list[str], order: str | None) -> tuple[np.ndarray, str | None]:
    parts = [_parts_of(day) for day in days]
    orders = [order] if order else list(_ORDERS)
    if not order and re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+", days[0]):
        orders = [each for each in orders if not each.startswith("%m")]  # with dots, the day comes first everywhere
    fitting: dict[str, np.ndarray] = {}
    furthest = 0
    for each in orders:
        parsed: list[datetime] = []
        with suppress(ValueError):
            for text in parts:
                # A spreadsheet turns the dates that it can read into ISO, and leaves the rest.
                is_iso = each.count("%") == 3 and "%y" not in each and _YEAR_FIRST.fullmatch(text)
                parsed.append(datetime.strptime(text, "%Y %m %d" if is_iso else each))
        furthest = max(furthest, len(parsed))
        if len(parsed) == len(parts):
            fitting[each] = _moments(_in_one_century(parsed) if "%y" in each else parsed, days)[0]
    if not fitting:
        raise _not_a_date(furthest, days[furthest])
    # 31/01/20 could be in 2031, but not when that would scatter the rows over more years.
    if "%y %m %d" in fitting and any(np.ptp(other) < np.ptp(fitting["%y %m %d"]) for other in fitting.values()):
        del fitting["%y %m %d"]
    (chosen, moments), *others = fitting.items()
    for _, other in others:
        if (differing := np.flatnonzero(other != moments)).size:
            row = int(differing[0])
            formats = [_as_written(each, days[row]) for each in fitting]
            choices = " or ".join(
                f"'{pattern}' for {np.datetime64(int(found[row]), 'us').astype('datetime64[D]')}"
                for pattern, found in zip(formats, fitting.values(), strict=True)
            )
            raise DateError(
                row, f"{quoted(days[row])} reads more than one way. Set data.date_format: {choices}.", formats
            )
    return moments, None if chosen == "%Y %m %d" else _as_written(chosen, days[0])


def _as_written(order: str, day: str) -> str:
    separator = re.search(r"[-/.]", day)
    return order.replace(" ", separator[0]) if separator else order


def _not_a_date(row: int, cell: str) -> DateError:
    if not row and re.fullmatch(r"\d\d?(:\d\d){1,2}", cell):
        pattern = "%H:%M" + ":%S" * (cell.count(":") - 1)
        cause = f"{quoted(cell)} is a time with no date. If all rows lie in one day, set data.date_format: '{pattern}'."
        return DateError(row, cause)
    others = " like those above it" if row else ""
    return DateError(row, f"{quoted(cell)} is not a date{others}. Correct it, or give its pattern in data.date_format.")
