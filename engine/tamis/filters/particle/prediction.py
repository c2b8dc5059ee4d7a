"""What a cloud says beyond its states' moments: the next observed values, and marginal densities."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from tamis.angles import wrapped
from tamis.errors import RunError
from tamis.filters.base import Estimate
from tamis.filters.marginals import sample_marginals
from tamis.filters.particle.cloud import NUMBER, local_islands
from tamis.filters.particle.schemes import TIES, generator
from tamis.filters.particle.summary import new_summary
from tamis.filters.rows import Row
from tamis.kernels.frame import aligned_zeros
from tamis.kernels.python_program import open_program
from tamis.language.analysis import observed_positions
from tamis.language.tree import Draw, Model

if TYPE_CHECKING:
    from tamis.filters.particle.filter import ParticleFilter


class Predictor:
    """Draws the observed values from each particle, and summarises them under the weights before the update."""

    def __init__(self, method: ParticleFilter) -> None:
        self.method, count = method, len(method.model.observed_names)
        self.program = open_program(method.design.observing or method.design.model, method.seed)
        self.program.address("observe")
        self.drawn = aligned_zeros((count, method.table.shape[1]))
        self.angles, blocks = _observed_angles(method.model), method.kernels.term_rows
        self.law = new_summary(method.layout, blocks, self.angles, method.levels, range(count))
        self.ranks = new_summary(method.layout, blocks, [], np.zeros(0), [])

    def predict(self, row: Row) -> Estimate:
        method, drawn = self.method, self.drawn
        for island, columns in local_islands(method.layout):
            first, count = int(method.layout.islands[island, NUMBER]), columns.stop - columns.start
            self.program.observe(method.table[:, columns.start :], count, row, drawn[:, columns.start :], first)
        if fault := next(filter(None, method.world.collect(self.program.fault)), None):
            raise RunError("python_model_failed", f"At time {method.when(row)}, {fault}")
        drawn[:, ~np.isfinite(drawn).all(0) & (method.cloud.log_weights == -np.inf).all(0)] = 0
        law = method.summarise(self.law, drawn)
        mean, variance = law.moments[0]
        # Ties are broken at random, so that counts too give uniform values under a right model.
        values, tie = row.values.copy(), generator(method.seed, TIES, row.number).random((len(drawn), 1))
        for each in self.angles:
            drawn[each], values[each] = (wrapped(x - mean[each]) for x in (drawn[each], values[each]))
        drawn[:] = (drawn < values[:, None]) + tie * (drawn == values[:, None])
        pit = np.where(np.isnan(values + mean), np.nan, method.summarise(self.ranks, drawn).moments[0, 0])
        return Estimate(mean, np.sqrt(variance), law.quantiles[0], pit=pit)


def _observed_angles(model: Model) -> list[int]:
    draws = [each for each in model.observation if isinstance(each, Draw) and each.distribution == "wrapped_normal"]
    return [position for draw in draws for position in observed_positions(model, draw).tolist()]


def particle_marginals(method: ParticleFilter, states: list[int], bins: int) -> dict[str, Any]:
    """States that do not share a block have no joint weights, so such a pair gets no joint density."""
    layout, names = method.layout, method.model.state_names
    together: dict[tuple[int, ...], list[int]] = {}
    for state in states:
        together.setdefault(tuple(layout.block_of[:, method.quantile_rows[state]].tolist()), []).append(state)
    found: dict[str, Any] = {"densities": [], "pairs": []}
    for blocks, group in together.items():
        rows = [method.quantile_rows[state] for state in group]
        chunks = (
            (method.table[rows, columns], method.normalised_weights(island, columns, blocks) / len(blocks))
            for island, columns in local_islands(layout)
        )
        angles = [k for k, row in enumerate(rows) if row in method.angles]
        part = sample_marginals(method.world, [names[state] for state in group], range(len(rows)), bins, chunks, angles)
        found = {key: found[key] + part[key] for key in found}
    return found
