"""Which states are linear and Gaussian, given the others.

The unknowns that a Kalman filter may integrate out are the state elements and the normal draws into locals.
A set of them is an integer with one bit each: the states by position, then the draws.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from tamis.errors import SpecError
from tamis.language.analysis import Passes, expressions_of, loop_of, targets_of
from tamis.language.tree import (
    BLOCKS,
    Assign,
    Derivative,
    Draw,
    Element,
    Expression,
    JointDraw,
    Model,
    Operation,
    Place,
    Role,
    Statement,
    Sum,
    Variable,
)

LINEAR_ARGUMENTS = {"+": (0, 1), "-": (0, 1), "neg": (0,), "*": (0, 1), "/": (0,), "if": (1, 2)}
_USES = {"**": "a power", "%": "a remainder", "/": "a divisor", "if": "a condition"}
_USES |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!=", "and", "or", "not"), "a condition")


@dataclass(frozen=True)
class Split:
    linear: np.ndarray  # [state elements], true for those integrated out
    draws: frozenset[tuple[str, int]]  # block and position of the draws into locals that are integrated out too


@dataclass(frozen=True)
class _Fault:
    place: Place
    reason: str
    culprits: int  # sampling these would mend it
    is_choice: bool = False  # so would sampling others

    def __str__(self) -> str:
        return f"{self.place} {self.reason}"


def nonlinearity(model: Model) -> str | None:
    """Why the model as a whole is not linear and Gaussian, or None if it is."""
    faults = _Trace(model, _everything(model), may_sample=False).faults
    return f"{faults[0]}." if faults else None


def find_linear(model: Model, wanted: Iterable[int] | None = None) -> Split:
    """As many linear states as can be found, or those at the positions `wanted`. Raises `SpecError` for none."""
    count = len(model.state_names)
    states = (1 << count) - 1
    angles = _bits(np.array([at for angle in model.angles for at in model.positions(angle)], int))
    chosen = states & ~angles if wanted is None else _bits(np.array(list(wanted), int))
    if chosen & angles:
        name = model.state_names[(chosen & angles).bit_length() - 1]
        raise SpecError("not_linear", f"filter.linear: '{name}' is an angle, so it is not linear.", key="filter.linear")
    kept = chosen | _everything(model) & ~states
    reason = "every state is an angle" if wanted is None else "filter.linear is empty"
    while kept & states:
        trace = _Trace(model, kept, may_sample=True)
        if not trace.faults:
            if idle := kept & ~trace.tied & ~trace.needed:
                kept &= ~idle
                continue
            linear = np.array([kept >> at & 1 for at in range(count)], bool)
            return Split(linear, frozenset(key for key, bit in trace.draws.items() if kept & bit))
        faults = [fault for fault in trace.faults if not fault.is_choice] or trace.faults[:1]
        culprits = reduce(or_, (fault.culprits for fault in faults))
        if wanted is not None and not (culprits := culprits & ~states):
            raise SpecError("not_linear", f"filter.linear: {faults[0]}.", key="filter.linear")
        kept &= ~culprits
        reason = str(next((fault for fault in faults if fault.culprits & states), reason))
    raise SpecError("not_linear", f"No state is linear and Gaussian given the others: {reason}.", key="filter.method")


def _everything(model: Model) -> int:
    return (1 << len(model.state_names) + sum(1 for _ in model.statements())) - 1


def _bits(positions: np.ndarray) -> int:
    if positions.size < 2:
        return 1 << int(positions.item()) if positions.size else 0
    flags = np.zeros(positions.max() + 1, bool)
    flags[positions] = True
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


class _Trace:
    """One pass over the equations, following the unknowns in `kept` and noting each use that is not linear."""

    def __init__(self, model: Model, kept: int, may_sample: bool) -> None:
        self.model, self.kept, self.may_sample = model, kept, may_sample
        self.faults: list[_Fault] = []
        self.draws: dict[tuple[str, int], int] = {}
        self.needed = 0  # the unknowns that reach a linear state or an observation
        self.noises: list[tuple[Place, int, int]] = []  # of each derivative: its targets and its white noises
        bit = 1 << len(model.state_names)
        self.tied = bit - 1  # the states, and the draws about them: sampling one of those would add noise
        for block in BLOCKS:
            # For each local: (elements, the unknowns in them), as its statements left it.
            self.locals: dict[Variable, list[tuple[int, int]]] = defaultdict(list)
            for position, statement in enumerate(getattr(model, block)):
                self.draws[block, position] = bit
                self._follow(statement, bit)
                bit <<= 1
        sampled_noise = reduce(or_, (noise for _, targets, noise in self.noises if targets & ~kept), 0)
        for place, targets, noise in self.noises:
            if noise & sampled_noise:
                self.place = place
                self._refuse(targets & kept, "shares the noise of {} with a state that is not linear")

    def _follow(self, statement: Statement, bit: int) -> None:
        self.place = statement.place
        passes, targets = Passes.of(loop_of(statement), self.model.parameters), targets_of(statement)
        self.targets = reduce(or_, (self._bits(each, passes) for each in targets if _role(each) is Role.STATE), 0)
        match statement:
            case Assign():
                unknowns = self._unknowns(statement.value, passes)
            case Derivative():
                unknowns = self._derivative(statement, passes)
            case JointDraw():
                unknowns = self._all(statement.mean, passes)
                spread = expressions_of(statement)[len(statement.mean) :]
                self._refuse(self._all(spread, passes), "has a covariance that depends on {}")
            case Draw(distribution="normal"):
                unknowns = self._unknowns(statement.arguments[0], passes)
                self._refuse(self._unknowns(statement.arguments[1], passes), "has an sd that depends on {}")
            case Draw():
                unknowns, bit = 0, 0
                culprits = self._all(statement.arguments, passes) | self.targets & self.kept
                if culprits or not self.may_sample:
                    reason = f"uses {statement.distribution}, which is not a normal law"
                    self.faults.append(_Fault(self.place, reason, culprits))

        if self.targets & self.kept or any(_role(each) is Role.OBSERVED for each in targets):
            self.needed |= unknowns
        for target in targets:
            if _role(target) is Role.LOCAL:
                held = unknowns
                if not isinstance(statement, Assign):
                    held = bit & self.kept
                    self.tied |= held if unknowns & self.tied else 0
                    self.needed |= unknowns if held else 0
                written = self._bits(target, passes)
                earlier = [(elements & ~written, old) for elements, old in self.locals[target.variable]]
                self.locals[target.variable] = [each for each in earlier if each[0]] + [(written, held)]

    def _derivative(self, statement: Derivative, passes: Passes) -> int:
        unknowns = self._unknowns(statement.drift, passes)
        self._refuse(self._all((term.scale for term in statement.noise), passes), "has a noise that depends on {}")
        if self.targets & ~self.kept:
            self._refuse(unknowns, "lets {} drive a state that is not linear")
        sources = (_bits(np.asarray(passes.value(term.source), int)) for term in statement.noise)
        self.noises.append((self.place, self.targets, reduce(or_, sources, 0)))
        return unknowns

    def _bits(self, element: Element, passes: Passes) -> int:
        positions = passes.positions(element) if element.indices else np.zeros(min(len(passes), 1), int)
        reached = (1 << element.variable.size) - 1 if positions is None else _bits(positions[positions >= 0])
        return reached << self.model.offsets.get(element.variable, 0)

    def _all(self, expressions: Iterable[Expression], passes: Passes) -> int:
        return reduce(or_, (self._unknowns(each, passes) for each in expressions), 0)

    def _unknowns(self, expression: Expression, passes: Passes) -> int:
        if isinstance(expression, Element):
            self._refuse(self._all(expression.indices, passes), "has {} in an index, which is not linear")
        match expression:
            case Element(Variable(role=Role.STATE)):
                return self._bits(expression, passes) & self.kept
            case Element(Variable(role=Role.LOCAL) as local):
                read = self._bits(expression, passes)
                return reduce(or_, (held for elements, held in self.locals[local] if elements & read), 0)
            case Sum(loop, body):
                return self._unknowns(body, passes.enter(loop))
            case Operation("if", (condition, then, otherwise)) if (truth := passes.value(condition)) is not None:
                return self._unknowns(then, passes.only(truth != 0)) | self._unknowns(
                    otherwise, passes.only(truth == 0)
                )
            case Operation(operator, arguments):
                return self._combine(operator, [self._unknowns(each, passes) for each in arguments])
        return 0

    def _combine(self, operator: str, parts: list[int]) -> int:
        if operator == "*" and all(parts):
            # Sample the factor that costs fewer states and, if even, the one that the statement does not set.
            cheaper = min(parts, key=lambda part: (part.bit_count(), bool(part & self.targets)))
            reason = f"multiplies {self._name(parts[0])} by {self._name(parts[1])}, which is not linear"
            self.faults.append(_Fault(self.place, reason, cheaper, is_choice=parts[0] != parts[1]))
            return (parts[0] | parts[1]) & ~cheaper
        linear = LINEAR_ARGUMENTS.get(operator, ())
        others = (part for side, part in enumerate(parts) if side not in linear)
        use = _USES.get(operator, f"{operator}()")
        self._refuse(reduce(or_, others, 0), f"has {{}} in {use}, which is not linear")
        return reduce(or_, (parts[side] for side in linear), 0)

    def _refuse(self, culprits: int, reason: str) -> None:
        if culprits:
            self.faults.append(_Fault(self.place, reason.format(self._name(culprits)), culprits))

    def _name(self, unknowns: int) -> str:
        first, names = (unknowns & -unknowns).bit_length() - 1, self.model.state_names
        if first >= len(names):
            return "a random value"
        return f"'{names[first] if unknowns.bit_count() == 1 else names[first].partition('[')[0]}'"


def _role(element: Element) -> Role:
    return element.variable.role
