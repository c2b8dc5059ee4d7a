"""Weighted means, variances and quantiles of a table's rows, with the same bits on any number of ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tamis.filters.particle.cloud import FILTER, PADDED, SIZE, SLOT, SUM, Cloud, Layout
from tamis.kernels.calls import SUMMARISE, Record, at, call, lap
from tamis.kernels.passes import COSINE_MOMENTS, EXTREMES, HISTOGRAM, MOMENTS, SINE_MOMENTS, TOTAL_WEIGHT
from tamis.parallel.collectives import reduce_exactly, share_islands

_ROWS_PER_REDUCTION = 64
_MOST_ZOOMS = 250
_STRIDE = 16  # bins that a search skips at once
# Relative widths: below the first a range has no spread at all, and below the second its bins would be round-off.
_ROUND_OFF, _FINEST_ZOOM = 4e-15, 1e-12


@dataclass(frozen=True)
class Summary(Record):
    block_of: np.ndarray  # [filters, rows]
    angles: np.ndarray  # the rows that are angles
    levels: np.ndarray
    wanted: np.ndarray  # [quantile rows, 2]: the row, and its place among the angles or -1
    # [islands, rows + 2 angles + 2 blocks, 2]: mean and variance, of each angle's sine and cosine too; then the totals
    parts: np.ndarray
    moments: np.ndarray  # [2, rows + 2 angles]
    quantiles: np.ndarray  # [levels, quantile rows]
    counts: np.ndarray  # int64 [histograms + 1, bins + 2]; the last is for zooming in
    ends: np.ndarray


def new_summary(
    layout: Layout, block_of: np.ndarray, angles: Sequence[int], levels: np.ndarray, quantile_rows: Sequence[int]
) -> Summary:
    width, place = block_of.shape[1] + 2 * len(angles), {row: k for k, row in enumerate(angles)}
    # Bins stay well below the Monte Carlo error, and few enough that scanning them costs little.
    bins = 256 if layout.islands[:, SIZE].sum() < 16_384 else 1024
    return Summary(
        np.ascontiguousarray(block_of, np.int64),
        np.array(angles, np.int64),
        np.array(levels, float),
        np.array([(row, place.get(row, -1)) for row in quantile_rows], np.int64).reshape(-1, 2),
        np.zeros((len(layout.islands), width + 2 * (layout.block_of.max() + 1), 2)),
        np.zeros((2, width)),
        np.zeros((len(levels), len(quantile_rows))),
        np.zeros((min(len(quantile_rows), _ROWS_PER_REDUCTION) + 1, bins + 2), np.int64),
        np.zeros(2),
    )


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
    if len(summary.levels):
        _quantiles(layout, cloud, summary, table)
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


def _scan(
    layout: Layout, cloud: Cloud, summary: Summary, table: int, k: int, low: float, high: float, out: int, chosen: int
) -> None:
    """Adds quantile row `k` of this rank's islands to the histogram at `out`, or to the extremes of bin `chosen`."""
    row, circular = summary.wanted[k, 0], summary.wanted[k, 1] >= 0
    stride, bins = cloud.weights.shape[1], float(summary.counts.shape[1] - 2)
    address = layout.passes[(HISTOGRAM if chosen < 0 else EXTREMES) + circular]
    for island in range(layout.first, layout.last):
        block, slot = summary.block_of[layout.islands[island, FILTER], row], layout.islands[island, SLOT]
        if cloud.shares[island, block] > 0:
            scale = (
                cloud.shares[island, block] / cloud.totals[island, block, SUM] * TOTAL_WEIGHT / len(summary.block_of)
            )
            values, weights = table + 8 * (row * stride + slot), at(cloud.weights, block * stride + slot)
            extra, count = scale if chosen < 0 else float(chosen), layout.islands[island, PADDED]
            call(address, (values, weights, count, out, extra, low, bins / (high - low), bins, summary.moments[0, row]))


def _reach(summary: Summary, k: int) -> tuple[float, float]:
    """A range that holds every wanted quantile, whatever the law (Cantelli's inequality, or Markov's for angles)."""
    tail = 0.5
    for level in summary.levels:
        tail = min(tail, level, 1 - level)
    mean, variance = summary.moments[0, summary.wanted[k, 0]], summary.moments[1, summary.wanted[k, 0]]
    if summary.wanted[k, 1] >= 0:
        half = 1.01 * math.pi * min(math.sqrt(variance / (4 * tail)), 1.0)
    else:
        half = 1.01 * math.sqrt(variance * (1 - tail) / tail)
    return mean - half, mean + half


def _quantiles(layout: Layout, cloud: Cloud, summary: Summary, table: int) -> None:
    counts, handles = summary.counts, layout.peers.handles
    spare, width = counts.shape[0] - 1, counts.shape[1]
    for start in range(0, len(summary.wanted), spare):
        stop = min(start + spare, len(summary.wanted))
        for k in range(start, stop):
            for each in range(width):
                counts[k - start, each] = 0
            low, high = _reach(summary, k)
            if _is_divisible(low, high, _ROUND_OFF):
                _scan(layout, cloud, summary, table, k, low, high, at(counts, (k - start) * width), -1)
        reduce_exactly(handles, at(counts, 0), (stop - start) * width, False)
        for k in range(start, stop):
            for number in range(len(summary.levels)):
                summary.quantiles[number, k] = _quantile(
                    layout, cloud, summary, table, k, k - start, summary.levels[number]
                )


def _is_divisible(low: float, high: float, finest: float) -> bool:
    return 1e-300 + finest * abs(low) < high - low < np.inf


def _quantile(layout: Layout, cloud: Cloud, summary: Summary, table: int, k: int, line: int, level: float) -> float:
    """From histogram `line`. A bin that holds too much weight to interpolate in is zoomed into, down to one value."""
    counts, handles = summary.counts, layout.peers.handles
    spare, width = counts.shape[0] - 1, counts.shape[1]
    noise = 3 * math.sqrt(level * (1 - level) / smallest_ess(cloud.ess))  # of the level, from Monte Carlo error
    heaviest = max(min(0.03, 0.3 * min(level, 1 - level)), min(noise, 0.5))
    low, high = _reach(summary, k)
    if not _is_divisible(low, high, _ROUND_OFF):
        return summary.moments[0, summary.wanted[k, 0]] if high - low < np.inf else np.nan
    for _ in range(_MOST_ZOOMS):
        chosen, part, mass = _locate(counts, line, level)
        if mass <= heaviest or not _is_divisible(low, high, width * _FINEST_ZOOM):
            return low + (chosen - 1 + part) * (high - low) / (width - 2)
        summary.ends[0], summary.ends[1] = -np.inf, -np.inf
        _scan(layout, cloud, summary, table, k, low, high, at(summary.ends, 0), chosen)
        reduce_exactly(handles, at(summary.ends, 0), 2, True)
        least, greatest = -summary.ends[0], summary.ends[1]
        if not _is_divisible(least, greatest, _FINEST_ZOOM):
            return least
        low, high, line = least - (greatest - least) / width, greatest + (greatest - least) / width, spare
        for each in range(width):
            counts[spare, each] = 0
        _scan(layout, cloud, summary, table, k, low, high, at(counts, spare * width), -1)
        reduce_exactly(handles, at(counts, spare * width), width, False)
    return np.nan


def _locate(counts: np.ndarray, line: int, level: float) -> tuple[int, float, float]:
    """The bin in which the weight reaches `level`, how far into it, and its share of the weight."""
    total = 0
    for each in range(counts.shape[1]):
        total += counts[line, each]
    left, chosen = max(int(level * total), 1), 0
    while chosen + _STRIDE < counts.shape[1]:
        passed = 0
        for each in range(_STRIDE):
            passed += counts[line, chosen + each]
        if passed >= left:
            break
        left, chosen = left - passed, chosen + _STRIDE
    while chosen < counts.shape[1] - 1 and counts[line, chosen] < left:
        left -= counts[line, chosen]
        chosen += 1
    return chosen, left / counts[line, chosen], counts[line, chosen] / total
