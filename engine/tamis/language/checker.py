"""A model's spec to its checked tree."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tamis.errors import Notice, Problem, SpecError, did_you_mean
from tamis.language.analysis import expressions_of, targets_of, variables_in, walk, zeroing
from tamis.language.audit import BlockAudit
from tamis.language.declarations import among_states, as_problem, declare, read_parameters
from tamis.language.expressions import Scope
from tamis.language.statements import BlockReader
from tamis.language.syntax import Mistake, Sentence, parse_statement, split_statements
from tamis.language.tree import BLOCKS, Model, Place, Role, Statement, Symbol
from tamis.limits import limits
from tamis.spec.model import ModelSpec

_MOST_PROBLEMS = 20


def check_model(spec: ModelSpec) -> Model:
    """Raises `SpecError` with one `Problem` for each faulty line."""
    length = sum(len(getattr(spec, block)) for block in BLOCKS)
    limits().enforce("equation_characters", length, "the length of the equations", "model")
    model, scope = declared(spec)
    problems: list[Problem] = []
    blocks, terms = {}, 0
    for block in BLOCKS:
        audit = BlockAudit(block, scope.parameters)
        audit.terms = terms
        zeroed = [zeroing(counter) for counter in model.counters] if block == "initial" else []
        for statement in zeroed:
            audit.follow(statement)
        before = len(problems)
        blocks[block] = (*zeroed, *read_block(block, getattr(spec, block), scope, audit, problems))
        if len(problems) == before:
            problems += _omissions(block, model, audit)
        terms = audit.terms
    raise_any(problems)
    structural = frozenset(scope.structural)
    return replace(model, **blocks, noise_count=scope.noise_count, structural=structural)  # type: ignore[arg-type]


def declared(spec: ModelSpec) -> tuple[Model, Scope]:
    """The model's names and settings, with no statements yet."""
    scope = read_parameters(spec.parameters)
    states = declare(spec.states, Role.STATE, "model.states", scope)
    observed = declare(spec.observed, Role.OBSERVED, "model.observed", scope)
    inputs = declare(spec.inputs, Role.INPUT, "model.inputs", scope)
    for key, found in (("states", states), ("observed", observed)):
        if not found:
            raise SpecError("missing_key", f"model.{key}: at least one name is needed.", key=f"model.{key}")
    counters = among_states(spec.counters, states, "model.counters")
    angles = among_states(spec.angles, states, "model.angles")
    model = Model(states, observed, inputs, scope.parameters, counters=counters, angles=angles, step=spec.step)
    return replace(model, solver_step=spec.solver_step), scope


def raise_any(problems: list[Problem]) -> None:
    if problems:
        shown = problems[:_MOST_PROBLEMS]
        raise SpecError(shown[0].code, "\n".join(problem.message for problem in shown), shown)


def read_block(
    block: str, text: str, scope: Scope, audit: BlockAudit, problems: list[Problem], key: str | None = None
) -> list[Statement]:
    """The statements of a block; its mistakes are added to `problems`."""
    found: list[Problem] = []

    def note(mistake: Mistake, place: Place) -> None:
        where = str(place).replace(f"model.{block}", key, 1) if key else place
        found.append(as_problem(mistake, where, key or f"model.{block}", place.line))

    sentences: list[tuple[Sentence, Place]] = []
    for line, source in split_statements(text):
        place = Place(block, line, source.strip())
        try:
            sentences.append((parse_statement(source), place))
        except Mistake as mistake:
            note(mistake, place)
        if len(found) >= _MOST_PROBLEMS:
            break
    reader, statements = BlockReader(block, scope, [sentence for sentence, _ in sentences]), []
    for sentence, place in sentences:
        try:
            if statement := reader.read(sentence, place):
                audit.follow(statement)
                statements.append(statement)
        except Mistake as mistake:
            # After a faulty line, what it should have set is missing too; saying so would only mislead.
            if not (found and mistake.code in ("unknown_name", "read_before_set")):
                note(mistake, place)
            if mistake.code == "limit_exceeded" or len(found) >= _MOST_PROBLEMS:
                break
    reader.close()
    problems += sorted(found, key=lambda problem: problem.line or 0)
    return statements


def _omissions(block: str, model: Model, audit: BlockAudit) -> Iterator[Problem]:
    wanted = {"initial": model.states, "observation": model.observed}.get(block, ())
    for variable in wanted:
        if name := audit.first_unwritten(variable):
            cause = f"the state {name} is never set" if block == "initial" else f"{name} is given no distribution"
            mistake = Mistake("never_set", cause, f"Add a line such as `{name} ~ normal(0, 1)`.")
            yield as_problem(mistake, f"model.{block}", f"model.{block}")


def model_warnings(model: Model, times: np.ndarray) -> list[Notice]:
    """What is allowed but is probably not what was meant, for rows at these times."""
    found = []
    intervals = np.diff(times)
    intervals = intervals[intervals > 0]
    uneven = len(intervals) > 1 and np.ptp(intervals) > 0.11 * intervals.max()  # months still count as even
    if uneven and model.transition and not model.step and not model.dynamics and not _looks_at_time(model):
        message = (
            f"The intervals between rows run from {intervals.min():g} to {intervals.max():g}, but model.transition "
            "treats them all alike. Use dt in it, or set model.step."
        )
        found.append(Notice("uneven_intervals", message))
    if model.dynamics and not model.solver_step:
        message = "model.solver_step is not set, so each step is solved in 20 parts. Set it to control the accuracy."
        found.append(Notice("default_solver_step", message))
    for block in BLOCKS:
        statements: tuple[Statement, ...] = getattr(model, block)
        read = {each for s in statements for expression in expressions_of(s) for each in variables_in(expression)}
        for statement in statements:
            variable = targets_of(statement)[0].variable
            if variable.role is Role.LOCAL and variable not in read and len(found) < _MOST_PROBLEMS:
                hint = did_you_mean(variable.name, [state.name for state in model.states]) or ""
                message = f"{statement.place}: '{variable.name}' is not a state, and nothing reads it. {hint}"
                found.append(Notice("unused_local", message.strip()))
    return found


def _looks_at_time(model: Model) -> bool:
    parts = (part for s in model.transition for expression in expressions_of(s) for part in walk(expression))
    return any(part in (Symbol("t"), Symbol("dt")) for part in parts if isinstance(part, Symbol))
