"""Lets numba code call machine code by its address: model kernels, the passes, the clock and MPI."""

import ctypes
import time
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

PREDICT, UPDATE, SUMMARISE, RESAMPLE, COMMUNICATE = range(5)
PHASES = ("predict", "update", "summarise", "resample", "communicate")
_FUNCTION, _CLOCK, _SECONDS, _NANOSECONDS, _LAST = range(5, 10)


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a C function on a tuple of int64 (or addresses) and float64 values, ignoring what it returns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[1]), arguments, strict=True)
        passed = [context.cast(builder, v, t, t if isinstance(t, types.Float) else types.int64) for v, t in given]
        pointer = ir.FunctionType(ir.VoidType(), [each.type for each in passed]).as_pointer()
        builder.call(builder.inttoptr(values[0], pointer), passed)
        return context.get_dummy_value()

    return types.void(address, arguments), emit


@intrinsic
def at(typing_context: Any, array: Any, offset: Any) -> Any:
    """The address of the item `offset` places into a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.ptrtoint(builder.gep(data, [values[1]]), ir.IntType(64))

    return types.int64(array, types.int64), emit


@intrinsic
def lap(typing_context: Any, watch: Any, phase: Any) -> Any:
    """Count the time since the last lap towards `phase`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, data = ir.IntType(64), context.make_array(watch)(context, builder, values[0]).data

        def slot(number: Any) -> Any:
            return builder.gep(data, [word(number) if isinstance(number, int) else number])

        pointer = ir.FunctionType(ir.VoidType(), [word, data.type]).as_pointer()
        builder.call(
            builder.inttoptr(builder.load(slot(_FUNCTION)), pointer), [builder.load(slot(_CLOCK)), slot(_SECONDS)]
        )
        now = builder.add(builder.mul(builder.load(slot(_SECONDS)), word(10**9)), builder.load(slot(_NANOSECONDS)))
        passed = builder.sub(now, builder.load(slot(_LAST)))
        builder.store(builder.add(builder.load(slot(values[1])), passed), slot(values[1]))
        builder.store(now, slot(_LAST))
        return context.get_dummy_value()

    return types.void(watch, types.int64), emit


_CLOCK_GETTIME = ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value


def new_watch() -> np.ndarray:
    """Nanoseconds by phase, followed by what `lap` needs."""
    watch = np.zeros(_LAST + 1, np.int64)
    watch[[_FUNCTION, _CLOCK]] = _CLOCK_GETTIME, time.CLOCK_MONOTONIC
    return watch


def start_lap(watch: np.ndarray, after: int | None = None) -> None:
    """`lap` from Python. Without a phase, the time since the last lap counts towards none."""
    now = time.clock_gettime_ns(time.CLOCK_MONOTONIC)
    if after is not None:
        watch[after] += now - watch[_LAST]
    watch[_LAST] = now
