"""Quantiles of the mixture of normal laws that the particles hold for each linear state."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tamis.filters.base import Estimate
from tamis.filters.kalman.gaussian import standard_quantiles
from tamis.filters.particle.cloud import OFFSET, PADDED, SLOT, SUM, Cloud, Layout
from tamis.kernels.calls import Record, at, entry
from tamis.kernels.frame import aligned_zeros
from tamis.kernels.ir import F64, Value, at_most, select
from tamis.kernels.lowering import emits
from tamis.parallel.collectives import reduce_exactly

if TYPE_CHECKING:
    from tamis.filters.rao_blackwell.method import RaoBlackwell

UNITS, DENSITY_UNITS = 2.0**60, 2.0**32  # islands' sums are added as whole numbers, whose order does not matter
TOLERANCE = 1e-4  # of the smaller tail: far below any Monte Carlo error
LANES = 16


@dataclass(frozen=True)
class _Search(Record):
    rows: np.ndarray  # [linear, 2]: of the table, with the means and the variances
    moments: np.ndarray  # [2, linear]: each mixture's mean and sd
    starts: np.ndarray  # the quantiles of the unit normal
    found: np.ndarray  # [levels, linear]
    scales: np.ndarray  # what makes each island's weights shares of the whole
    laws: np.ndarray  # [2, columns]: the particles' means and inverse sds, in sds of the mixture
    sums: np.ndarray


class Mixtures:
    def __init__(self, method: RaoBlackwell) -> None:
        self.method, count = method, len(method.linear)
        self.search = _Search(
            np.column_stack([method.linear, method.size + np.arange(count)]),
            np.zeros((2, count)),
            standard_quantiles(method.levels),
            np.zeros((len(method.levels), count)),
            np.zeros(len(method.layout.islands)),
            aligned_zeros((2, method.table.shape[1])),
            np.zeros(2, np.int64),
        )
        if len(method.levels):
            _find(method.layout, method.cloud, method.table, self.search)  # to compile

    def quantiles(self, estimate: Estimate) -> np.ndarray:
        method = self.method
        self.search.moments[:] = estimate.mean[method.linear], estimate.sd[method.linear]
        _find(method.layout, method.cloud, method.table, self.search)
        return self.search.found


@emits
def _normal(z: Any) -> Any:
    """The distribution function within 1.5e-7, and its slope (Abramowitz and Stegun 26.2.19)."""
    x = at_most(abs(z), 40.0)
    value: Any = 0.0000053830
    slope: Any = 0.0
    for coefficient in (0.0000488906, 0.0000380036, 0.0032776263, 0.0211410061, 0.0498673470, 1.0):
        value, slope = value * x + coefficient, slope * x + value
    power = inverse = 1.0 / value
    for _ in range(4):
        power = power * power
    return select(z < 0.0, 0.5 * power, 1.0 - 0.5 * power), 8.0 * power * slope * inverse


@emits
def _law_at(point: Any, means: Any, precisions: Any, weights: Any, first: Any, count: Any) -> Any:
    """The weight below the point and the density at it, over one island."""
    function = point.function
    below, density = function.cell(0.0, F64, LANES), function.cell(0.0, F64, LANES)
    with function.loop(first, first + count, LANES) as column:
        mean, precision, weight = (each.pointer.at(column).load(F64, LANES) for each in (means, precisions, weights))
        share, slope = _normal((point - mean) * precision)
        below.value += weight * share
        density.value += weight * slope * precision
    return below.value.fold(Value.__add__), density.value.fold(Value.__add__)


def _scale_islands(totals: np.ndarray, scales: np.ndarray) -> None:
    """From the totals, which any summary keeps up to date; the cloud's shares wait for an update."""
    peak, total = -math.inf, 0.0
    for island in range(len(scales)):
        if totals[island, 0, SUM] > 0:
            peak = max(peak, totals[island, 0, OFFSET])
    for island in range(len(scales)):
        scales[island] = math.exp(min(totals[island, 0, OFFSET] - peak, 0.0))
        total += scales[island] * totals[island, 0, SUM]
    for island in range(len(scales)):
        scales[island] /= total


def _solve(layout: Layout, cloud: Cloud, search: _Search, point: float) -> float:
    """Newton's method, kept within a bracket, from the unit normal's quantile."""
    level, sums = _normal(point)[0], search.sums  # as `_normal` sees it, so that a single normal law comes out exactly
    tail = max(min(level, 1 - level), 1e-16)
    low, high = -1.01 / math.sqrt(tail), 1.01 / math.sqrt(tail)  # Cantelli's inequality
    for attempt in range(200):
        sums[0], sums[1] = 0, 0
        for island in range(layout.first, layout.last):
            first, count = layout.islands[island, SLOT], layout.islands[island, PADDED]
            below, density = _law_at(point, search.laws[0], search.laws[1], cloud.weights[0], first, count)
            sums[0] += int(below * search.scales[island] * UNITS)
            sums[1] += int(density * search.scales[island] * DENSITY_UNITS)
        reduce_exactly(layout.peers.handles, at(sums, 0), 2, False)
        miss = sums[0] / UNITS - level
        if abs(miss) < TOLERANCE * tail + 1e-15 or high - low < 1e-9:
            break
        if miss < 0:
            low = point
        else:
            high = point
        point -= miss / (sums[1] / DENSITY_UNITS)
        if not low < point < high or (attempt > 8 and attempt % 2 == 1):
            point = (low + high) / 2
    return point


@entry
def _find(layout: Layout, cloud: Cloud, table: np.ndarray, search: _Search) -> None:
    _scale_islands(cloud.totals, search.scales)
    for number in range(len(search.rows)):
        mean, sd = search.moments[0, number], search.moments[1, number]
        means, variances = table[search.rows[number, 0]], table[search.rows[number, 1]]
        for column in range(len(means)):
            search.laws[0, column] = (means[column] - mean) * (1 / sd)
            search.laws[1, column] = min(sd / math.sqrt(variances[column]), 1e9)
        for level in range(len(search.starts)):
            point = _solve(layout, cloud, search, search.starts[level]) if sd > 0 else 0.0
            search.found[level, number] = mean + sd * point
