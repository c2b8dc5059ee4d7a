"""A Python class behind the calling convention of compiled kernels, so that filters need not tell them apart."""

from __future__ import annotations

import ctypes
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tamis.errors import RunError
from tamis.filters.rows import Row
from tamis.kernels import frame
from tamis.kernels.generator import KERNELS
from tamis.kernels.program import SIGNATURE, Program
from tamis.kernels.trace import Event
from tamis.language.python_model import PythonModel
from tamis.language.tree import Model, Variable

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Step:
    """What a Python model's methods are told."""

    t: float
    dt: float
    inputs: dict[str, Any]
    observed: dict[str, Any]  # of the row being stepped to; NaN where missing
    rng: np.random.Generator


def open_program(model: Model, seed: int) -> Program:
    """With nothing compiled yet."""
    return PythonProgram(model, seed) if isinstance(model, PythonModel) else Program(model, seed, ())


class PythonProgram(Program):
    model: PythonModel

    def __init__(self, model: PythonModel, seed: int) -> None:
        super().__init__(model, seed, ())
        self._arguments: dict[str, Any] = {}
        self._callbacks: dict[str, Any] = {}
        self.set_parameters(model.parameters)

    def set_parameters(self, changes: Mapping[str, float | np.ndarray]) -> None:
        self._arguments |= {
            name: np.array(value) if np.ndim(value) else float(value) for name, value in changes.items()
        }
        try:
            self._instance = self.model.source()
            vars(self._instance).update(self._arguments)
        except Exception as problem:
            raise RunError("python_model_failed", self._described("__init__", problem)) from problem

    def address(self, name: str, traced: bool = False) -> int:
        if name not in self._callbacks:
            self._callbacks[name] = SIGNATURE(partial(self._called, name, getattr(self, f"_{name}")))
        return ctypes.cast(self._callbacks[name], ctypes.c_void_p).value or 0

    def replay(self, state: np.ndarray, row: Row, kernels: Sequence[str], attempt: int = 0) -> list[Event]:
        return []

    def _called(self, name: str, body: Callable[..., None], *words: int) -> None:
        """An exception cannot cross compiled code. It is kept in `fault`, and NaN makes the filter ask for it."""
        _, states, out, _, count, first = words
        model, stride, number = self.model, int(self.frame[frame.STRIDE]), int(self.frame[frame.ROW])
        table = _view(states, len(model.state_names), count, stride)
        try:
            if self.fault is None:
                widths = {
                    frame.SCHEDULE: 5,
                    frame.INPUTS: len(model.input_names),
                    frame.VALUES: len(model.observed_names),
                }
                row = Row(
                    number, *(_view(int(self.frame[slot]), 1, width, 0)[0].copy() for slot, width in widths.items())
                )
                bits = np.random.Philox(
                    key=[self.frame[frame.SEED], 2**32], counter=[0, KERNELS.index(name), number, first]
                )
                inputs, observed = self._named(model.inputs, row.inputs), self._named(model.observed, row.values)
                with np.errstate(all="ignore"):
                    body(table, row, Step(row.time, row.dt, inputs, observed, np.random.Generator(bits)), out, stride)
        except BaseException as problem:
            method = {"advance": "transition", "weigh": "log_likelihood"}.get(name, name)
            self.fault = self._described(method, problem)
        if self.fault is not None:
            table[:] = np.nan

    def _described(self, method: str, problem: BaseException) -> str:
        own = [each for each in traceback.extract_tb(problem.__traceback__) if each.name == method]
        line = f", line {own[0].lineno}" if own else ""
        return f"{self.model.source.__name__}.{method}{line}: {type(problem).__name__}: {problem}"

    def _initial(self, table: np.ndarray, row: Row, step: Step, out: int, stride: int) -> None:
        found = self._instance.initial(table.shape[1], replace(step, t=row.start))
        counters = {counter.name: 0.0 for counter in self.model.counters}
        self._store(self.model.states, table, counters | _mapping(found), complete=True)

    def _advance(self, table: np.ndarray, row: Row, step: Step, out: int, stride: int) -> None:
        states = self.model.states
        if row.steps:
            self._store(states, table, {counter.name: 0.0 for counter in self.model.counters})
        for number in range(row.steps):
            state = self._named(states, table)
            found = self._instance.transition(state, replace(step, t=row.start + number * row.dt))
            self._store(states, table, state if found is None else state | _mapping(found))

    def _weigh(self, table: np.ndarray, row: Row, step: Step, out: int, stride: int) -> None:
        if not np.isnan(row.values).all():
            scores = np.asarray(self._instance.log_likelihood(self._named(self.model.states, table), step), float)
            if scores.shape != table.shape[1:]:
                raise ValueError(f"one number for each particle is needed, not shape {scores.shape}")
            _view(out, 1, len(scores), stride)[0] += scores

    def _observe(self, table: np.ndarray, row: Row, step: Step, out: int, stride: int) -> None:
        drawn = _view(out, len(self.model.observed_names), table.shape[1], stride)
        drawn[:] = np.nan
        if hasattr(self._instance, "observe"):
            found = self._instance.observe(self._named(self.model.states, table), step)
            self._store(self.model.observed, drawn, _mapping(found), complete=True)

    def _named(self, variables: Sequence[Variable], table: np.ndarray) -> Arrays:
        """Copies, with the particle as the first axis."""
        spans = {each: self.model.positions(each) for each in variables}
        return {v.name: (table[s.start : s.stop].T if v.shape else table[s.start]).copy() for v, s in spans.items()}

    def _store(self, variables: Sequence[Variable], table: np.ndarray, found: dict, complete: bool = False) -> None:
        by_name = {variable.name: variable for variable in variables}
        if unknown := found.keys() - by_name.keys():
            raise ValueError(f"it gives '{unknown.pop()}', which is not declared")
        if complete and (lacking := by_name.keys() - found.keys()):
            raise ValueError(f"it does not give '{min(lacking)}'")
        for name, values in found.items():
            span, shape = self.model.positions(by_name[name]), (table.shape[1], *by_name[name].shape)
            if np.shape(values) not in (shape, shape[1:], ()):
                raise ValueError(f"'{name}' needs the shape {shape}, not {np.shape(values)}")
            table[span.start : span.stop] = np.broadcast_to(values, shape).T


def _mapping(found: Any) -> dict:
    if not isinstance(found, Mapping):
        raise TypeError(f"a dict of arrays by name is needed, not {type(found).__name__}")
    return dict(found)


def _view(address: int, rows: int, columns: int, stride: int) -> np.ndarray:
    memory = (ctypes.c_double * ((rows - 1) * stride + columns)).from_address(address)
    return np.ndarray((rows, columns), float, memory, strides=(8 * stride, 8))  # type: ignore[arg-type]
