"""The Kalman filter as a method of the loop. It is deterministic, so every rank simply does all the work."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tamis.angles import wrapped
from tamis.errors import RunError
from tamis.filters.base import Estimate, Method, Setup
from tamis.filters.kalman import kernels
from tamis.filters.kalman.flow import flow
from tamis.filters.kalman.gaussian import OUTLIER_SDS, normal_pit, normal_quantiles, outlier_message
from tamis.filters.kalman.reading import InvalidEquation
from tamis.filters.kalman.system import BATCH_NUMBERS, System
from tamis.filters.marginals import gaussian_marginals
from tamis.filters.rows import Row, Rows
from tamis.language.analysis import Passes, loop_of, targets_of
from tamis.language.linearity import nonlinearity
from tamis.language.tree import Model, Statement
from tamis.result import Series
from tamis.spec.output import OutputSpec

MOST_STATES = 2000  # a row takes time as their cube
_NOTHING = np.zeros((0, 1, 1))


class _Outcome(NamedTuple):
    """Of the rows that `kernels.filter_rows` got through."""

    moments: np.ndarray
    scores: np.ndarray
    expected: np.ndarray
    fault: int
    at: int


class Kalman(Method):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.system = System(self.model)
        self.size = size = self.system.size
        self.angles = [at for angle in self.model.angles for at in self.model.positions(angle)]
        self.law = np.zeros((1 + size, size))
        self.moments = np.zeros((2, size))
        self._no_maps, self._no_sensors = np.zeros((1, 1 + 2 * size, size)), np.zeros((1, 0, 2 + size))

        # Calls with nothing to do, to compile.
        kernels.extend(_NOTHING, _NOTHING[:, None])
        self._run(Rows(_NOTHING[:, 0], _NOTHING[:, 0], _NOTHING[:, 0]), self.law, predicts=False, updates=False)
        if self.model.dynamics:
            flow(_NOTHING, np.zeros(0))

    @classmethod
    def misfit(cls, model: Model) -> str | None:
        size = len(model.state_names)
        too_large = f"The model has {size:,} states, past the limit of {MOST_STATES:,} for a full covariance."
        return nonlinearity(model) or (too_large if size > MOST_STATES else None)

    @classmethod
    def memory_bytes(cls, model: Model, options: Any, output: OutputSpec, rows: int) -> int:
        size = len(model.state_names)
        tables = max(BATCH_NUMBERS, (size + len(model.observed_names)) * 2 * size)
        return 8 * (10 * tables + output.smooth * rows * (1 + 2 * size) * 2 * size)

    def predict(self, row: Row) -> None:
        self._step(row, updates=False)

    def update(self, row: Row) -> float:
        return float(self._step(row, predicts=False).scores[0, 0])

    def advance(
        self,
        rows: Rows,
        first: int,
        last: int,
        record: Series,
        done: Callable[[int], None],
        predictions: Series | None = None,
    ) -> None:
        assert record.log_likelihood is not None
        for start, stop in self._batches(first, last):
            part = rows.part(start, stop)
            outcome = self._run(part, self.law, expects=predictions is not None)
            count = self._note(part, outcome)
            with self.timed("summarise"):
                span = slice(start, start + count)
                record.mean[span], record.sd[span], record.quantiles[span] = self._described(*outcome.moments)[:3]
                record.log_likelihood[span] = outcome.scores[:, 0]
                if predictions and predictions.pit is not None:
                    predicted = self._predicted(outcome.expected[0], outcome.expected[1], part.values[:count])
                    predictions.mean[span], predictions.sd[span], predictions.quantiles[span] = predicted[:3]
                    predictions.pit[span] = predicted.pit
            done(start + count)
            self._require_success(part, outcome)

    def estimate(self) -> Estimate:
        return self._described(*self.moments.copy())

    def predict_observations(self, row: Row) -> Estimate:
        unseen = _alone(row._replace(values=row.values[:0]))
        mean, sd = self._run(unseen, self.law, predicts=False, expects=True).expected[:, 0]
        return self._predicted(mean, sd, row.values)

    def state(self) -> dict[str, np.ndarray]:
        return {"law": self.law.copy(), "moments": self.moments.copy()} if self.world.rank == 0 else {}

    def restore(self, pieces: Mapping[str, np.ndarray]) -> None:
        self.law, self.moments = np.array(pieces["law"], float), np.array(pieces["moments"], float)

    def marginals(self, states: list[int], bins: int) -> dict[str, Any]:
        root = self.law[1:]
        return gaussian_marginals(self.model.state_names, states, bins, self.estimate().mean, root.T @ root)

    def smoothed(self, rows: Rows, filtered: Series) -> Series:
        """Filters again, keeping what the backward pass needs, so that checkpoints need not hold it."""
        history = np.empty((len(rows), 1 + 2 * self.size, 2 * self.size))
        law = np.zeros_like(self.law)
        for start, stop in self._batches(0, len(rows)):
            self._run(rows.part(start, stop), law, history=history[start:stop])
        mean, sd, quantiles = self._described(*kernels.smooth_rows(history))[:3]
        return replace(filtered, kind="smoothed", mean=mean, sd=sd, quantiles=quantiles, ess=None, log_likelihood=None)

    def _batches(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        batch = self.system.batch
        return ((start, min(start + batch, last)) for start in range(first, last, batch))

    def _described(self, mean: np.ndarray, sd: np.ndarray) -> Estimate:
        if self.angles:
            mean[..., self.angles] = wrapped(mean[..., self.angles])
        return Estimate(mean, sd, normal_quantiles(mean, sd, self.levels))

    def _predicted(self, mean: np.ndarray, sd: np.ndarray, values: np.ndarray) -> Estimate:
        with np.errstate(all="ignore"):
            return Estimate(mean, sd, normal_quantiles(mean, sd, self.levels), pit=normal_pit(values - mean, sd))

    def _step(self, row: Row, predicts: bool = True, updates: bool = True) -> _Outcome:
        outcome = self._run(rows := _alone(row), self.law, predicts, updates)
        self._note(rows, outcome)
        self._require_success(rows, outcome)
        return outcome

    def _run(
        self,
        rows: Rows,
        law: np.ndarray,
        predicts: bool = True,
        updates: bool = True,
        expects: bool = False,
        history: np.ndarray = _NOTHING,
    ) -> _Outcome:
        """Take `law` through the rows."""
        maps, sensors, choices = self._no_maps, self._no_sensors, np.full((len(rows), 2), [-1, 0])
        if predicts:
            with self.timed("predict"):
                if rows.first_number == 0:
                    law[:] = self.system.initial(rows[0])
                maps, choices[:, 0] = self.system.maps(rows)
        with self.timed("update" if updates else "predict"):
            if updates:
                sensors, choices[:, 1] = self.system.sensors(rows)
            values = np.ascontiguousarray(rows.values[:, : sensors.shape[1]], float)
            moments, scores = np.empty((2, len(rows), self.size)), np.empty((len(rows), 3))
            expected = np.empty((2, len(rows), sensors.shape[1] * expects))
            count, *fault = kernels.filter_rows(law, maps, sensors, choices, values, moments, scores, expected, history)
        return _Outcome(moments[:, :count], scores[:count], expected[:, :count], *fault)

    def _note(self, rows: Rows, outcome: _Outcome) -> int:
        """Keep the last estimate, and warn of outliers. Returns the number of rows done."""
        if count := len(outcome.scores):
            self.moments = outcome.moments[:, -1].copy()
        if far := np.flatnonzero(outcome.scores[:, 1] > OUTLIER_SDS).tolist():
            _, distance, column = outcome.scores[far[0]]
            name = self.model.observed_names[int(column)]
            self.warn("outlier", outlier_message(self.when(rows[far[0]]), name, distance))
            self.troubles["outlier"].rows += len(far) - 1
        return count

    def _require_success(self, rows: Rows, outcome: _Outcome) -> None:
        if outcome.fault:
            raise self._failure(rows[len(outcome.scores)], outcome.fault, outcome.at)

    def _failure(self, row: Row, fault: int, at: int) -> RunError:
        model, when = self.model, f"At time {self.when(row)}"
        try:
            if fault == kernels.BAD_SENSOR:
                self.system.sensors(_alone(row), strict=True)
            elif fault == kernels.BAD_STATE:
                if row.number == 0:
                    self.system.initial(row, strict=True)
                self.system.maps(_alone(row), strict=True)
        except InvalidEquation as invalid:
            return RunError("invalid_model", f"{when}, {invalid}.")
        if fault == kernels.BAD_STATE:
            name = model.state_names[at]
            place = _setter(model, (*model.initial, *model.dynamics, *model.transition), name)
            return RunError("invalid_model", f"{when}, '{name}' overflows; it is set by {place}.")
        name = model.observed_names[at]
        cause = "has no noise and fixes another value" if fault == kernels.IMPOSSIBLE else "puts it out of all reach"
        place = _setter(model, model.observation, name)
        return RunError("impossible_value", f"{when}, '{name}' is {row.values[at]:g}, but {place} {cause}.")


def _setter(model: Model, statements: tuple[Statement, ...], name: str) -> str:
    """The last of the statements that sets the element of this name."""
    for statement in reversed(statements):
        passes = Passes.of(loop_of(statement), model.parameters)
        for target in targets_of(statement):
            if name in np.array(target.variable.elements)[passes.positions(target)]:
                return str(statement.place)
    raise AssertionError(f"nothing sets {name}")


def _alone(row: Row) -> Rows:
    return Rows(row.schedule[None], row.inputs[None], row.values[None], row.number)
