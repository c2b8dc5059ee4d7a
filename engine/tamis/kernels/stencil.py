"""Decides whether a `dynamics` block can be written out element by element, whole or as a strip that repeats."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from tamis.kernels.evaluator import UNROLL_BUDGET, passes_in
from tamis.kernels.statements import statement_cost
from tamis.language.analysis import Passes, combine, expressions_of, rewrite, substitute, variables_in, walk, wraps
from tamis.language.tree import Assign, Derivative, Element, Expression, Model, Operation, Sum, Symbol, Variable

Equation = Assign | Derivative
Key = tuple[Variable, int]  # an element
IN_STRIP = Symbol("index in the first strip")

_MOST_STATEMENTS = 12
_LONGEST_STRIP = 64
_MOST_REPEATED = 16  # operations per element that strips may spend on each other's ends; a pass per stage costs more


@dataclass(frozen=True)
class Strips:
    """Positions `start` to `stop` of the `arrays`, where every element has the same equations as the one before."""

    arrays: list[Variable]
    start: int
    stop: int
    length: int
    # For each array, its right side with IN_STRIP in the arrays' indices.
    formulas: dict[Variable, Expression]


@dataclass(frozen=True)
class Stencil:
    equations: dict[Key, tuple[Equation, int]]  # the statement and the value of its index that give each element
    singles: list[Key] = field(default_factory=list)  # the elements that no strip covers
    strips: Strips | None = None


def stencil_of(model: Model) -> Stencil | None:
    statements = [each for each in model.dynamics if isinstance(each, Equation)]
    has_arrays = any(each.loop for each in statements)
    if len(statements) > _MOST_STATEMENTS or not has_arrays or not all(map(_has_fixed_indices, statements)):
        return None
    equations: dict[Key, tuple[Equation, int]] = {}
    for statement in statements:
        passes = Passes.of(statement.loop, {})
        positions = passes.positions(statement.target)
        assert positions is not None
        values = passes.indices[statement.loop.index] if statement.loop else [0]
        for position, value in zip(positions.tolist(), values, strict=True):
            equations[statement.target.variable, position] = (statement, int(value))
    if sum(passes_in(each.loop) * statement_cost(each) for each in statements) <= 2 * UNROLL_BUDGET:
        return Stencil(equations, sorted(equations, key=lambda key: key[1]))
    if not (strips := _strips(statements, equations)):
        return None
    singles = [key for key in equations if key[0] not in strips.arrays or not strips.start <= key[1] < strips.stop]
    if sum(statement_cost(equations[key][0]) for key in singles) > 2 * UNROLL_BUDGET:
        return None
    # Round the ring, so that neighbours follow each other.
    return Stencil(equations, sorted(singles, key=lambda key: (key[1] < strips.stop, key[1])), strips)


def _has_fixed_indices(statement: Equation) -> bool:
    """Whether indices on states and locals are arithmetic on loop indices, and every sum is short."""
    parts = [part for expression in (statement.target, *expressions_of(statement)) for part in walk(expression)]
    indices = [index for part in parts if isinstance(part, Element) and wraps(part.variable) for index in part.indices]
    inner = [each for index in indices for each in walk(index)]
    is_fixed = not any(isinstance(p, Element | Sum) or getattr(p, "name", "") in ("t", "dt") for p in inner)
    return is_fixed and statement_cost(statement) <= UNROLL_BUDGET


def _strips(statements: list[Equation], equations: dict[Key, tuple[Equation, int]]) -> Strips | None:
    targets = list(dict.fromkeys(each.target.variable for each in statements))
    longest = max(each.size for each in targets)
    arrays = [each for each in targets if 2 * each.size > longest]

    def pattern(position: int) -> list[tuple[int, int] | None]:
        found = (equations.get((array, position)) for array in arrays)
        return [each and (id(each[0]), each[1] - position) for each in found]

    runs = groupby(range(min(each.size for each in arrays)), pattern)
    alike = max((list(run) for _, run in runs), key=len)
    usual = {array: found for array in arrays if (found := equations.get((array, alike[0])))}
    others, fed = set(targets) - set(arrays), _fed_by(arrays, statements)
    if not usual or not all(_slides(statement, arrays, others, fed) for statement, _ in usual.values()):
        return None
    reach = sum(_reach(statement, index, alike[0], arrays) for statement, index in usual.values())
    cost = sum(statement_cost(statement) for statement, _ in usual.values())
    start, stop = alike[0] + 4 * reach, alike[-1] + 1 - 4 * reach
    most = max(min(UNROLL_BUDGET // cost, _LONGEST_STRIP), 1)
    # The first three stages reach 3, 2 and 1 times as far past each end of a strip.
    if stop - start < most or 12 * reach * cost > _MOST_REPEATED * most * len(usual):
        return None
    count = -(-(stop - start) // most)
    formulas = {array: _in_strip(statement, arrays) for array, (statement, _) in usual.items()}
    return Strips(arrays, start, stop, -(-(stop - start) // count), formulas)


def _fed_by(arrays: list[Variable], statements: list[Equation]) -> set[Variable]:
    """The arrays, and the variables that depend on them."""
    found = set(arrays)
    for _ in statements:
        found |= {each.target.variable for each in statements if variables_in(expressions_of(each)[0]) & found}
    return found


def _slides(statement: Equation, arrays: list[Variable], others: set[Variable], fed: set[Variable]) -> bool:
    """Whether it reads the arrays at fixed offsets from its index, and otherwise nothing that moves with them."""
    if statement.loop is None:
        return False
    index = Symbol(statement.loop.index)

    def is_offset(expression: Expression) -> bool:
        match expression:
            case Operation("+" | "-", (left, right)) if index not in walk(right):
                return is_offset(left)
            case Operation("+", (left, right)) if index not in walk(left):
                return is_offset(right)
        return expression == index

    reads = [part for part in walk(expressions_of(statement)[0]) if isinstance(part, Element)]
    return all(is_offset(each.indices[0]) for each in reads if each.variable in arrays) and not any(
        each.variable in fed or index in walk(each) for each in reads if each.variable in others
    )


def _reach(statement: Equation, index: int, position: int, arrays: list[Variable]) -> int:
    """How far from `position` its pass with this index reads the arrays, in either branch of any `if`."""

    def both_branches(part: Expression) -> Expression:
        return combine("+", part.arguments) if isinstance(part, Operation) and part.operator == "if" else part

    assert statement.loop is not None
    one, farthest = Passes({}, {statement.loop.index: np.array([float(index)])}), 0
    for element, passes in one.reads(rewrite(expressions_of(statement)[0], both_branches)):
        if element.variable in arrays:
            found, size = passes.positions(element), element.variable.size
            assert found is not None
            gaps = (found - position) % size
            farthest = max(farthest, int(np.minimum(gaps, size - gaps).max(initial=0)))
    return farthest


def _in_strip(statement: Equation, arrays: list[Variable]) -> Expression:
    def anchored(part: Expression) -> Expression:
        assert statement.loop is not None
        is_array = isinstance(part, Element) and part.variable in arrays
        return substitute(part, statement.loop.index, IN_STRIP) if is_array else part

    return rewrite(expressions_of(statement)[0], anchored)
