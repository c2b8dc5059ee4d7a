"""Filters that resample among a few islands at a time (Nakano, Ariyoshi and Higuchi).

Islands carry their weights from one resampling to the next, which keeps the likelihood unbiased.
"""

from typing import Any

import numpy as np

from tamis.errors import SpecError
from tamis.filters.particle import ParticleFilter
from tamis.language.tree import Model
from tamis.spec.output import OutputSpec


class Hierarchical(ParticleFilter):
    """Each island resamples itself. When the islands' weights grow uneven, whole islands are resampled."""

    @classmethod
    def complete(cls, model: Model, options: Any, output: OutputSpec) -> Any:
        if "islands" not in options.model_fields_set:
            options = options.model_copy(update={"islands": min(options.islands, options.particles)})
        return super().complete(model, options, output)

    def groups(self) -> np.ndarray:
        return np.arange(self.torus.count).reshape(1, -1, 1)


class Alps(ParticleFilter):
    """Islands resample in 2x2 groups, which shift by one in both directions each time."""

    @classmethod
    def complete(cls, model: Model, options: Any, output: OutputSpec) -> Any:
        if "islands" not in options.model_fields_set and options.particles < np.prod(options.islands):
            options = options.model_copy(update={"islands": (2, 2)})
        if any(side % 2 for side in options.islands):
            message = f"filter.islands: both sides of the torus must be even, not {list(options.islands)}. Try [4, 4]."
            raise SpecError("bad_islands", message, key="filter.islands")
        return super().complete(model, options, output)

    def groups(self) -> np.ndarray:
        return self.torus.squares()
