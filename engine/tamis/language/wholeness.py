"""Which values are whole numbers, such as counts and regimes, and which equations rely on that."""

from collections.abc import Iterator, Set

from tamis.language.analysis import Passes, expressions_of, loop_of, targets_of, variables_in, walk
from tamis.language.tree import (
    Assign,
    Constant,
    Derivative,
    Draw,
    Element,
    Expression,
    Model,
    Operation,
    Place,
    Role,
    Statement,
    Sum,
    Symbol,
    Variable,
)
from tamis.language.vocabulary import DISTRIBUTIONS

_GIVE_WHOLE = ("floor", "round", "<", "<=", ">", ">=", "==", "!=", "and", "or", "not")
_KEEP_WHOLE = ("+", "-", "*", "%", "neg", "abs", "min", "max")
_MOST_ROUNDS = 20  # a longer chain of states, each read before it is set, is not followed to its end


def whole_states(model: Model) -> set[Variable]:
    """The states that the equations keep whole, with the parameters as they are."""
    statements = (*model.initial, *model.dynamics, *model.transition)
    whole = {target.variable for statement in statements for target in targets_of(statement)}
    for _ in range(_MOST_ROUNDS):
        count = len(whole)
        for statement in statements:
            if not _sets_whole(statement, whole, model):
                whole -= {target.variable for target in targets_of(statement)}
        if len(whole) == count:
            return whole & set(model.states)
    return set()


def needing_whole(model: Model) -> tuple[Place, Variable] | None:
    """A statement that goes wrong if a random state is blurred between two rows, and that state."""
    blurred = {state: state for state in _random_states(model)}  # each blurred value, and the state behind it
    whole = whole_states(model)
    for statement in (*model.dynamics, *model.transition, *model.observation):
        for part in _read_as_whole(statement):
            if state := _blurred_by(part, blurred):
                return statement.place, state
        for part in _tested_for_equality(statement):
            if (state := _blurred_by(part, blurred)) in whole:
                return statement.place, state
        source = _blurred_by(statement.value, blurred) if isinstance(statement, Assign) else None
        for target in targets_of(statement):
            if source:
                blurred[target.variable] = source
            elif not isinstance(statement, Derivative) and _covers(statement, target.variable, model):
                blurred.pop(target.variable, None)
    return None


def _sets_whole(statement: Statement, whole: Set[Variable], model: Model) -> bool:
    if isinstance(statement, Draw):
        return DISTRIBUTIONS[statement.distribution].support.whole
    return isinstance(statement, Assign) and _is_whole(statement.value, whole, model)


def _is_whole(expression: Expression, whole: Set[Variable], model: Model) -> bool:
    match expression:
        case Constant(value):
            return value != value or value % 1 == 0  # NaN stands past the end of a list
        case Symbol(name):
            return name not in ("t", "dt")
        case Element(variable) if variable.role is Role.PARAMETER:
            return not (model.parameters[variable.name] % 1).any()
        case Element(variable):
            return variable in whole
        case Sum(_, body):
            return _is_whole(body, whole, model)
        case Operation(operator, arguments) if operator == "if" or operator in _KEEP_WHOLE:
            return all(_is_whole(each, whole, model) for each in arguments[operator == "if" :])
    return isinstance(expression, Operation) and expression.operator in _GIVE_WHOLE


def _random_states(model: Model) -> list[Variable]:
    """A state that no draw reaches, such as a calendar, is the same in every sample, so nothing blurs it."""
    readers: dict[Variable, set[Variable]] = {}
    pending: list[Variable] = []
    for statement in (*model.initial, *model.dynamics, *model.transition):
        targets = {target.variable for target in targets_of(statement)}
        if not isinstance(statement, Assign) and (not isinstance(statement, Derivative) or statement.noise):
            pending += targets
            continue
        for variable in set().union(*map(variables_in, expressions_of(statement))):
            readers.setdefault(variable, set()).update(targets)
    reached = set()
    while pending:
        reached.add(variable := pending.pop())
        pending += readers.pop(variable, ())
    return [state for state in model.states if state in reached]


def _parts(statement: Statement) -> Iterator[Expression]:
    return (part for expression in expressions_of(statement) for part in walk(expression))


def _read_as_whole(statement: Statement) -> Iterator[Expression]:
    is_drawn = isinstance(statement, Draw) and statement.target.variable.role is not Role.OBSERVED
    if isinstance(statement, Draw) and is_drawn and statement.distribution == "binomial":
        yield statement.arguments[0]
    for part in _parts(statement):
        if isinstance(part, Element):
            yield from part.indices


def _tested_for_equality(statement: Statement) -> Iterator[Expression]:
    for part in _parts(statement):
        match part:
            case Operation("==" | "!=" | "and" | "or" | "not", arguments):
                yield from arguments
            case Operation("if", (condition, *_)):
                yield condition


def _blurred_by(expression: Expression, blurred: dict[Variable, Variable]) -> Variable | None:
    match expression:
        case Element(variable):
            return blurred.get(variable)
        case Sum(_, body):
            return _blurred_by(body, blurred)
        case Operation(operator, arguments) if operator not in _GIVE_WHOLE:
            return next(filter(None, (_blurred_by(each, blurred) for each in arguments[operator == "if" :])), None)
    return None


def _covers(statement: Statement, variable: Variable, model: Model) -> bool:
    return len(Passes.of(loop_of(statement), model.parameters)) * len(targets_of(statement)) >= variable.size
