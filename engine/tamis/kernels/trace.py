"""Finds the statement behind a NaN. A failed row is run again, for one particle, by kernels that take notes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from tamis.kernels.frame import TRACE_EVENTS
from tamis.kernels.ir import F64, I64, Value
from tamis.kernels.laws import JOINT_RULE
from tamis.kernels.storage import Position
from tamis.language.analysis import Passes, targets_of
from tamis.language.tree import Derivative, JointDraw, Model, Role, Statement
from tamis.language.vocabulary import DISTRIBUTIONS, JOINT_RULES

# What an event is about, when it is not the argument at some position.
RESULT, IMPOSSIBLE = -2, -3
_FIELDS = 4


class Tracer:
    """Emits nothing unless it is given the address of a log."""

    def __init__(self, model: Model, log: Value | None) -> None:
        self._numbers = {id(statement): number for number, statement in enumerate(model.statements())}
        self._log, self._muted = log, None
        self.is_on = log is not None

    @contextmanager
    def unless(self, condition: Value | None) -> Iterator[None]:
        self._muted = condition  # type: ignore[assignment]
        yield
        self._muted = None

    def expect(
        self, statement: Statement, about: int, position: Position, value: Value, test: Callable[[Value], Value]
    ) -> None:
        if self.is_on:
            self.note(statement, about, position, value, test(value))

    def note(self, statement: Statement, about: int, position: Position, value: Value, is_fine: Value) -> None:
        assert self._log is not None
        function, count = value.function, self._log.load(I64)
        is_fine = is_fine if self._muted is None else is_fine | self._muted
        with function.when(~is_fine.lane(0) & (count < TRACE_EVENTS)):
            event = self._log.at(1 + count * _FIELDS)
            for field, word in enumerate((self._numbers.get(id(statement), -1), about, position, value.lane(0))):
                event.at(field).store(function.coerce(word, F64 if field == 3 else I64))
            self._log.store(count + 1)


def new_log() -> np.ndarray:
    return np.zeros(1 + TRACE_EVENTS * _FIELDS, np.int64)


class Event(NamedTuple):
    statement: Statement
    about: int
    position: int
    value: float

    def names(self, model: Model) -> list[str]:
        """The elements that the statement was setting or weighing."""
        targets, passes = targets_of(self.statement), Passes(model.parameters)
        if not isinstance(self.statement, JointDraw):
            return [target.variable.elements[self.position] for target in targets]
        targets = targets if targets[0].variable.role is Role.OBSERVED else targets[self.position : self.position + 1]
        return [each.variable.elements[found[0]] for each in targets if (found := passes.positions(each)) is not None]

    def describe(self, model: Model) -> str:
        statement, subject = self.statement, ", ".join(self.names(model)[:10]) or "the likelihood"
        is_density = statement.place.block == "observation"
        law = "mvnormal" if isinstance(statement, JointDraw) else getattr(statement, "distribution", "")
        if self.about >= 0:
            argument, domain = DISTRIBUTIONS[law].domain(self.about, is_density)
            cause = f"the {argument} of {law} for {subject} is {self.value:g}, but must be {domain.wording}"
        elif self.about == JOINT_RULE or (law == "mvnormal" and is_density):
            cause = f"the arguments of {law} for {subject} are invalid: {JOINT_RULES[law]}"
        else:
            subject = f"the density of {subject}" if is_density and law else subject
            outcome = "is not a number (NaN)" if np.isnan(self.value) else "overflows"
            advice = "; a smaller solver_step may help" if isinstance(statement, Derivative) else ""
            cause = f"{subject} {outcome}{advice}"
        return f"{statement.place}: {cause}"


def read_log(log: np.ndarray, statements: Sequence[Statement]) -> list[Event]:
    events = log[1 : 1 + log[0] * _FIELDS].reshape(-1, _FIELDS)
    values = events[:, 3].copy().view(float)
    return [
        Event(statements[number], about, position, value)
        for (number, about, position, _), value in zip(events.tolist(), values.tolist(), strict=True)
        if number >= 0
    ]
