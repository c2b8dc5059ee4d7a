"""Nonlinear filtering from a few lines of equations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tamis.errors import DataError, RunError, SpecError, TamisError

if TYPE_CHECKING:
    from tamis.library import run
    from tamis.result import Result
    from tamis.spec.job import Spec
    from tamis.stepping import Filter

    __version__: str

__all__ = ["DataError", "Filter", "Result", "RunError", "Spec", "SpecError", "TamisError", "__version__", "run"]

# Imported on first use: they bring in NumPy, pydantic and LLVM.
_HOMES = {"run": "library", "Result": "result", "Spec": "spec.job", "Filter": "stepping"}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("tamis")
    if name in _HOMES:
        return getattr(import_module(f"tamis.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'tamis' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
