"""The exact map of dx = (b + A x) dt + B dW over a span of time, by scaling and squaring.

The noise is integrated in square-root form. Van Loan's block exponential would overflow on a stiff A.
"""

import math

import numpy as np

from tamis.filters.kalman.kernels import absorb, add_product, clear, copy
from tamis.kernels.calls import entry

SHORT = 0.25  # the norm of A h at which the series and the quadrature below reach round-off
ORDER = 13
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_RULE = np.array([(1 + _POINTS) / 2, _WEIGHTS / 2])


def flow(slopes: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Each of `slopes` holds b, A' and B' as rows."""
    size = slopes.shape[2]
    maps = np.zeros((len(slopes), 1 + 2 * size, size))
    _flow(slopes, np.ascontiguousarray(spans), maps, _RULE, np.empty((max(ORDER, 1 + 2 * size), size)), np.empty(size))
    return maps


@entry
def _flow(
    slopes: np.ndarray, spans: np.ndarray, maps: np.ndarray, rule: np.ndarray, work: np.ndarray, row: np.ndarray
) -> None:
    size = len(row)
    for n in range(len(slopes)):
        span, norm, doublings = spans[n], 0.0, 0
        for line in slopes[n, 1 : 1 + size]:
            total = 0.0
            for slope in line:
                total += abs(slope)
            norm = max(norm, total)
        while SHORT < norm * span < math.inf:
            span, doublings = span / 2, doublings + 1
        # Until the end the map holds F - I, in which a slow mode beside a stiff one keeps its digits.
        _short_step(slopes[n], span, rule, maps[n], work, row)
        for _ in range(doublings):
            _double(maps[n], work, row)
        for k in range(size):
            maps[n, 1 + k, k] += 1.0


def _short_step(
    slopes: np.ndarray, span: float, rule: np.ndarray, out: np.ndarray, terms: np.ndarray, row: np.ndarray
) -> None:
    size = len(row)
    for line in range(len(slopes)):
        copy(slopes[line], terms[0])
        for order in range(1, ORDER):
            clear(terms[order])
            add_product(terms[order - 1], slopes[1 : 1 + size], span / order, terms[order])
        for order in range(ORDER if line <= size else 0):
            for k in range(size):
                out[line, k] += terms[order, k] * (span / (order + 1))
        for node in range(rule.shape[1] if line > size else 0):
            for k in range(size):
                value = 0.0
                for back in range(ORDER):
                    value = value * rule[0, node] + terms[ORDER - 1 - back, k]
                row[k] = value * math.sqrt(rule[1, node] * span)
            absorb(out[1 + size : len(out)], row)


def _double(out: np.ndarray, before: np.ndarray, row: np.ndarray) -> None:
    size = len(row)
    for line in range(len(out)):
        copy(out[line], before[line])
    for line in range(len(out)):
        copy(before[line], row)
        add_product(before[line], before[1 : 1 + size], 1.0, row)
        if line > size:
            absorb(out[1 + size : len(out)], row)
            continue
        for k in range(size):
            out[line, k] += row[k]
