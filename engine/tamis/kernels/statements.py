"""Emits the code of a block's statements, for one vector of particles."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from tamis.kernels import joint, laws
from tamis.kernels.evaluator import Evaluator, cost, passes_in
from tamis.kernels.ir import Value, select
from tamis.kernels.samplers import USES_A_NORMAL, Source
from tamis.kernels.storage import Position, Storage
from tamis.kernels.trace import IMPOSSIBLE, RESULT, Tracer
from tamis.kernels.vector_math import INFINITY, is_finite, sqrt
from tamis.language.analysis import expressions_of, walk
from tamis.language.tree import Assign, Draw, Element, JointDraw, Role, Score, Statement, Variable

_LAW_COST = {"normal": 8, None: 0}
_OTHER_LAW_COST = 200


def statement_cost(statement: Statement) -> int:
    law = _LAW_COST.get(getattr(statement, "distribution", None), _OTHER_LAW_COST)
    return 1 + law + sum(map(cost, expressions_of(statement)))


def normals_needed(statement: Statement, ranks: dict[str, int]) -> int:
    if isinstance(statement, JointDraw):
        return joint.normals_needed(statement, ranks)
    return passes_in(statement.loop) if isinstance(statement, Draw) and statement.distribution in USES_A_NORMAL else 0


AddScore = Callable[[Position, Value], None]
Factors = dict[int, tuple[Storage, Storage]]


class BlockWriter:
    def __init__(self, code: Evaluator, tracer: Tracer, stream: Value, normal: Callable[[Position], Value]) -> None:
        self.code, self.tracer, self.stream = code, tracer, stream
        self._normal, self._normals_used = normal, 0

    def normal(self, number: Position) -> Value:
        return self._normal(self._normals_used + number)

    def write(
        self, statements: Sequence[Statement], add_score: AddScore | None = None, factors: Factors | None = None
    ) -> None:
        """With `add_score`, observed values are weighed; without, they are drawn like any other target."""
        for statement in statements:
            self.code.function.break_long_block()
            if add_score and is_weighed(statement):
                self._weigh(statement, add_score, factors or {})
                continue
            if isinstance(statement, JointDraw):
                self._joint_draw(statement)
            elif isinstance(statement, Assign | Draw):
                self._set(statement)
            self._normals_used += normals_needed(statement, self.code.parameters.ranks)

    def _set(self, statement: Assign | Draw) -> None:
        code, target = self.code, statement.target
        storage = code.storage(target.variable)
        if not _reads_other_elements(statement):
            for number in code.passes(statement.loop, statement_cost(statement)):
                storage.write(code.locate(target)[0], self._value(statement, number))
            return
        pending = code.space.storage(passes_in(statement.loop), code.lanes)
        for number in code.passes(statement.loop, statement_cost(statement)):
            pending.write(number, self._value(statement, number))
        for number in code.passes(statement.loop, statement_cost(statement)):
            storage.write(code.locate(target)[0], pending.read(number))

    def _value(self, statement: Assign | Draw, number: Position) -> Value:
        code = self.code
        position = code.locate(statement.target)[0]
        if isinstance(statement, Assign):
            value = code.number(statement.value)
        else:
            normal = self.normal(number) if statement.distribution in USES_A_NORMAL else None
            arguments = self._arguments(statement, position, as_density=False)
            value = laws.draw(statement.distribution, Source(self.stream, code.lanes, normal), arguments)
        self.tracer.expect(statement, RESULT, position, value, is_finite)
        return value

    def _arguments(self, statement: Draw | Score, position: Position, as_density: bool) -> list[Value]:
        arguments = [self.code.number(argument) for argument in statement.arguments]
        if self.tracer.is_on and statement.distribution:
            checks = {number: is_finite(argument) for number, argument in enumerate(arguments)}
            for number, check in (checks | laws.argument_checks(statement.distribution, arguments, as_density)).items():
                self.tracer.note(statement, number, position, arguments[number], check)
        return arguments

    def _joint_draw(self, statement: JointDraw) -> None:
        code = self.code
        deviations, spread = joint.deviations(code, statement, self.normal), sqrt(code.number(statement.scale))
        values = []
        for number, mean in enumerate(statement.mean):
            deviation = spread * deviations.read(number)
            self.tracer.expect(statement, laws.JOINT_RULE, number, deviation, is_finite)
            values.append(code.number(mean) + deviation)
            self.tracer.expect(statement, RESULT, number, values[-1], is_finite)
        for target, value in zip(statement.targets, values, strict=True):
            code.storage(target.variable).write(code.locate(target)[0], value)

    def _weigh(self, statement: Statement, add_score: AddScore, factors: Factors) -> None:
        code = self.code
        if isinstance(statement, JointDraw):
            seen, factor = factors.get(id(statement)) or factorise(code, statement)
            term = joint.log_density(code, statement, seen, factor)
            self._note_term(statement, 0, term)
            add_score(code.model.offsets[statement.targets[0].variable] + code.locate(statement.targets[0])[0], term)
            return
        assert isinstance(statement, Draw | Score)
        for number in code.passes(statement.loop, statement_cost(statement)):
            position = code.locate(statement.target)[0] if isinstance(statement, Draw) else number
            term = value = code.number(statement.target if isinstance(statement, Draw) else statement.value)
            with self.tracer.unless(value.is_nan() if isinstance(statement, Draw) else None):
                if statement.distribution:
                    term = laws.log_density(statement.distribution, value, self._arguments(statement, position, True))
                if isinstance(statement, Draw):
                    term = select(value.is_nan(), 0.0, term)
                self._note_term(statement, position, term)
            column = code.model.offsets[statement.target.variable] + position if isinstance(statement, Draw) else 0
            add_score(column, term)

    def _note_term(self, statement: Statement, position: Position, term: Value) -> None:
        self.tracer.expect(statement, RESULT, position, term, lambda term: term < INFINITY)
        self.tracer.expect(statement, IMPOSSIBLE, position, term, lambda term: term.differs(-INFINITY))


def is_weighed(statement: Statement) -> bool:
    if isinstance(statement, JointDraw):
        return statement.targets[0].variable.role is Role.OBSERVED
    return isinstance(statement, Score) or statement.target.variable.role is Role.OBSERVED


def factorise(code: Evaluator, statement: JointDraw) -> tuple[Storage, Storage]:
    seen = joint.observed_values(code, statement)
    return seen, joint.cholesky(code, statement, seen)


def shared_factors(code: Evaluator, statements: Sequence[Statement]) -> Factors:
    """Covariances that are parameters are factored once for all particles."""
    joints = [each for each in statements if isinstance(each, JointDraw) and isinstance(each.matrix, Variable)]
    return {id(statement): factorise(code, statement) for statement in joints if is_weighed(statement)}


def _reads_other_elements(statement: Assign | Draw) -> bool:
    target = statement.target
    parts = (part for expression in expressions_of(statement) for part in walk(expression))
    return statement.loop is not None and any(
        isinstance(part, Element) and part.variable == target.variable and part != target for part in parts
    )
