"""numba, with the settings that every routine here shares and a cache that can be trusted."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
from numba.core.caching import FunctionCache

from tamis.kernels.cache import cache_folder, fingerprint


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


def jit(function: Callable[..., Any] | None = None, /, *, sums: bool = False, **options: Any) -> Any:
    """Compile on first call and keep the code on disk.

    `sums=True` lets additions be reordered, so that reductions vectorise. No flag that would hide a NaN
    or an infinity is ever set.
    """
    if function is None:
        return partial(jit, sums=sums, **options)
    flags = {"contract", "reassoc", "nsz"} if sums else {"contract"}
    dispatcher = numba.njit(**{"error_model": "numpy", "fastmath": flags, "nogil": True, **options})(function)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() / fingerprint(function.__module__))
    try:
        with suppress(RuntimeError):  # no folder can be written: compile each time
            dispatcher._cache = _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = usual
    return dispatcher


def inner(function: Callable[..., Any]) -> Any:
    """For code that allocates nothing and that only compiled code calls. It is cached as part of its callers."""
    return numba.njit(function, error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
