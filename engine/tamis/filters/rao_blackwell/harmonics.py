"""Sines and cosines of evenly spaced angles, by rotation. They are most of the work in a basis of tones."""

from __future__ import annotations

from tamis.language.analysis import ONE, ZERO, operate, rewrite, substitute, walk
from tamis.language.tree import (
    Assign,
    Constant,
    Element,
    Expression,
    Loop,
    Operation,
    Place,
    Role,
    Statement,
    Symbol,
    Variable,
)

_FEWEST_PASSES = 8


def with_harmonics(statements: tuple[Statement, ...]) -> tuple[Statement, ...]:
    """The same block, reading sin(a + b n) and cos(a + b n) from tables wherever an assignment loops over n."""
    written: list[Statement] = []
    tables: dict[tuple[Expression, Loop], dict[str, Variable]] = {}

    def from_table(part: Expression, loop: Loop, place: Place) -> Expression:
        if not (isinstance(part, Operation) and part.operator in ("sin", "cos")):
            return part
        angle = part.arguments[0]
        symbols = {each.name for each in walk(angle) if isinstance(each, Symbol)} - {"t", "dt"}
        if symbols != {loop.index} or (step := _slope(angle, loop.index)) is None:
            return part
        if (angle, loop) not in tables:
            first = substitute(angle, loop.index, loop.start)
            tables[angle, loop] = _tabulate(first, step, _length(loop), written, place)
        return Element(tables[angle, loop][part.operator], (operate("-", Symbol(loop.index), loop.start),))

    for statement in statements:
        if isinstance(statement, Assign):
            target, loop, place = statement.target, statement.loop, statement.place
            if loop and _length(loop) >= _FEWEST_PASSES:
                value = rewrite(statement.value, lambda part: from_table(part, loop, place))  # noqa: B023
                statement = Assign(target, value, loop, place)
            for stale in [key for key in tables if _reads(key[0], target.variable)]:
                del tables[stale]
        written.append(statement)
    return tuple(written)


def _length(loop: Loop) -> int:
    assert isinstance(loop.start, Constant) and isinstance(loop.stop, Constant)
    return int(loop.stop.value - loop.start.value)


def _reads(expression: Expression, variable: Variable) -> bool:
    return any(isinstance(part, Element) and part.variable == variable for part in walk(expression))


def _slope(expression: Expression, index: str) -> Expression | None:
    """How much the expression grows with each pass, or None if not evenly."""
    if expression == Symbol(index):
        return ONE
    if Symbol(index) not in walk(expression):
        return ZERO
    if not isinstance(expression, Operation):
        return None
    arguments = expression.arguments
    match expression.operator, [_slope(each, index) for each in arguments]:
        case _, slopes if None in slopes:
            return None
        case "+" | "-" | "neg" as sign, slopes:
            return operate(sign, *(each for each in slopes if each is not None))
        case "*" | "/" as sign, [slope, _] if slope and Symbol(index) not in walk(arguments[1]):
            return operate(sign, slope, arguments[1])
        case "*", [_, slope] if slope and Symbol(index) not in walk(arguments[0]):
            return operate("*", arguments[0], slope)
    return None


def _tabulate(
    first: Expression, step: Expression, length: int, written: list[Statement], place: Place
) -> dict[str, Variable]:
    """Each round doubles the tables by one rotation, so round-off grows no faster than in the angles."""
    label = len(written)
    tables = {name: Variable(f"{name} table {label}", Role.LOCAL, (length,)) for name in ("cos", "sin")}
    turns = {name: Element(Variable(f"{name} turn {label}", Role.LOCAL)) for name in tables}
    for name, table in tables.items():
        written.append(Assign(Element(table, (ZERO,)), operate(name, first), None, place))
        written.append(Assign(turns[name], operate(name, step), None, place))

    def turned(cos: Expression, sin: Expression) -> dict[str, Expression]:
        return {
            "cos": operate("-", operate("*", cos, turns["cos"]), operate("*", sin, turns["sin"])),
            "sin": operate("+", operate("*", sin, turns["cos"]), operate("*", cos, turns["sin"])),
        }

    done, index = 1, Symbol("pass")
    while done < length:
        loop = Loop(index.name, Constant(float(done)), Constant(float(min(2 * done, length))))
        earlier = (Element(table, (operate("-", index, loop.start),)) for table in tables.values())
        written += [
            Assign(Element(tables[name], (index,)), each, loop, place) for name, each in turned(*earlier).items()
        ]
        doubled, done = turned(*turns.values()), 2 * done
        turns = {name: Element(Variable(f"{name} turn {label} {done}", Role.LOCAL)) for name in tables}
        written += [Assign(turns[name], each, None, place) for name, each in doubled.items()]
    return tables
