"""Where a kernel keeps the elements of a variable, for one vector of particles."""

from collections.abc import Callable

from tamis.kernels.ir import F64, Function, Value

Position = int | Value
_MOST_ON_STACK = 16  # elements; LLVM turns such small arrays into registers
_STACK_ELEMENTS = 1024


class Storage:
    """Memory, with a note of what was last written, so that a shared value is not read back as a vector."""

    in_order = False

    def __init__(self, pointer: Value, stride: Position, lanes: int) -> None:
        self.pointer, self.stride, self.lanes = pointer, stride, lanes
        self.known: dict[int, Value] = {}

    def from_element(self, position: Position) -> "Storage":
        return Storage(self.pointer.at(position * self.stride), self.stride, self.lanes)

    def read(self, position: Position) -> Value:
        if isinstance(position, int) and position in self.known:
            return self.known[position]
        offset = position * self.stride
        if isinstance(offset, Value) and offset.lanes > 1:
            offset += self.pointer.function.sequence(range(self.lanes))
        return self.pointer.at(offset).load(F64, self.lanes, in_order=self.in_order)

    def write(self, position: Position, value: Value) -> None:
        self.pointer.at(position * self.stride).store(value.widen(self.lanes), self.in_order)
        if isinstance(position, int):
            self.known[position] = value
        else:
            self.known.clear()


class OnDemand(Storage):
    """Computes each element when it is first read. Positions must be constants."""

    def __init__(self, compute: Callable[[int], Value]) -> None:
        self.compute, self.known = compute, {}

    def read(self, position: Position) -> Value:
        assert isinstance(position, int)
        if position not in self.known:
            self.known[position] = self.compute(position)
        return self.known[position]


class Workspace:
    """Hands out the stack and the caller's scratch memory."""

    def __init__(self, function: Function, scratch: Value) -> None:
        self.function, self.scratch = function, scratch
        self.doubles = 0
        self._on_stack = 0

    def reserve(self, doubles: int) -> Value:
        start = self.doubles
        self.doubles += -(-doubles // 8) * 8
        return self.scratch.at(start)

    def storage(self, size: int, lanes: int) -> Storage:
        if size > _MOST_ON_STACK or self._on_stack > _STACK_ELEMENTS:
            return Storage(self.reserve(size * lanes), lanes, lanes)
        self._on_stack += size
        return Storage(self.function.allocate(F64, size * lanes), lanes, lanes)
