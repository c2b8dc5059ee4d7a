"""Models written as Python classes. They declare names as equations do, but have no statements."""

from dataclasses import dataclass, fields
from importlib import import_module
from operator import attrgetter
from typing import Any

from pydantic import ValidationError

from tamis.errors import SpecError, did_you_mean
from tamis.language.checker import declared
from tamis.language.tree import BLOCKS, Model
from tamis.spec.model import ModelSpec

_DECLARED = ("states", "observed", "inputs", "counters", "angles", "step")
_METHODS = ("initial", "transition", "log_likelihood")


@dataclass(frozen=True, eq=False)
class PythonModel(Model):
    source: Any = None  # the class


def load_python_model(spec: ModelSpec, location: str) -> PythonModel:
    """`location` is `module:Class`. What the spec declares takes the place of what the class does."""
    if used := [block for block in BLOCKS if getattr(spec, block)]:
        raise _mistake(f"a class takes the place of the equations, so remove model.{used[0]}.")
    module, _, name = location.partition(":")
    if not name:
        raise _mistake(f"'{location}' must have the form module:Class.")
    try:
        source = attrgetter(name)(import_module(module))
    except Exception as problem:  # importing runs the user's code
        raise _mistake(f"'{location}' cannot be imported: {type(problem).__name__}: {problem}") from problem
    if lacking := [method for method in _METHODS if not callable(getattr(source, method, None))]:
        raise _mistake(f"{name} has no method '{lacking[0]}'. A model needs {', '.join(_METHODS)}.")
    defaults = dict(getattr(source, "parameters", {}))
    for parameter in spec.parameters:
        if defaults and parameter not in defaults:
            raise _mistake(f"{name} has no parameter '{parameter}'. {did_you_mean(parameter, defaults) or ''}".strip())
    given = {key: value for key in _DECLARED if (value := getattr(spec, key) or getattr(source, key, None))}
    try:
        merged = ModelSpec(**given, parameters=defaults | spec.parameters)
    except ValidationError as problem:
        first = problem.errors()[0]
        raise _mistake(f"{name}.{first['loc'][0]}: {first['msg']}.") from None
    model = declared(merged)[0]
    return PythonModel(**{field.name: getattr(model, field.name) for field in fields(Model)}, source=source)


def _mistake(cause: str) -> SpecError:
    return SpecError("bad_python_model", f"model.python: {cause}", key="model.python")
