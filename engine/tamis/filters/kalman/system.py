"""The map that leads to each row, and its sensors, laid out as `kernels.py` wants them.

Rows that agree in all that the equations look at share one reading. What a row gets never depends on which other
rows it is read with, so a resumed run has the same bits.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from tamis.filters.kalman.flow import flow
from tamis.filters.kalman.kernels import extend
from tamis.filters.kalman.reading import Moments, Reading
from tamis.filters.rows import DT, SOLVER_STEPS, START, STEPS, TIME, Row, Rows
from tamis.language.analysis import Passes, children, expressions_of, loop_of
from tamis.language.tree import Element, Expression, Model, Role, Sum, Symbol

BATCH_NUMBERS = 2**21  # at most, in the largest array of a batch of readings
_CACHED_NUMBERS, _FEWEST_ROWS = 2**16, 64  # a batch stays in cache unless that leaves too few rows to repay a reading
# A fourth-order Magnus step is two exponentials, whose slopes mix those at the two Gauss points.
_GAUSS_POINTS = (0.5 - 3**0.5 / 6, 0.5 + 3**0.5 / 6)
_NEAR, _FAR = 0.5 + 3**0.5 / 3, 0.5 - 3**0.5 / 3

Tables = tuple[np.ndarray, np.ndarray]  # the distinct ones, and which of them each row takes


@dataclass
class _Needs:
    """What a block looks at, and the most passes through its loops."""

    symbols: set[str] = field(default_factory=set)
    inputs: set[int] = field(default_factory=set)
    passes: int = 1

    @classmethod
    def of(cls, model: Model, block: str) -> _Needs:
        needs = cls()
        for statement in getattr(model, block):
            passes = Passes.of(loop_of(statement), model.parameters)
            for expression in expressions_of(statement):
                needs._add(expression, passes, model)
        return needs

    def _add(self, expression: Expression, passes: Passes, model: Model) -> None:
        if isinstance(expression, Sum):
            passes = passes.enter(expression.loop)
        elif isinstance(expression, Symbol):
            self.symbols.add(expression.name)
        elif isinstance(expression, Element) and expression.variable.role is Role.INPUT:
            self.inputs.update(model.positions(expression.variable))
        self.passes = max(self.passes, len(passes))
        for child in children(expression):
            self._add(child, passes, model)


class System:
    def __init__(self, model: Model) -> None:
        self.model, self.size = model, len(model.state_names)
        self._needs = {block: _Needs.of(model, block) for block in ("dynamics", "transition", "observation")}
        self._counters = [1 + at for counter in model.counters for at in model.positions(counter)]
        self._latest: dict[str, tuple[bytes, np.ndarray]] = {}
        numbers = (self.size + len(model.observed_names)) * (2 * self.size + model.noise_count + 2)
        numbers = max(numbers, *(each.passes for each in self._needs.values()))
        self.batch = max(_CACHED_NUMBERS // numbers, min(BATCH_NUMBERS // numbers, _FEWEST_ROWS), 1)

    def initial(self, row: Row, strict: bool = False) -> np.ndarray:
        moments = Moments(row.schedule[[START]], row.schedule[[DT]], row.inputs[None])
        total = self._identities(1)
        extend(total, self._read("initial", moments, strict)[:, None])
        return total[0, [0, *range(1 + self.size, 1 + 2 * self.size)]]

    def sensors(self, rows: Rows, strict: bool = False) -> Tables:
        needs = self._needs["observation"]
        columns = [TIME] * ("t" in needs.symbols) + [DT] * ("dt" in needs.symbols)

        def build(schedule: np.ndarray, inputs: np.ndarray) -> np.ndarray:
            moments = Moments(schedule[:, TIME].copy(), schedule[:, DT].copy(), inputs)
            return Reading(self.model, "observation", moments, strict).table

        return self._shared("sensors", rows, columns, sorted(needs.inputs), build, strict)

    def maps(self, rows: Rows, strict: bool = False) -> Tables:
        drift, jump = self._needs["dynamics"], self._needs["transition"]
        columns = [STEPS, SOLVER_STEPS] if "t" in drift.symbols else [STEPS]
        if "t" in drift.symbols | jump.symbols:
            columns += [START, DT]
        elif "dt" in jump.symbols or self.model.dynamics:
            columns += [DT]

        def build(schedule: np.ndarray, inputs: np.ndarray) -> np.ndarray:
            maps = self._identities(len(schedule))
            firsts, groups = _distinct(schedule[:, [STEPS, SOLVER_STEPS] if SOLVER_STEPS in columns else [STEPS]])
            for group, (steps, pieces) in enumerate(schedule[firsts][:, [STEPS, SOLVER_STEPS]].astype(int).tolist()):
                if steps:
                    chosen = groups == group
                    moments = Moments(schedule[chosen, START], schedule[chosen, DT], inputs[chosen])
                    maps[chosen] = self._interval(moments, steps, pieces, START in columns, strict)
            return maps

        return self._shared("maps", rows, columns, sorted(drift.inputs | jump.inputs), build, strict)

    def _shared(
        self,
        kind: str,
        rows: Rows,
        columns: Sequence[int],
        inputs: Sequence[int],
        build: Callable[[np.ndarray, np.ndarray], np.ndarray],
        strict: bool,
    ) -> Tables:
        keys = np.concatenate([rows.schedule[:, columns], rows.inputs[:, inputs]], axis=1)
        firsts, choices = _distinct(keys)
        label = keys[firsts].tobytes()
        if strict or kind not in self._latest or self._latest[kind][0] != label:
            self._latest[kind] = label, build(rows.schedule[firsts], rows.inputs[firsts])
        return self._latest[kind][1], choices

    def _interval(self, moments: Moments, steps: int, pieces: int, varies: bool, strict: bool) -> np.ndarray:
        totals = self._identities(len(moments.t))
        totals[:, self._counters] = 0.0
        if varies:
            return self._fold(totals, moments, moments.dt, steps, lambda at: self._step(at, pieces, strict))
        power = self._step(moments, pieces, strict)
        while True:
            if steps % 2:
                extend(totals, power[:, None])
            if not (steps := steps // 2):
                return totals
            squared = self._identities(len(power))
            extend(squared, np.stack([power, power], axis=1))
            power = squared

    def _fold(
        self, totals: np.ndarray, start: Moments, span: np.ndarray, count: int, read: Callable[[Moments], np.ndarray]
    ) -> np.ndarray:
        """Follow `totals` by the maps that `read` gives at `count` times, `span` apart."""
        slab = max(self.batch // len(totals), 1)
        for first in range(0, count, slab):
            numbers = np.arange(first, min(first + slab, count))
            times = start.t[:, None] + span[:, None] * numbers
            maps = read(Moments(times.ravel(), *(np.repeat(each, len(numbers), axis=0) for each in start[1:])))
            extend(totals, maps.reshape(len(totals), -1, *maps.shape[1:]))
        return totals

    def _step(self, moments: Moments, pieces: int, strict: bool) -> np.ndarray:
        if not self.model.dynamics:
            return self._read("transition", moments, strict)
        if "t" in self._needs["dynamics"].symbols:
            start = self._identities(len(moments.t))
            maps = self._fold(start, moments, moments.dt / pieces, pieces, lambda at: self._magnus(at, pieces, strict))
        else:
            maps = flow(self._read("dynamics", moments, strict), moments.dt)
        if self.model.transition:
            extend(maps, self._read("transition", moments, strict)[:, None])
        return maps

    def _magnus(self, moments: Moments, pieces: int, strict: bool) -> np.ndarray:
        span, noise = moments.dt / pieces, np.s_[:, 1 + self.size :]
        early, late = (
            self._read("dynamics", moments._replace(t=moments.t + span * at), strict) for at in _GAUSS_POINTS
        )
        halves = []
        for near, far in ((early, late), (late, early)):
            with np.errstate(all="ignore"):
                slopes = _NEAR * near + _FAR * far
                variances = np.maximum(_NEAR * near[noise] ** 2 + _FAR * far[noise] ** 2, 0)
                slopes[noise] = np.copysign(np.sqrt(variances), near[noise])
            halves.append(flow(slopes, span / 2))
        extend(halves[0], halves[1][:, None])
        return halves[0]

    def _read(self, block: str, moments: Moments, strict: bool) -> np.ndarray:
        return np.ascontiguousarray(Reading(self.model, block, moments, strict).table.transpose(0, 2, 1))

    def _identities(self, count: int) -> np.ndarray:
        maps = np.zeros((count, 1 + 2 * self.size, self.size))
        maps[:, 1 : 1 + self.size] = np.eye(self.size)
        return maps


def _distinct(keys: np.ndarray) -> Tables:
    """A row for each distinct key, and each row's number among those."""
    if len(keys) == 1 or not keys.shape[1]:
        return np.zeros(1, int), np.zeros(len(keys), int)
    order = np.lexsort(keys.T)
    ordered = keys[order]
    is_new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    numbers = np.empty(len(keys), int)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers
