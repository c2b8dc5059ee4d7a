"""The `data` section."""

from typing import Any, Literal

from pydantic import Field

from tamis.spec.base import Count, Positive, Section, Whole
from tamis.spec.model import ParameterValue

Column = int | str


class Simulation(Section):
    steps: Count
    """How many rows to simulate."""
    interval: Positive = 1.0
    """The time between rows."""
    seed: Whole | None = None
    """Omitted: the run's seed."""
    parameters: dict[str, ParameterValue] = Field(default_factory=dict)
    """Values that replace the model's for the truth alone."""


class DataSpec(Section):
    file: str | None = None
    dataset: str | None = None
    inline: dict[str, list[Any]] | None = None
    simulate: Simulation | None = None
    time: Column | None = None
    time_unit: Literal["second", "minute", "hour", "day", "week", "year"] | None = None
    date_format: str | None = None
    columns: dict[str, Column] = Field(default_factory=dict)
    where: dict[Column, Any] = Field(default_factory=dict)
    missing: list[float | str] = Field(default_factory=list)
    truth: dict[str, Column] = Field(default_factory=dict)
