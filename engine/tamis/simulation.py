"""Twin experiments: the model draws its own data, and the true states are kept."""

from dataclasses import dataclass

import numpy as np

from tamis.data.observations import Observations
from tamis.errors import RunError, SpecError, did_you_mean
from tamis.kernels.calls import at, call, entry
from tamis.kernels.frame import INPUTS, ROW, SCHEDULE, STRIDE, VALUES
from tamis.kernels.program import derive_seed
from tamis.kernels.python_program import open_program
from tamis.language.python_model import PythonModel
from tamis.language.tree import Model
from tamis.limits import limits
from tamis.spec.data import Simulation
from tamis.spec.model import ModelSpec
from tamis.timetable import data_rows, evenly_spaced

_KEY = "data.simulate"


def truth_spec(simulation: Simulation, filtered: ModelSpec, known: list[str]) -> ModelSpec:
    """`known` names the parameters of the filtered model."""
    spec = simulation.model or filtered
    known = [*spec.parameters, *([] if simulation.model else known)]
    for name in simulation.parameters:
        if name not in known and not spec.python:
            message = f"{_KEY}.parameters: the model has no parameter '{name}'. {did_you_mean(name, known) or ''}"
            raise SpecError("unknown_name", message.strip(), key=f"{_KEY}.parameters")
    return spec.model_copy(update={"parameters": spec.parameters | simulation.parameters})


@dataclass(frozen=True)
class Twin:
    simulation: Simulation
    model: Model  # of the truth
    start: float | str | None

    def check(self, filtered: Model) -> None:
        steps, width = self.simulation.steps, len(self.model.state_names) + len(self.model.observed_names)
        limits().enforce("rows", steps, "the number of rows", f"{_KEY}.steps")
        limits().enforce("result_bytes", 8 * steps * width, "the size of the simulation in bytes", f"{_KEY}.steps")
        cause = None
        if inputs := self.model.input_names or filtered.input_names:
            cause = f"the input '{inputs[0]}' has no data to come from. Compute it from t in the equations"
        elif self.model.observed_names != filtered.observed_names:
            cause = "the truth must observe the same columns as the model"
        elif isinstance(self.model, PythonModel) and not hasattr(self.model.source, "observe"):
            cause = "a Python model needs an `observe` method to draw its data"
        if cause:
            raise SpecError("cannot_simulate", f"{_KEY}: {cause}.", key=_KEY)

    def outline(self) -> Observations:
        """The rows, with no values yet. The first is one interval after `start`, or at 0 when there is none."""
        steps, blank = self.simulation.steps, Observations(np.zeros(0), np.zeros(0), np.zeros(0))
        start, first = (0.0, 0) if self.start is None else (blank.clock.model_time(self.start, "model.start"), 1)
        times = evenly_spaced(start, self.simulation.interval, range(first, first + steps), f"{_KEY}.interval")
        values = np.zeros((steps, len(self.model.observed_names)))
        return Observations(times, values, np.zeros((steps, 0)), reading={"format": "simulated", "rows": steps})

    def draw(self, seed: int, states: list[str]) -> Observations:
        model, found = self.model, self.outline()
        rows, program = data_rows(model, self.start, found), open_program(model, derive_seed(seed, 0))
        table, drawn = program.new_table(1), program.new_table(1, len(model.observed_names))
        truth = np.zeros((len(rows), len(table)))
        kernels = np.array([program.address(name) for name in ("initial", "advance", "observe")])
        _draw_rows(kernels, program.frame, program.scratch, table, drawn, rows.schedule, truth, found.values)
        for position in np.flatnonzero(~np.isfinite(truth).all(1) | ~np.isfinite(found.values).all(1))[:1]:
            replayed = ["initial", "advance", "observe"][int(position > 0) :]
            cause = program.fault or program.explain(truth[position - 1], rows[position], *replayed) or "it gives NaN"
            raise RunError("invalid_model", f"Simulating the truth at time {rows[position].time:g}, {cause}.")
        wanted = set(states)
        found.truth = {name: truth[:, k] for k, name in enumerate(model.state_names) if name in wanted}
        return found


@entry
def _draw_rows(
    kernels: np.ndarray,
    frame: np.ndarray,
    scratch: np.ndarray,
    table: np.ndarray,
    drawn: np.ndarray,
    schedule: np.ndarray,
    truth: np.ndarray,
    values: np.ndarray,
) -> None:
    frame[STRIDE] = table.shape[1]
    for row in range(len(schedule)):
        frame[ROW], frame[SCHEDULE], frame[INPUTS], frame[VALUES] = (
            row,
            at(schedule[row], 0),
            at(scratch, 0),
            at(values[row], 0),
        )
        for kernel in range(min(row, 1), len(kernels)):
            call(kernels[kernel], (at(frame, 0), at(table, 0), at(drawn, 0), at(scratch, 0), 1, 0))
        for state in range(len(table)):
            truth[row, state] = table[state, 0]
        for column in range(len(drawn)):
            values[row, column] = drawn[column, 0]
