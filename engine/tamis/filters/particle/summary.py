"""Weighted means, variances and quantiles of a table's rows, with the same bits on any number of ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tamis.filters.particle.cloud import FILTER, PADDED, SLOT, Cloud, Layout
from tamis.filters.particle.quantiles import Quantiles, find_quantiles, new_quantiles
from tamis.kernels.calls import SUMMARISE, Record, at, call, lap
from tamis.kernels.passes import COSINE_MOMENTS, MOMENTS, SINE_MOMENTS
from tamis.parallel.collectives import share_islands


@dataclass(frozen=True)
class Summary(Record):
    block_of: np.ndarray  # [filters, rows]
    angles: np.ndarray  # the rows that are angles
    # [islands, rows + 2 angles + 2 blocks, 2]: mean and variance, of each angle's sine and cosine too; then the totals
    parts: np.ndarray
    moments: np.ndarray  # [2, rows + 2 angles]
    quantiles: Quantiles


def new_summary(
    layout: Layout, block_of: np.ndarray, angles: Sequence[int], levels: np.ndarray, quantile_rows: Sequence[int]
) -> Summary:
    block_of, width = np.ascontiguousarray(block_of, np.int64), block_of.shape[1] + 2 * len(angles)
    parts, moments = np.zeros((len(layout.islands), width + 2 * (block_of.max() + 1), 2)), np.zeros((2, width))
    quantiles = new_quantiles(layout, block_of, moments, levels, quantile_rows, angles)
    return Summary(block_of, np.array(angles, np.int64), parts, moments, quantiles)


def island_moments(layout: Layout, cloud: Cloud, summary: Summary, table: int, island: int) -> None:
    """`table` is the address of a table laid out as the cloud's."""
    rows, stride, width = summary.block_of.shape[1], cloud.weights.shape[1], summary.parts.shape[1]
    slot, count = layout.islands[island, SLOT], layout.islands[island, PADDED]
    values, weights = table + 8 * slot, at(cloud.weights, slot)
    blocks = at(summary.block_of, layout.islands[island, FILTER] * rows)
    totals, out = at(cloud.totals, island * cloud.totals.shape[1] * 4), at(summary.parts, island * width * 2)
    call(layout.passes[MOMENTS], (values, weights, blocks, totals, rows, stride, count, out))
    for k in range(2 * len(summary.angles)):
        row, which = summary.angles[k // 2], COSINE_MOMENTS if k % 2 else SINE_MOMENTS
        arguments = (
            values + 8 * row * stride,
            weights,
            blocks + 8 * row,
            totals,
            1,
            stride,
            count,
            out + 16 * (rows + k),
        )
        call(layout.passes[which], arguments)


def share_sums(layout: Layout, cloud: Cloud, summary: Summary) -> None:
    """Gives every rank each island's totals and moments, in one message."""
    width, totals = summary.moments.shape[1], cloud.totals
    if layout.peers.shares.shape[1] > 1:
        for island in range(layout.first, layout.last):
            for k in range(4 * totals.shape[1]):
                summary.parts[island, width + k // 2, k % 2] = totals[island, k // 4, k % 4]
        share_islands(layout.peers, at(summary.parts, 0), 2 * summary.parts.shape[1])
        for island in range(len(totals)):
            for k in range(4 * totals.shape[1]):
                totals[island, k // 4, k % 4] = summary.parts[island, width + k // 2, k % 2]


def finish_summary(layout: Layout, cloud: Cloud, summary: Summary, table: int) -> None:
    """Joins the islands' moments in their fixed order, then finds the quantiles."""
    islands, width = summary.parts.shape[0], summary.moments.shape[1]
    rows = summary.block_of.shape[1]
    parts, moments = summary.parts, summary.moments
    for column in range(width):
        row = column if column < rows else summary.angles[(column - rows) // 2]
        # One running update (West, 1979), which keeps a tiny spread about a huge mean.
        total, mean, squares = 0.0, 0.0, 0.0
        for island in range(islands):
            share = cloud.shares[island, summary.block_of[layout.islands[island, FILTER], row]]
            if share > 0:
                gap, part = parts[island, column, 0] - mean, share / (total + share)
                mean += part * gap
                squares += share * parts[island, column, 1] + (total * part * gap) * gap
                total += share
        moments[0, column], moments[1, column] = mean, squares / total
    for k in range(len(summary.angles)):
        # The two variances add up to 1 - R^2, with R the length of the mean direction.
        row, sine, cosine = summary.angles[k], rows + 2 * k, rows + 2 * k + 1
        moments[0, row] = math.atan2(moments[0, sine], moments[0, cosine])
        moments[1, row] = -math.log1p(-min(moments[1, sine] + moments[1, cosine], 1 - 1e-16))
    if len(summary.quantiles.levels):
        find_quantiles(layout, cloud, summary.quantiles, table, smallest_ess(cloud.ess))
    lap(layout.watch, SUMMARISE)


def smallest_ess(ess: np.ndarray) -> float:
    """The effective sample size of each filter's poorest block, summed over the filters."""
    total = 0.0
    for number in range(ess.shape[0]):
        least = np.inf
        for block in range(ess.shape[1]):
            least = min(least, ess[number, block])
        total += least
    return total
