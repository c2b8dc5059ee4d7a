"""Expressions with their loops and locals written out, as NumPy functions of the grid's coordinates.

A formula remembers what it reads, which is how `stages.py` learns whether a block can be run on a grid.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tamis.language.analysis import wraps
from tamis.language.tree import (
    Constant,
    Element,
    Expression,
    Loop,
    Model,
    Operation,
    Place,
    Role,
    Sum,
    Symbol,
    Variable,
)
from tamis.language.vocabulary import NUMPY_OPERATORS

MOST_TERMS = 20_000
DEEPEST = 200


class Misfit(Exception):
    """The grid cannot do what a statement asks."""

    def __init__(self, place: Place, reason: str) -> None:
        super().__init__(f"{place} {reason}")


class Moment(NamedTuple):
    t: float
    dt: float
    inputs: np.ndarray


class Scope(NamedTuple):
    states: np.ndarray  # [axes, ...]
    moment: Moment
    draw: Any = None


@dataclass(frozen=True)
class Formula:
    compute: Callable[[Scope], Any]
    states: frozenset[tuple[int, int]] = frozenset()  # (axis, how often the block had set that state before)
    draws: frozenset[int] = frozenset()
    timing: frozenset[str] = frozenset()  # fields of `Moment`
    terms: int = 1
    depth: int = 1

    @property
    def constant(self) -> float | None:
        return None if self.states or self.draws or self.timing else self(None)  # type: ignore[arg-type]

    def __call__(self, scope: Scope) -> Any:
        with np.errstate(all="ignore"):
            return self.compute(scope)


def number(value: float) -> Formula:
    return Formula(lambda scope: value)


def state(axis: int, version: int) -> Formula:
    return Formula(lambda scope: scope.states[axis], states=frozenset({(axis, version)}))


def apply(function: Callable[..., Any], *parts: Formula) -> Formula:
    computes = [part.compute for part in parts]
    formula = Formula(
        lambda scope: function(*[compute(scope) for compute in computes]),
        frozenset().union(*(part.states for part in parts)),
        frozenset().union(*(part.draws for part in parts)),
        frozenset().union(*(part.timing for part in parts)),
        1 + sum(part.terms for part in parts),
        1 + max((part.depth for part in parts), default=0),
    )
    constant = formula.constant
    return formula if constant is None else number(float(constant))


class Inliner:
    """Follows one block. `values` holds the formula of each state element, and of each local set so far."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.place = Place("", 0, "")
        self.values: dict[tuple[Variable, int], Formula] = {}
        self._visited = 0
        for variable in model.states:
            for position, axis in enumerate(model.positions(variable)):
                self.values[variable, position] = state(axis, 0)

    def passes(self, loop: Loop | None, indices: Mapping[str, float]) -> Iterator[Mapping[str, float]]:
        if loop is None:
            yield indices
            return
        for value in range(self.whole(loop.start, indices), self.whole(loop.stop, indices)):
            yield {**indices, loop.index: float(value)}

    def whole(self, expression: Expression, indices: Mapping[str, float]) -> int:
        value = self.formula(expression, indices).constant
        assert value is not None, "the checker allows only fixed ranges and targets"
        return int(value)

    def position(self, target: Element, indices: Mapping[str, float]) -> int:
        return self.whole(target.indices[0], indices) % target.variable.size if target.indices else 0

    def formula(self, expression: Expression, indices: Mapping[str, float]) -> Formula:
        self._visited += 1
        found = self._formula(expression, indices)
        if max(self._visited, found.terms) > MOST_TERMS or found.depth > DEEPEST:
            reason = f"makes its block too long for a grid: over {MOST_TERMS:,} terms, or nested {DEEPEST} deep."
            raise Misfit(self.place, reason)
        return found

    def _formula(self, expression: Expression, indices: Mapping[str, float]) -> Formula:
        match expression:
            case Constant(value):
                return number(value)
            case Symbol(name) if name in indices:
                return number(indices[name])
            case Symbol(name):
                return Formula(lambda scope: getattr(scope.moment, name), timing=frozenset({name}))
            case Operation(operator, arguments):
                first = self.formula(arguments[0], indices)
                if operator == "if" and first.constant is not None:
                    return self.formula(arguments[1 if first.constant else 2], indices)
                return apply(NUMPY_OPERATORS[operator], first, *(self.formula(each, indices) for each in arguments[1:]))
            case Sum(loop, body):
                terms = [self.formula(body, inner) for inner in self.passes(loop, indices)]
                return apply(lambda *values: sum(values), *terms)
        return self._element(expression, [self.formula(index, indices) for index in expression.indices])

    def _element(self, element: Element, indices: Sequence[Formula]) -> Formula:
        variable = element.variable
        if variable.role is Role.PARAMETER:
            table = self.model.parameters[variable.name]
            return apply(lambda *at: _look_up(table, at), *indices)
        if variable.role is Role.INPUT:
            span = self.model.positions(variable)
            row = Formula(lambda scope: scope.moment.inputs[span.start : span.stop], timing=frozenset({"inputs"}))
            return apply(lambda values, *at: _look_up(values, at or (0,)), row, *indices)
        assert wraps(variable)
        position = indices[0].constant if indices else 0
        if position is not None:
            # The checker lets an unset element stand only in a branch that is never taken.
            return self.values.get((variable, position % variable.size), number(np.nan))  # type: ignore[arg-type]
        choices = [self.values[variable, each] for each in range(variable.size)]
        return apply(_choose, indices[0], *choices)


def _look_up(table: np.ndarray, indices: Sequence[Any]) -> Any:
    """NaN where there is no such element."""
    exists: Any = True
    for index, length in zip(indices, table.shape, strict=True):
        exists = exists & (index >= 0) & (index < length) & (np.floor(index) == index)
    return np.where(exists, table[tuple(np.where(exists, index, 0).astype(int) for index in indices)], np.nan)


def _choose(index: Any, *choices: Any) -> Any:
    return np.select([np.mod(index, len(choices)) == each for each in range(len(choices))], choices, np.nan)
