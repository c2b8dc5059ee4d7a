"""Model time and the user's time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tamis.errors import SpecError

_DAY = 86_400_000_000
MICROSECONDS = {
    "second": 1_000_000,
    "minute": 60_000_000,
    "hour": 3_600_000_000,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": 1461 * _DAY // 48,
    "year": 1461 * _DAY // 4,
}
_MONTHS = {"month": 1, "year": 12}
_PRECISIONS = {"D": _DAY, "s": 1_000_000, "ms": 1000, "us": 1}
_FURTHEST = 2**62  # microseconds from 1970 that a date can hold, with room to spare


@dataclass(frozen=True)
class Clock:
    """Without an origin, the user's times are plain numbers and equal model time.

    Dates are handled as whole microseconds from 1970.
    """

    origin: str | None = None  # the ISO date at model time 0
    unit: str | None = None
    utc: bool = False  # the dates had time zones, and are given back in UTC
    precision: str = "D"  # the finest part of the data's dates, as a NumPy unit
    month_offset: int | None = None  # set when time counts calendar months: how far into each month the rows lie
    date_format: str | None = None  # how the data's dates were read, for those that follow

    @classmethod
    def starting(cls, moments: np.ndarray, unit: str, utc: bool = False, date_format: str | None = None) -> "Clock":
        """The clock that reads 0 at the earliest of `moments`."""
        precision = _precision(moments)
        origin = str(np.datetime_as_string(moments.min().astype("datetime64[us]"), unit=precision))  # type: ignore[call-overload]
        return cls(origin, unit, utc, precision, _month_offset(moments) if unit in _MONTHS else None, date_format)

    def times(self, moments: np.ndarray) -> np.ndarray:
        """The model time of each date."""
        if self.month_offset is None:
            return (moments - self._zero) / MICROSECONDS[self.unit or "day"]
        months = _month_of(moments - self.month_offset)
        share = (moments - self.month_offset - _start_of(months)) / (_start_of(months + 1) - _start_of(months))
        return (months - _month_of(self._zero - self.month_offset) + share) / _MONTHS[self.unit or "month"]

    def dates(self, times: np.ndarray) -> np.ndarray:
        """Model times as `datetime64`, on a clock with an origin."""
        unit = MICROSECONDS[self.unit or "day"]
        times = np.clip(times, -_FURTHEST / unit, _FURTHEST / unit)
        if self.month_offset is None:
            moments = self._zero + np.rint(times * unit).astype(np.int64)
        else:
            whole, share = np.divmod(times * _MONTHS[self.unit or "month"], 1)
            months = whole.astype(np.int64) + _month_of(self._zero - self.month_offset)
            within = np.rint(share * (_start_of(months + 1) - _start_of(months))).astype(np.int64)
            moments = _start_of(months) + within + self.month_offset
        if self.precision != "us":
            # Model time is a float, and over centuries its round-off passes a microsecond.
            nearest = (moments + 500) // 1000 * 1000
            moments = np.where(np.abs(moments - nearest) <= 2e-15 * np.abs(times) * unit + 1, nearest, moments)
        return moments.astype("datetime64[us]")

    def labels(self, times: np.ndarray) -> list[float | str]:
        """Model times as the user wrote them: numbers (whole ones as int), or ISO dates."""
        times = np.asarray(times, float)
        if self.origin is None:
            return [int(time) if time.is_integer() and abs(time) < 2**63 else time for time in times.tolist()]
        dates = self.dates(times)
        needed = (self.precision, _precision(dates.view(np.int64)), "s" if self.utc else "D")
        finest: Any = min(needed, key=_PRECISIONS.__getitem__)
        return np.datetime_as_string(dates, unit=finest, timezone="UTC" if self.utc else "naive").tolist()

    def label(self, time: float) -> str:
        """For a message, where the round-off of a computed time would only distract."""
        found = self.labels(np.array([time], float))[0]
        return f"{found:.15g}" if isinstance(found, float) else str(found)

    def model_time(self, moment: float | str, key: str) -> float:
        """The model time of a number or a date that the spec gives at `key`.

        On a clock of dates a number is model time already, unless it is a date such as 19580329.
        """
        try:
            number = float(moment)
        except ValueError:
            number = np.nan
        is_compact = self.date_format == "%Y%m%d" and number.is_integer() and 1e7 <= number < 1e8
        if np.isfinite(number) and not is_compact:
            return number
        if self.origin is None:
            message = f"{key}: {str(moment)[:80]!r} is not a number, and the data's times are numbers, not dates."
            raise SpecError("bad_time", message, key=key)
        from tamis.data.dates import DateError, read_date

        try:
            found = read_date(str(int(number) if is_compact else moment), self.date_format)
        except DateError:
            message = f"{key}: {str(moment)[:80]!r} is not a date that reads one way. Write it like 2020-01-31."
            raise SpecError("bad_time", message, key=key) from None
        return float(self.times(np.array([found]))[0])

    @property
    def _zero(self) -> Any:
        return np.datetime64(self.origin, "us").astype(np.int64)


def _precision(moments: np.ndarray) -> str:
    return next(name for name, length in _PRECISIONS.items() if not (moments % length).any())


def _month_of(moments: Any) -> Any:
    return moments.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)


def _start_of(months: Any) -> Any:
    return months.astype("datetime64[M]").astype("datetime64[us]").astype(np.int64)


def _month_offset(moments: np.ndarray) -> int | None:
    """Monthly, quarterly and yearly rows are evenly spaced to their user, though months differ in length."""
    months = _month_of(moments)
    for offsets in (moments - _start_of(months), moments - _start_of(months + 1)):
        if (offsets == offsets[0]).all():
            return int(offsets[0])
    return None
