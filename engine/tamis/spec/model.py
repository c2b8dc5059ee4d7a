"""The `model` section."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from tamis.spec.base import Count, Number, Positive, Section

_MOST_PARAMETERS = 10_000


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _few(value: Any) -> Any:
    """Checked first, since pydantic would go through them all before it counted them."""
    if isinstance(value, dict) and len(value) > _MOST_PARAMETERS:
        raise ValueError(f"there are more than {_MOST_PARAMETERS:,} parameters; group them into lists")
    return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _joined(value: Any) -> Any:
    is_lines = isinstance(value, list) and all(isinstance(line, str) for line in value)
    return "\n".join(value) if is_lines else value


class Formula(Section):
    formula: str
    """An expression in earlier parameters and, for a list or a table, the indices `i` and `j`."""
    shape: Annotated[list[Count | str], Field(max_length=2)] = Field(default_factory=list)
    """The length of a list, or the rows and columns of a table."""


Numbers = Annotated[list[Number], Field(fail_fast=True)]
ParameterValue = Annotated[
    Number | Numbers | Annotated[list[Numbers], Field(fail_fast=True)] | Formula, BeforeValidator(_plain)
]
Parameters = Annotated[dict[str, ParameterValue], BeforeValidator(_few)]
Names = Annotated[list[str], Field(fail_fast=True), BeforeValidator(_listed)]
Block = Annotated[str, BeforeValidator(_joined)]


class ModelSpec(Section):
    states: Names = Field(default_factory=list)
    """Hidden variables. `x[40]` declares an array."""
    observed: Names = Field(default_factory=list)
    """Measured columns of the data."""
    inputs: Names = Field(default_factory=list)
    """Known columns of the data, such as a control."""
    parameters: Parameters = Field(default_factory=dict)
    """Numbers, lists, lists of lists, or formulas."""
    start: Number | str | None = None
    """The time or date of the initial state. Omitted: the first row's."""
    initial: Block = ""
    """Statements that set every state."""
    dynamics: Block = ""
    """Differential equations, such as `dx/dt = -x + noise()`."""
    transition: Block = ""
    """Statements run once per step, after `dynamics`."""
    observation: Block = ""
    """`column ~ distribution` for every observed column."""
    step: Positive | None = None
    """The longest step. Omitted: one step from each row to the next."""
    solver_step: Positive | None = None
    """The longest step of the solver of `dynamics`."""
    counters: Names = Field(default_factory=list)
    """States set to zero at the start of each interval between rows."""
    angles: Names = Field(default_factory=list)
    """States, in radians, whose mean and spread are circular."""
    python: str | None = None
    """`module:Class` in place of the equations."""
