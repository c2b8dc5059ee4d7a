"""Weighted quantiles of a table's rows, from histograms of whole numbers, whose sums are the same on any ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tamis.filters.particle.cloud import FILTER, PADDED, SIZE, SUM, Cloud, Layout
from tamis.filters.particle.shortlist import Shortlist, is_read, new_shortlist, weighted_values
from tamis.kernels.calls import Record, at, call
from tamis.kernels.frame import aligned_zeros
from tamis.kernels.passes import ACCUMULATE, EXTREMES, HISTOGRAM, OUTER_BINS, TOTAL_WEIGHT
from tamis.parallel.collectives import reduce_exactly

_ROWS_PER_REDUCTION = 64
_MOST_ZOOMS = 250
# Relative widths: below the first a range has no spread at all, and below the second its bins would be round-off.
_ROUND_OFF, _FINEST_ZOOM = 4e-15, 1e-12


@dataclass(frozen=True)
class Quantiles(Record):
    levels: np.ndarray
    rows: np.ndarray  # of the table
    is_angle: np.ndarray
    block_of: np.ndarray  # [filters, rows]
    moments: np.ndarray  # [2, rows]: the means and the variances
    found: np.ndarray  # [levels, quantile rows]
    heaviest: np.ndarray  # [levels]: the share of the weight that a bin may hold and still be interpolated in
    counts: np.ndarray  # int64 [histograms + 1, bins with the outer ones], as running sums; the last is for zooming in
    ranges: np.ndarray  # [histograms, 2]
    stray: int  # more than the bins' own numbers, which ride in the weights' low bits, can add to a histogram
    ends: np.ndarray
    scales: np.ndarray  # [islands, blocks]: what makes a weight a whole number in a histogram
    shortlist: Shortlist


def new_quantiles(
    layout: Layout,
    block_of: np.ndarray,
    moments: np.ndarray,
    levels: np.ndarray,
    rows: Sequence[int],
    angles: Sequence[int],
) -> Quantiles:
    # Bins stay well below the Monte Carlo error, and few enough that scanning them costs little.
    width = 256 if layout.islands[:, SIZE].sum() < 16_384 else 1024
    # One rank has nobody to add histograms with, and reads each while it is in cache.
    histograms = min(len(rows), _ROWS_PER_REDUCTION if layout.peers.shares.shape[1] > 1 else 1)
    wanted, levels = np.array(rows, np.int64), np.array(levels, float)
    tail = np.minimum(levels, 1 - levels).min(initial=0.5)
    return Quantiles(
        levels,
        wanted,
        np.isin(wanted, angles).astype(np.int64),
        block_of,
        moments,
        np.zeros((len(levels), len(rows))),
        np.zeros(len(levels)),
        aligned_zeros((histograms + 1, width), np.int64),
        np.zeros((histograms, 2)),
        int(layout.islands[:, PADDED].sum()) * width,
        np.zeros(3),
        np.zeros((len(layout.islands), block_of.max() + 1)),
        new_shortlist(layout, block_of, wanted if len(levels) else wanted[:0], tail),
    )


def find_quantiles(layout: Layout, cloud: Cloud, quantiles: Quantiles, table: int, ess: float) -> None:
    """`table` is the address of a table laid out as the cloud's, whose moments are known."""
    counts, levels, tail = quantiles.counts, quantiles.levels, 0.5
    for number in range(len(levels)):
        nearer = min(levels[number], 1 - levels[number])
        noise = 3 * math.sqrt(nearer * (1 - nearer) / ess)  # of the level, from Monte Carlo error
        # Less than the tail itself, so that no quantile lies beyond every particle.
        quantiles.heaviest[number] = max(min(0.03, 0.3 * nearer), min(noise, 0.9 * nearer))
        tail = min(tail, nearer)
    for island in range(layout.first, layout.last):
        for block in range(quantiles.scales.shape[1]):
            share = cloud.shares[island, block] / len(quantiles.block_of)
            scale = TOTAL_WEIGHT * share / cloud.totals[island, block, SUM]
            quantiles.scales[island, block] = scale if is_read(cloud, quantiles.shortlist, island, block) else 0.0
    spare, width = counts.shape[0] - 1, counts.shape[1]
    for start in range(0, len(quantiles.rows), spare):
        stop = min(start + spare, len(quantiles.rows))
        for k in range(start, stop):
            low, high = _reach(quantiles, k, tail)
            quantiles.ranges[k - start, 0], quantiles.ranges[k - start, 1] = low, high
            if _is_divisible(low, high, _ROUND_OFF):
                _fill(layout, cloud, quantiles, table, k, low, high, k - start)
        reduce_exactly(layout.peers.handles, at(counts, 0), (stop - start) * width, False)
        for k in range(start, stop):
            for number in range(len(levels)):
                quantiles.found[number, k] = _quantile(layout, cloud, quantiles, table, k, k - start, number)


def _scan(
    layout: Layout, cloud: Cloud, quantiles: Quantiles, table: int, k: int, low: float, high: float, kind: int, out: int
) -> None:
    """A HISTOGRAM or EXTREMES pass over quantile row `k` of this rank's islands."""
    row, address = quantiles.rows[k], layout.passes[kind + quantiles.is_angle[k]]
    bins = float(quantiles.counts.shape[1] - 2 * OUTER_BINS)
    per_unit, centre = bins / (high - low), quantiles.moments[0, row]
    for island in range(layout.first, layout.last):
        block = quantiles.block_of[layout.islands[island, FILTER], row]
        if quantiles.scales[island, block] > 0:
            values, weights, count = weighted_values(layout, cloud, quantiles.shortlist, table, island, k, block)
            call(address, (values, weights, count, out, quantiles.scales[island, block], low, per_unit, bins, centre))


def _fill(
    layout: Layout, cloud: Cloud, quantiles: Quantiles, table: int, k: int, low: float, high: float, line: int
) -> None:
    counts = quantiles.counts[line]
    for each in range(len(counts)):
        counts[each] = 0
    _scan(layout, cloud, quantiles, table, k, low, high, HISTOGRAM, at(counts, 0))
    call(layout.passes[ACCUMULATE], (at(counts, 0), len(counts)))


def _reach(quantiles: Quantiles, k: int, tail: float) -> tuple[float, float]:
    """A range that leaves out less than `tail` on each side (Cantelli's inequality, or Markov's for angles)."""
    mean, variance = quantiles.moments[0, quantiles.rows[k]], quantiles.moments[1, quantiles.rows[k]]
    if quantiles.is_angle[k]:
        half = 1.01 * math.pi * min(math.sqrt(variance / (4 * tail)), 1.0)
    else:
        half = 1.01 * math.sqrt(variance * (1 - tail) / tail)
    return mean - half, mean + half


def _is_divisible(low: float, high: float, finest: float) -> bool:
    return 1e-300 + finest * abs(low) < high - low < np.inf


def _quantile(layout: Layout, cloud: Cloud, quantiles: Quantiles, table: int, k: int, line: int, number: int) -> float:
    """From histogram `line`. A bin that holds too much weight to interpolate in is zoomed into, down to one value."""
    counts, ends, handles = quantiles.counts, quantiles.ends, layout.peers.handles
    spare, width = counts.shape[0] - 1, counts.shape[1]
    low, high = quantiles.ranges[line, 0], quantiles.ranges[line, 1]
    if not _is_divisible(low, high, _ROUND_OFF):
        return quantiles.moments[0, quantiles.rows[k]] if high - low < np.inf else np.nan
    for _ in range(_MOST_ZOOMS):
        chosen, part, mass = _locate(counts[line], quantiles.levels[number], quantiles.stray)
        interpolated = low + (chosen - OUTER_BINS + part) * (high - low) / (width - 2 * OUTER_BINS)
        if mass <= quantiles.heaviest[number] or not _is_divisible(low, high, width * _FINEST_ZOOM):
            return interpolated
        ends[0], ends[1], ends[2] = -np.inf, -np.inf, chosen
        _scan(layout, cloud, quantiles, table, k, low, high, EXTREMES, at(ends, 0))
        reduce_exactly(handles, at(ends, 0), 2, True)
        least, greatest = -ends[0], ends[1]
        if not _is_divisible(least, greatest, _FINEST_ZOOM):
            return least if least <= greatest else interpolated  # stray bits alone can fill a bin
        low, high, line = least - (greatest - least) / width, greatest + (greatest - least) / width, spare
        _fill(layout, cloud, quantiles, table, k, low, high, spare)
        reduce_exactly(handles, at(counts[spare], 0), width, False)
    return np.nan


def _locate(reached: np.ndarray, level: float, stray: int) -> tuple[int, float, float]:
    """From running sums: the bin in which the weight reaches `level`, how far into it, and its share of the weight."""
    width, total = len(reached), reached[len(reached) - 1]
    wanted, chosen, step = max(min(int(level * total), total - stray), stray), 0, width // 2
    while step:
        chosen, step = chosen + step * (reached[chosen + step - 1] < wanted), step // 2
    # The outer bins of each side count as one.
    chosen = min(max(chosen, OUTER_BINS - 1), width - OUTER_BINS)
    before = reached[chosen - 1] if chosen >= OUTER_BINS else 0
    inside = (reached[chosen] if chosen < width - OUTER_BINS else total) - before
    return chosen, (wanted - before) / inside, inside / total
