"""Regularisation: copies made by resampling are spread out, so that a model with little noise keeps its variety."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from tamis.angles import wrapped
from tamis.filters.particle.cloud import FILTER, RESAMPLINGS, local_islands
from tamis.filters.particle.resampling import KEPT
from tamis.filters.particle.schemes import JITTER, generator
from tamis.kernels.frame import covariance_factor

if TYPE_CHECKING:
    from tamis.filters.particle.filter import ParticleFilter

Spreads = dict[tuple[int, int], np.ndarray]


class Jitter:
    """The noise has covariance (amount N^(-1 / (d + 4)))^2 times the weighted covariance before resampling.

    States that hold whole numbers in every particle, such as counts, are left as they are.
    """

    def __init__(self, method: ParticleFilter, amount: float) -> None:
        self.method, self.amount = method, amount
        chosen = np.array(method.design.jittered or range(method.summarised))
        blocks = method.layout.block_of[:, chosen]
        self.rows = {(f, b): chosen[blocks[f] == b] for f, b in np.ndindex(method.cloud.ess.shape) if b in blocks[f]}

    def measure(self) -> Spreads:
        """For each filter and block, a factor of the noise's covariance."""
        method, layout = self.method, self.method.layout
        filters, centre = len(layout.block_of), method.summarise(method.plain_summary).moments[0, 0]
        spreads = {}
        for (number, block), rows in self.rows.items():
            size, is_angle = len(rows), np.isin(rows, method.angles)
            parts = np.zeros((len(layout.islands), size + 2, size))
            for island, columns in local_islands(layout):
                if layout.islands[island, FILTER] == number:
                    values = method.table[rows, columns]
                    gaps = values - centre[rows, None]
                    gaps[is_angle] = wrapped(gaps[is_angle])
                    weighted = gaps * method.normalised_weights(island, columns, [block] * filters)
                    parts[island, :size], parts[island, size] = weighted @ gaps.T, weighted.sum(1)
                    parts[island, size + 1] = (values != np.floor(values)).any(1)
            method.world.fill_shares(parts)
            total = parts.sum(0)
            is_real = total[size + 1] > 0
            covariance = (total[:size] - np.outer(total[size], total[size])) * np.outer(is_real, is_real)
            # Few effective particles understate the spread, just when jitter is needed most.
            covariance /= max(1 - 1 / method.cloud.ess[number, block], 0.01)
            bandwidth = self.amount * (method.options.particles / filters) ** (-1 / (is_real.sum() + 4))
            if np.isfinite(covariance).all():
                spreads[number, block] = bandwidth * covariance_factor(covariance)
        return spreads

    def apply(self, spreads: Spreads) -> None:
        method, blocks = self.method, len(self.method.cloud.weights)
        occasion = int(method.cloud.status[RESAMPLINGS])
        for island, columns in local_islands(method.layout):
            random = generator(method.seed, JITTER, occasion, island)
            for block in range(blocks):
                key = (int(method.layout.islands[island, FILTER]), block)
                if key in spreads and method.resampler.offspring[block, island] != KEPT:
                    values = method.table[self.rows[key], columns]
                    # Copies lie side by side.
                    is_same = (values[:, 1:] == values[:, :-1]).all(0)
                    is_copy = np.append(is_same, False) | np.append(False, is_same)
                    noise = random.standard_normal((spreads[key].shape[1], len(is_copy)), np.float32)
                    method.table[self.rows[key], columns] = values + spreads[key] @ (noise * is_copy)
