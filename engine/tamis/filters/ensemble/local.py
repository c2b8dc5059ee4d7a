"""The local update: `transform.py` for each state apart, with the precision of each observation tapered by distance.

A state needs its own A^(-1/2) and A^-1 only times its own anomalies. Chebyshev series give both from products
with S, so no matrix is factored, and neighbouring states share those products, one in each lane of a register.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from tamis.filters.ensemble.neighbours import LANES, Neighbours
from tamis.filters.ensemble.transform import transform
from tamis.kernels.calls import Record, entry
from tamis.kernels.frame import aligned_zeros
from tamis.kernels.ir import F64
from tamis.kernels.lowering import emits

# Series number k holds for eigenvalues of S'S up to 2^(k / 2 - 4). Past the last, a factorisation is quicker.
SERIES = 33
TOLERANCE = 1e-12


@cache
def _series() -> tuple[np.ndarray, np.ndarray]:
    """Coefficients [SERIES, 2, terms] of (1 + x)^(-1/2) and (1 + x)^-1, and how many terms of each matter."""
    nodes = 1024
    points = (1 + np.cos(np.pi * np.arange(2 * nodes) / nodes)) / 2
    values = (1 + 2 ** (np.arange(SERIES) / 2 - 4)[:, None, None] * points) ** np.array([[-0.5], [-1.0]])
    coefficients = np.ascontiguousarray(np.fft.rfft(values).real) / nodes
    coefficients[:, :, 0] /= 2
    return coefficients, (np.abs(coefficients) > TOLERANCE).any(axis=1).sum(axis=1)


@dataclass(frozen=True)
class Workspace(Record):
    coefficients: np.ndarray
    lengths: np.ndarray
    spread: np.ndarray  # the rows of S that reach one tile
    across: np.ndarray  # their transpose
    seen: np.ndarray  # a vector for each of them
    by_member: np.ndarray
    stiff: np.ndarray  # for each tile, whether it is past the last series


def new_workspace(near: Neighbours, members: int) -> Workspace:
    most = int(np.diff(near.starts).max(initial=0))
    shapes = (most + 3, members), (members + 3, most), (most + 3, LANES), (5, members + 3, LANES)
    spread, across, seen, by_member = map(aligned_zeros, shapes)
    return Workspace(*_series(), spread, across, seen, by_member, np.zeros(len(near.starts) - 1, np.int64))


def transform_locally(
    anomalies: np.ndarray,
    shift: np.ndarray,
    spread: np.ndarray,
    surprise: np.ndarray,
    near: Neighbours,
    work: Workspace,
) -> None:
    """Update the `anomalies` of the tiles in `near`, and write their `shift`. Missing observations must be zeros."""
    _update_tiles(anomalies, shift, spread, surprise, near, work)
    for tile in np.flatnonzero(work.stiff).tolist():
        span = slice(near.starts[tile], near.starts[tile + 1])
        chosen = near.observations[span]
        for state, scale in enumerate(np.sqrt(near.tapers[span].T), tile * LANES):
            own = slice(state, state + 1)
            shift[own], anomalies[own], _ = transform(
                anomalies[own], spread[chosen] * scale[:, None], surprise[chosen] * scale
            )


@emits
def _load(row: Any) -> Any:
    return row.pointer.load(F64, LANES)


@emits
def _store(row: Any, vector: Any) -> None:
    row.pointer.store(row.pointer.function.coerce(vector, F64, LANES))


@emits
def _zeros(beside: Any) -> Any:
    return beside.pointer.function.coerce(0.0, F64, LANES)


def _product(matrix: np.ndarray, rows: int, columns: int, vectors: np.ndarray, out: np.ndarray) -> None:
    """Four rows at a time, so that the additions overlap. `matrix` and `out` have room for the odd ones."""
    for i in range(0, rows, 4):
        a, b, c, d = _zeros(out), _zeros(out), _zeros(out), _zeros(out)
        for j in range(columns):
            vector = _load(vectors[j])
            a, b = a + matrix[i, j] * vector, b + matrix[i + 1, j] * vector
            c, d = c + matrix[i + 2, j] * vector, d + matrix[i + 3, j] * vector
        _store(out[i], a)
        _store(out[i + 1], b)
        _store(out[i + 2], c)
        _store(out[i + 3], d)


@entry
def _update_tiles(
    anomalies: np.ndarray,
    shift: np.ndarray,
    spread: np.ndarray,
    surprise: np.ndarray,
    near: Neighbours,
    work: Workspace,
) -> None:
    members, seen, vectors = anomalies.shape[1], work.seen, work.by_member
    pull, image, term, earlier, root = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    for tile in range(len(shift) // LANES):
        first, count = near.starts[tile], near.starts[tile + 1] - near.starts[tile]
        tapers, shifts = near.tapers[first : first + count], shift[tile * LANES : (tile + 1) * LANES]
        trace = _zeros(seen)
        for k in range(count):
            observation, square = near.observations[first + k], 0.0
            for a in range(members):
                value = spread[observation, a]
                work.spread[k, a], work.across[a, k], square = value, value, square + value * value
            trace += square * _load(tapers[k])
            _store(seen[k], surprise[observation] * _load(tapers[k]))
        _store(shifts, trace)
        number, bound = 0, 2.0**-4
        for lane in range(LANES):
            while number < SERIES and not shifts[lane] <= bound:
                number, bound = number + 1, bound * math.sqrt(2.0)
        work.stiff[tile] = number == SERIES
        if number == SERIES:
            continue

        _product(work.across, members, count, seen, pull)
        for a in range(members):
            for lane in range(LANES):
                term[a, lane], earlier[a, lane], root[a, lane] = anomalies[tile * LANES + lane, a], 0.0, 0.0
        moved = _zeros(seen)
        for order in range(work.lengths[number]):
            _product(work.spread, count, members, term, seen)
            for k in range(count):
                _store(seen[k], _load(tapers[k]) * _load(seen[k]))
            _product(work.across, members, count, seen, image)
            twice = 2.0 if order else 1.0
            for a in range(members):
                current = _load(term[a])
                _store(root[a], _load(root[a]) + work.coefficients[number, 0, order] * current)
                moved += work.coefficients[number, 1, order] * current * _load(pull[a])
                _store(term[a], twice * (2 / bound * _load(image[a]) - current) - _load(earlier[a]))
                _store(earlier[a], current)
        _store(shifts, moved / math.sqrt(members - 1))
        for lane in range(LANES):
            for a in range(members):
                anomalies[tile * LANES + lane, a] = root[a, lane]
