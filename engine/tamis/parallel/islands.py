"""Logical islands: how particles are divided among them, where they lie on a torus, and which resample together."""

from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np


def default_island_count(particles: int, states: int) -> int:
    """A power of two that depends on the job alone, never on the machine, so that the answer does not either.

    Islands are small enough to stay in cache and to spread over ranks, yet large enough to hide their overhead.
    """
    wanted = min(particles // max(256, 2048 // states), max(64, particles // 8192), 4096)
    return 1 << max(wanted.bit_length() - 1, 0)


@dataclass(frozen=True)
class Torus:
    rows: int
    columns: int

    @classmethod
    def of(cls, islands: int | tuple[int, int]) -> "Torus":
        """A bare count is laid out as squarely as it divides."""
        if not isinstance(islands, int):
            return cls(*islands)
        rows = next(each for each in range(isqrt(islands), 0, -1) if islands % each == 0)
        return cls(rows, islands // rows)

    @cached_property
    def count(self) -> int:
        return self.rows * self.columns

    def bounds(self, particles: int) -> np.ndarray:
        """The number of each island's first particle, then the total. Sizes differ by one at most."""
        return np.arange(self.count + 1, dtype=np.int64) * particles // self.count

    def squares(self) -> np.ndarray:
        """[2, groups, 4]: the 2x2 groups of ALPS, and those shifted by one in both directions."""
        grid, found = np.arange(self.count).reshape(self.rows, self.columns), []
        for shift in (0, -1):
            tiles = np.roll(grid, (shift, shift), (0, 1)).reshape(self.rows // 2, 2, self.columns // 2, 2)
            found.append(np.sort(tiles.transpose(0, 2, 1, 3).reshape(-1, 4)))
        return np.array(found)
