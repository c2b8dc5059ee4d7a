"""A whole job."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from tamis.spec.base import Count, Section, Whole
from tamis.spec.data import DataSpec
from tamis.spec.filter import FilterSpec, GlobalOptions
from tamis.spec.fit import FitSpec
from tamis.spec.model import ModelSpec
from tamis.spec.output import OutputSpec


class Spec(Section):
    """A model, its data and the filter to run on them."""

    name: Annotated[str, Field(max_length=200)] | None = None
    description: Annotated[str, Field(max_length=5000)] | None = None
    model: ModelSpec
    data: DataSpec = Field(default_factory=DataSpec)
    filter: Annotated[FilterSpec, Field(discriminator="method")] = Field(default_factory=GlobalOptions)
    output: OutputSpec = Field(default_factory=OutputSpec)
    fit: FitSpec | None = None
    seed: Whole | None = None
    """Omitted: drawn, and recorded in the result."""
    ranks: Count | None = None
    """MPI processes. Omitted: chosen from the size of the job and of the machine."""

    @field_validator("filter", mode="before")
    @classmethod
    def _global_by_default(cls, value: Any) -> Any:
        return {"method": "global", **value} if isinstance(value, dict) else value
