"""Writes a model's kernels: the loops over tiles, steps and vectors around its statements."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tamis.filters import rows
from tamis.kernels import frame
from tamis.kernels.evaluator import Evaluator
from tamis.kernels.frame import PADDING, ParameterBlock
from tamis.kernels.ir import F32, F64, I64, POINTER, Module, Value, at_most
from tamis.kernels.philox import NORMALS_AT_ONCE, fill_normals, open_stream
from tamis.kernels.solvers import euler_maruyama, runge_kutta
from tamis.kernels.staging import Staging, staged_arrays
from tamis.kernels.statements import BlockWriter, is_weighed, normals_needed, shared_factors
from tamis.kernels.storage import Position, Storage, Workspace
from tamis.kernels.trace import Tracer
from tamis.language.analysis import zeroing
from tamis.language.tree import PARTICLE_NUMBER, Model, Statement, Variable

# `weigh_blocks` adds each term to the log-weights of its own block.
KERNELS = ("initial", "advance", "weigh", "observe", "weigh_blocks")
_TILE_NUMBERS = 2048  # states and normals of one tile: half of a first-level cache
_LARGEST_TILE = 512


def lanes_for(model: Model, width: int) -> int:
    """Several vectors at once hide the latency of short models; wide models need the registers."""
    states = len(model.state_names)
    return min(width * (4 if states <= 3 else 2 if states <= 8 else 1), PADDING)


def write_kernel(module: Module, name: str, model: Model, block: ParameterBlock, traced: bool) -> dict[str, Any]:
    # Elements computed on demand recurse through four stages of deep expressions.
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, 30_000))
    try:
        writer = _KernelWriter(module, name, model, block, traced)
        getattr(writer, name)()
    finally:
        sys.setrecursionlimit(usual)
    return {"scratch": writer.code.space.doubles}


class _KernelWriter:
    def __init__(self, module: Module, name: str, model: Model, block: ParameterBlock, traced: bool) -> None:
        self.model, self.purpose = model, KERNELS.index(name)
        self.function = module.function("kernel", [(POINTER, 1)] * 4 + [(I64, 1)] * 2)
        call_frame, self.states, self.out, scratch, self.count, self.first = self.function.arguments
        self.lanes = lanes_for(model, module.width)
        self.code = Evaluator(model, block, call_frame, Workspace(self.function, scratch), self.lanes)
        self.tracer = Tracer(model, self.code.slot(frame.TRACE, POINTER) if traced else None)
        self.stride = self.code.slot(frame.STRIDE)
        self.staging: Staging | None = None
        self.code.symbols["dt"] = self._scheduled(rows.DT)

    def _scheduled(self, column: int) -> Value:
        return self.code.slot(frame.SCHEDULE, POINTER).at(column).load(fixed=True)

    def _normals(self, statements: Sequence[Statement]) -> int:
        return sum(normals_needed(statement, self.code.parameters.ranks) for statement in statements)

    @contextmanager
    def _tiles(self, normals: int) -> Iterator[None]:
        tile = min(_TILE_NUMBERS // (len(self.model.state_names) + normals), _LARGEST_TILE)
        tile = max(tile // self.lanes, 1) * self.lanes
        self.buffer = self.code.space.reserve((normals * tile + NORMALS_AT_ONCE + 1) // 2)
        start, stop = (self.staging.start, self.staging.stop) if self.staging else (0, self.count)
        with self.function.loop(start, stop, tile) as self.tile_start:
            self.tile_size = (at_most(stop - self.tile_start, tile) + (self.lanes - 1)) & -self.lanes
            seed, row = self.code.slot(frame.SEED), self.code.slot(frame.ROW)
            self.stream = open_stream(self.function, seed, self.first + self.tile_start, row, self.purpose)
            yield

    @contextmanager
    def _vectors(self, time: Value, normals: int = 0) -> Iterator[tuple[BlockWriter, Value]]:
        """One pass over the tile. Yields a writer for one vector, and the vector's column in the tables."""
        if normals:
            fill_normals(self.stream, self.buffer, self.tile_size * normals)
        with self.function.loop(0, self.tile_size, self.lanes) as offset:
            column, mine = self.tile_start + offset, self.buffer.at(offset * normals, F32)

            def normal(number: Position) -> Value:
                return mine.at(number * self.lanes, F32).load(F32, self.lanes).convert("fpext", F64)

            storages = {state: self._rows(self.states, state, column) for state in self.model.states}
            storages |= self.staging.storages(column) if self.staging else {}
            yield BlockWriter(self.code.branch(storages, t=time), self.tracer, self.stream, normal), column

    def _rows(self, table: Value, variable: Variable, column: Value) -> Storage:
        return Storage(table.at(self.model.offsets[variable] * self.stride + column), self.stride, self.lanes)

    def initial(self) -> None:
        normals = self._normals(self.model.initial)
        with self._tiles(normals), self._vectors(self._scheduled(rows.START), normals) as (writer, column):
            numbers = self.first + column + self.function.sequence(range(self.lanes))
            writer.code.symbols[PARTICLE_NUMBER.name] = numbers.convert("sitofp", F64)
            writer.write(self.model.initial)

    def advance(self) -> None:
        model, function = self.model, self.function
        steps, normals = self._scheduled(rows.STEPS).convert("fptosi", I64), self._normals(model.transition)
        staged = staged_arrays(self.code, self.states, self.stride, self.count)
        with function.when(steps > 0), staged as self.staging, self._tiles(max(normals, model.noise_count)):
            if model.counters:
                with self._vectors(self._scheduled(rows.START)) as (writer, _):
                    writer.write([zeroing(counter) for counter in model.counters])
            with function.loop(0, steps) as step:
                time = self._scheduled(rows.START) + step.convert("sitofp", F64) * self._scheduled(rows.DT)
                if model.dynamics:
                    self._solve(time)
                if model.transition:
                    with self._vectors(time, normals) as (writer, _):
                        writer.write(model.transition)

    def _solve(self, time: Value) -> None:
        parts = self._scheduled(rows.SOLVER_STEPS)
        count, h = parts.convert("fptosi", I64), self._scheduled(rows.DT) / parts
        if not self.model.noise_count:
            with self._vectors(time) as (writer, _):
                runge_kutta(writer, time, h, count)
            return
        with self.function.loop(0, count) as part:
            now = time + part.convert("sitofp", F64) * h
            with self._vectors(now, self.model.noise_count) as (writer, _):
                euler_maruyama(writer, h)

    def observe(self) -> None:
        normals = self._normals(self.model.observation)
        with self._tiles(normals), self._vectors(self._scheduled(rows.TIME), normals) as (writer, column):
            writer.code.storages |= {each: self._rows(self.out, each, column) for each in self.model.observed}
            writer.write(self.model.observation)

    def weigh(self) -> None:
        with self._weighing() as (writer, column):
            total = self.function.cell(self.out.at(column).load(F64, self.lanes))

            def add(observed: Position, term: Value) -> None:
                total.value += term

            writer.write(self.model.observation, add, self.factors)
            self.out.at(column).store(total.value)

    def weigh_blocks(self) -> None:
        with self._weighing() as (writer, column):

            def add(observed: Position, term: Value) -> None:
                row = self.code.slot(frame.TERM_ROWS, POINTER).at(observed).load(I64, fixed=True)
                place = self.out.at(row * self.stride + column)
                place.store(place.load(F64, self.lanes) + term)

            writer.write(self.model.observation, add, self.factors)

    @contextmanager
    def _weighing(self) -> Iterator[tuple[BlockWriter, Value]]:
        self.factors = shared_factors(self.code, self.model.observation)
        normals = self._normals([statement for statement in self.model.observation if not is_weighed(statement)])
        with self._tiles(normals), self._vectors(self._scheduled(rows.TIME), normals) as found:
            yield found
