"""The `fit` section."""

from typing import Annotated, Literal

from pydantic import Field

from tamis.spec.base import Count, Number, Section
from tamis.spec.model import Block


class FitSpec(Section):
    parameters: Annotated[dict[str, tuple[Number, Number]], Field(min_length=1, max_length=50)]
    """[low, high] for each parameter to estimate."""
    method: Literal["maximum_likelihood", "pmmh"] = "maximum_likelihood"
    """The best values, or their posterior by particle marginal Metropolis-Hastings."""
    priors: Block = ""
    """For `pmmh`: `parameter ~ distribution`, cut off at the bounds. Omitted: uniform between them."""
    starts: Annotated[Count, Field(le=1000)] = 4
    """Searches for the maximum: one from the model's values, the others from across the bounds."""
    chains: Annotated[Count, Field(le=1000)] = 4
    """Independent chains of `pmmh`."""
    iterations: Annotated[Count, Field(ge=10, le=1_000_000)] | None = None
    """Passes over the data in each search or chain. Omitted: 100, or 2,000 for `pmmh`."""
    particles: Count | None = None
    """Particles in each pass. Omitted: the filter's, but at most 2,000."""
