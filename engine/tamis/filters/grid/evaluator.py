"""The model's compiled kernels, run at the nodes of a grid as if they were particles."""

from __future__ import annotations

import numpy as np

from tamis.filters.grid.flow import without_noise
from tamis.filters.grid.formulas import Moment
from tamis.filters.rows import Row
from tamis.kernels.program import Program
from tamis.language.tree import Model


class Evaluator:
    def __init__(self, model: Model, seed: int, traces: bool, draws: bool) -> None:
        blocks = ("weigh", *(["advance"] if traces else []), *(["observe"] if draws else []))
        self._program = Program(without_noise(model), seed, blocks)
        self._capacity, self._table = 1, self._program.new_table(1)
        self._missing = np.full(len(model.observed_names), np.nan)

    def _load(self, points: np.ndarray) -> int:
        count = points.shape[1]
        if count > self._capacity:
            self._capacity = count + count // 4
            self._table = self._program.new_table(self._capacity)
        self._table[:, :count] = points
        return count

    def trace(self, points: np.ndarray, moment: Moment, length: float) -> np.ndarray:
        """One RK4 step of the drift. The answer is good until the next call on this object."""
        count = self._load(points)
        schedule = np.array([moment.t, moment.t + length, length, 1, 1], float)
        self._program.advance(self._table, count, Row(1, schedule, np.append(moment.inputs, moment.dt), self._missing))
        return self._table[:, :count]

    def log_likelihoods(self, points: np.ndarray, row: Row) -> np.ndarray:
        if not (count := self._load(points)):
            return np.zeros(0)
        found = self._program.new_table(count, 1)[0]
        self._program.weigh(self._table, count, _extended(row), found)
        return found[:count]

    def observe(self, points: np.ndarray, row: Row) -> np.ndarray:
        """One draw of the observed values at each point."""
        count = self._load(points)
        draws = self._program.new_table(self._capacity, len(self._missing))
        self._program.observe(self._table, count, _extended(row), draws)
        return draws[:, :count]

    def explain(self, point: np.ndarray, row: Row) -> str:
        found = self._program.explain(point, _extended(row), "weigh")
        return found or "model.observation gives NaN or an infinite density"


def _extended(row: Row) -> Row:
    return row._replace(inputs=np.append(row.inputs, row.dt))
