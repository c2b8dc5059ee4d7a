"""numba, with the settings that every routine here shares and a cache that can be trusted."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

from tamis.kernels.cache import cache_folder


class _ForgivingCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


@cache
def _fingerprint(module_name: str) -> str:
    """Covers the compiled helpers and the constants that a module imports, which numba's own check misses."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for name, value in vars(module).items():
        if isinstance(value, Dispatcher | _Intrinsic) and value.__module__ != module_name:
            digest.update(_fingerprint(value.__module__).encode())
        elif isinstance(value, int | float):
            digest.update(f"{name}={value}".encode())
    return digest.hexdigest()[:24]


def jit(function: Callable[..., Any] | None = None, /, *, sums: bool = False, **options: Any) -> Any:
    """Compile on first call and keep the code on disk.

    `sums=True` lets additions be reordered, so that reductions vectorise. No flag that would hide a NaN
    or an infinity is ever set.
    """
    if function is None:
        return partial(jit, sums=sums, **options)
    flags = {"contract", "reassoc", "nsz"} if sums else {"contract"}
    dispatcher = numba.njit(**{"error_model": "numpy", "fastmath": flags, "nogil": True, **options})(function)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() / _fingerprint(function.__module__))
    try:
        with suppress(RuntimeError):  # no folder can be written: compile each time
            dispatcher._cache = _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = usual
    return dispatcher


def entry(function: Callable[..., Any]) -> Any:
    """`jit` for code that allocates nothing, which then needs no reference counting."""
    return jit(function, _nrt=False)


def inner(function: Callable[..., Any]) -> Any:
    """`entry` for code that only compiled code calls. It is cached as part of its callers."""
    return numba.njit(function, error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
