"""Calls between Python, lowered code, and machine code that is known by its address."""

import ctypes
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from types import SimpleNamespace
from typing import Any, ParamSpec, TypeVar

import numpy as np

from tamis.kernels import native
from tamis.kernels.cache import fingerprint
from tamis.kernels.ir import F64, I32, I64, POINTER, Module, Value
from tamis.kernels.lowering import Array, cast, emits, kind_of, lower

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

PREDICT, UPDATE, SUMMARISE, RESAMPLE, COMMUNICATE = range(5)
PHASES = ("predict", "update", "summarise", "resample", "communicate")
_FUNCTION, _CLOCK, _SECONDS, _NANOSECONDS, _LAST = range(5, 10)
_CLOCK_GETTIME = ctypes.cast(ctypes.CDLL(None).clock_gettime, ctypes.c_void_p).value or 0
_KINDS = {np.dtype(np.float64): F64, np.dtype(np.int64): I64, np.dtype(np.int32): I32}
_MOST_RETURNED = 2


@dataclass(frozen=True)
class Record:
    """Whole numbers, contiguous arrays and other records, laid out once for lowered code to read."""

    @cached_property
    def _words(self) -> Any:
        words = [word for name in self.__dataclass_fields__ for word in _flattened(getattr(self, name))]
        return (ctypes.c_int64 * len(words))(*words)

    @cached_property
    def _types(self) -> str:
        return ",".join([_type_of(getattr(self, name)) for name in self.__dataclass_fields__])


def _type_of(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return value.dtype.char * (value.ndim + 1)
    return value._types if isinstance(value, Record) else ""


def _flattened(value: Any) -> tuple[int, ...]:
    if isinstance(value, Record):
        return (ctypes.addressof(value._words),)
    if not isinstance(value, np.ndarray):
        return (value.__index__(),)
    if not value.flags.c_contiguous:
        raise ValueError("lowered code needs contiguous arrays")
    return (value.ctypes.data, *value.shape)


def _form(value: Any) -> Any:
    if isinstance(value, Record):
        return {name: _form(getattr(value, name)) for name in value.__dataclass_fields__}
    return (_KINDS[value.dtype], value.ndim) if isinstance(value, np.ndarray) else None


def _unflattened(words: Value, forms: list[Any]) -> list[Any]:
    values: list[Any] = []
    for form in forms:
        axes = form[1] if isinstance(form, tuple) else 0
        first = words.load(I64 if form is None else POINTER, fixed=True)
        if isinstance(form, dict):
            values.append(SimpleNamespace(**dict(zip(form, _unflattened(first, list(form.values())), strict=True))))
        else:
            shape = tuple(words.at(1 + axis).load(I64, fixed=True) for axis in range(axes))
            values.append(Array(first, form[0], shape) if form else first)
        words = words.at(1 + axes)
    return values


def entry(source: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Makes a function of the subset in `lowering.py` callable from Python, compiled once for each set of types.

    It takes what a `Record` can hold, and returns whole numbers.
    """
    compiled: dict[tuple[str, ...], tuple[native.Library, Any]] = {}

    version = fingerprint(source.__module__)

    def write(module: Module, forms: list[Any]) -> dict[str, Any]:
        function = module.function("entry", [(POINTER, 1)])
        words = function.arguments[0]
        found = lower(function, source, _unflattened(words.at(_MOST_RETURNED), forms))
        results = found if isinstance(found, tuple) else () if found is None else (found,)
        for position, result in enumerate(results):
            words.at(position).store(result)
        return {"returns": len(results)}

    @wraps(source)
    def run(*arguments: Any) -> Any:
        if (types := tuple(map(_type_of, arguments))) not in compiled:
            forms = [_form(argument) for argument in arguments]
            content = f"{source.__name__} {version} {forms}"
            library = native.load(content, lambda module: write(module, forms), vectorise=True)
            compiled[types] = library, ctypes.CFUNCTYPE(None, ctypes.c_void_p)(library.address("entry"))
        library, function = compiled[types]
        flat = [0] * _MOST_RETURNED + [word for argument in arguments for word in _flattened(argument)]
        function(words := (ctypes.c_int64 * len(flat))(*flat))
        returned = words[: library.notes["returns"]]
        return returned[0] if len(returned) == 1 else tuple(returned) or None

    return run  # type: ignore[return-value]


@emits
def call(address: Value, arguments: tuple[Any, ...]) -> None:
    """Call a C function on int64 values (or addresses) and float64 ones, ignoring what it returns."""
    function = address.function
    listed = ", ".join(str(cast(function, each, F64 if kind_of(each) == F64 else I64)) for each in arguments)
    function.lines.append(f"call void {address.convert('inttoptr', POINTER).text}({listed})")


@emits
def at(array: Array, offset: Value | int) -> Value:
    """The address of the item `offset` places into an array."""
    return array.pointer.at(offset, array.kind).convert("ptrtoint", I64)


def lap(watch: np.ndarray, phase: int) -> None:
    """In lowered code: count the time since the last lap towards `phase`."""
    call(watch[_FUNCTION], (watch[_CLOCK], at(watch, _SECONDS)))
    now = watch[_SECONDS] * 10**9 + watch[_NANOSECONDS]
    watch[phase] += now - watch[_LAST]
    watch[_LAST] = now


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
