"""The names that a model declares: parameters, states, observed columns and inputs."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

import numpy as np

from tamis.errors import Problem, SpecError, did_you_mean
from tamis.language.analysis import Passes
from tamis.language.expressions import Scope
from tamis.language.syntax import KEYWORDS, NAME_PATTERN, Mistake, parse_formula
from tamis.language.tree import Constant, Role, Symbol, Variable
from tamis.language.vocabulary import RESERVED
from tamis.limits import limits
from tamis.spec.model import Formula

_DECLARATION = re.compile(r"([^\[\]]*)(?:\[(.*)\]\s*)?", re.DOTALL)
_LONGEST_DECLARATION = 200


def as_problem(mistake: Mistake, place: object, key: str, line: int | None = None) -> Problem:
    message = f"{place}: {mistake.cause}." + (f" {mistake.suggestion}" if mistake.suggestion else "")
    return Problem(mistake.code, message, key, line, mistake.column if line else None, mistake.suggestion)


@contextmanager
def located(key: str) -> Iterator[None]:
    try:
        yield
    except Mistake as mistake:
        problem = as_problem(mistake, key, key)
        raise SpecError(problem.code, problem.message, [problem]) from None


def read_parameters(given: Mapping[str, object], key: str = "model.parameters") -> Scope:
    """A scope that holds the parameters, with formulas worked out in the order given."""
    values: dict[str, np.ndarray] = {}
    scope = Scope(values)
    for name, value in given.items():
        with located(f"{key}.{name[:_LONGEST_DECLARATION]}"):
            _require_free(name, scope)
            values[name] = _tabulate(value, scope) if isinstance(value, Formula) else _as_array(value)
        scope.variables[name] = Variable(name, Role.PARAMETER, values[name].shape)
    return scope


def declare(texts: list[str], role: Role, key: str, scope: Scope) -> tuple[Variable, ...]:
    variables, total = [], 0
    limits().enforce("states", len(texts), "the number of names", key)
    for text in texts:
        with located(key):
            if len(text) > _LONGEST_DECLARATION or not (found := _DECLARATION.fullmatch(text)):
                raise Mistake("bad_name", f"'{text[:40]}' is not a declaration", "Write a name, or x[40] for an array.")
            name = found[1].strip()
            _require_free(name, scope)
            variable = Variable(name, role, () if found[2] is None else (_size(found[2], scope),))
        total += variable.size
        limits().enforce("states", total, "the number of elements", key)
        scope.variables[name] = variable
        variables.append(variable)
    return tuple(variables)


def among_states(names: list[str], states: tuple[Variable, ...], key: str) -> tuple[Variable, ...]:
    by_name = {state.name: state for state in states}
    for name in names:
        if name not in by_name:
            with located(key):
                hint = did_you_mean(name, by_name) or "Declare it under states, and name it here with no index."
                raise Mistake("unknown_name", f"'{name[:40]}' is not a state", hint)
    return tuple(by_name[name] for name in dict.fromkeys(names))


def _require_free(name: str, scope: Scope) -> None:
    if not re.fullmatch(NAME_PATTERN, name) or len(name) > _LONGEST_DECLARATION:
        hint = "Use letters, digits and _; data.columns maps a name to any column header."
        raise Mistake("bad_name", f"'{name[:40]}' cannot be a name", hint)
    if name in RESERVED or name in KEYWORDS:
        raise Mistake("bad_name", f"'{name}' is reserved", "Pick another name; data.columns maps it to its column.")
    if name in scope.variables:
        raise Mistake("bad_name", f"'{name}' is declared twice", "Rename one of them.")


def _as_array(value: object) -> np.ndarray:
    try:
        array = np.array(value, float)
    except ValueError:
        raise Mistake("bad_parameter", "its rows differ in length", "Give each row the same length.") from None
    if not array.size:
        raise Mistake("bad_parameter", "it is empty", "Give it at least one number.")
    return array


def _size(text: str, scope: Scope) -> int:
    match scope.index(parse_formula(text)):
        case Constant(size) if size >= 1 and size % 1 == 0:
            return int(size)
    raise Mistake("bad_size", f"'{text}' is not a size", "Use a whole number from 1, or a parameter that holds one.")


def _tabulate(formula: Formula, scope: Scope) -> np.ndarray:
    limits().enforce("equation_characters", len(formula.formula), "the length of a formula", "model.parameters")
    shape = [_size(str(length)[:_LONGEST_DECLARATION], scope) for length in formula.shape]
    node = parse_formula(formula.formula)
    cost = np.prod(shape, dtype=float) * sum(1 for _ in node.walk()) / 10
    cost += sum(value.size for value in scope.parameters.values())
    limits().enforce("terms", max(cost, np.prod(shape, dtype=float)), "the size of the tables", "model.parameters")
    indices = dict(zip("ij", np.indices(shape, float).reshape(len(shape), -1), strict=False)) if shape else {}
    with ExitStack() as bindings:
        for name in indices:
            bindings.enter_context(scope.binding(name, Symbol(name)))
        expression = scope.formula(node)
    values = Passes(scope.parameters, indices, np.zeros(int(np.prod(shape)), int)).value(expression)
    if values is None or not np.isfinite(values).all():
        raise Mistake("not_finite", "the formula does not come to finite numbers", "Use earlier parameters, i and j.")
    return values.reshape(shape)
