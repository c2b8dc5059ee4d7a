"""Lowered loops (see `kernels/lowering.py`) that share parcels of probability among the nodes of a lattice.

A table of parcels has seven rows: the mass, then its centre and its sd on each of three axes, in cells. A grid with
fewer axes leaves the first ones at zero. Sharing a parcel keeps its mass, mean and variance. Parcels are taken in
order, so that a node's sum does not depend on which rank holds it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tamis.kernels import vector_math
from tamis.kernels.calls import Record, entry
from tamis.kernels.ir import F64, Value, intrinsic
from tamis.kernels.lowering import emits

MASS, CENTRE, SPREAD, PARCEL_ROWS = 0, 1, 4, 7
# Above this variance, in squared cells, a sampled normal density has the right moments. Below it four nodes do.
WIDE = 0.6
ROUND_OFF = 1e-9  # cells
UNIFORM_SD = 1.2  # turns of a periodic axis, beyond which a wrapped normal is flat

# The weights of nodes -1, 0, 1 and 2 for a point at f in [0, 1), as polynomials in f from the highest power down.
LINEAR = ((0, -1, 1, 0), (0, 1, 0, 0))
LAGRANGE = ((-1 / 6, 1 / 2, -1 / 2, 1 / 6), (1 / 2, -1, 1 / 2, 0), (-1 / 3, -1 / 2, 1, -1 / 6), (0, 1, 0, 0))
PER_VARIANCE = ((-1 / 2, 3 / 2, -3 / 2, 1 / 2), (1 / 2, -1, 1 / 2, 0))  # half the second derivative of LAGRANGE


@dataclass(frozen=True)
class Slab(Record):
    """One rank's part of the lattice. It gathers shares during a push, and is all zero between pushes."""

    sums: np.ndarray  # [nodes on each of three axes]
    touched: np.ndarray  # int32, marks the lines of `sums` that were written
    corner: np.ndarray  # its first node
    sizes: np.ndarray  # of the whole lattice
    periodic: np.ndarray
    negligible: np.ndarray  # one mass
    spill: np.ndarray  # [axis, end]: the heaviest parcel that reached past that end of the lattice
    weights: np.ndarray  # [axis, nodes]: scratch space


@emits
def floor(x: Any) -> Any:
    return intrinsic("floor", x)


@emits
def _cos(x: Any) -> Any:
    return vector_math.cos(x)


@emits
def write_four(out: Any, powers: Any, f: Any, variance: Any) -> None:
    """Write the weights of four nodes for a symmetric law about `f`: those of a point, widened by `variance`."""

    def polynomial(rows: Any) -> Value:
        vectors = [f.function.assemble([f.function.coerce(each) for each in row]) for row in rows]
        total = vectors[0]
        for vector in vectors[1:]:
            total = intrinsic("fmuladd", total, f, vector)
        return total

    out.pointer.store(intrinsic("fmuladd", polynomial(PER_VARIANCE), variance, polynomial(powers)))


@emits
def _add(line: Any, at: Any, share: Any, weights: Any, start: Any, lanes: int) -> None:
    """`line[at:] += share * weights[start:]` for so many `lanes`, rounded alike wherever a slab happens to end."""
    place = line.pointer.at(at)
    place.store(intrinsic("fmuladd", weights.pointer.at(start).load(F64, lanes), share, place.load(F64, lanes)))


def wrapped(position: float, size: int) -> float:
    return position - size * floor(position / size)


def _height(centre: float, variance: float) -> float:
    """What makes a normal curve, sampled at every whole number, add up to one (Poisson's summation formula)."""
    total = math.sqrt(math.tau * variance)
    if variance < 2:
        total *= 1 + 2 * math.exp(-math.tau * math.pi * variance) * _cos(math.tau * centre)
    return 1 / total


def _reach(slab: Slab, mass: float, sd: float) -> float:
    """How far from its centre a normal parcel's shares become negligible."""
    return sd * math.sqrt(2 * max(math.log(abs(mass) / slab.negligible[0]), 4.0))


def _stencil(slab: Slab, axis: int, mass: float, centre: float, sd: float, positive: int) -> tuple[int, int]:
    """Write a parcel's weights along one axis. Returns the first of their nodes, counted in the slab, and how many."""
    size, weights, bounded = slab.sizes[axis], slab.weights[axis], not slab.periodic[axis]
    if not bounded:
        centre, sd = min(max(wrapped(centre, size), 0.0), size), min(sd, UNIFORM_SD * size)
    variance = sd * sd
    if variance <= WIDE:
        centre = min(max(centre, -4.0), size + 4.0)
        node = floor(centre + ROUND_OFF)
        f = centre - node if centre - node > ROUND_OFF else 0.0
        if positive:
            write_four(weights, LINEAR, f, max(variance - f * (1 - f), 0.0))
        else:
            write_four(weights, LAGRANGE, f, variance)
        first, last = int(node) - 1, int(node) + 2
        if f + variance == 0:
            weights[0], first, last = 1.0, int(node), int(node)
        elif f == 0 and axis < 2:  # the fourth weight is zero; the last axis takes four at once anyway
            last -= 1
    else:
        reach = _reach(slab, mass, sd)
        first = int(floor(min(max(centre - reach, -1.0), size + 0.0) if bounded else centre - reach))
        last = int(floor(max(min(centre + reach + 1, size + 0.0), -1.0) if bounded else centre + reach + 1))
        # Each value of the curve is the one before times a ratio, which itself falls geometrically.
        value = _height(centre, variance) * math.exp(-(first - centre) * (first - centre) / (2 * variance))
        ratio, fall = math.exp((centre - first - 0.5) / variance), math.exp(-1 / variance)
        for k in range(last - first + 1):
            weights[k] = value
            value *= ratio
            ratio *= fall
    if first < 0 and bounded:
        slab.spill[axis, 0] = max(slab.spill[axis, 0], abs(mass))
    if last >= size and bounded:
        slab.spill[axis, 1] = max(slab.spill[axis, 1], abs(mass))
    return first - slab.corner[axis], last - first + 1


def _in_slab(slab: Slab, axis: int, index: int) -> int:
    """Where an index that may have gone round a periodic axis falls."""
    if slab.periodic[axis]:
        size = slab.sizes[axis]
        return ((index + slab.corner[axis]) % size + size) % size - slab.corner[axis]
    return index


def _land(slab: Slab, mass: float, centre: tuple[float, ...], sd: tuple[float, ...], positive: int) -> None:
    i0, planes = _stencil(slab, 0, mass, centre[0], sd[0], positive)
    j0, lines = _stencil(slab, 1, mass, centre[1], sd[1], positive)
    k0, count = _stencil(slab, 2, mass, centre[2], sd[2], positive)
    weights, (depth, width, length) = slab.weights, slab.sums.shape
    if count == 4 and 0 <= k0 <= length - 4 and 0 <= i0 <= depth - planes and 0 <= j0 <= width - lines:
        for di in range(planes):  # the usual case, with nothing left to check
            part = mass * weights[0, di]
            for dj in range(lines):
                slab.touched[i0 + di, j0 + dj] = 1
                _add(slab.sums[i0 + di, j0 + dj], k0, part * weights[1, dj], weights[2], 0, 4)
        return
    for di in range(planes):
        i = _in_slab(slab, 0, i0 + di)
        for dj in range(lines if 0 <= i < depth else 0):
            j = _in_slab(slab, 1, j0 + dj)
            if 0 <= j < width:
                slab.touched[i, j] = 1
                share, done = mass * weights[0, di] * weights[1, dj], 0
                while done < count:  # one run of nodes for each turn of a periodic axis
                    start = _in_slab(slab, 2, k0 + done)
                    run = min(count - done, slab.sizes[2] - slab.corner[2] - start) if slab.periodic[2] else count
                    k, stop = max(-start, 0), min(run, length - start)
                    while k < stop - 3:
                        _add(slab.sums[i, j], start + k, share, weights[2], done + k, 4)
                        k += 4
                    while k < stop:
                        _add(slab.sums[i, j], start + k, share, weights[2], done + k, 1)
                        k += 1
                    done += run


@entry
def deposit(slab: Slab, parcels: np.ndarray, positive: int) -> None:
    """Add to the slab its shares of the parcels, each spread normally along the axes."""
    for n in range(parcels.shape[1]):
        centre = parcels[CENTRE, n], parcels[CENTRE + 1, n], parcels[CENTRE + 2, n]
        sd = parcels[SPREAD, n], parcels[SPREAD + 1, n], parcels[SPREAD + 2, n]
        _land(slab, parcels[MASS, n], centre, sd, positive)


@entry
def deposit_along(slab: Slab, parcels: np.ndarray, longest: int) -> None:
    """Cut each parcel into points one cell apart along the vector of its sds, at most `longest` on each side."""
    for n in range(parcels.shape[1]):
        u, v, w = parcels[SPREAD, n], parcels[SPREAD + 1, n], parcels[SPREAD + 2, n]
        mass, sd = parcels[MASS, n], max(abs(u), abs(v), abs(w))
        variance, height, reach = sd * sd, 0.0, 1 if sd > 0 else 0
        if variance > WIDE:
            height, reach = _height(0.0, variance), int(min(_reach(slab, mass, sd) + 1, longest))
        for k in range(-reach, reach + 1):
            share, along = variance / 2 if k else 1 - variance, k / sd if k else 0.0
            if variance > WIDE:
                share = height * math.exp(-along * along / 2)
            x, y, z = parcels[CENTRE, n], parcels[CENTRE + 1, n], parcels[CENTRE + 2, n]
            _land(slab, mass * share, (x + along * u, y + along * v, z + along * w), (0.0, 0.0, 0.0), 0)


@entry
def deposit_rows(slab: Slab, parcels: np.ndarray, axis: int, shares: np.ndarray, bounds: np.ndarray) -> None:
    """Share each parcel along `axis` by the row of `shares` whose number stands in place of its first sd."""
    (depth, width, length), offset = slab.sums.shape, slab.corner[axis]
    for n in range(parcels.shape[1]):
        mass, row = parcels[MASS, n], int(parcels[SPREAD, n])
        i, j = int(parcels[CENTRE, n]) - slab.corner[0], int(parcels[CENTRE + 1, n]) - slab.corner[1]
        k = int(parcels[CENTRE + 2, n]) - slab.corner[2]
        first = max(bounds[row, 0] - offset, 0)
        stop = min(bounds[row, 1] - offset, depth if axis == 0 else width if axis == 1 else length)
        if axis == 2 and 0 <= i < depth and 0 <= j < width:
            slab.touched[i, j] = 1
            for target in range(first, stop):
                _add(slab.sums[i, j], target, mass, shares[row], target + offset, 1)
        elif axis == 0 or (axis == 1 and 0 <= i < depth):
            for target in range(first, stop):
                i, j = (target, j) if axis == 0 else (i, target)
                slab.touched[i, j] = 1
                _add(slab.sums[i, j], k, mass, shares[row], target + offset, 1)
