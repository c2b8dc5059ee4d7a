"""The checked tree: every name is resolved, and every array is addressed element by element.

The compiler and the analyses read it, and methods may rewrite it: Rao-Blackwellisation and iterated
filtering each build a new `Model` and hand it to the same compiler.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from math import prod

import numpy as np

BLOCKS = ("initial", "dynamics", "transition", "observation")


class Role(StrEnum):
    STATE = "state"
    OBSERVED = "observed"
    INPUT = "input"
    PARAMETER = "parameter"
    LOCAL = "local"


@dataclass(frozen=True)
class Variable:
    name: str
    role: Role
    shape: tuple[int, ...] = ()  # only parameters have two axes

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def elements(self) -> list[str]:
        return [f"{self.name}[{i}]" for i in range(self.size)] if self.shape else [self.name]


@dataclass(frozen=True)
class Constant:
    value: float


@dataclass(frozen=True)
class Symbol:
    """`t`, `dt`, or the index of an enclosing loop or sum."""

    name: str


PARTICLE_NUMBER = Symbol("particle number")  # known in the `initial` block of a rewritten model


@dataclass(frozen=True)
class Element:
    """One number of a variable, with an index for each axis. Indices wrap on states and locals.

    Only a rewritten model may read an observed variable, which is NaN where it is missing.
    """

    variable: Variable
    indices: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class Operation:
    """`+ - * / ** % neg < <= > >= == != and or not`, `if` (condition, then, else), or a function.

    `min` and `max` take two arguments. Truth values are 1 and 0.
    """

    operator: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True)
class Loop:
    """`index` takes the whole numbers from `start` up to, but without, `stop`."""

    index: str
    start: Expression
    stop: Expression


@dataclass(frozen=True)
class Sum:
    loop: Loop
    body: Expression


Expression = Constant | Symbol | Element | Operation | Sum


@dataclass(frozen=True)
class Place:
    block: str
    line: int
    text: str

    def __str__(self) -> str:
        text = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return f"model.{self.block}, line {self.line} (`{text}`)"


@dataclass(frozen=True)
class Assign:
    """With a loop (whose bounds are constants), every value is computed before any is written."""

    target: Element
    value: Expression
    loop: Loop | None
    place: Place = field(repr=False)


@dataclass(frozen=True)
class Draw:
    """Sets a state or a local at random or, when `target` is observed, gives that column's law."""

    target: Element
    distribution: str
    arguments: tuple[Expression, ...]
    loop: Loop | None
    place: Place = field(repr=False)


@dataclass(frozen=True)
class JointDraw:
    """`mvnormal`. Its covariance is `scale` times `matrix`: a parameter, or a table of expressions."""

    targets: tuple[Element, ...]
    mean: tuple[Expression, ...]
    scale: Expression
    matrix: Variable | tuple[tuple[Expression, ...], ...]
    place: Place = field(repr=False)


@dataclass(frozen=True)
class NoiseTerm:
    """`scale` times the white noise numbered `source`, below `Model.noise_count`.

    `source` depends on the statement's loop index alone. Equations that name one source share its noise.
    """

    scale: Expression
    source: Expression


@dataclass(frozen=True)
class Derivative:
    """d target = drift dt + the sum over `noise` of scale dW. Each element has at most one."""

    target: Element
    drift: Expression
    noise: tuple[NoiseTerm, ...]
    loop: Loop | None
    place: Place = field(repr=False)


@dataclass(frozen=True)
class Score:
    """Adds to the log-weight. Only in the `observation` block of a rewritten model.

    With a distribution it adds the log-density of `value`; without, `value` itself.
    """

    value: Expression
    distribution: str | None
    arguments: tuple[Expression, ...]
    loop: Loop | None
    place: Place = field(repr=False)


Statement = Assign | Draw | JointDraw | Derivative | Score


@dataclass(frozen=True, eq=False)
class Model:
    """Locals live for one pass over one block. A rewritten model may also set states in `observation`."""

    states: tuple[Variable, ...]
    observed: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    parameters: Mapping[str, np.ndarray]
    initial: tuple[Statement, ...] = ()
    dynamics: tuple[Statement, ...] = ()
    transition: tuple[Statement, ...] = ()
    observation: tuple[Statement, ...] = ()
    noise_count: int = 0
    counters: tuple[Variable, ...] = ()
    angles: tuple[Variable, ...] = ()
    step: float | None = None
    solver_step: float | None = None
    structural: frozenset[str] = frozenset()  # parameters that fix a size or an index, and so cannot vary

    @cached_property
    def state_names(self) -> list[str]:
        return [name for variable in self.states for name in variable.elements]

    @cached_property
    def observed_names(self) -> list[str]:
        return [name for variable in self.observed for name in variable.elements]

    @cached_property
    def input_names(self) -> list[str]:
        return [name for variable in self.inputs for name in variable.elements]

    @cached_property
    def offsets(self) -> dict[Variable, int]:
        """Where each state, observed or input variable starts among those of its role."""
        found = {}
        for group in (self.states, self.observed, self.inputs):
            position = 0
            for variable in group:
                found[variable] = position
                position += variable.size
        return found

    def positions(self, variable: Variable) -> range:
        return range(self.offsets[variable], self.offsets[variable] + variable.size)

    def statements(self) -> Iterator[Statement]:
        for block in BLOCKS:
            yield from getattr(self, block)
