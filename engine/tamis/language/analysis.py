"""Walking, rewriting and evaluating the tree, as far as it is known before any particle exists."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tamis.language.syntax import Mistake
from tamis.language.tree import (
    Assign,
    Constant,
    Derivative,
    Draw,
    Element,
    Expression,
    JointDraw,
    Loop,
    Model,
    NoiseTerm,
    Operation,
    Place,
    Role,
    Score,
    Statement,
    Sum,
    Symbol,
    Variable,
)
from tamis.language.vocabulary import NUMPY_OPERATORS
from tamis.limits import limits

ZERO, ONE = Constant(0.0), Constant(1.0)
Replacer = Callable[[Expression], Expression]


def operate(operator: str, *arguments: Expression) -> Expression:
    """The operation, or its value when every argument is a constant."""
    if operator == "if" and isinstance(arguments[0], Constant):
        return arguments[1] if arguments[0].value else arguments[2]
    values = [each.value for each in arguments if isinstance(each, Constant)]
    if len(values) < len(arguments) or operator not in NUMPY_OPERATORS:
        return Operation(operator, arguments)
    with np.errstate(all="ignore"):
        return Constant(float(NUMPY_OPERATORS[operator](*values)))


def combine(operator: str, items: Sequence[Expression]) -> Expression:
    """`items` joined by an associative operator, as a shallow tree."""
    half = len(items) // 2
    return operate(operator, combine(operator, items[:half]), combine(operator, items[half:])) if half else items[0]


def children(expression: Expression) -> tuple[Expression, ...]:
    match expression:
        case Element(indices=found) | Operation(arguments=found):
            return found
        case Sum(loop, body):
            return loop.start, loop.stop, body
    return ()


def walk(expression: Expression) -> Iterator[Expression]:
    """The expression and all its parts."""
    pending = [expression]
    while pending:
        yield (part := pending.pop())
        pending.extend(children(part))


def expressions_of(statement: Statement) -> list[Expression]:
    """What a statement reads."""
    match statement:
        case Assign():
            return [statement.value]
        case Draw():
            return list(statement.arguments)
        case Score():
            return [statement.value, *statement.arguments]
        case Derivative():
            return [statement.drift, *(term.scale for term in statement.noise)]
    entries = [] if isinstance(statement.matrix, Variable) else [each for row in statement.matrix for each in row]
    return [*statement.mean, statement.scale, *entries]


def targets_of(statement: Statement) -> tuple[Element, ...]:
    if isinstance(statement, Score):
        return ()
    return statement.targets if isinstance(statement, JointDraw) else (statement.target,)


def loop_of(statement: Statement) -> Loop | None:
    return None if isinstance(statement, JointDraw) else statement.loop


def variables_in(expression: Expression) -> set[Variable]:
    return {part.variable for part in walk(expression) if isinstance(part, Element)}


def element_at(variable: Variable, position: int) -> Element:
    return Element(variable, (Constant(float(position)),) if variable.shape else ())


def zeroing(counter: Variable) -> Assign:
    place = Place("initial", 1, f"{counter.name} = 0")
    if not counter.shape:
        return Assign(Element(counter), ZERO, None, place)
    return Assign(Element(counter, (Symbol("i"),)), ZERO, Loop("i", ZERO, Constant(float(counter.size))), place)


def rewrite(expression: Expression, change: Replacer) -> Expression:
    """Apply `change` to every part, from the leaves up."""
    parts = [rewrite(child, change) for child in children(expression)]
    match expression:
        case Element(variable):
            expression = Element(variable, tuple(parts))
        case Operation(operator):
            expression = operate(operator, *parts)
        case Sum(loop):
            expression = Sum(Loop(loop.index, parts[0], parts[1]), parts[2])
    return change(expression)


def substitute(expression: Expression, index: str, value: Expression) -> Expression:
    return rewrite(expression, lambda part: value if isinstance(part, Symbol) and part.name == index else part)


def rewrite_reads(statement: Statement, change: Replacer) -> Statement:
    """The statement with everything it reads rewritten; its targets stay."""

    def each(expressions: Sequence[Expression]) -> tuple[Expression, ...]:
        return tuple(rewrite(expression, change) for expression in expressions)

    match statement:
        case Assign():
            return replace(statement, value=rewrite(statement.value, change))
        case Draw():
            return replace(statement, arguments=each(statement.arguments))
        case Score():
            return replace(statement, value=rewrite(statement.value, change), arguments=each(statement.arguments))
        case Derivative():
            noise = tuple(NoiseTerm(rewrite(term.scale, change), term.source) for term in statement.noise)
            return replace(statement, drift=rewrite(statement.drift, change), noise=noise)
    matrix = statement.matrix if isinstance(statement.matrix, Variable) else tuple(map(each, statement.matrix))
    return replace(statement, mean=each(statement.mean), scale=rewrite(statement.scale, change), matrix=matrix)


@dataclass(frozen=True)
class Passes:
    """Every pass through some nested loops, laid out flat: each index holds its value in each pass."""

    parameters: Mapping[str, np.ndarray]
    indices: Mapping[str, np.ndarray] = field(default_factory=dict)
    outermost: np.ndarray = field(default_factory=lambda: np.zeros(1, int))  # the statement's own pass

    @classmethod
    def of(cls, loop: Loop | None, parameters: Mapping[str, np.ndarray]) -> Passes:
        passes = cls(parameters).enter(loop) if loop else cls(parameters)
        return replace(passes, outermost=np.arange(len(passes)))

    def __len__(self) -> int:
        return len(self.outermost)

    def only(self, chosen: np.ndarray) -> Passes:
        indices = {name: values[chosen] for name, values in self.indices.items()}
        return Passes(self.parameters, indices, self.outermost[chosen])

    def enter(self, loop: Loop) -> Passes:
        start, stop = self.value(loop.start), self.value(loop.stop)
        if start is None or stop is None or not _whole(start) or not _whole(stop):
            raise Mistake("bad_range", "a range needs whole numbers", "Use numbers, parameters or other indices.")
        counts = np.maximum(stop - start, 0)
        if counts.sum() > limits().terms:
            raise too_many_terms()
        lengths = counts.astype(int)
        outer = np.repeat(np.arange(len(self)), lengths)
        inner = self.only(outer)
        values = np.arange(len(outer)) + (start - (np.cumsum(lengths) - lengths))[outer]
        return replace(inner, indices={**inner.indices, loop.index: values})

    def value(self, expression: Expression) -> np.ndarray | None:
        """The value in each pass, or None when it depends on a state, a local, an input or time."""
        match expression:
            case Constant(number):
                return np.full(len(self), number)
            case Symbol(name):
                return self.indices.get(name)
            case Element(variable) if variable.role is Role.PARAMETER:
                if (found := self.positions(expression)) is not None:
                    return np.where(found >= 0, self.parameters[variable.name].ravel()[found], np.nan)
            case Operation(operator, arguments) if operator in NUMPY_OPERATORS:
                values = []
                for argument in arguments:
                    if (value := self.value(argument)) is None:
                        return None
                    values.append(value)
                with np.errstate(all="ignore"):
                    return NUMPY_OPERATORS[operator](*values)
            case Sum(loop, body):
                inner = replace(self, outermost=np.arange(len(self))).enter(loop)
                if (terms := inner.value(body)) is not None:
                    return np.bincount(inner.outermost, terms, len(self))
        return None

    def positions(self, element: Element) -> np.ndarray | None:
        """The flat position in each pass (-1 where there is no such element), or None if only a run can tell."""
        flat, exists = np.zeros(len(self)), np.ones(len(self), bool)
        for index, length in zip(element.indices, element.variable.shape, strict=True):
            if (values := self.value(index)) is None:
                return None
            with np.errstate(invalid="ignore"):
                values = values % length if wraps(element.variable) else values
            exists &= (values >= 0) & (values < length) & (np.floor(values) == values)
            flat = flat * length + np.where(exists, values, 0)
        return np.where(exists, flat, -1).astype(int)

    def reads(self, expression: Expression) -> Iterator[tuple[Element, Passes]]:
        """Each element that is read, with the passes that read it."""
        match expression:
            case Sum(loop, body):
                yield from self.enter(loop).reads(body)
                return
            case Operation("if", (condition, then, otherwise)) if (truth := self.value(condition)) is not None:
                yield from self.reads(condition)
                yield from self.only(truth != 0).reads(then)
                yield from self.only(truth == 0).reads(otherwise)
                return
            case Element():
                yield expression, self
        for child in children(expression):
            yield from self.reads(child)


def observed_positions(model: Model, draw: Draw) -> np.ndarray:
    """Among the model's observed elements, those whose law this statement gives."""
    positions = Passes.of(draw.loop, model.parameters).positions(draw.target)
    assert positions is not None
    return model.offsets[draw.target.variable] + positions


def wraps(variable: Variable) -> bool:
    return variable.role in (Role.STATE, Role.LOCAL)


def too_many_terms() -> Mistake:
    cause = f"its loops and sums go past the limit of {limits().terms:,} terms (TAMIS_MAX_TERMS)"
    return Mistake("limit_exceeded", cause, "Shorten the ranges.")


def _whole(values: np.ndarray) -> bool:
    return bool(np.all((np.abs(values) < 2**53) & (np.floor(values) == values)))
