"""Writes LLVM IR with Python's operators.

A `Value` has one lane when all particles share it and many when each has its own. Shared values stay scalar
until they meet a vector, so that LLVM can lift them out of the loop over particles.
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any

import numpy as np

F64, F32, I64, I32, BOOL, POINTER = "double", "float", "i64", "i32", "i1", "ptr"
_BYTES = {F64: 8, F32: 4, I64: 8, I32: 4, POINTER: 8}
_SUFFIX = {F64: "f64", F32: "f32"}
_LONGEST_BLOCK = 1000  # lines
_MOST_INLINED_CALLS = 24  # of one routine; past this, calling it compiles much faster and runs about as fast


def _type(kind: str, lanes: int) -> str:
    return kind if lanes == 1 else f"<{lanes} x {kind}>"


def _arithmetic(real: str | None, whole: str, reflected: bool = False) -> Callable[[Value, Any], Value]:
    def operate(self: Value, other: Any) -> Value:
        left, right = align(other, self) if reflected else align(self, other)
        # `contract` alone: other fast-math flags would hide NaN and the infinities.
        name = f"{real} contract" if left.is_real else whole
        return self.function.emit(f"{name} {left}, {right.text}", left.kind, left.lanes)

    return operate


def _comparison(real: str, whole: str) -> Callable[[Value, Any], Value]:
    def compare(self: Value, other: Any) -> Value:
        left, right = align(self, other)
        name = f"fcmp {real}" if left.is_real else f"icmp {whole}"
        return self.function.emit(f"{name} {left}, {right.text}", BOOL, left.lanes)

    return compare


class Value:
    logarithm: Callable[[], Value] | None = None  # set where the log is known without taking one

    def __init__(self, function: Function, text: str, kind: str, lanes: int = 1) -> None:
        self.function, self.text, self.kind, self.lanes = function, text, kind, lanes
        self.type = _type(kind, lanes)
        self.is_real = kind in (F64, F32)

    def __str__(self) -> str:
        return f"{self.type} {self.text}"

    def __bool__(self) -> bool:
        raise TypeError("a Value is only known at run time")

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "sdiv"), _arithmetic("fdiv", "sdiv", reflected=True)
    __mod__ = _arithmetic(None, "srem")
    __and__ = __rand__ = _arithmetic(None, "and")
    __or__ = __ror__ = _arithmetic(None, "or")
    __xor__ = __rxor__ = _arithmetic(None, "xor")
    __lshift__, __rshift__, signed_shift = (_arithmetic(None, name) for name in ("shl", "lshr", "ashr"))
    __lt__, __le__ = _comparison("olt", "slt"), _comparison("ole", "sle")
    __gt__, __ge__ = _comparison("ogt", "sgt"), _comparison("oge", "sge")
    equals, differs = _comparison("oeq", "eq"), _comparison("une", "ne")

    def __neg__(self) -> Value:
        return self.function.emit(f"fneg {self}", self.kind, self.lanes) if self.is_real else 0 - self

    def __invert__(self) -> Value:
        return self ^ -1

    def __abs__(self) -> Value:
        return intrinsic("fabs", self)

    def is_nan(self) -> Value:
        return self.differs(self)

    def widen(self, lanes: int) -> Value:
        if self.lanes == lanes:
            return self
        kind, emit = self.kind, self.function.emit
        first = emit(f"insertelement {_type(kind, lanes)} poison, {self}, i64 0", kind, lanes)
        return emit(f"shufflevector {first}, {first.type} poison, <{lanes} x i32> zeroinitializer", kind, lanes)

    def convert(self, how: str, kind: str, lanes: int | None = None) -> Value:
        """`how` is an LLVM conversion, such as sitofp, fpext or bitcast."""
        lanes = lanes or self.lanes
        return self.function.emit(f"{how} {self} to {_type(kind, lanes)}", kind, lanes)

    def bits(self, kind: str = I64) -> Value:
        return self.convert("bitcast", kind, self.lanes * _BYTES[self.kind] // _BYTES[kind])

    def lane(self, number: int) -> Value:
        return self if self.lanes == 1 else self.function.emit(f"extractelement {self}, i64 {number}", self.kind)

    def any(self) -> Value:
        return self if self.lanes == 1 else self.convert("bitcast", f"i{self.lanes}", 1).differs(0)

    def count(self) -> Value:
        """Of the lanes that are true."""
        bits = self.convert("bitcast", f"i{self.lanes}", 1).convert("zext", I64)
        return self.function.call("llvm.ctpop.i64", I64, 1, bits)

    def compressed(self, is_kept: Value) -> Value:
        """The kept lanes in order, then zeros."""
        name, zeros = f"llvm.experimental.vector.compress.v{self.lanes}{self.kind}", self.function.coerce(0, self.kind)
        return self.function.call(name, self.kind, self.lanes, self, is_kept, zeros.widen(self.lanes))

    def fold(self, join: Callable[[Value, Value], Value]) -> Value:
        """Join the lanes by halves, always in the same order."""
        if self.lanes <= 2:
            return self if self.lanes == 1 else join(self.lane(0), self.lane(1))
        return join(*self.halves()).fold(join)

    def halves(self) -> list[Value]:
        half = self.lanes // 2
        picks = (self.function.sequence(range(start, start + half), I32) for start in (0, half))
        return [self.function.emit(f"shufflevector {self}, {self}, {each}", self.kind, half) for each in picks]

    def running(self, join: Callable[[Value, Value], Value]) -> Value:
        """Each lane joined with all before it, for a `join` that leaves a value alone beside zero."""
        found, zeros = self, self.function.coerce(0, self.kind, self.lanes)
        for step in (2**power for power in range(self.lanes.bit_length() - 1)):
            picks = self.function.sequence(range(self.lanes - step, 2 * self.lanes - step), I32)
            found = join(found, self.function.emit(f"shufflevector {zeros}, {found}, {picks}", self.kind, self.lanes))
        return found

    def pin(self) -> None:
        """Have this vector computed by now. LLVM would put it off, and so line up work that could overlap."""
        if self.lanes == self.function.module.width == 8:
            self.function.lines.append(f'call void asm sideeffect "", "v"({self})')

    def prefetch(self) -> None:
        """Ask for this address to be brought into the second-level cache. It need not be valid."""
        self.function.module.declarations.add("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        self.function.lines.append(f"call void @llvm.prefetch.p0({self}, i32 0, i32 2, i32 1)")

    def at(self, offset: Value | int, kind: str = F64) -> Value:
        """This pointer, `offset` items on."""
        offset = self.function.coerce(offset, I64)
        return self.function.emit(f"getelementptr {kind}, {self}, {offset}", POINTER, offset.lanes)

    def load(self, kind: str = F64, lanes: int = 1, fixed: bool = False, in_order: bool = False) -> Value:
        """`fixed` promises that the memory does not change during the call; `in_order` keeps LLVM from moving it."""
        if self.lanes > 1:
            return self.function.assemble([self.lane(each).load(kind) for each in range(self.lanes)])
        note = ", !invariant.load !{}" if fixed else ""
        load = "load volatile" if in_order else "load"
        return self.function.emit(
            f"{load} {_type(kind, lanes)}, {self}, align {_BYTES.get(kind, 1)}{note}", kind, lanes
        )

    def store(self, value: Value, in_order: bool = False) -> None:
        self.function.lines.append(f"store {'volatile ' * in_order}{value}, {self}, align {_BYTES.get(value.kind, 1)}")


def align(*operands: Any) -> list[Value]:
    """The operands, of which at least one is a `Value`, with one kind and one width."""
    widest = max((each for each in operands if isinstance(each, Value)), key=lambda each: each.lanes)
    return [widest.function.coerce(each, widest.kind, widest.lanes) for each in operands]


def select(condition: Value, then: Any, otherwise: Any) -> Value:
    function = condition.function
    given = [each for each in (then, otherwise) if isinstance(each, Value)]
    kind, lanes = given[0].kind if given else F64, max(each.lanes for each in (condition, *given))
    then, otherwise = function.coerce(then, kind, lanes), function.coerce(otherwise, kind, lanes)
    return function.emit(f"select {condition}, {then}, {otherwise}", kind, lanes)


def at_least(value: Value, low: Any) -> Value:
    """NaN in `value` passes through, here and in `at_most`."""
    return select(value < low, low, value)


def at_most(value: Value, high: Any) -> Value:
    return select(value > high, high, value)


def intrinsic(name: str, *arguments: Any) -> Value:
    values = align(*arguments)
    first = values[0]
    symbol = f"llvm.{name}.{f'v{first.lanes}' * (first.lanes > 1)}{_SUFFIX[first.kind]}"
    return first.function.call(symbol, first.kind, first.lanes, *values)


def times_power_of_two(x: Value, exponent: Value) -> Value:
    """AVX-512 only: one instruction for each eight lanes."""
    if x.lanes > 8:
        low, high = map(times_power_of_two, x.halves(), exponent.halves())
        return x.function.emit(f"shufflevector {low}, {high}, {x.function.sequence(range(x.lanes), I32)}", F64, x.lanes)
    every_lane, usual_rounding = x.function.coerce(-1, "i8"), x.function.coerce(4, I32)
    return x.function.call("llvm.x86.avx512.mask.scalef.pd.512", F64, 8, x, exponent, x, every_lane, usual_rounding)


class Cell:
    """A variable that loops and branches can change."""

    def __init__(self, initial: Value) -> None:
        self.kind, self._lanes = initial.kind, initial.lanes
        self._place = initial.function.allocate(initial.type)
        self._place.store(initial)

    @property
    def value(self) -> Value:
        return self._place.load(self.kind, self._lanes)

    @value.setter
    def value(self, new: Any) -> None:
        self._place.store(self._place.function.coerce(new, self.kind, self._lanes))


class Function:
    def __init__(self, module: Module, name: str, parameters: Sequence[tuple[str, int]]) -> None:
        self.module, self.name = module, name
        self.arguments = [Value(self, f"%a{number}", *each) for number, each in enumerate(parameters)]
        self.lines: list[str] = []
        self.allocations: list[str] = []
        self.result: Value | None = None
        self.attributes = ""
        self._names = self._last_break = 0

    def label(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def emit(self, instruction: str, kind: str, lanes: int = 1) -> Value:
        name = f"%{self.label()}"
        self.lines.append(f"{name} = {instruction}")
        return Value(self, name, kind, lanes)

    def call(self, name: str, kind: str, lanes: int, *arguments: Value) -> Value:
        """Of one of LLVM's own functions, which returns `lanes` of `kind`."""
        called = f"{_type(kind, lanes)} @{name}"
        self.module.declarations.add(f"declare {called}({', '.join(each.type for each in arguments)})")
        return self.emit(f"call {called}({', '.join(map(str, arguments))})", kind, lanes)

    def coerce(self, operand: Any, kind: str = F64, lanes: int = 1) -> Value:
        """A `Value` at least `lanes` wide; a Python number becomes a constant of `kind`."""
        if isinstance(operand, Value):
            return operand.widen(max(lanes, operand.lanes))
        literal = _literal(operand, kind)
        return Value(self, literal if lanes == 1 else f"splat ({kind} {literal})", kind, lanes)

    def sequence(self, numbers: Sequence[int], kind: str = I64) -> Value:
        return Value(self, f"<{', '.join(f'{kind} {number}' for number in numbers)}>", kind, len(numbers))

    def assemble(self, lanes: Sequence[Value]) -> Value:
        vector = Value(self, "poison", lanes[0].kind, len(lanes))
        for number, lane in enumerate(lanes):
            vector = self.emit(f"insertelement {vector}, {lane}, i64 {number}", vector.kind, vector.lanes)
        return vector

    def allocate(self, item: str, count: int = 1) -> Value:
        name = f"%{self.label()}"
        self.allocations.append(f"{name} = alloca [{count} x {item}], align 64")
        return Value(self, name, POINTER)

    def cell(self, initial: Any, kind: str = F64, lanes: int = 1) -> Cell:
        return Cell(self.coerce(initial, kind, lanes))

    def jump(self, label: str, then: str | None = None) -> None:
        """Go to `label`. What is emitted next stands at the label `then`, or is never reached."""
        self.lines += [f"br label %{label}", f"{then or self.label()}:"]

    def break_long_block(self) -> None:
        """Now and then, a branch that LLVM cannot remove: its time grows as the square of a stretch without any."""
        if len(self.lines) > self._last_break + _LONGEST_BLOCK:
            never = self.emit('call i64 asm sideeffect "", "=r,0"(i64 0)', I64)
            with self.when(never.differs(0)):
                self.lines.append('call void asm sideeffect "", "~{memory}"()')
            self._last_break = len(self.lines)

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        inside, after = self.label(), self.label()
        self.lines += [f"br {condition}, label %{inside}, label %{after}", f"{inside}:"]
        yield
        self.jump(after, then=after)

    @contextmanager
    def repeat(self) -> Iterator[Cell]:
        """Run the body, and again for as long as it sets the cell to true."""
        again, top, after = self.cell(0, BOOL), self.label(), self.label()
        self.jump(top, then=top)
        yield again
        condition = again.value
        self.lines += [f"br {condition}, label %{top}, label %{after}", f"{after}:"]

    @contextmanager
    def loop(self, start: Value | int, stop: Value | int, step: int = 1) -> Iterator[Value]:
        counter = self.cell(start, I64)
        with self.when(counter.value < stop), self.repeat() as again:
            index = counter.value
            yield index
            counter.value = following = index + step
            again.value = following < stop

    def __str__(self) -> str:
        # Callers never pass one memory through two pointers that both write it.
        parameters = ", ".join(f"{a.type} {'noalias ' * (a.kind == POINTER)}{a.text}" for a in self.arguments)
        returned = self.result.type if self.result is not None else "void"
        linkage = "internal fastcc " if self.name in self.module.calls else ""
        attributes = f'nounwind {self.attributes} "prefer-vector-width"="512"'
        head = f"define {linkage}{returned} @{self.name}({parameters}) {attributes}"
        ending = f"ret {self.result}" if self.result is not None else "ret void"
        return "\n".join([head + " {", *self.allocations, *self.lines, ending, "}"])


class Module:
    def __init__(self, width: int) -> None:
        self.width = width  # doubles in one of the CPU's vectors
        self.functions: dict[str, Function] = {}
        self.declarations: set[str] = set()
        self.calls: Counter[str] = Counter()

    def function(self, name: str, parameters: Sequence[tuple[str, int]]) -> Function:
        self.functions[name] = Function(self, name, parameters)
        return self.functions[name]

    def __str__(self) -> str:
        texts = []
        for name, function in self.functions.items():
            # A call on shared values is left whole, so that it can be lifted out of loops as one piece.
            is_wide = function.result is not None and function.result.lanes > 1
            inline = is_wide and self.calls[name] <= _MOST_INLINED_CALLS
            texts.append(str(function).replace("INLINE?", "alwaysinline" if inline else "noinline", 1))
        return "\n".join([*sorted(self.declarations), *texts])


def routine(body: Callable[..., Any]) -> Callable[..., Value]:
    """Emit `body` once for each combination of argument types, and call it.

    One that takes a pointer (a random stream) is never inlined; any other must be pure.
    """

    @wraps(body)
    def call(*given: Any) -> Value:
        caller = next(each.function for each in given if isinstance(each, Value))
        arguments, module = [caller.coerce(each) for each in given], caller.module
        name = ".".join([body.__name__, *(f"{each.lanes}{each.kind}" for each in arguments)])
        if name not in module.functions:
            function = module.function(name, [(each.kind, each.lanes) for each in arguments])
            function.result = body(*function.arguments)
            is_pure = all(each.kind != POINTER for each in arguments)
            # Only a call on shared values may be moved out of its branch, on its way out of the loop.
            movable = "speculatable" if function.result.lanes == 1 else ""
            function.attributes = f"INLINE? memory(none) willreturn {movable}" if is_pure else "noinline"
        module.calls[name] += 1
        result, listed = module.functions[name].result, ", ".join(map(str, arguments))
        assert result is not None
        return caller.emit(f"call fastcc {result.type} @{name}({listed})", result.kind, result.lanes)

    return call


def _literal(number: Any, kind: str) -> str:
    if kind in (F64, F32):
        exact = float(np.float32(number)) if kind == F32 else float(number)
        return "0x" + struct.pack(">d", exact).hex().upper()
    if kind == BOOL:
        return "true" if number else "false"
    span = 2 ** int(kind[1:])
    return str((int(number) + span // 2) % span - span // 2)
