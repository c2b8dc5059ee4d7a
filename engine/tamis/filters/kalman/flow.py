"""The exact map of dx = (b + A x) dt + B dW over a span of time, by scaling and squaring.

The noise is integrated in square-root form. Van Loan's block exponential would overflow on a stiff A.
"""

import math

import numpy as np

from tamis.filters.kalman.kernels import absorb
from tamis.kernels.jit import inner, jit

SHORT = 0.25  # the norm of A h at which the series below reach round-off
ORDER = 13
# The six-point Gauss-Legendre rule on [0, 1].
_HALF_NODES = np.array([0.9324695142031520, 0.6612093864662645, 0.2386191860831969])
_HALF_WEIGHTS = np.array([0.1713244923791703, 0.3607615730481386, 0.4679139345726910])
NODES, WEIGHTS = (1 + np.concatenate([-_HALF_NODES, _HALF_NODES])) / 2, np.tile(_HALF_WEIGHTS, 2) / 2


@inner
def _times(source: np.ndarray, line: int, matrix: np.ndarray, factor: float, out: np.ndarray) -> None:
    """`out` = `factor` times a line of `source` times the square below the first row of `matrix`."""
    for k in range(len(out)):
        out[k] = 0.0
    for j in range(len(out)):
        weight = factor * source[line, j]
        if weight != 0:
            for k in range(len(out)):
                out[k] += weight * matrix[1 + j, k]


@jit
def flow(slopes: np.ndarray, spans: np.ndarray, maps: np.ndarray) -> None:
    """Each of `slopes` holds b, A' and B' as rows. `maps` must start as zeros."""
    size = slopes.shape[2]
    terms, before, row = np.empty((ORDER, size)), np.empty((1 + 2 * size, size)), np.empty(size)
    for n in range(len(slopes)):
        slope, out, span, norm, doublings = slopes[n], maps[n], spans[n], 0.0, 0
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += abs(slope[1 + j, k])
            norm = max(norm, total)
        while SHORT < norm * span < math.inf:
            span, doublings = span / 2, doublings + 1

        for line in range(len(slope)):
            for k in range(size):
                terms[0, k] = slope[line, k]
            for order in range(1, ORDER):
                _times(terms, order - 1, slope, span / order, row)
                for k in range(size):
                    terms[order, k] = row[k]
            if line <= size:
                for order in range(ORDER - 1, -1, -1):
                    for k in range(size):
                        out[line, k] += terms[order, k] * (span / (order + 1))
                continue
            for node in range(len(NODES)):
                for k in range(size):
                    value = 0.0
                    for order in range(ORDER - 1, -1, -1):
                        value = value * NODES[node] + terms[order, k]
                    row[k] = value * math.sqrt(WEIGHTS[node] * span)
                absorb(out, 1 + size, row)

        # So far `out` holds F - I, in which a slow mode beside a stiff one keeps its digits.
        for _ in range(doublings):
            for line in range(1 + 2 * size):
                for k in range(size):
                    before[line, k] = out[line, k]
            for line in range(1 + 2 * size):
                _times(before, line, before, 1.0, row)
                for k in range(size):
                    row[k] += before[line, k]
                    if line <= size:
                        out[line, k] += row[k]
                if line > size:
                    absorb(out, 1 + size, row)
        for k in range(size):
            out[1 + k, k] += 1.0
