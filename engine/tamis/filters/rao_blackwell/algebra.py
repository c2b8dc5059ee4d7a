"""Expressions that are affine in some unknowns, with coefficients that are themselves expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import NamedTuple

import numpy as np

from tamis.errors import SpecError
from tamis.language.analysis import ONE, ZERO, Passes, combine, operate, substitute, variables_in
from tamis.language.linearity import LINEAR_ARGUMENTS
from tamis.language.tree import (
    Assign,
    Constant,
    Element,
    Expression,
    Loop,
    Operation,
    Place,
    Role,
    Statement,
    Sum,
    Symbol,
    Variable,
)

MOST_STATEMENTS = 5000  # in one block, which keeps compilation to seconds

Loadings = dict[int, Expression]  # by unknown; those left out are zero


class Affine(NamedTuple):
    constant: Expression
    loadings: Loadings


def total(terms: Iterable[Expression]) -> Expression:
    return combine("+", [term for term in terms if term != ZERO] or [ZERO])


def times(left: Expression, right: Expression) -> Expression:
    if ZERO in (left, right):
        return ZERO
    return right if left == ONE else left if right == ONE else operate("*", left, right)


def minus(left: Expression, right: Expression) -> Expression:
    return left if right == ZERO else operate("neg", right) if left == ZERO else operate("-", left, right)


def choose(condition: Expression, then: Expression, otherwise: Expression = ZERO) -> Expression:
    return then if then == otherwise else operate("if", condition, then, otherwise)


def dot(left: Mapping[int, Expression], right: Mapping[int, Expression]) -> Expression:
    return total(times(value, right[key]) for key, value in left.items() if key in right)


def is_at(element: Element, position: int) -> Expression:
    """Whether the element is the one at this position of its state or local."""
    if not element.indices:
        return ONE
    return operate("==", operate("%", element.indices[0], Constant(element.variable.size)), Constant(float(position)))


def span(loop: Loop) -> range:
    assert isinstance(loop.start, Constant) and isinstance(loop.stop, Constant)
    return range(int(loop.start.value), int(loop.stop.value))


def summed(loop: Loop, body: Expression) -> Expression:
    """The sum over a loop, four terms to a pass, since each pass must wait for the addition before it."""
    passes, index = span(loop), Symbol(loop.index)
    quarter = len(passes) // 4
    parts = (substitute(body, loop.index, operate("+", index, Constant(float(k * quarter)))) for k in range(4))
    most = Sum(Loop(loop.index, loop.start, Constant(float(passes.start + quarter))), total(parts)) if quarter else ZERO
    return total([most, *(substitute(body, loop.index, Constant(float(each))) for each in passes[4 * quarter :])])


def too_long(place: Place) -> SpecError:
    message = (
        f"{place}: integrating the linear states out takes this block past the limit of {MOST_STATEMENTS:,} steps. "
        "Name fewer states in filter.linear, or write many observations as one array."
    )
    return SpecError("limit_exceeded", message, key="filter.linear")


class Writer:
    """Collects the statements of a block. They all bear the `place` of the user's statement that they stand for."""

    def __init__(self, parameters: Mapping[str, np.ndarray], place: Place) -> None:
        self.parameters, self.place = parameters, place
        self.statements: list[Statement] = []
        self.fixed: set[Variable] = set()  # variables whose values will not change under an expression
        self._numbers = count()

    def add(self, statement: Statement) -> None:
        if len(self.statements) >= MOST_STATEMENTS:
            raise too_long(self.place)
        self.statements.append(statement)

    def assign(self, target: Element, value: Expression, loop: Loop | None = None) -> None:
        self.add(Assign(target, value, loop, self.place))

    def local(self, shape: tuple[int, ...] = ()) -> Variable:
        self.fixed.add(variable := Variable(f"kalman term {next(self._numbers)}", Role.LOCAL, shape))
        return variable

    def hold(self, value: Expression, loop: Loop | None = None) -> Expression:
        """Something cheap to read that keeps the value as it is now, in every pass of the loop."""
        if isinstance(value, Constant) or (isinstance(value, Element) and value.variable in self.fixed):
            return value
        if loop is None or substitute(value, loop.index, ZERO) == value:
            held, loop = Element(self.local()), None
        else:
            held = Element(self.local((len(span(loop)),)), (minus(Symbol(loop.index), loop.start),))
        self.assign(held, value, loop)
        return held

    def factor(self, matrix: Callable[[int, int], Expression], size: int) -> list[Loadings]:
        """The rows of a lower triangle L with L L' = `matrix`. A pivot lost in round-off gives a column of zeros."""
        rows: list[Loadings] = [{} for _ in range(size)]
        for j in range(size):
            if (diagonal := self.hold(matrix(j, j))) == ZERO:
                continue
            earlier = dict(rows[j])
            pivot = self.hold(minus(diagonal, dot(earlier, earlier)))
            is_lost = operate("<=", pivot, times(Constant(1e-14), diagonal))
            inverse = self.hold(choose(is_lost, ZERO, operate("/", ONE, operate("sqrt", pivot))))
            rows[j][j] = self.hold(times(pivot, inverse))
            for i in range(j + 1, size):
                if (entry := minus(matrix(i, j), dot(rows[i], earlier))) != ZERO:
                    rows[i][j] = self.hold(times(entry, inverse))
        return rows

    def separate(
        self, expression: Expression, known: Mapping[Variable, Callable[[Element], Affine]], loop: Loop | None = None
    ) -> Affine:
        """`known` splits the elements of each variable that has loadings. The analysis has vouched for linearity."""
        if known.keys().isdisjoint(variables_in(expression)):
            return Affine(expression, {})
        if isinstance(expression, Element):
            return known[expression.variable](expression) if expression.variable in known else Affine(expression, {})
        if isinstance(expression, Sum):
            return self.separate(self._written_out(expression, loop), known, loop)
        assert isinstance(expression, Operation)
        operator, parts = expression.operator, [self.separate(each, known, loop) for each in expression.arguments]
        keys = sorted({key for side in LINEAR_ARGUMENTS.get(operator, ()) for key in parts[side].loadings})
        if not keys:
            return Affine(operate(operator, *(part.constant for part in parts)), {})
        if operator in ("*", "/", "if") and len(keys) + any(p.loadings and p.constant != ZERO for p in parts) > 1:
            parts = [part if part.loadings else Affine(self.hold(part.constant, loop), {}) for part in parts]
        constants = [part.constant for part in parts]

        def through(values: list[Expression]) -> Expression:
            match operator:
                case "+":
                    return total(values)
                case "-" | "neg":
                    return minus(values[0] if operator == "-" else ZERO, values[-1])
                case "*":
                    return total([times(values[0], constants[1]), times(constants[0], values[1])])
                case "/":
                    return values[0] if values[0] == ZERO else operate("/", values[0], constants[1])
            return choose(constants[0], values[1], values[2])

        loadings = {key: through([part.loadings.get(key, ZERO) for part in parts]) for key in keys}
        constant = times(*constants) if operator == "*" else through(constants)
        return Affine(constant, {key: value for key, value in loadings.items() if value != ZERO})

    def _written_out(self, expression: Sum, outer: Loop | None) -> Expression:
        loop, passes = expression.loop, Passes.of(outer, self.parameters)
        values = np.unique(passes.enter(loop).indices[loop.index]).tolist()
        if len(values) > MOST_STATEMENTS:
            raise too_long(self.place)
        terms = []
        for value in map(Constant, values):
            within = operate("and", operate("<=", loop.start, value), operate("<", value, loop.stop))
            terms.append(choose(within, substitute(expression.body, loop.index, value)))
        return total(terms)
