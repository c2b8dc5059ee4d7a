"""The filter for models with no state noise (INRIA report RT-0167): points follow the flow, and only weights change."""

from dataclasses import replace
from typing import Any

from tamis.errors import SpecError
from tamis.filters.base import Setup
from tamis.filters.particle import ParticleFilter, Plan
from tamis.language.analysis import ZERO, Passes, loop_of, operate, targets_of
from tamis.language.python_model import PythonModel
from tamis.language.tree import (
    PARTICLE_NUMBER,
    Assign,
    Constant,
    Derivative,
    Draw,
    JointDraw,
    Model,
    Statement,
    Symbol,
)
from tamis.limits import limits
from tamis.spec.filter import ParticleOptions
from tamis.spec.output import OutputSpec

_USUAL_POINTS = 400_000


class Deterministic(ParticleFilter):
    collapse_advice = "Use more points, or narrower initial bounds."

    @classmethod
    def misfit(cls, model: Model) -> str | None:
        for statement in (*model.dynamics, *model.transition):
            if isinstance(statement, Draw | JointDraw) or (isinstance(statement, Derivative) and statement.noise):
                return f"{statement.place} adds noise to the state."
        return None

    @classmethod
    def particle_count(cls, model: Model, options: Any) -> int:
        return int(options.particles or options.points ** _axes(model))

    @classmethod
    def complete(cls, model: Model, options: Any, output: OutputSpec) -> Any:
        obstacle = _lattice_obstacle(model)
        if options.points and (options.particles or obstacle):
            cause = (
                f"{obstacle}. Use filter.particles for random points"
                if obstacle
                else "give points or particles, not both"
            )
            raise SpecError("method_misfit", f"filter.points: {cause}.", key="filter.points")
        if not options.points and not options.particles:
            points = 0 if obstacle else int(_USUAL_POINTS ** (1 / max(_axes(model), 1)))
            options = options.model_copy(update={"points": points} if points >= 5 else {"particles": _USUAL_POINTS})
        if options.points:
            size = options.points ** min(_axes(model), 64)
            limits().enforce("particles", min(size, 1e18), "the size of the lattice", "filter.points")
        return super().complete(model, options, output)

    @classmethod
    def pilot_options(cls, setup: Setup, particles: int) -> Any:
        return setup.options.model_copy(update={"points": None, "particles": particles})

    def particle_options(self) -> Any:
        return ParticleOptions(particles=self.particle_count(self.model, self.setup.options), resample_below=0)

    def plan(self) -> Plan:
        points = self.setup.options.points
        return Plan(replace(self.model, initial=_on_lattice(self.model, points)) if points else self.model)


def _draws(model: Model, statement: Statement) -> int:
    is_random = isinstance(statement, Draw | JointDraw)
    return len(Passes.of(loop_of(statement), model.parameters)) * len(targets_of(statement)) if is_random else 0


def _axes(model: Model) -> int:
    return sum(_draws(model, statement) for statement in model.initial)


def _lattice_obstacle(model: Model) -> str | None:
    if isinstance(model, PythonModel):
        return "a Python model has no bounds to lay a lattice on"
    for statement in model.initial:
        if _draws(model, statement) and getattr(statement, "distribution", None) != "uniform":
            return f"a lattice needs uniform initial bounds, which {statement.place} does not give"
    return None


def _on_lattice(model: Model, points: int) -> tuple[Statement, ...]:
    """Each uniform draw becomes one digit, in base `points`, of the particle's number."""
    statements, axes_done, base = [], 0, Constant(float(points))
    for statement in model.initial:
        if isinstance(statement, Draw):
            loop, (low, high) = statement.loop, statement.arguments
            within = operate("-", Symbol(loop.index), loop.start) if loop else ZERO
            unit = operate("**", base, operate("+", within, Constant(float(axes_done))))
            digit = operate("%", operate("floor", operate("/", PARTICLE_NUMBER, unit)), base)
            share = operate("/", digit, Constant(points - 1.0)) if points > 1 else Constant(0.5)
            axes_done += _draws(model, statement)
            value = operate("+", low, operate("*", operate("-", high, low), share))
            statement = Assign(statement.target, value, loop, statement.place)
        statements.append(statement)
    return tuple(statements)
