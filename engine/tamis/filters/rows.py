"""The rows that a filter walks through, each with the steps that lead to it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tamis.limits import limits

# Columns of `Rows.schedule`, which compiled kernels read too.
START, TIME, DT, STEPS, SOLVER_STEPS = range(5)
DEFAULT_SOLVER_STEPS = 20


class Row(NamedTuple):
    """One row. Number 0 begins with the initial state, then takes its steps like any other.

    A row with no steps shares its instant with the row before: nothing moves, and counters are kept.
    """

    number: int
    schedule: np.ndarray
    inputs: np.ndarray
    values: np.ndarray  # NaN where missing

    @property
    def start(self) -> float:
        return float(self.schedule[START])

    @property
    def time(self) -> float:
        return float(self.schedule[TIME])

    @property
    def dt(self) -> float:
        return float(self.schedule[DT])

    @property
    def steps(self) -> int:
        return int(self.schedule[STEPS])

    @property
    def solver_steps(self) -> int:
        """Steps of the solver of `dynamics` within each of `steps`."""
        return int(self.schedule[SOLVER_STEPS])


@dataclass(frozen=True)
class Rows:
    schedule: np.ndarray  # [rows, 5]
    inputs: np.ndarray  # [rows, input elements]
    values: np.ndarray  # [rows, observed elements]
    first_number: int = 0

    def __len__(self) -> int:
        return len(self.schedule)

    def __getitem__(self, position: int) -> Row:
        return Row(self.first_number + position, self.schedule[position], self.inputs[position], self.values[position])

    def part(self, start: int, stop: int) -> "Rows":
        span = slice(start, stop)
        return Rows(self.schedule[span], self.inputs[span], self.values[span], self.first_number + start)

    @property
    def times(self) -> np.ndarray:
        return self.schedule[:, TIME]


def make_schedule(start: float, times: np.ndarray, step: float | None, solver_step: float | None) -> np.ndarray:
    """Cut each interval into the fewest equal steps no longer than `step`, and those by `solver_step`."""
    starts = np.concatenate([[start], times[:-1]])
    lengths = times - starts
    # Large times carry round-off into their differences.
    slack = 4 * np.spacing(np.maximum(np.abs(times), np.abs(starts)))
    steps = _pieces(lengths, slack, step) if step else (lengths > 0).astype(float)
    dt = lengths / np.maximum(steps, 1)
    solver_steps = _pieces(dt, slack, solver_step) if solver_step else np.full(len(times), DEFAULT_SOLVER_STEPS)
    with np.errstate(over="ignore", invalid="ignore"):
        most = np.nanmax(steps * (np.maximum(solver_steps, 1) if solver_step else 1), initial=0)
    key = "model.solver_step" if solver_step and most > steps.max() else "model.step"
    limits().enforce("substeps", most, "the number of steps between two rows", key)
    return np.column_stack([starts, times, dt, steps, solver_steps])


def _pieces(lengths: np.ndarray, slack: np.ndarray, longest: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.where(lengths > 0, np.maximum(np.ceil((lengths - slack) / longest * (1 - 1e-9)), 1), 0)
