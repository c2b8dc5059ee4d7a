"""Emits the code of expressions, for one vector of particles."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from tamis.kernels import frame
from tamis.kernels import vector_math as vm
from tamis.kernels.frame import ParameterBlock
from tamis.kernels.ir import BOOL, F64, I64, POINTER, Value, at_least, at_most, select
from tamis.kernels.storage import Position, Storage, Workspace
from tamis.language.analysis import children, wraps
from tamis.language.tree import Constant, Element, Expression, Loop, Model, Operation, Role, Sum, Symbol, Variable
from tamis.language.vocabulary import FUNCTIONS, NUMPY_OPERATORS

# A loop is written out when that takes no more operations than this.
UNROLL_BUDGET = 1200
_FUNCTION_COST = 30

_ON_NUMBERS: dict[str, Callable[..., Value]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "neg": operator.neg},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"==": Value.equals, "!=": Value.differs, "**": vm.power, "%": vm.modulo, "abs": abs},
    **{name: getattr(vm, name) for name in ("exp", "log", "log1p", "sqrt", "sin", "cos", "tan", "tanh", "floor")},
    **{"atan": lambda x: vm.atan2(x, 1.0), "atan2": vm.atan2, "hypot": vm.hypot, "round": vm.nearest_whole},
    **{"min": vm.minimum, "max": vm.maximum},
}
_ON_TRUTHS: dict[str, Callable[..., Value]] = {"and": operator.and_, "or": operator.or_, "not": operator.invert}


class Whole(NamedTuple):
    """A whole number and its bounds, which tell whether an index can need wrapping."""

    value: Position
    low: int
    high: int


def cost(expression: Expression) -> int:
    """Roughly the operations that the expression takes when its sums are written out."""
    if isinstance(expression, Sum):
        return passes_in(expression.loop) * (1 + cost(expression.body))
    if isinstance(expression, Operation):
        own = _FUNCTION_COST if expression.operator in FUNCTIONS else 1
        return own + sum(map(cost, children(expression)))
    return 1


def passes_in(loop: Loop | None) -> int:
    match loop:
        case None:
            return 1
        case Loop(_, Constant(start), Constant(stop)):
            return max(int(stop - start), 0)
    return UNROLL_BUDGET


class Evaluator:
    longest_unrolled = 8  # longer loops would fill the instruction cache and gain nothing

    def __init__(self, model: Model, block: ParameterBlock, call_frame: Value, space: Workspace, lanes: int) -> None:
        self.model, self.parameters, self.space, self.lanes = model, block, space, lanes
        self.function = call_frame.function
        self.frame = call_frame
        self.storages: dict[Variable, Storage] = {}
        self.symbols: dict[str, Whole | Value] = {}
        self._tables = {
            role: self.slot(slot, POINTER)
            for role, slot in {
                Role.PARAMETER: frame.PARAMETERS,
                Role.INPUT: frame.INPUTS,
                Role.OBSERVED: frame.VALUES,
            }.items()
        }

    def slot(self, slot: int, kind: str = I64) -> Value:
        return self.frame.at(slot).load(kind, fixed=True)

    def branch(self, storages: dict[Variable, Storage], **symbols: Whole | Value) -> Evaluator:
        """One that sees other values of some variables and symbols."""
        other = copy(self)
        other.storages, other.symbols = self.storages | storages, self.symbols | symbols
        return other

    def storage(self, variable: Variable) -> Storage:
        if variable not in self.storages:
            self.storages[variable] = self.space.storage(variable.size, self.lanes)
        return self.storages[variable]

    def shared(self, role: Role, position: Position) -> Value:
        return self._tables[role].at(position).load(fixed=True)

    def passes(self, loop: Loop | None, cost_of_one: int) -> Iterator[Position]:
        """Yields each pass's number from 0: as integers when written out, or once, as the counter of a real loop."""
        if loop is None:
            yield 0
            return
        start, stop = self._bound(loop.start), self._bound(loop.stop)
        if isinstance(start.value, int) and isinstance(stop.value, int):
            count = stop.value - start.value
            if (count <= self.longest_unrolled and count * cost_of_one <= UNROLL_BUDGET) or count < 2:
                for value in range(start.value, stop.value):
                    with self.binding(loop.index, Whole(value, value, value)):
                        yield value - start.value
                return
        with (
            self.function.loop(start.value, stop.value) as index,
            self.binding(loop.index, Whole(index, start.low, stop.high - 1)),
        ):
            yield index - start.value

    @contextmanager
    def binding(self, name: str, value: Whole) -> Iterator[None]:
        outer, self.symbols = self.symbols, self.symbols | {name: value}
        yield
        self.symbols = outer

    def number(self, expression: Expression) -> Value:
        return self._as_number(self._evaluate(expression))

    def _as_number(self, value: float | Value) -> Value:
        value = self.function.coerce(value)
        return select(value, 1.0, 0.0) if value.kind == BOOL else value

    def _as_truth(self, value: float | Value) -> Value:
        value = self.function.coerce(value)
        return value if value.kind == BOOL else value.differs(0.0)

    def _evaluate(self, expression: Expression) -> float | Value:
        match expression:
            case Constant(number):
                return number
            case Symbol(name):
                found = self.symbols[name]
                if isinstance(found, Value):
                    return found
                return found.value.convert("sitofp", F64) if isinstance(found.value, Value) else float(found.value)
            case Element():
                return self._read(expression)
            case Sum():
                return self._sum(expression)
        return self._operate(expression)

    def _sum(self, expression: Sum) -> Value:
        # A vector even if every term is shared, since that is not known until the body is emitted.
        total, written_out = self.function.cell(-0.0, F64, self.lanes), None
        for number in self.passes(expression.loop, cost(expression.body) + 1):
            term = self.number(expression.body)
            if isinstance(number, int):
                written_out = term if written_out is None else written_out + term
            else:
                total.value += term
        return total.value if written_out is None else written_out

    def _operate(self, expression: Operation) -> float | Value:
        name = expression.operator
        if name == "if":
            condition = self._evaluate(expression.arguments[0])
            if not isinstance(condition, Value):
                return self._evaluate(expression.arguments[1 if condition else 2])
            return select(self._as_truth(condition), *map(self.number, expression.arguments[1:]))
        given = [self._evaluate(argument) for argument in expression.arguments]
        if not any(isinstance(each, Value) for each in given):
            with np.errstate(all="ignore"):
                return float(NUMPY_OPERATORS[name](*given))
        if name in _ON_TRUTHS:
            return _ON_TRUTHS[name](*map(self._as_truth, given))
        numbers = [self._as_number(each) for each in given]
        if name == "**" and not isinstance(exponent := given[1], Value):
            if exponent % 1 == 0 and abs(exponent) < 64:
                return vm.whole_power(numbers[0], int(exponent))
            name, numbers = ("sqrt", numbers[:1]) if exponent == 0.5 else (name, numbers)
        result = _ON_NUMBERS[name](*numbers)
        result.logarithm = _known_logarithm(name, numbers)
        return result

    def _bound(self, expression: Expression) -> Whole:
        return self._whole(expression) or Whole(self.number(expression).convert("fptosi", I64), -(2**53), 2**53)

    def _whole(self, expression: Expression) -> Whole | None:
        """The expression in integer arithmetic, if it is made of indices and whole constants."""
        match expression:
            case Constant(number) if abs(number) < 2**53 and number % 1 == 0:
                return Whole(int(number), int(number), int(number))
            case Symbol(name) if isinstance(found := self.symbols[name], Whole):
                return found
            case Operation("+" | "-" | "*" as name, (one, other)):
                if (left := self._whole(one)) and (right := self._whole(other)):
                    apply: Callable[..., Any] = _ON_NUMBERS[name]
                    ends = [apply(a, b) for a in left[1:] for b in right[1:]]
                    if max(map(abs, ends)) < 2**53:
                        return Whole(apply(left.value, right.value), min(ends), max(ends))
        return None

    def locate(self, element: Element) -> tuple[Position, Value | None]:
        """A position that is always safe to read, and whether the element exists, unless that is already checked."""
        flat: Position = 0
        exists = None
        for index, length in zip(element.indices, element.variable.shape, strict=True):
            whole = self._whole(index)
            if whole is None and not isinstance(found := self._evaluate(index), Value):
                whole = self._whole(Constant(found))
            if whole is None:
                number = self._as_number(found)
                number = vm.modulo(number, float(length)) if wraps(element.variable) else number
                fits = (number >= 0.0) & (number < float(length)) & vm.floor(number).equals(number)
                exists = fits if exists is None else exists & fits
                flat = flat * length + select(fits, number, 0.0).convert("fptosi", I64)
            else:
                flat = flat * length + _within(whole, length, wraps(element.variable))
        return flat, exists

    def _read(self, element: Element) -> Value:
        variable = element.variable
        position, exists = self.locate(element)
        if variable.role is Role.PARAMETER:
            value = self.shared(variable.role, self.parameters.offsets[variable.name] + position)
        elif wraps(variable):
            value = self.storage(variable).read(position)
        else:
            value = self.shared(variable.role, self.model.offsets[variable] + position)
        return value if exists is None else select(exists, value, vm.NAN)


def _within(whole: Whole, length: int, wrapping: bool) -> Position:
    """Out of range without wrapping only happens in the branch of an `if` that is not taken."""
    index = whole.value
    if isinstance(index, int):
        return index % length
    if not wrapping:
        return index if whole.low >= 0 and whole.high < length else at_most(at_least(index, 0), length - 1)
    if whole.low < -length or whole.high >= 2 * length:
        index = index % length
    elif whole.high >= length:
        index = select(index >= length, index - length, index)
    return select(index < 0, index + length, index) if whole.low < 0 else index


def _known_logarithm(name: str, numbers: list[Value]) -> Callable[[], Value] | None:
    """Densities need the log of their scale, which is often written as an exponential."""
    if name == "exp":
        return lambda: numbers[0]
    if name == "sqrt" and numbers[0].logarithm:
        return lambda: 0.5 * vm.log_of(numbers[0])
    if name == "*" and any(n.logarithm for n in numbers) and all(n.logarithm or n.lanes == 1 for n in numbers):
        return lambda: vm.log_of(numbers[0]) + vm.log_of(numbers[1])
    return None
