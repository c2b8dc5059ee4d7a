"""Emits one step of `dynamics`: RK4 without noise, Euler-Maruyama with it."""

from collections.abc import Iterator, Sequence
from functools import partial

from tamis.kernels.evaluator import UNROLL_BUDGET, Evaluator, Whole, passes_in
from tamis.kernels.frame import segment_size
from tamis.kernels.ir import Value, at_most
from tamis.kernels.statements import BlockWriter, statement_cost
from tamis.kernels.storage import OnDemand, Position, Storage
from tamis.kernels.trace import RESULT
from tamis.kernels.vector_math import is_finite, sqrt
from tamis.language.analysis import Passes, expressions_of, walk, wraps
from tamis.language.tree import Assign, Constant, Derivative, Element, Loop, Model, Sum, Variable

# Where in the step each of RK4's stages looks, and its weight in sixths.
_STAGE_TIMES, _STAGE_WEIGHTS = (0.0, 0.5, 0.5, 1.0), (1.0, 2.0, 2.0, 1.0)
_LEAD = 2  # elements by which each stage runs ahead of the next


def moving_states(model: Model) -> list[Variable]:
    return list(dict.fromkeys(each.target.variable for each in model.dynamics if isinstance(each, Derivative)))


def _copy(code: Evaluator, variable: Variable, source: Storage, destination: Storage) -> None:
    for position in code.passes(Loop("copy", Constant(0.0), Constant(float(variable.size))), 10):
        destination.write(position, source.read(position))


def _slopes(writer: BlockWriter, code: Evaluator) -> Iterator[tuple[Derivative, Position, Value]]:
    """Runs the block once at the states that `code` sees, and yields each element's drift."""
    writer.code = code
    for statement in code.model.dynamics:
        if isinstance(statement, Derivative):
            for _ in code.passes(statement.loop, 4 * statement_cost(statement)):
                yield statement, code.locate(statement.target)[0], code.number(statement.drift)
        else:
            writer.write([statement])


def euler_maruyama(writer: BlockWriter, h: Value) -> None:
    code, root = writer.code, sqrt(h)
    ahead = {state: code.space.storage(state.size, code.lanes) for state in moving_states(code.model)}
    for statement, position, drift in _slopes(writer, code):
        state = statement.target.variable
        value = code.storage(state).read(position) + h * drift
        for term in statement.noise:
            source = code.locate(Element(Variable("noise", state.role, (code.model.noise_count,)), (term.source,)))[0]
            value += code.number(term.scale) * root * writer.normal(source)
        writer.tracer.expect(statement, RESULT, position, value, is_finite)
        ahead[state].write(position, value)
    for equation in code.model.dynamics:
        if isinstance(equation, Derivative):
            for _ in code.passes(equation.loop, 4 * statement_cost(equation)):
                position, state = code.locate(equation.target)[0], equation.target.variable
                code.storage(state).write(position, ahead[state].read(position))


def runge_kutta(writer: BlockWriter, time: Value, h: Value, count: Value) -> None:
    """`count` steps, on a compact copy of the states."""
    outer, states = writer.code, moving_states(writer.code.model)

    def copies() -> dict[Variable, Storage]:
        found = {state: outer.space.storage(state.size, outer.lanes) for state in states}
        for state, storage in found.items():
            _copy(outer, state, outer.storage(state), storage)
            storage.known.clear()
        return found

    current = copies()
    equations = None if writer.tracer.is_on else _equations_by_element(outer.model)
    stages = [] if equations else [copies(), copies(), copies()]
    with outer.function.loop(0, count) as number:
        now = time + number.convert("sitofp", h.kind) * h
        _prefetch_share(outer, states, number, count)
        if equations:
            _element_by_element(outer, equations, current, now, h)
        else:
            _stage_by_stage(writer, outer, current, stages, now, h)
    for state, storage in current.items():
        storage.known.clear()
        _copy(outer, state, storage, outer.storage(state))


def _prefetch_share(code: Evaluator, states: list[Variable], number: Value, count: Value) -> None:
    """Each step of a solver fetches a share of the columns to come, so that memory works while the CPU does."""
    for state in states:
        if state.size > code.longest_unrolled:
            table, share = code.storage(state), (state.size + count - 1) / count
            ahead = table.pointer.at(segment_size(len(code.model.state_names)))
            with code.function.loop(number * share, at_most((number + 1) * share, state.size)) as row:
                ahead.at(row * table.stride).prefetch()


def _stage_by_stage(
    writer: BlockWriter,
    outer: Evaluator,
    current: dict[Variable, Storage],
    spare: Sequence[dict[Variable, Storage]],
    now: Value,
    h: Value,
) -> None:
    total, looked_at = spare[2], [current, spare[0], spare[1], spare[0]]
    for stage, (offset, weight) in enumerate(zip(_STAGE_TIMES, _STAGE_WEIGHTS, strict=True)):
        for statement, position, slope in _slopes(writer, outer.branch(looked_at[stage], t=now + offset * h)):
            state = statement.target.variable
            start = current[state].read(position)
            summed = total[state].read(position) + weight * slope if stage else slope
            if stage < 3:
                total[state].write(position, summed)
                value = start + (_STAGE_TIMES[stage + 1] * h) * slope
            else:
                value = start + (h / 6.0) * summed
            writer.tracer.expect(statement, RESULT, position, value, is_finite)
            (looked_at[stage + 1] if stage < 3 else current)[state].write(position, value)


Equations = dict[tuple[Variable, int], tuple[Assign | Derivative, int]]


def _equations_by_element(model: Model) -> Equations | None:
    """The statement and pass that give each element, if the block has arrays and can be written out in full."""
    statements = [each for each in model.dynamics if isinstance(each, Assign | Derivative)]
    size = sum(passes_in(each.loop) * statement_cost(each) for each in statements)
    if size > 2 * UNROLL_BUDGET or len(statements) > 12 or not any(each.loop for each in statements):
        return None
    found: Equations = {}
    for statement in statements:
        passes = Passes.of(statement.loop, {})
        if not _has_fixed_indices(statement):
            return None
        positions = passes.positions(statement.target)
        assert positions is not None
        values = passes.indices[statement.loop.index] if statement.loop else [0]
        for position, value in zip(positions.tolist(), values, strict=True):
            found[statement.target.variable, position] = (statement, int(value))
    return found


def _has_fixed_indices(statement: Assign | Derivative) -> bool:
    """Whether indices on states and locals are arithmetic on loop indices, and every sum is short."""
    parts = [part for expression in (statement.target, *expressions_of(statement)) for part in walk(expression)]
    indices = [index for part in parts if isinstance(part, Element) and wraps(part.variable) for index in part.indices]
    inner = [each for index in indices for each in walk(index)]
    is_fixed = not any(isinstance(p, Element | Sum) or getattr(p, "name", "") in ("t", "dt") for p in inner)
    return is_fixed and statement_cost(statement) <= UNROLL_BUDGET


def _element_by_element(
    outer: Evaluator, equations: Equations, current: dict[Variable, Storage], now: Value, h: Value
) -> None:
    """The four stages sweep along the elements together, each a little ahead of the next.

    Neighbours' stages are then still in registers when they are needed, where a pass per stage would store
    and reload them, and stores are what limit such stencils. The lead lets the CPU work on all four at once.
    """
    variables = list(dict.fromkeys(variable for variable, _ in equations))
    for state, storage in current.items():
        storage.in_order = state.size > outer.longest_unrolled
    start = {state: OnDemand(storage.read) for state, storage in current.items()}
    # Each stage's value of every local, and its slope of every state.
    results: list[dict[Variable, Storage]] = []

    def add_stage(offset: float) -> None:
        before = results[-1] if results else None

        def looked_at(state: Variable, position: int) -> Value:
            value = start[state].read(position)
            moves = (state, position) in equations
            return value + (offset * h) * before[state].read(position) if before and moves else value

        def result(variable: Variable, position: int) -> Value:
            # An element that no line sets can only be read in the branch of an `if` that is not taken.
            if (variable, position) not in equations:
                return outer.function.coerce(0.0)
            statement, index = equations[variable, position]
            bound = {statement.loop.index: Whole(index, index, index)} if statement.loop else {}
            return code.branch({}, **bound).number(expressions_of(statement)[0])

        found: dict[Variable, Storage] = {each: OnDemand(partial(result, each)) for each in variables}
        states: dict[Variable, Storage] = {state: OnDemand(partial(looked_at, state)) for state in current}
        code = outer.branch(found | states, t=now + offset * h)
        code.longest_unrolled = UNROLL_BUDGET
        results.append(found)

    for offset in _STAGE_TIMES:
        add_stage(offset)
    moving = [(state, position) for state, position in equations if state in current]
    sums: dict[tuple[Variable, int], Value] = {}
    for front in range(len(moving) + 3 * _LEAD):
        for stage in reversed(range(4)):
            if 0 <= (number := front - stage * _LEAD) < len(moving):
                state, position = key = moving[number]
                slope = results[stage][state].read(position)
                slope.pin()
                sums[key] = sums[key] + _STAGE_WEIGHTS[stage] * slope if stage else slope
                if stage == 3:
                    current[state].write(position, start[state].read(position) + (h / 6.0) * sums[key])
