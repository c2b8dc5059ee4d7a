"""The methods by name, and which of them fit a model."""

from functools import lru_cache
from importlib import import_module

from tamis.filters.base import Method
from tamis.language.python_model import PythonModel
from tamis.language.tree import Model

# Imported when first needed, so that a rank loads one method only.
_HOMES = {
    "global": "particle:ParticleFilter",
    "hierarchical": "island_methods:Hierarchical",
    "alps": "island_methods:Alps",
    "block": "block:Block",
    "parallel_block": "block:ParallelBlock",
    "rao_blackwell": "rao_blackwell:RaoBlackwell",
    "deterministic": "deterministic:Deterministic",
    "grid": "grid:Grid",
    "kalman": "kalman:Kalman",
    "enkf": "ensemble:Enkf",
    "letkf": "ensemble:Letkf",
}
METHODS = tuple(_HOMES)
_NEED_NO_EQUATIONS = ("global", "hierarchical", "alps", "deterministic")


def method_class(name: str) -> type[Method]:
    module, _, attribute = _HOMES[name].partition(":")
    return getattr(import_module(f"tamis.filters.{module}"), attribute)


@lru_cache(maxsize=64)
def misfit(name: str, model: Model) -> str | None:
    """Why the method cannot filter the model, or None."""
    if isinstance(model, PythonModel):
        return None if name in _NEED_NO_EQUATIONS else "It reads the equations, and a Python model has none."
    return method_class(name).misfit(model)
