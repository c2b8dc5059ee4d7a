"""Quantiles of the mixture of normal laws that the particles hold for a linear state."""

import math

import numpy as np

from tamis.kernels.calls import at
from tamis.kernels.jit import entry, inner, jit
from tamis.parallel.collectives import reduce_exactly

_UNITS = 2.0**60  # islands' sums are added as whole numbers, whose order does not matter
_MOST_ROUNDS = 100
_TOLERANCE = 1e-4  # of the smaller tail: far below any Monte Carlo error


@inner
def _normal(z: float) -> tuple[float, float]:
    """The distribution function within 1.5e-7, and its slope (Abramowitz and Stegun 26.2.19). It vectorises."""
    x = min(abs(z), 40.0)
    value, slope = 0.0000053830, 0.0
    for coefficient in (0.0000488906, 0.0000380036, 0.0032776263, 0.0211410061, 0.0498673470, 1.0):
        value, slope = value * x + coefficient, slope * x + value
    inverse = 1 / value
    fourth = (inverse * inverse) * (inverse * inverse)
    tail = 0.5 * (fourth * fourth) * (fourth * fourth)
    return tail if z < 0 else 1 - tail, 16 * tail * slope * inverse


@jit(sums=True)
def _law_at(point: float, means: np.ndarray, precisions: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    below, density = 0.0, 0.0
    for particle in range(len(weights)):
        share, slope = _normal((point - means[particle]) * precisions[particle])
        below += weights[particle] * share
        density += weights[particle] * slope * precisions[particle]
    return below, density


@entry
def mixture_quantiles(
    means: np.ndarray,
    variances: np.ndarray,
    weights: np.ndarray,
    islands: np.ndarray,
    scales: np.ndarray,
    mean: float,
    sd: float,
    points: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
    handles: np.ndarray,
) -> None:
    """Newton's method, kept within a bracket. `points` brings the quantiles of the unit normal and takes the result.

    `islands` [local, 2] holds first columns and sizes, and `scales` what makes each one's `weights` shares of the
    whole. `work` is [2, columns] and `sums` two int64.
    """
    centred, precisions = work[0], work[1]
    for column in range(len(centred)):
        centred[column] = (means[column] - mean) / sd
        precisions[column] = min(sd / math.sqrt(variances[column]), 1e9)
    for number in range(len(points)):
        # The level as `_normal` sees it, so that a single normal law comes out exactly.
        point = points[number]
        level = _normal(point)[0]
        tail = max(min(level, 1 - level), 1e-16)
        low, high = -1.01 / math.sqrt(tail), 1.01 / math.sqrt(tail)  # Cantelli's inequality
        for round_number in range(_MOST_ROUNDS):
            sums[0] = sums[1] = 0
            for island in range(len(islands)):
                first, last = islands[island, 0], islands[island, 0] + islands[island, 1]
                below, density = _law_at(point, centred[first:last], precisions[first:last], weights[first:last])
                sums[0] += np.int64(below * scales[island] * _UNITS)
                sums[1] += np.int64(density * scales[island] * 2.0**32)
            reduce_exactly(handles, at(sums, 0), np.int64(2), np.bool_(False))
            miss = sums[0] / _UNITS - level
            if abs(miss) < _TOLERANCE * tail + 1e-15 or high - low < 1e-9:
                break
            low, high = (point, high) if miss < 0 else (low, point)
            point -= miss / (sums[1] / 2.0**32)
            if not low < point < high or (round_number > 8 and round_number % 2):
                point = (low + high) / 2
        points[number] = mean + sd * point
