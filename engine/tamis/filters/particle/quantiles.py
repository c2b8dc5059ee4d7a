"""Weighted quantiles of a table's rows, from histograms of whole numbers, whose sums are the same on any ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tamis.filters.particle.cloud import FILTER, PADDED, SIZE, SUM, Cloud, Layout
from tamis.filters.particle.histograms import Histograms, add_over_ranks, locate, new_histograms
from tamis.filters.particle.shortlist import Shortlist, is_read, new_shortlist, weighted_values
from tamis.kernels.calls import Record, at, call
from tamis.kernels.passes import ACCUMULATE, EXTREMES, HISTOGRAM, OUTER_BINS, TOTAL_WEIGHT
from tamis.parallel.collectives import reduce_exactly

_MOST_SEARCHES = 384  # for a quantile each, that share their messages
_MOST_ZOOMS = 250
# Relative widths: below the first a range has no spread at all, and below the second its bins would be round-off.
_ROUND_OFF, _FINEST_ZOOM = 4e-15, 1e-12
# Columns of `Quantiles.zooms`; the first three are those of an EXTREMES pass.
_MINUS_LEAST, _GREATEST, _BIN, _ROW, _LEVEL, _LOW, _HIGH = range(7)


@dataclass(frozen=True)
class Quantiles(Record):
    levels: np.ndarray
    order: np.ndarray  # of the levels, from the lowest
    tail: np.ndarray  # one number: the least weight beyond any level
    rows: np.ndarray  # of the table
    is_angle: np.ndarray
    block_of: np.ndarray  # [filters, rows]
    moments: np.ndarray  # [2, rows]: the means and the variances
    found: np.ndarray  # [levels, quantile rows]
    heaviest: np.ndarray  # [levels]: the share of the weight that a bin may hold and still be interpolated in
    histograms: Histograms
    ranges: np.ndarray  # [rows that are searched together, 2]
    zooms: np.ndarray  # [those rows x levels, 7]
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
    # One rank has nobody to add histograms with, and reads each while it is in cache.
    together = min(len(rows), _MOST_SEARCHES // max(len(levels), 1) if layout.peers.shares.shape[1] > 1 else 1)
    wanted, levels = np.array(rows, np.int64), np.array(levels, float)
    tail = np.minimum(levels, 1 - levels).min(initial=0.5)
    return Quantiles(
        levels,
        np.argsort(levels),
        np.array([tail]),
        wanted,
        np.isin(wanted, angles).astype(np.int64),
        block_of,
        moments,
        np.zeros((len(levels), len(rows))),
        np.zeros(len(levels)),
        new_histograms(together, levels, int(layout.islands[:, SIZE].sum()), int(layout.islands[:, PADDED].sum())),
        np.zeros((together, 2)),
        np.zeros((together * len(levels), 7)),
        np.zeros((len(layout.islands), block_of.max() + 1)),
        new_shortlist(layout, block_of, wanted if len(levels) else wanted[:0], tail),
    )


def find_quantiles(layout: Layout, cloud: Cloud, quantiles: Quantiles, table: int, ess: float) -> None:
    """`table` is the address of a table laid out as the cloud's, whose moments are known."""
    levels = quantiles.levels
    for number in range(len(levels)):
        nearer = min(levels[number], 1 - levels[number])
        noise = 3 * math.sqrt(nearer * (1 - nearer) / ess)  # of the level, from Monte Carlo error
        # Less than the tail itself, so that no quantile lies beyond every particle.
        quantiles.heaviest[number] = max(min(0.03, 0.3 * nearer), min(noise, 0.9 * nearer))
    for island in range(layout.first, layout.last):
        for block in range(quantiles.scales.shape[1]):
            share = cloud.shares[island, block] / len(quantiles.block_of)
            scale = TOTAL_WEIGHT * share / cloud.totals[island, block, SUM]
            quantiles.scales[island, block] = scale if is_read(cloud, quantiles.shortlist, island, block) else 0.0
    ranges = quantiles.ranges
    for start in range(0, len(quantiles.rows), len(ranges)):
        lines, heavy = min(len(ranges), len(quantiles.rows) - start), 0
        for line in range(lines):
            ranges[line, 0], ranges[line, 1] = _reach(quantiles, start + line)
            if _is_divisible(ranges[line, 0], ranges[line, 1], _ROUND_OFF):
                _fill(layout, cloud, quantiles, table, start + line, ranges[line, 0], ranges[line, 1], line)
        add_over_ranks(layout.peers, quantiles.histograms, lines)
        for line in range(lines):
            k, low, high = start + line, ranges[line, 0], ranges[line, 1]
            for number in range(len(levels)):
                if _is_divisible(low, high, _ROUND_OFF):
                    heavy += _read(quantiles, line, k, number, low, high, heavy)
                else:
                    mean = quantiles.moments[0, quantiles.rows[k]]
                    quantiles.found[number, k] = mean if high - low < np.inf else np.nan
        for _ in range(_MOST_ZOOMS):
            if heavy == 0:
                break
            heavy = _zoom(layout, cloud, quantiles, table, heavy)
    # Close levels in one bin could cross, if one is interpolated and the other zoomed in on.
    for place in range(1, len(levels)):
        lower, higher = quantiles.found[quantiles.order[place - 1]], quantiles.found[quantiles.order[place]]
        for k in range(len(higher)):
            higher[k] = max(higher[k], lower[k])


def _read(quantiles: Quantiles, line: int, k: int, number: int, low: float, high: float, place: int) -> bool:
    """Interpolates in histogram `line`. If the bin holds too much weight for that, notes it at `place` in `zooms`."""
    width = quantiles.histograms.sums.shape[1]
    chosen, part, mass = locate(quantiles.histograms, line, number)
    quantiles.found[number, k] = low + (chosen - OUTER_BINS + part) * (high - low) / (width - 2 * OUTER_BINS)
    if mass <= quantiles.heaviest[number] or not _is_divisible(low, high, width * _FINEST_ZOOM):
        return False
    _note(quantiles.zooms[place], k, number, low, high, chosen)
    return True


def _note(zoom: np.ndarray, k: int, number: int, low: float, high: float, chosen: int) -> None:
    zoom[_MINUS_LEAST], zoom[_GREATEST], zoom[_BIN] = -np.inf, -np.inf, chosen
    zoom[_ROW], zoom[_LEVEL], zoom[_LOW], zoom[_HIGH] = k, number, low, high


def _zoom(layout: Layout, cloud: Cloud, quantiles: Quantiles, table: int, count: int) -> int:
    """Looks into the noted bins, all in the same two messages. Returns how many leave a bin that is still too heavy."""
    zooms, sums, spread, heavy = quantiles.zooms, quantiles.histograms.sums, 0, 0
    for each in range(count):
        zoom = zooms[each]
        _scan(layout, cloud, quantiles, table, int(zoom[_ROW]), zoom[_LOW], zoom[_HIGH], EXTREMES, at(zoom, 0))
    reduce_exactly(layout.peers.handles, at(zooms, 0), count * zooms.shape[1], True)
    for each in range(count):
        k, number = int(zooms[each, _ROW]), int(zooms[each, _LEVEL])
        least, greatest = -zooms[each, _MINUS_LEAST], zooms[each, _GREATEST]
        if _is_divisible(least, greatest, _FINEST_ZOOM):
            margin = (greatest - least) / sums.shape[1]
            _note(zooms[spread], k, number, least - margin, greatest + margin, 0)
            _fill(layout, cloud, quantiles, table, k, least - margin, greatest + margin, spread)
            spread += 1
        elif least <= greatest:  # stray bits alone can fill a bin
            quantiles.found[number, k] = least
    if spread:
        reduce_exactly(layout.peers.handles, at(sums, 0), spread * sums.shape[1], False)
    for line in range(spread):
        zoom = zooms[line]
        heavy += _read(quantiles, line, int(zoom[_ROW]), int(zoom[_LEVEL]), zoom[_LOW], zoom[_HIGH], heavy)
    return heavy


def _scan(
    layout: Layout, cloud: Cloud, quantiles: Quantiles, table: int, k: int, low: float, high: float, kind: int, out: int
) -> None:
    """A HISTOGRAM or EXTREMES pass over quantile row `k` of this rank's islands."""
    row, address = quantiles.rows[k], layout.passes[kind + quantiles.is_angle[k]]
    bins = float(quantiles.histograms.sums.shape[1] - 2 * OUTER_BINS)
    per_unit, centre = bins / (high - low), quantiles.moments[0, row]
    for island in range(layout.first, layout.last):
        block = quantiles.block_of[layout.islands[island, FILTER], row]
        if quantiles.scales[island, block] > 0:
            values, weights, count = weighted_values(layout, cloud, quantiles.shortlist, table, island, k, block)
            call(address, (values, weights, count, out, quantiles.scales[island, block], low, per_unit, bins, centre))


def _fill(
    layout: Layout, cloud: Cloud, quantiles: Quantiles, table: int, k: int, low: float, high: float, line: int
) -> None:
    counts = quantiles.histograms.sums[line]
    for each in range(len(counts)):
        counts[each] = 0
    _scan(layout, cloud, quantiles, table, k, low, high, HISTOGRAM, at(counts, 0))
    call(layout.passes[ACCUMULATE], (at(counts, 0), len(counts)))


def _reach(quantiles: Quantiles, k: int) -> tuple[float, float]:
    """A range that leaves out less than the tail on each side (Cantelli's inequality, or Markov's for angles)."""
    tail = quantiles.tail[0]
    mean, variance = quantiles.moments[0, quantiles.rows[k]], quantiles.moments[1, quantiles.rows[k]]
    if quantiles.is_angle[k]:
        half = 1.01 * math.pi * min(math.sqrt(variance / (4 * tail)), 1.0)
    else:
        half = 1.01 * math.sqrt(variance * (1 - tail) / tail)
    return mean - half, mean + half


def _is_divisible(low: float, high: float, finest: float) -> bool:
    return 1e-300 + finest * abs(low) < high - low < np.inf
