"""Lowers the plain Python of the filters' own loops to LLVM IR.

numba would take much the same code, but needs ten times as long to compile it, and most of a second to load it
in every rank. The subset is small: numbers, contiguous arrays, records of those, tuples, loops, branches, and calls
of top-level functions, which are all inlined. A variable keeps the type of its first value, `>>` fills with zeros,
`//` and `%` expect operands that are not negative, and nothing checks an index.
"""

from __future__ import annotations

import ast
import inspect
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

from tamis.kernels.cache import source_of
from tamis.kernels.ir import BOOL, F64, I32, I64, Cell, Function, Value, at_least, at_most, intrinsic
from tamis.kernels.vector_math import atan2, exp, log, log1p

_OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow, ast.RShift: operator.rshift},
    **{ast.BitAnd: operator.and_, ast.BitXor: operator.xor, ast.Eq: operator.eq, ast.NotEq: operator.ne},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
}
_ON_VALUES = {operator.eq: Value.equals, operator.ne: Value.differs, operator.floordiv: operator.truediv}
_ON_NUMBERS: dict[Any, Callable[..., Value]] = {min: at_most, max: at_least}
_ON_REALS: dict[Any, Callable[..., Value]] = {
    **{math.exp: exp, math.log: log, math.log1p: log1p, math.atan2: atan2},
    **{math.sqrt: lambda x: intrinsic("sqrt", x), float: lambda x: x},
}


@dataclass(frozen=True)
class Array:
    pointer: Value
    kind: str
    shape: tuple[Value, ...]

    def __getitem__(self, index: Value | int | slice) -> Array:
        """A part of the array; one element is an array with no axes."""
        start, inner = index.start if isinstance(index, slice) else index, self.shape[1:]
        shape = (self.pointer.function.coerce(index.stop - start, I64), *inner) if isinstance(index, slice) else inner
        return Array(self.pointer.at(math.prod(inner, start=start), self.kind), self.kind, shape)


def emits(function: Callable[..., Any]) -> Callable[..., Any]:
    """Marks a function that lowered code can call, and that writes IR itself from the `Value`s it is given."""
    function.emits = True  # type: ignore[attr-defined]
    return function


def kind_of(value: Any) -> str:
    if isinstance(value, Value):
        return value.kind
    return BOOL if isinstance(value, bool) else F64 if isinstance(value, float) else I64


def cast(function: Function, value: Any, kind: str) -> Value:
    if not isinstance(value, Value) or value.kind == kind:
        return function.coerce(value, kind)
    if kind == BOOL:
        return value.differs(0)
    if value.kind == F64:
        raise TypeError("a float cannot go where an integer is kept")
    whole = value if value.kind == I64 else value.convert("zext" if value.kind == BOOL else "sext", I64)
    return whole if kind == I64 else whole.convert("trunc" if kind == I32 else "sitofp", kind)


@cache
def _bodies(module_name: str) -> dict[str, list[ast.stmt]]:
    return {
        each.name: each.body for each in ast.parse(source_of(module_name)).body if isinstance(each, ast.FunctionDef)
    }


def lower(function: Function, source: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Emit one call of `source` into `function`, and give what it returns."""
    call = _Call(function, source.__globals__)
    for name, argument in zip(inspect.signature(source).parameters, arguments, strict=True):
        call.bind(name, argument)
    call.run(_bodies(source.__module__)[source.__name__])
    function.jump(call.exit, then=call.exit)
    return call.read("return") if "return" in call.names else None


class _Call:
    def __init__(self, function: Function, outer: dict[str, Any]) -> None:
        self.function, self.outer, self.exit = function, outer, function.label()
        self.names: dict[str, Any] = {}
        self.loops: list[tuple[str, str]] = []  # where `continue` and `break` go

    def bind(self, name: str, value: Any) -> None:
        """Numbers live in cells. Arrays and records are only named, so each name takes one of them per branch."""
        if isinstance(value, tuple):
            self.names[name] = len(value)
            for position, each in enumerate(value):
                self.bind(f"{name} {position}", each)
        elif not isinstance(value, Value | int | float):
            self.names[name] = value
        elif name in self.names:
            self.names[name].value = cast(self.function, value, self.names[name].kind)
        else:
            self.names[name] = self.function.cell(value, kind_of(value))

    def read(self, name: str) -> Any:
        if name not in self.names:
            return self.outer[name] if name in self.outer else self.outer["__builtins__"][name]
        found = self.names[name]
        if isinstance(found, int):
            return tuple(self.read(f"{name} {position}") for position in range(found))
        return found.value if isinstance(found, Cell) else found

    def run(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            match statement:
                case ast.Assign([target], value):
                    self._assign(target, self.evaluate(value))
                case ast.AugAssign(target, sign, value):
                    self._assign(target, self._operate(sign, self.evaluate(target), self.evaluate(value)))
                case ast.Expr(value):
                    self.evaluate(value)
                case ast.If(test, then, otherwise):
                    condition = self._truth(test)
                    for holds, branch in ((condition, then), (~condition, otherwise)):
                        with self.function.when(holds):
                            self.run(branch)
                case ast.For() | ast.While():
                    self._loop(statement)
                case ast.Return(value):
                    if value:
                        self.bind("return", self.evaluate(value))
                    self.function.jump(self.exit)
                case ast.Break() | ast.Continue():
                    self.function.jump(self.loops[-1][isinstance(statement, ast.Break)])
                case _:
                    raise NotImplementedError(ast.unparse(statement))

    def _loop(self, loop: ast.For | ast.While) -> None:
        function = self.function
        top, after = function.label(), function.label()
        if isinstance(loop, ast.For):
            is_range = isinstance(loop.iter, ast.Call)
            given = [self.evaluate(each) for each in getattr(loop.iter, "args", [loop.iter])]
            bounds = given if is_range else [given[0].shape[0]]
            start, stop, step = {1: (0, *bounds, 1), 2: (*bounds, 1), 3: bounds}[len(bounds)]
            counter = function.cell(start, I64)
        function.jump(top, then=top)
        if isinstance(loop, ast.For):
            index = counter.value
            counter.value = index + step
        with function.when(self._truth(loop.test) if isinstance(loop, ast.While) else index < stop):
            if isinstance(loop, ast.For):
                self._assign(loop.target, index if is_range else self._loaded(given[0][index]))
            self.loops.append((top, after))
            self.run(loop.body)
            self.loops.pop()
            function.jump(top)
        function.jump(after, then=after)

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self.bind(name, value)
            case ast.Tuple(targets):
                for each, part in zip(targets, value, strict=True):
                    self._assign(each, part)
            case ast.Subscript(array, index):
                place = self._part(self.evaluate(array), index)
                place.pointer.store(cast(self.function, value, place.kind))

    def _part(self, whole: Any, index: ast.expr) -> Any:
        indices = self.evaluate(index)
        for each in indices if isinstance(indices, tuple) else (indices,):
            whole = whole[cast(self.function, each, I64) if isinstance(each, Value) else each]
        return whole

    def _loaded(self, found: Any) -> Any:
        if not isinstance(found, Array) or found.shape:
            return found
        return cast(self.function, found.pointer.load(found.kind), F64 if found.kind == F64 else I64)

    def _truth(self, node: ast.expr) -> Value:
        return cast(self.function, self.evaluate(node), BOOL)

    def evaluate(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self.read(name)
            case ast.Attribute(owner, name):
                return getattr(self.evaluate(owner), name)
            case ast.Tuple(items):
                return tuple(map(self.evaluate, items))
            case ast.Slice(ast.expr() as start, ast.expr() as stop):
                return slice(self.evaluate(start), self.evaluate(stop))
            case ast.Subscript(whole, index):
                return self._loaded(self._part(self.evaluate(whole), index))
            case ast.BinOp(left, sign, right):
                return self._operate(sign, self.evaluate(left), self.evaluate(right))
            case ast.UnaryOp(sign, operand):
                return ~self._truth(operand) if isinstance(sign, ast.Not) else -self.evaluate(operand)
            case ast.Compare(left, signs, others):
                values = [self.evaluate(each) for each in (left, *others)]
                return reduce(operator.and_, map(self._operate, signs, values, values[1:]))
            case ast.BoolOp(sign, [first, *rest]):
                result = self.function.cell(self._truth(first))
                for each in rest:
                    with self.function.when(result.value if isinstance(sign, ast.And) else ~result.value):
                        result.value = self._truth(each)
                return result.value
            case ast.IfExp(test, then, otherwise):
                condition, name = self._truth(test), self.function.label()
                for holds, branch in ((condition, then), (~condition, otherwise)):
                    with self.function.when(holds):
                        self.bind(name, self.evaluate(branch))
                return self.read(name)
            case ast.Call(callee, arguments):
                return self._call(self.evaluate(callee), [self.evaluate(each) for each in arguments])
        raise NotImplementedError(ast.unparse(node))

    def _numbers(self, values: Sequence[Any], real: bool = False) -> list[Value]:
        kind = F64 if real or F64 in map(kind_of, values) else I64
        return [cast(self.function, value, kind) for value in values]

    def _operate(self, sign: ast.AST, left: Any, right: Any) -> Any:
        apply = _OPERATORS[type(sign)]
        if not isinstance(left, Value) and not isinstance(right, Value):
            return apply(left, right)
        return _ON_VALUES.get(apply, apply)(*self._numbers([left, right], isinstance(sign, ast.Div)))

    def _call(self, callee: Any, arguments: list[Any]) -> Any:
        if callee is len:
            return arguments[0].shape[0]
        if callee is int:
            return arguments[0].convert("fptosi", I64)
        if callee is abs:
            return at_least(arguments[0], -arguments[0])
        if callee in _ON_NUMBERS:
            return reduce(_ON_NUMBERS[callee], self._numbers(arguments))
        if callee in _ON_REALS:
            return _ON_REALS[callee](*self._numbers(arguments, real=True))
        if hasattr(callee, "emits"):
            return callee(*arguments)
        return lower(self.function, inspect.unwrap(callee), arguments)
