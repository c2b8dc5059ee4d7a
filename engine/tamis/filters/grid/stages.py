"""A model's blocks as things that can be done to a grid, or the reason why they cannot.

A grid holds the states and nothing else. So `initial` and `transition` become stages, each of which sets some states
from the values that all of them have when it begins. Most stages set one state, which costs least.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tamis.filters.grid.formulas import Formula, Inliner, Misfit, apply, number, state
from tamis.language.tree import Assign, Derivative, Draw, JointDraw, Model, Place, Role, Statement, Variable


@dataclass(frozen=True)
class Law:
    name: str
    arguments: tuple[Formula, ...]
    place: Place


@dataclass(frozen=True)
class Move:
    """One state takes `value`, a function of at most one draw from `law`."""

    axis: int
    value: Formula
    law: Law | None
    place: Place
    direct: bool = False  # the value is the draw itself

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return self.value, *(self.law.arguments if self.law else ())

    @property
    def reads(self) -> frozenset[tuple[int, int]]:
        return frozenset().union(*(formula.states for formula in self.formulas))

    @property
    def normal(self) -> bool:
        """Normal or without noise, so that a mean and an sd say all about it."""
        return self.law is None or (self.direct and self.law.name == "normal")


@dataclass
class Stage:
    """Moves made together: all `normal`, or one of any kind. With `covariance`, that gives their noise."""

    moves: list[Move]
    versions: tuple[int, ...]  # how often the block has set each state before this stage
    covariance: Sequence[Sequence[Formula]] | None = None

    def sees(self, move: Move) -> bool:
        return all(self.versions[axis] == version for axis, version in move.reads)


@dataclass
class Equations:
    """`dynamics`: by axis, the drift and its place; by noise, its scale on each axis."""

    drifts: dict[int, Formula] = field(default_factory=dict)
    places: dict[int, Place] = field(default_factory=dict)
    noises: dict[int, dict[int, Formula]] = field(default_factory=dict)


def read_dynamics(model: Model) -> Equations:
    inliner, found = Inliner(model), Equations()
    for statement in model.dynamics:
        assert isinstance(statement, Assign | Derivative)
        inliner.place, variable, written = statement.place, statement.target.variable, {}
        for indices in inliner.passes(statement.loop, {}):
            position = inliner.position(statement.target, indices)
            if isinstance(statement, Assign):
                written[variable, position] = inliner.formula(statement.value, indices)
                continue
            axis = model.offsets[variable] + position
            found.drifts[axis], found.places[axis] = inliner.formula(statement.drift, indices), statement.place
            for term in statement.noise:
                scales = found.noises.setdefault(inliner.whole(term.source, indices), {})
                scale = inliner.formula(term.scale, indices)
                scales[axis] = apply(np.add, scales[axis], scale) if axis in scales else scale
        inliner.values |= written
    return found


def read_stages(model: Model, block: Sequence[Statement]) -> list[Stage]:
    reader = _StageReader(model)
    for statement in block:
        reader.read(statement)
    return reader.stages


def counter_stages(model: Model) -> list[Stage]:
    axes = [axis for counter in model.counters for axis in model.positions(counter)]
    return [Stage([Move(axis, number(0.0), None, Place("counters", 1, ""))], ()) for axis in axes]


class _StageReader:
    def __init__(self, model: Model) -> None:
        self.model, self.inliner = model, Inliner(model)
        self.stages: list[Stage] = []
        self.versions = [0] * len(model.state_names)
        self.laws: list[Law] = []
        self.spent: dict[int, int] = {}  # draw -> the axis that took it

    def read(self, statement: Statement) -> None:
        self.inliner.place = statement.place
        if isinstance(statement, JointDraw):
            self._joint(statement)
            return
        assert isinstance(statement, Assign | Draw)
        variable = statement.target.variable
        # Every right side is read before any element is written.
        values = [
            (self.inliner.position(statement.target, indices), self._value(statement, indices))
            for indices in self.inliner.passes(statement.loop, {})
        ]
        for position, value in values:
            if variable.role is Role.LOCAL:
                self.inliner.values[variable, position] = value
            else:
                self._add(self._move(self.model.offsets[variable] + position, value, statement))

    def _value(self, statement: Assign | Draw, indices: Mapping[str, float]) -> Formula:
        if isinstance(statement, Assign):
            return self.inliner.formula(statement.value, indices)
        arguments = tuple(self.inliner.formula(each, indices) for each in statement.arguments)
        self.laws.append(Law(statement.distribution, arguments, statement.place))
        draws = frozenset({len(self.laws) - 1}).union(*(each.draws for each in arguments))
        return Formula(lambda scope: scope.draw, draws=draws)

    def _move(self, axis: int, value: Formula, statement: Assign | Draw) -> Move:
        name = self.model.state_names[axis]
        if len(value.draws) > 1:
            reason = f"sets {name} from {len(value.draws)} random draws at once, and a grid can take one at a time."
            raise Misfit(statement.place, f"{reason} Add each to {name} on a line of its own, or make one a state.")
        law = None
        for draw in value.draws:
            if draw in self.spent:
                reason = f"reuses a draw that has already set {self.model.state_names[self.spent[draw]]}, which a grid"
                raise Misfit(statement.place, f"{reason} cannot recall. For shared noise, use mvnormal.")
            self.spent[draw], law = axis, self.laws[draw]
        return Move(axis, value, law, statement.place, isinstance(statement, Draw))

    def _add(self, move: Move) -> None:
        """Give the move a stage of its own, or join the stages back to one that still sees the values it reads."""
        stage = Stage([move], tuple(self.versions))
        stale = [self.model.state_names[axis] for axis, version in sorted(move.reads) if version < self.versions[axis]]
        while not all(stage.sees(each) for each in stage.moves):
            earlier = self.stages.pop() if self.stages else None
            moves = [*earlier.moves, *stage.moves] if earlier else []
            repeats = len({each.axis for each in moves}) < len(moves)
            if not earlier or earlier.covariance or repeats or not all(each.normal for each in moves):
                reason = f"needs the value that {stale[0]} had before it was set, which a grid no longer holds. Set "
                raise Misfit(
                    move.place, f"{reason}each state before the states it reads, or draw them all from normal."
                )
            stage = Stage(moves, earlier.versions)
        self.stages.append(stage)
        self._advance([move.axis])

    def _advance(self, axes: Sequence[int]) -> None:
        elements = [(variable, position) for variable in self.model.states for position in range(variable.size)]
        for axis in axes:
            self.versions[axis] += 1
            self.inliner.values[elements[axis]] = state(axis, self.versions[axis])

    def _joint(self, draw: JointDraw) -> None:
        if any(target.variable.role is not Role.STATE for target in draw.targets):
            raise Misfit(
                draw.place, "draws locals from mvnormal, which a grid cannot hold. Draw the states themselves."
            )
        axes = [self.model.offsets[target.variable] + self.inliner.position(target, {}) for target in draw.targets]
        means = [self.inliner.formula(mean, {}) for mean in draw.mean]
        scale = self.inliner.formula(draw.scale, {})
        matrix = self._entries(draw)
        covariance = [[apply(np.multiply, scale, entry) for entry in row] for row in matrix]
        entries = [entry for row in covariance for entry in row]
        if any(formula.draws for formula in (*means, *entries)):
            raise Misfit(draw.place, "takes another random draw as an argument, and a grid can take one at a time.")
        if all(entry.constant == 0 for a, row in enumerate(matrix) for b, entry in enumerate(row) if a != b):
            for a, axis in enumerate(axes):
                law = Law("normal", (means[a], apply(np.sqrt, covariance[a][a])), draw.place)
                self._add(Move(axis, Formula(lambda scope: scope.draw), law, draw.place, True))
            return
        if any(entry.states for entry in entries):
            raise Misfit(draw.place, "has correlated noise whose covariance depends on the states.")
        moves = [Move(axis, mean, None, draw.place) for axis, mean in zip(axes, means, strict=True)]
        stage = Stage(moves, tuple(self.versions), covariance)
        if not all(stage.sees(move) for move in moves):
            raise Misfit(draw.place, "needs a value that a state had before it was set, which a grid no longer holds.")
        self.stages.append(stage)
        self._advance(axes)

    def _entries(self, draw: JointDraw) -> list[list[Formula]]:
        if isinstance(draw.matrix, Variable):
            return [[number(float(entry)) for entry in row] for row in self.model.parameters[draw.matrix.name]]
        return [[self.inliner.formula(entry, {}) for entry in row] for row in draw.matrix]
