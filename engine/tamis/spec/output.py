"""The `output` section."""

from typing import Annotated

from pydantic import Field

from tamis.spec.base import Count, Number, Positive, Section
from tamis.spec.model import Names


class Forecast(Section):
    steps: Count | None = None
    """How many future rows."""
    interval: Positive | None = None
    """The time between them. Omitted: the data's usual interval."""
    times: list[Number | str] | None = None
    """Future times or dates, in place of `steps`."""
    inputs: dict[str, Number | list[Number]] = Field(default_factory=dict)
    """The value of each input: one for every future row, or one for all."""


class Marginals(Section):
    times: list[Number | str] | None = None
    """Times or dates; the nearest rows are kept. Omitted: `count` rows, evenly spread, ending at the last."""
    count: Annotated[Count, Field(le=1000)] = 10
    states: Names | None = None
    """Each gets a density, and each pair a joint density with its regions. Omitted: the first three."""
    bins: Annotated[Count, Field(ge=2, le=512)] = 64
    """Bins on each axis, for particle methods."""


class OutputSpec(Section):
    quantiles: Annotated[list[Annotated[Number, Field(gt=0, lt=1)]], Field(max_length=101)] = Field([0.05, 0.5, 0.95])
    """Levels to report; `[]` turns them off."""
    forecast: Forecast | None = None
    smooth: bool = False
    """Also estimate each row's state from the rows after it."""
    smooth_lag: Count | None = None
    """How many later rows a particle smoother looks at. Omitted: chosen, and reported."""
    predictions: bool = False
    """Predict each observation one step ahead, to check the model's calibration."""
    marginals: Marginals | None = None
    """Densities and smallest regions at chosen times."""
