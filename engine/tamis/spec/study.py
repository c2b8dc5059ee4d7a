"""A study: one spec, the ways to change it, and how often to repeat each."""

from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Field, field_validator

from tamis.spec.base import Count, Section


def _as_preset(value: Any) -> Any:
    return {"preset": value} if isinstance(value, str) else value


class Variant(Section):
    """A name, and any keys of a spec: whole sections such as `filter`, or dotted ones such as `filter.particles`."""

    model_config = ConfigDict(extra="allow")

    name: Annotated[str, Field(min_length=1, max_length=100)]

    @property
    def changes(self) -> dict[str, Any]:
        return self.model_extra or {}


class StudySpec(Section):
    """Every variant is run at every combination of the values in `vary`."""

    name: Annotated[str, Field(max_length=200)] | None = None
    description: Annotated[str, Field(max_length=5000)] | None = None
    spec: Annotated[dict[str, Any], BeforeValidator(_as_preset)]
    """The spec that the variants change, or a preset's name."""
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    """`{dotted key: [values]}`."""
    variants: list[Variant] = Field(default_factory=list)
    """Named sets of changes."""
    replicates: Count = 1
    """How many seeds each row is run with."""

    @field_validator("variants")
    @classmethod
    def _distinct_names(cls, variants: list[Variant]) -> list[Variant]:
        seen = set()
        for variant in variants:
            if variant.name in seen:
                raise ValueError(f"two variants are called {variant.name!r}")
            seen.add(variant.name)
        return variants
