"""The choices of offspring that are too rare to compile: multinomial, residual, and whole islands."""

import numpy as np

from tamis.filters.particle.cloud import OFFSET, RESAMPLINGS, SIZE, SUM, Cloud, Layout, local_islands
from tamis.filters.particle.resampling import KEPT, Resampler
from tamis.parallel.world import World

GROUPS, ISLANDS, META, JITTER, MODEL, TIES = range(6)


def generator(seed: int, purpose: int, occasion: int, place: int = 0) -> np.random.Generator:
    """Counter-based, so that the numbers depend on these arguments and on nothing else."""
    return np.random.Generator(np.random.Philox(key=[seed, purpose], counter=[0, 0, occasion, place]))


def draw_offspring(
    layout: Layout, cloud: Cloud, resampler: Resampler, before: np.ndarray, seed: int, residual: bool, world: World
) -> None:
    """Replaces the offspring that `choose_offspring` found. `before` holds the islands' offsets before that call.

    The draw is made in two stages, over islands and then within each, which has the law of a single one.
    """
    occasion, (islands, blocks) = int(cloud.status[RESAMPLINGS]), cloud.shares.shape
    is_resampled = (resampler.offspring != KEPT).T
    with np.errstate(invalid="ignore", over="ignore"):
        scales = np.where(is_resampled & (cloud.totals[:, :, SUM] > 0), np.exp(before - cloud.totals[:, :, OFFSET]), 0)

    def expected(island: int, block: int, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """The copies that each particle is sure of, and its chance in the draw for the rest."""
        copies = cloud.weights[block, columns] * scales[island, block]
        # Equal weights come to 1 less round-off, which must still count as one copy.
        sure = np.floor(copies * (1 + 1e-12)) if residual else np.zeros(len(copies))
        return sure, np.maximum(copies - sure, 0)

    pairs = [(island, block, columns) for island, columns in local_islands(layout) for block in range(blocks)]
    pairs = [pair for pair in pairs if is_resampled[pair[:2]]]
    sums, extra = np.zeros((islands, blocks, 2)), np.zeros((islands, blocks), np.int64)
    for island, block, columns in pairs:
        sums[island, block] = [part.sum() for part in expected(island, block, columns)]
    world.fill_shares(sums)
    random = generator(seed, GROUPS, occasion)
    for members in resampler.groups[occasion % len(resampler.groups)]:
        for block in np.flatnonzero(is_resampled[members[0]]).tolist():
            left = int(layout.islands[members, SIZE].sum() - sums[members, block, 0].sum())
            extra[members, block] = np.diff(multinomial_ends(sums[members, block, 1], left, random), prepend=0)
            resampler.offspring[block, members] = sums[members, block, 0] + extra[members, block]
    for island, block, columns in pairs:
        sure, chances = expected(island, block, columns)
        random = generator(seed, ISLANDS, occasion, island * blocks + block)
        resampler.ends[block, columns] = np.cumsum(sure) + multinomial_ends(chances, extra[island, block], random)


def multinomial_ends(chances: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """The running total of `count` multinomial draws. No draw falls on a chance of zero."""
    if not count:
        return np.zeros(len(chances), np.int64)
    if count > 2 * len(chances):
        drawn, possible = np.zeros(len(chances), np.int64), chances > 0
        drawn[possible] = random.multinomial(count, chances[possible] / chances.sum())
        return np.cumsum(drawn)
    reached, spacings = np.cumsum(chances), np.cumsum(random.standard_exponential(count + 1))
    ends = np.searchsorted(spacings[:-1] * (reached[-1] / spacings[-1]), reached)
    return np.where(reached == reached[-1], count, ends)


def resample_islands(layout: Layout, cloud: Cloud, resampler: Resampler, seed: int) -> int:
    """Once each island has its own offspring: survivors stay, and copies of them replace the other islands.

    Fills in the transfers, and returns their number.
    """
    sizes, random = layout.islands[:, SIZE], generator(seed, META, int(cloud.status[RESAMPLINGS]))
    reached = np.cumsum(cloud.shares[:, 0])
    ends = np.minimum(np.floor(reached / reached[-1] * len(sizes) + random.random()), len(sizes)).astype(int)
    copies = np.diff(ends, prepend=0)
    parents = np.arange(len(sizes))
    parents[copies == 0] = np.repeat(parents, np.maximum(copies - 1, 0))
    transfers = []
    for target, source in enumerate(parents.tolist()):
        size, room = int(sizes[source]), int(sizes[target])
        # Sizes can differ by one. Dropping or doubling a particle chosen at random keeps the copy unbiased.
        odd = int(random.integers(size)) if size != room else size
        parts = [(0, 0, size), (odd, size, room - size)] if room >= size else [(0, 0, odd), (odd + 1, odd, room - odd)]
        transfers += [(0, source, target, *part) for part in parts if part[2]]
    resampler.transfers[: len(transfers)] = transfers
    resampler.offspring[0] = sizes * copies
    for island, columns in local_islands(layout):
        if not copies[island]:
            resampler.ends[0, columns] = 0
    cloud.totals[:, 0, OFFSET] = -np.log(len(sizes) * sizes)
    return len(transfers)
