"""Iterated filtering (IF2; Ionides and others, 2015).

The parameters join the state and take a random walk, which shrinks from one pass over the data to the next. Each
pass starts from the swarm that the last one left, and the swarm closes in on the maximum of the likelihood.
"""

from dataclasses import replace

import numpy as np

from tamis.errors import RunError
from tamis.filters.base import Setup
from tamis.filters.particle import ParticleFilter
from tamis.filters.registry import method_class
from tamis.filters.rows import STEPS, Rows
from tamis.fitting.likelihood import one_rank_setup, total_log_likelihood
from tamis.fitting.problem import Box, Search
from tamis.fitting.teamwork import Tick
from tamis.kernels.program import derive_seed
from tamis.language.analysis import ONE, expressions_of, operate, rewrite_reads, variables_in
from tamis.language.tree import Assign, Constant, Draw, Element, Expression, Model, Place, Role, Statement, Variable

# The walk's sd over one whole pass, as a share of the bounds, in the first pass and in the last.
_FIRST_REACH, _LAST_REACH = 0.3, 0.003
_NEARBY_REACH = 0.03  # in place of the first, for a search that must not forget its start
# Each parameter's walk is scaled to how loosely the data settle it, up to this factor either way.
_MOST_SCALING, _SCALING_MEMORY = 5.0, 0.8
_AVERAGED_SHARE = 0.2
_MOST_FAILURES = 5
# Names with a space, which no model can have.
_STEP_SD, _START_SD = "{} step sd", "{} start sd"


def walking_model(model: Model, box: Box) -> Model:
    """Each fitted parameter becomes a state, beside its position in the unit cube, which `initial` inherits."""
    values = {name: Variable(name, Role.STATE) for name in box.names}
    units = {name: Variable(f"{name} unit", Role.STATE) for name in box.names}

    def as_state(part: Expression) -> Expression:
        is_fitted = isinstance(part, Element) and part.variable.role is Role.PARAMETER and part.variable.name in values
        return Element(values[part.variable.name]) if is_fitted else part  # type: ignore[union-attr]

    def walk(name: str, sd: str) -> list[Statement]:
        k, unit, place = box.names.index(name), Element(units[name]), Place("transition", 0, f"the walk of {name}")
        reflected = operate("abs", operate("-", ONE, operate("abs", operate("-", ONE, operate("abs", unit)))))
        scaled = operate("exp", operate("+", Constant(box.origin[k]), operate("*", Constant(box.span[k]), unit)))
        value = operate("*", Constant(box.knee[k] / 2), operate("-", scaled, operate("/", ONE, scaled)))
        bounded = operate("min", operate("max", value, Constant(box.low[k])), Constant(box.high[k]))
        draw = Draw(unit, "normal", (unit, Element(Variable(sd.format(name), Role.PARAMETER))), None, place)
        return [draw, Assign(unit, reflected, None, place), Assign(Element(values[name]), bounded, None, place)]

    def read_by(statements: tuple[Statement, ...]) -> set[str]:
        return {each.name for s in statements for part in expressions_of(s) for each in variables_in(part)}

    # A parameter that only sets the initial state gains nothing from moving later.
    moving = read_by(model.dynamics + model.transition + model.observation)
    starting = read_by(model.initial)
    first = [each for name in box.names for each in walk(name, _START_SD if name in starting else _STEP_SD)]
    later = [each for name in box.names if name in moving for each in walk(name, _STEP_SD)]
    initial, dynamics, transition, observation = (
        tuple(rewrite_reads(statement, as_state) for statement in block)
        for block in (model.initial, model.dynamics, model.transition, model.observation)
    )
    fixed = {name: value for name, value in model.parameters.items() if name not in values}
    return replace(
        model,
        states=(*model.states, *values.values(), *units.values()),
        parameters=fixed | {sd.format(name): np.array(0.1) for sd in (_STEP_SD, _START_SD) for name in box.names},
        initial=(*first, *initial),
        dynamics=dynamics,
        transition=(*later, *transition),
        observation=observation,
    )


class IteratedFilter:
    def __init__(self, setup: Setup, rows: Rows, box: Box, particles: int | None, iterations: int) -> None:
        small = one_rank_setup(setup, particles)
        options = small.options.model_copy(update={"jitter": 0})
        method = method_class(options.method)(replace(small, model=walking_model(setup.model, box), options=options))
        assert isinstance(method, ParticleFilter)
        self.method, self.rows, self.iterations, self.names = method, rows, iterations, box.names
        self.unit_rows = [method.design.model.state_names.index(f"{name} unit") for name in box.names]
        self.last_failure: RunError | None = None

    def search(self, start: np.ndarray, seed: int, tick: Tick, nearby: bool = False) -> Search:
        method, path, scores, failures = self.method, [start], [np.nan], 0
        steps, random = self.rows.schedule[:, STEPS].sum() + 1, np.random.default_rng(seed)
        swarm = np.repeat(start[:, None], method.table.shape[1], axis=1)
        looseness = np.zeros(len(start))  # in logs, about their mean
        first_reach = _NEARBY_REACH if nearby else _FIRST_REACH
        for number, reach in enumerate(np.geomspace(first_reach, _LAST_REACH, self.iterations)):
            reaches = np.minimum(reach * np.exp(looseness).clip(1 / _MOST_SCALING, _MOST_SCALING), _FIRST_REACH)
            sds = {_STEP_SD: reaches / np.sqrt(steps), _START_SD: reaches}
            named = {sd.format(name): sds[sd][k] for sd in sds for k, name in enumerate(self.names)}
            method.reset(derive_seed(seed, number), named)
            method.table[self.unit_rows] = swarm
            try:
                scores.append(total_log_likelihood(method, self.rows))
            except RunError as failure:
                self.last_failure, failures = failure, failures + 1
                if failures > _MOST_FAILURES:
                    break
                swarm = swarm if len(path) > 1 else random.random(swarm.shape)
                continue
            finally:
                tick()
            held, weights = method.table[self.unit_rows], method.all_weights()
            path.append(held @ weights)
            # The swarm's variance settles at the walk's reach times the parameter's standard error.
            errors = np.log(np.maximum((held - path[-1][:, None]) ** 2 @ weights / reaches, 1e-12))
            looseness += (1 - _SCALING_MEMORY) * (errors - errors.mean() - looseness)
            reached = np.cumsum(weights)
            points = (random.permutation(len(weights)) + random.random()) * (reached[-1] / len(weights))
            swarm = held[:, np.minimum(np.searchsorted(reached, points), weights.nonzero()[0][-1])]
        averaged = np.mean(path[-max(int(_AVERAGED_SHARE * len(path)), 1) :], axis=0)
        return Search(averaged, np.array(path), np.array(scores))
