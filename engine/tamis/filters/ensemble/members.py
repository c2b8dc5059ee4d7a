"""The ensemble's table. Ranks share its forecast, in chunks that do not depend on how many ranks there are."""

from collections.abc import Callable
from math import ceil

import numpy as np

from tamis.angles import wrapped
from tamis.filters.base import Estimate
from tamis.filters.rows import Row
from tamis.kernels.frame import aligned_zeros, padded, table_stride
from tamis.parallel.world import World

_CHUNK_NUMBERS = 4096  # fewer would not repay a call


class Members:
    """`table` has the states in its first `size` rows, and room for what the observation block sets."""

    def __init__(self, count: int, size: int, rows: int, lanes: int, world: World) -> None:
        self.count, self.size, self.world = count, size, world
        self.chunk = min(padded(ceil(_CHUNK_NUMBERS / size), lanes), padded(count, lanes))
        self.chunks = ceil(count / self.chunk)
        self.table = aligned_zeros((rows, table_stride(self.chunks * self.chunk)))
        self.all_rows = self.table[:, :count]
        self.states = self.all_rows[:size]

    def run(self, kernel: Callable[[np.ndarray, int, Row, int], None], row: Row) -> None:
        # The padding steers a vector's rejection loops, so it must be the same after a resume.
        self.table[: self.size, self.count : self.chunks * self.chunk] = self.states[:, -1:]
        for chunk in self.world.share(self.chunks):
            first = chunk * self.chunk
            kernel(self.table[: self.size, first:], min(self.chunk, self.count - first), row, first)

    def gather(self) -> None:
        if self.world.size > 1:
            by_chunk = self.table[: self.size, : self.chunks * self.chunk].reshape(self.size, self.chunks, self.chunk)
            parcels, mine = np.empty((self.chunks, self.size, self.chunk)), self.world.share(self.chunks)
            parcels[mine.start : mine.stop] = by_chunk[:, mine.start : mine.stop].transpose(1, 0, 2)
            self.world.fill_shares(parcels)
            by_chunk[:] = parcels.transpose(1, 0, 2)

    def redraw(self, failed: np.ndarray, rows: int, generator: np.random.Generator) -> None:
        """Replace the failed members' first `rows` by draws from the normal law that the others suggest."""
        sound = self.all_rows[:rows, ~failed]
        mean = sound.mean(axis=1, keepdims=True)
        mixture = generator.standard_normal((sound.shape[1], failed.sum())) / np.sqrt(sound.shape[1] - 1)
        self.all_rows[:rows, failed] = mean + (sound - mean) @ mixture
        self.all_rows[rows:, failed] = self.all_rows[rows:, ~failed].mean(axis=1, keepdims=True)


def centred(values: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's mean and anomalies. Angles are first brought within half a turn of their circular mean."""
    anomalies = values - values[:, :1]  # which keeps the digits of a tiny spread about a huge mean
    if len(angles):
        turns = anomalies[angles]
        centre = np.arctan2(np.sin(turns).sum(axis=1), np.cos(turns).sum(axis=1))[:, None]
        anomalies[angles] = centre + wrapped(turns - centre)
    offset = anomalies @ np.full(values.shape[1], 1 / values.shape[1])
    anomalies -= offset[:, None]
    return values[:, 0] + offset, anomalies


def variances(anomalies: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", anomalies, anomalies) / (anomalies.shape[1] - 1)


class Summary:
    """Means, sds and quantiles of an ensemble. Member k of n, in order, stands at the level (k + 1/2) / n."""

    def __init__(self, count: int, levels: np.ndarray, angles: np.ndarray) -> None:
        self.angles = angles
        ranks = np.clip(levels * count - 0.5, 0, count - 1)
        self.below = np.minimum(ranks.astype(int), count - 2)
        self.above_share = (ranks - self.below)[:, None]

    def __call__(self, mean: np.ndarray, anomalies: np.ndarray) -> Estimate:
        sd, quantiles = np.sqrt(variances(anomalies)), np.empty((0, len(mean)))
        if len(self.below):
            ordered = np.sort(anomalies, axis=1).T
            low = ordered[self.below]
            quantiles = low + self.above_share * (ordered[self.below + 1] - low) + mean
        if len(angles := self.angles):
            east, north = np.cos(anomalies[angles]).mean(axis=1), np.sin(anomalies[angles]).mean(axis=1)
            centre, mean = mean[angles] + np.arctan2(north, east), mean.copy()
            mean[angles] = wrapped(centre)
            quantiles[:, angles] += mean[angles] - centre
            circular = np.sqrt(-2 * np.log(np.clip(np.hypot(east, north), 1e-300, 1)))
            sd[angles] = np.where(sd[angles] < 1e-4, sd[angles], circular * np.sqrt(1 + 1 / (anomalies.shape[1] - 1)))
        return Estimate(mean, sd, quantiles)
