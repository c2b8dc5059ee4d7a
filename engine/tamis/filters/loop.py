"""The one loop that every method runs through: spans of rows, progress, stopping and checkpoints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from tamis.filters.base import Method, Trouble, blank_series
from tamis.filters.rows import SOLVER_STEPS, STEPS, Rows
from tamis.result import Series

_SPAN_SECONDS = 0.2  # between chances to report, stop or save
_SPAN_NUMBERS = 2**19  # of estimates that one span may hold
_FASTEST_GROWTH = 200


@dataclass(frozen=True)
class MarginalPlan:
    rows: list[int]  # in order
    states: list[int]
    bins: int


@dataclass
class Journal:
    """All that the loop has found so far. With the method's state, it is what a checkpoint holds."""

    estimates: Series
    predictions: Series | None
    done: int = 0
    elapsed: float = 0.0
    marginals: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def blank(cls, method: Method, rows: Rows) -> Journal:
        model, output = method.model, method.setup.output
        estimates = blank_series("filtered", rows.times, model.state_names, output.quantiles)
        estimates.ess, estimates.log_likelihood = np.full((2, len(rows)), np.nan)
        predictions = None
        if output.predictions:
            predictions = blank_series("predicted", rows.times, model.observed_names, output.quantiles)
            predictions.pit = np.full(predictions.mean.shape, np.nan)
        return cls(estimates, predictions)

    def _series(self) -> list[Series]:
        return [self.estimates, *([self.predictions] if self.predictions else [])]

    def to_saved(self, method: Method) -> dict[str, Any]:
        series = [each.first_rows(self.done).columns() for each in self._series()]
        troubles = {code: asdict(trouble) for code, trouble in method.troubles.items()}
        return {
            "done": self.done,
            "elapsed": self.elapsed,
            "marginals": self.marginals,
            "series": series,
            "troubles": troubles,
        }

    def take_saved(self, saved: dict[str, Any], method: Method) -> None:
        self.done, self.elapsed, self.marginals = saved["done"], saved["elapsed"], saved["marginals"]
        for series, columns in zip(self._series(), saved["series"], strict=True):
            for name, values in columns.items():
                getattr(series, name)[: self.done] = values
        method.troubles = {code: Trouble(**trouble) for code, trouble in saved["troubles"].items()}


def filter_rows(
    method: Method, rows: Rows, journal: Journal, marginals: MarginalPlan | None, between_spans: Callable[[], None]
) -> None:
    """From `journal.done` to the last row. How the rows fall into spans never changes a result."""
    world, schedule = method.world, rows.schedule
    effort = np.cumsum(1 + schedule[:, STEPS] * (schedule[:, SOLVER_STEPS] if method.model.dynamics else 1))
    longest = max(_SPAN_NUMBERS // (journal.estimates.mean.shape[1] * (2 + len(method.levels))), 1)
    pauses, reach = [row + 1 for row in marginals.rows] if marginals else [], journal.done + 1

    def done(count: int) -> None:
        journal.done = count

    while (first := journal.done) < len(rows):
        last = min(reach, first + longest, len(rows), *(pause for pause in pauses if pause > first))
        began = perf_counter()
        try:
            method.advance(rows, first, last, journal.estimates, done, journal.predictions)
            if marginals and last in pauses:
                label = method.setup.clock.labels(rows.times[last - 1 : last])[0]
                journal.marginals.append(
                    {"row": last - 1, "time": label, **method.marginals(marginals.states, marginals.bins)}
                )
        finally:
            journal.elapsed += (seconds := perf_counter() - began)
        if last < len(rows):
            spent = effort[last - 1] - (effort[first - 1] if first else 0)
            affordable = effort[last - 1] + spent * min(_SPAN_SECONDS / seconds, _FASTEST_GROWTH)
            reach = world.broadcast(max(int(np.searchsorted(effort, affordable)), last + 1))
            between_spans()


def forecast(method: Method, future: Rows, between_rows: Callable[[], None]) -> Series:
    """Carries the state on past the last row. The states come first, then the observed variables."""
    model = method.model
    series = blank_series(
        "forecast", future.times, model.state_names + model.observed_names, method.setup.output.quantiles
    )
    for position in range(len(future)):
        method.predict(row := future[position])
        parts = zip(method.estimate()[:3], method.predict_observations(row)[:3], strict=True)
        series.mean[position], series.sd[position], series.quantiles[position] = map(np.hstack, parts)
        between_rows()
    return series
