"""The local update: `transform.py` for each state apart, with the precision of each observation tapered by distance.

A state needs its own A^(-1/2) and A^-1 only times its own anomalies. Chebyshev series give both from products
with S, so no matrix is factored, and neighbouring states share those products, one in each lane of a register.
"""

import math
from functools import cache

import numpy as np

from tamis.filters.ensemble.lanes import LANES, load, multiply_add, store
from tamis.filters.ensemble.neighbours import Neighbours
from tamis.filters.ensemble.transform import transform
from tamis.filters.kalman.kernels import Index
from tamis.kernels.jit import inner, jit

# Series number k holds for eigenvalues of S'S up to 2^(k / 2 - 4). Past the last, a factorisation is quicker.
SERIES = 33
TOLERANCE = 1e-12


@cache
def _series() -> tuple[np.ndarray, np.ndarray]:
    """Coefficients [SERIES, 2, terms] of (1 + x)^(-1/2) and (1 + x)^-1, and how many terms of each matter."""
    nodes = 1024
    points = (1 + np.cos(np.pi * np.arange(2 * nodes) / nodes)) / 2
    values = (1 + 2 ** (np.arange(SERIES) / 2 - 4)[:, None, None] * points) ** np.array([[-0.5], [-1.0]])
    coefficients = np.fft.rfft(values).real / nodes
    coefficients[:, :, 0] /= 2
    return coefficients, (np.abs(coefficients) > TOLERANCE).any(axis=1).sum(axis=1)


def transform_locally(
    anomalies: np.ndarray, shift: np.ndarray, spread: np.ndarray, surprise: np.ndarray, near: Neighbours
) -> None:
    """Update the `anomalies` of the tiles in `near`, and write their `shift`. Missing observations must be zeros."""
    stiff = np.zeros(len(near.starts) - 1, bool)
    _update_tiles(anomalies, shift, spread, surprise, near.starts, near.observations, near.tapers, *_series(), stiff)
    for tile in np.flatnonzero(stiff).tolist():
        span = slice(near.starts[tile], near.starts[tile + 1])
        chosen = near.observations[span]
        for state, scale in enumerate(np.sqrt(near.tapers[span].T), tile * LANES):
            own = slice(state, state + 1)
            shift[own], anomalies[own], _ = transform(
                anomalies[own], spread[chosen] * scale[:, None], surprise[chosen] * scale
            )


@inner
def _product(matrix: np.ndarray, rows: int, columns: int, vectors: np.ndarray, out: np.ndarray) -> None:
    """Four rows at a time, so that the additions overlap. `matrix` and `out` have room for the odd ones."""
    for i in range(0, rows, 4):
        a = b = c = d = multiply_add(0.0, 0.0, 0.0)
        for j in range(columns):
            vector = load(vectors, j)
            a = multiply_add(matrix[Index(i), j], vector, a)
            b = multiply_add(matrix[Index(i + 1), j], vector, b)
            c = multiply_add(matrix[Index(i + 2), j], vector, c)
            d = multiply_add(matrix[Index(i + 3), j], vector, d)
        store(out, i, a)
        store(out, i + 1, b)
        store(out, i + 2, c)
        store(out, i + 3, d)


@jit
def _update_tiles(
    anomalies: np.ndarray,
    shift: np.ndarray,
    spread: np.ndarray,
    surprise: np.ndarray,
    starts: np.ndarray,
    observations: np.ndarray,
    tapers: np.ndarray,
    coefficients: np.ndarray,
    lengths: np.ndarray,
    stiff: np.ndarray,
) -> None:
    members, most = anomalies.shape[1], 0
    for tile in range(len(stiff)):
        most = max(most, starts[tile + 1] - starts[tile])
    near, across = np.zeros((most + 3, members)), np.zeros((members + 3, most))
    seen, pull, image = np.zeros((most + 3, LANES)), np.zeros((members + 3, LANES)), np.zeros((members + 3, LANES))
    term, earlier, root = np.zeros((members, LANES)), np.zeros((members, LANES)), np.zeros((members, LANES))
    totals = np.zeros((1, LANES))
    for tile in range(len(stiff)):
        first, count = starts[tile], starts[tile + 1] - starts[tile]
        trace = multiply_add(0.0, 0.0, 0.0)
        for k in range(count):
            observation, square = observations[first + k], 0.0
            for a in range(members):
                near[k, a] = across[a, k] = spread[Index(observation), a]
                square += near[k, a] * near[k, a]
            trace = multiply_add(square, load(tapers, first + k), trace)
            store(seen, k, multiply_add(surprise[observation], load(tapers, first + k), 0.0))
        store(totals, 0, trace)
        number, bound = 0, 2.0**-4
        for lane in range(LANES):
            while number < SERIES and not totals[0, lane] <= bound:
                number, bound = number + 1, bound * math.sqrt(2.0)
        if number == SERIES:
            stiff[tile] = True
            continue

        _product(across, members, count, seen, pull)
        for a in range(members):
            for lane in range(LANES):
                term[a, lane], earlier[a, lane], root[a, lane] = anomalies[tile * LANES + lane, a], 0.0, 0.0
        moved = multiply_add(0.0, 0.0, 0.0)
        for order in range(lengths[number]):
            _product(near, count, members, term, seen)
            for k in range(count):
                store(seen, k, multiply_add(load(tapers, first + k), load(seen, k), 0.0))
            _product(across, members, count, seen, image)
            twice = 2.0 if order else 1.0
            for a in range(members):
                current = load(term, a)
                store(root, a, multiply_add(coefficients[number, 0, order], current, load(root, a)))
                moved = multiply_add(multiply_add(coefficients[number, 1, order], current, 0.0), load(pull, a), moved)
                following = multiply_add(-twice, current, load(earlier, a))
                store(term, a, multiply_add(2 * twice / bound, load(image, a), following))
                store(earlier, a, multiply_add(-1.0, current, 0.0))  # kept negated
        store(totals, 0, moved)
        for lane in range(LANES):
            shift[tile * LANES + lane] = totals[0, lane] / math.sqrt(members - 1)
            for a in range(members):
                anomalies[tile * LANES + lane, a] = root[a, lane]
