"""A study's table: one row of statistics for each variant."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from tamis.errors import Notice

if TYPE_CHECKING:
    import numpy as np

    from tamis.result import Series

OVERSUBSCRIBED = Notice("oversubscribed", "The run had more ranks than cores.")

_MOST_ERRORS = 5


@dataclass(frozen=True)
class Heading:
    """What is known of a row before it runs."""

    name: str
    variant: str | None
    settings: dict[str, Any]
    method: str
    ranks: int
    shares_truth: bool  # its replicates filter the same data
    angles: list[str]
    work: str  # equal for rows that differ only in their ranks


@dataclass
class StudyRow:
    """Means over the replicates that succeeded. A name that ends in `_se` is the standard error of that mean."""

    name: str
    variant: str | None
    settings: dict[str, Any]
    planned: int
    method: str | None = None
    ranks: int | None = None
    replicates: int = 0
    failed: int = 0
    rms: float | None = None
    rms_se: float | None = None
    mse: float | None = None
    mse_se: float | None = None
    bias_squared: float | None = None
    variance: float | None = None
    log_likelihood: float | None = None
    log_likelihood_se: float | None = None
    log_likelihood_sd: float | None = None
    elapsed_s: float | None = None
    elapsed_s_se: float | None = None
    speedup: float | None = None
    min_ess: float | None = None
    bytes_between_islands: float | None = None
    byte_hops: float | None = None
    oversubscribed: bool = False
    errors: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)  # the first of each code
    runs: list[str] = field(default_factory=list)


class Tally:
    """Gathers one row's replicates, in any order. It keeps one table of errors, however many there are."""

    def __init__(self, heading: Heading, planned: int) -> None:
        self.heading = heading
        self._planned = planned
        self._summaries: list[Mapping[str, Any]] = []
        self._failures: list[str] = []
        self._warnings: dict[str, Notice] = {}
        self._mean_error: np.ndarray | None = None
        self._spread = 0.0  # squared deviations from `_mean_error`: summed over replicates, averaged over cells
        self._compared = 0

    def needs_estimates(self, summary: Mapping[str, Any]) -> bool:
        return self.heading.shares_truth and self._planned > 1 and summary.get("rms") is not None

    def add(self, summary: Mapping[str, Any], estimates: Series | None = None, warnings: Iterable[Notice] = ()) -> None:
        self._summaries.append(summary)
        for warning in warnings:
            self._warnings.setdefault(warning.code, warning)
        if estimates is None or not self.needs_estimates(summary):
            return
        from tamis.studies.gaps import errors_against_truth, known

        errors = known(errors_against_truth(estimates, self.heading.angles)[1])
        self._compared += 1
        if self._mean_error is None:
            self._mean_error = errors
        elif errors.shape == self._mean_error.shape:
            # Welford's update, for every cell at once.
            step = errors - self._mean_error
            self._mean_error += step / self._compared
            self._spread += float((step * (errors - self._mean_error)).mean())
        else:
            self._spread = math.nan

    def fail(self, message: str) -> None:
        self._failures.append(message)

    def row(self) -> StudyRow:
        heading = self.heading
        row = StudyRow(heading.name, heading.variant, heading.settings, self._planned, heading.method, heading.ranks)
        row.replicates, row.failed = len(self._summaries), len(self._failures)
        row.errors = list(dict.fromkeys(self._failures))[:_MOST_ERRORS]
        row.warnings = [each for code, each in self._warnings.items() if code != OVERSUBSCRIBED.code]
        row.oversubscribed = OVERSUBSCRIBED.code in self._warnings
        row.rms, row.rms_se = _mean_and_error(self._values("rms"))
        row.mse, row.mse_se = _mean_and_error([rms * rms for rms in self._values("rms")])
        row.elapsed_s, row.elapsed_s_se = _mean_and_error(self._values("elapsed_s"))
        likelihoods = self._values("log_likelihood")
        row.log_likelihood, row.log_likelihood_se = _mean_and_error(likelihoods)
        if row.log_likelihood_se is not None:
            row.log_likelihood_sd = _finite(row.log_likelihood_se * math.sqrt(len(likelihoods)))
        for name in ("min_ess", "bytes_between_islands", "byte_hops"):
            setattr(row, name, _mean_and_error(self._values(name))[0])
        if row.mse is not None and self._compared == row.replicates > 1 and math.isfinite(self._spread):
            # The square of the mean error would overstate the bias by variance / replicates.
            row.variance = min(self._spread / (self._compared - 1), row.mse)
            row.bias_squared = row.mse - row.variance
        return row

    def _values(self, name: str) -> list[float]:
        return [each[name] for each in self._summaries if each.get(name) is not None]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _mean_and_error(values: Sequence[float]) -> tuple[float | None, float | None]:
    if not values or not all(map(math.isfinite, values)):
        return None, None
    # Exact sums make the table independent of the order in which runs finish, and equal values give no spread.
    count, least = len(values), min(values)
    mean = least + math.fsum((value - least) / count for value in values)
    deviation = math.hypot(*sorted(value - mean for value in values))
    return mean, _finite(deviation / math.sqrt(count * (count - 1))) if count > 1 else None


def table_of(tallies: Sequence[Tally]) -> list[StudyRow]:
    """Every row, with its speed-up over the row that does the same work on the fewest ranks."""
    rows = [tally.row() for tally in tallies]
    by_work: dict[str, list[StudyRow]] = {}
    for tally, row in zip(tallies, rows, strict=True):
        by_work.setdefault(tally.heading.work, []).append(row)
    for group in by_work.values():
        fewest = min(group, key=lambda row: row.ranks or 0)
        if fewest.elapsed_s and any(row.ranks != fewest.ranks for row in group):
            for row in group:
                row.speedup = fewest.elapsed_s / row.elapsed_s if row.elapsed_s else None
    return rows


def varied_keys(rows: Iterable[StudyRow]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row.settings))


def table_csv(rows: Sequence[StudyRow]) -> str:
    """The table for a spreadsheet, with a column for each varied key."""
    from tamis.export import csv_cell

    def cell(value: Any) -> Any:
        if isinstance(value, list | dict | bool):
            value = json.dumps(value, ensure_ascii=False)
        return csv_cell(value) if isinstance(value, str) else value

    apart = ("name", "settings", "errors", "warnings", "runs")
    figures = [each.name for each in fields(StudyRow) if each.name not in apart]
    keys = [key for key in varied_keys(rows) if key not in figures]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(cell, ["name", *keys, *figures, "errors", "warnings"]))
    for row in rows:
        values = [*map(row.settings.get, keys), *(getattr(row, name) for name in figures)]
        messages = [" | ".join(each) for each in (row.errors, [warning.message for warning in row.warnings])]
        writer.writerow(map(cell, [row.name, *values, *messages]))
    return text.getvalue()
