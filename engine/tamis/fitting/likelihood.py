"""The log-likelihood as a function of the parameters, computed by the job's own method on one rank."""

from dataclasses import replace
from typing import Any

import numpy as np

from tamis.errors import RunError
from tamis.filters.base import Method, Setup
from tamis.filters.loop import Journal
from tamis.filters.particle import ParticleFilter
from tamis.filters.registry import method_class
from tamis.filters.rows import Rows
from tamis.language.tree import Model
from tamis.parallel.world import World
from tamis.spec.output import OutputSpec


def with_parameters(model: Model, values: dict[str, Any]) -> Model:
    return replace(model, parameters={**model.parameters, **{name: np.array(each) for name, each in values.items()}})


def one_rank_setup(setup: Setup, particles: int | None) -> Setup:
    """Searches, not particles, are what a fit spreads over ranks."""
    kind = method_class(setup.options.method)
    options = kind.pilot_options(setup, particles) if particles and issubclass(kind, ParticleFilter) else setup.options
    return replace(setup, options=options, world=World(), output=OutputSpec(quantiles=[]))


def total_log_likelihood(method: Method, rows: Rows) -> float:
    record = Journal.blank(method, rows).estimates
    method.advance(rows, 0, len(rows), record, lambda done: None)
    assert record.log_likelihood is not None
    return float(record.log_likelihood.sum())


class Likelihood:
    def __init__(self, setup: Setup, rows: Rows, particles: int | None = None) -> None:
        self.setup, self.rows = one_rank_setup(setup, particles), rows
        self.kind = method_class(setup.options.method)
        self._reusable = self.kind(self.setup) if issubclass(self.kind, ParticleFilter) else None
        self.last_failure: RunError | None = None

    def __call__(self, values: dict[str, float], seed: int) -> float:
        """Minus infinity where the filter fails, as it may at values far from the right ones."""
        try:
            method: Method | None = self._reusable
            if isinstance(method, ParticleFilter):
                method.reset(seed, values)
            else:
                method = self.kind(replace(self.setup, model=with_parameters(self.setup.model, values), seed=seed))
            found = total_log_likelihood(method, self.rows)
        except RunError as failure:
            self.last_failure = failure
            return -np.inf
        return found if found < np.inf else -np.inf
