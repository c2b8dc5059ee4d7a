"""Emits one step of `dynamics`: RK4 without noise, Euler-Maruyama with it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from tamis.kernels.evaluator import UNROLL_BUDGET, Evaluator, Whole, passes_in
from tamis.kernels.frame import segment_size
from tamis.kernels.ir import Value, at_most, select
from tamis.kernels.statements import BlockWriter, statement_cost
from tamis.kernels.stencil import IN_STRIP, Key, Stencil, stencil_of
from tamis.kernels.storage import OnDemand, Position, Storage
from tamis.kernels.trace import RESULT
from tamis.kernels.vector_math import is_finite, sqrt
from tamis.language.analysis import expressions_of
from tamis.language.tree import Constant, Derivative, Element, Loop, Model, Variable

# Where in the step each of RK4's stages looks, and its weight in sixths.
_STAGE_TIMES, _STAGE_WEIGHTS = (0.0, 0.5, 0.5, 1.0), (1.0, 2.0, 2.0, 1.0)
_LEAD = 2  # elements by which each stage runs ahead of the next

States = dict[Variable, Storage]


def moving_states(model: Model) -> list[Variable]:
    return list(dict.fromkeys(each.target.variable for each in model.dynamics if isinstance(each, Derivative)))


def _copy(code: Evaluator, variable: Variable, source: Storage, destination: Storage) -> None:
    for position in code.passes(Loop("copy", Constant(0.0), Constant(float(variable.size))), 10):
        destination.write(position, source.read(position))
    destination.known.clear()


def _slopes(writer: BlockWriter, code: Evaluator) -> Iterator[tuple[Derivative, Position, Value]]:
    """Runs the block once at the states that `code` sees, and yields each element's drift."""
    writer.code = code
    for statement in code.model.dynamics:
        if isinstance(statement, Derivative):
            code.function.break_long_block()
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
    outer, function, model = writer.code, writer.code.function, writer.code.model
    stencil, states = None if writer.tracer.is_on else stencil_of(model), moving_states(model)

    def room(state: Variable, is_filled: bool) -> Storage:
        found = outer.space.storage(state.size, outer.lanes)
        if is_filled:
            _copy(outer, state, outer.storage(state), found)
        return found

    def spare() -> States:
        """Only the elements that have no equation are read before they are written."""
        return {state: room(state, moved[state] < state.size) for state in states}

    moved: Counter[Variable] = Counter()
    for equation in model.dynamics:
        if isinstance(equation, Derivative):
            moved[equation.target.variable] += passes_in(equation.loop)
    is_copied = {state: not isinstance(outer.storage(state).stride, int) for state in states}
    current = {state: room(state, True) if is_copied[state] else outer.storage(state) for state in states}
    spares = [spare() for _ in range(3 if not stencil else 1 if stencil.strips else 0)]
    with function.loop(0, count) as number:
        now = time + number.convert("sitofp", h.kind) * h
        _prefetch_share(outer, [state for state in states if is_copied[state]], number, count)
        if not stencil:
            _stage_by_stage(writer, outer, current, spares, now, h)
        elif stencil.strips:
            # A strip's neighbours need its old values, so the steps go back and forth between two copies.
            sides = (current, spares[0])
            _strip_by_strip(outer, stencil, _either(sides, number & 1), _either(sides, ~number & 1), now, h)
        else:
            _sweep(outer, stencil, stencil.singles, current, current, now, h)
    for storage in current.values():
        storage.known.clear()
    if stencil and stencil.strips:
        with function.when((count & 1).differs(0)):
            for state in states:
                _copy(outer, state, spares[0][state], current[state])
    for state in states:
        if is_copied[state]:
            _copy(outer, state, current[state], outer.storage(state))


def _either(sides: tuple[States, States], side: Value) -> States:
    return {
        state: Storage(select(side.equals(0), first.pointer, sides[1][state].pointer), first.stride, first.lanes)
        for state, first in sides[0].items()
    }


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
    current: States,
    spare: Sequence[States],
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


def _strip_by_strip(outer: Evaluator, stencil: Stencil, source: States, target: States, now: Value, h: Value) -> None:
    """The code for the first strip serves them all, from memory further on. The last one overlaps the one before."""
    strips = stencil.strips
    assert strips is not None
    _sweep(outer, stencil, stencil.singles, source, target, now, h)
    first = [(array, strips.start + k) for k in range(strips.length) for array in strips.formulas]
    with outer.function.loop(0, strips.stop - strips.start, strips.length) as along:
        farthest = strips.stop - strips.start - strips.length
        shift = Whole(at_most(along, farthest), 0, farthest)
        source, target = (
            {state: each.from_element(shift.value if state in strips.arrays else 0) for state, each in side.items()}
            for side in (source, target)
        )
        _sweep(outer, stencil, first, source, target, now, h, shift)


def _sweep(
    outer: Evaluator,
    stencil: Stencil,
    elements: list[Key],
    source: States,
    target: States,
    now: Value,
    h: Value,
    shift: Whole | None = None,
) -> None:
    """The four stages sweep along the elements together, each a little ahead of the next.

    Neighbours' stages are then still in registers when they are needed, where a pass per stage would store
    and reload them, and stores are what limit such stencils. The lead lets the CPU work on all four at once.
    """
    equations = stencil.equations
    variables = list(dict.fromkeys(variable for variable, _ in equations))
    for state, storage in (*source.items(), *target.items()):
        storage.in_order = state.size > outer.longest_unrolled
    start = {state: OnDemand(storage.read) for state, storage in source.items()}
    # Each stage's value of every local, and its slope of every state.
    results: list[States] = []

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
            formula, fixed = expressions_of(statement)[0], Whole(index, index, index)
            bound = {statement.loop.index: fixed} if statement.loop else {}
            if shift and stencil.strips and statement.loop and variable in stencil.strips.formulas:
                sliding = Whole(shift.value + index, index, shift.high + index)
                formula = stencil.strips.formulas[variable]
                bound = {IN_STRIP.name: fixed, statement.loop.index: sliding}
            return code.branch({}, **bound).number(formula)

        found: States = {each: OnDemand(partial(result, each)) for each in variables}
        states: States = {state: OnDemand(partial(looked_at, state)) for state in source}
        code = outer.branch(found | states, t=now + offset * h)
        code.longest_unrolled = UNROLL_BUDGET
        results.append(found)

    for offset in _STAGE_TIMES:
        add_stage(offset)
    moving = [key for key in elements if key[0] in source]
    sums: dict[Key, Value] = {}
    for front in range(len(moving) + 3 * _LEAD):
        for stage in reversed(range(4)):
            if 0 <= (number := front - stage * _LEAD) < len(moving):
                state, position = key = moving[number]
                slope = results[stage][state].read(position)
                slope.pin()
                sums[key] = sums[key] + _STAGE_WEIGHTS[stage] * slope if stage else slope
                if stage == 3:
                    target[state].write(position, start[state].read(position) + (h / 6.0) * sums[key])
    for storage in (*source.values(), *target.values()):
        storage.in_order = False
