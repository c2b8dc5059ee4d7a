"""Compiled loops that share parcels of probability among the nodes of a lattice.

A table of parcels has seven rows: the mass, then its centre and its sd on each of three axes, in cells. A grid with
fewer axes leaves the first ones at zero. Sharing a parcel keeps its mass, mean and variance. Parcels are taken in
order, so that a node's sum does not depend on which rank holds it.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tamis.kernels.jit import jit

MASS, CENTRE, SPREAD, PARCEL_ROWS = 0, 1, 4, 7
# Above this variance, in squared cells, a sampled normal density has the right moments. Below it four nodes do.
WIDE = 0.6
ROUND_OFF = 1e-9  # cells
TILE = 128  # parcels whose weights are worked out together, so that the work vectorises
UNIFORM_SD = 1.2  # turns of a periodic axis, beyond which a wrapped normal is flat


@jit(forceinline=True)
def cubic_weights(f: float, variance: float) -> tuple[float, float, float, float]:
    """The expected Lagrange weights of nodes -1, 0, 1 and 2, for a symmetric law about `f` in [0, 1)."""
    g, half = 1 - f, variance / 2
    return (
        g * (half - f * (1 + g) * (1 / 6)),
        (1 + f) * g * (1 + g) / 2 + half * (3 * f - 2),
        (1 + f) * f * (1 + g) / 2 + half * (3 * g - 2),
        f * (half - g * (1 + f) * (1 / 6)),
    )


@jit
def _narrow_weights(
    centres: np.ndarray,
    sds: np.ndarray,
    size: int,
    periodic: bool,
    positive: bool,
    firsts: np.ndarray,
    fours: np.ndarray,
) -> None:
    """For a tile of parcels on one axis, the first of the four nodes that share each, and their weights [4, TILE]."""
    for n in range(len(centres)):
        centre, variance = centres[n], sds[n] * sds[n]
        centre = min(max(centre - size * np.floor(centre / size) if periodic else centre, -4.0), size + 4.0)
        node = np.floor(centre + ROUND_OFF)
        f = centre - node if centre - node > ROUND_OFF else 0.0
        firsts[n] = np.int32(node) - 1
        if positive:
            # Linear weights have variance f (1 - f), and are spread further if more is wanted.
            g = 1 - f
            half = max(variance - f * g, 0.0) / 2
            four = g * half, g * (1 - 2 * half) + f * half, f * (1 - 2 * half) + g * half, f * half
        else:
            four = cubic_weights(f, variance)
        fours[n], fours[TILE + n], fours[2 * TILE + n], fours[3 * TILE + n] = four


def _type_add_four(typing: Any, array: Any, at: Any, share: Any, weights: Any) -> Any:
    """`array[at : at + 4] += share * weights` as one vector operation, which numba does not find by itself."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), 4)
        shares = weights = ir.Constant(vector, None)
        for k in range(4):
            shares = builder.insert_element(shares, arguments[2], ir.IntType(32)(k))
            weights = builder.insert_element(weights, builder.extract_value(arguments[3], k), ir.IntType(32)(k))
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        builder.store(builder.fadd(builder.load(address, align=8), builder.fmul(shares, weights)), address, align=8)

    return types.void(array, at, share, weights), emit


_add_four: Any = intrinsic(_type_add_four)


@jit
def normal_height(centre: float, variance: float) -> float:
    """What makes a normal curve, sampled at every whole number, add up to one (Poisson's summation formula)."""
    total = math.sqrt(2 * math.pi * variance)
    if variance < 2:
        total *= 1 + 2 * math.exp(-2 * math.pi**2 * variance) * math.cos(2 * math.pi * centre)
    return 1 / total


@jit
def scatter_along(parcels: np.ndarray, negligible: float, longest: int) -> np.ndarray:
    """Cut each parcel into points one cell apart along its direction, with its covariance between them."""
    reaches = np.zeros(parcels.shape[1], np.int64)
    sds = np.zeros(parcels.shape[1])
    for n in range(parcels.shape[1]):
        sds[n] = max(abs(parcels[SPREAD, n]), abs(parcels[SPREAD + 1, n]), abs(parcels[SPREAD + 2, n]))
        if sds[n] ** 2 > WIDE:
            depth = max(math.log(abs(parcels[MASS, n]) / negligible), 4.0)
            reaches[n] = int(min(sds[n] * math.sqrt(2 * depth) + 1, longest))
        elif sds[n] > 0:
            reaches[n] = 1
    points = np.zeros((PARCEL_ROWS, 2 * reaches.sum() + len(reaches)))
    made = 0
    for n in range(parcels.shape[1]):
        variance = sds[n] ** 2
        height = normal_height(0.0, variance) if variance > WIDE else 0.0
        for k in range(-reaches[n], reaches[n] + 1):
            if variance > WIDE:
                share = height * math.exp(-k * k / (2 * variance))
            else:
                share = variance / 2 if k else 1 - variance
            points[MASS, made] = parcels[MASS, n] * share
            for a in range(3):
                points[CENTRE + a, made] = parcels[CENTRE + a, n] + (k * parcels[SPREAD + a, n] / sds[n] if k else 0.0)
            made += 1
    return points


@jit
def deposit(
    parcels: np.ndarray,
    positive: bool,
    sizes: np.ndarray,
    periodic: np.ndarray,
    corner: np.ndarray,
    negligible: float,
    weights: np.ndarray,
    slab: np.ndarray,
    touched: np.ndarray,
    spill: np.ndarray,
) -> None:
    """Add to `slab`, whose first node is `corner`, its shares of the parcels. `weights` is scratch space.

    `touched` marks the lines of the slab that were written. `spill` [axis, end] keeps the heaviest parcel that
    reached past each end of the lattice.
    """
    firsts, counts = np.zeros(3, np.int64), np.zeros(3, np.int64)
    flat, flags = slab.reshape(slab.size), touched.reshape(touched.size)
    planes, lines, length = np.uint64(slab.shape[0]), np.uint64(slab.shape[1]), np.uint64(slab.shape[2])
    nodes, fours, usual = np.zeros((3, TILE), np.int64), np.zeros(3 * 4 * TILE), np.zeros(TILE, np.bool_)
    # Where four nodes start if they touch no end. Slabs must not decide how a sum is rounded, so this ignores them.
    lowest = np.where(sizes == 1, -1, 0)
    highest = np.where(sizes == 1, -1, sizes - 4)
    for n in range(parcels.shape[1]):
        t = n & (TILE - 1)
        if t == 0:
            usual[:] = sizes[1] > 1
            for a in range(3):
                centres, sds = parcels[CENTRE + a, n : n + TILE], parcels[SPREAD + a, n : n + TILE]
                _narrow_weights(centres, sds, sizes[a], periodic[a], positive, nodes[a], fours[4 * TILE * a :])
                least, most = lowest[a], highest[a]
                for k in range(len(sds)):
                    usual[k] &= (least <= nodes[a, k]) & (nodes[a, k] <= most) & (sds[k] * sds[k] <= WIDE)
        mass = parcels[MASS, n]

        if usual[t]:  # narrow, and away from the ends
            i0, j0, k0 = nodes[0, t] - corner[0], nodes[1, t] - corner[1], np.uint64(nodes[2, t])
            four = fours[t + 8 * TILE], fours[t + 9 * TILE], fours[t + 10 * TILE], fours[t + 11 * TILE]
            for di in range(4):
                plane, part = np.uint64(i0 + di), mass * fours[np.uint64(t + di * TILE)]
                if plane < planes and part != 0:  # unsigned, so one test does for both ends
                    for dj in range(4):
                        share = part * fours[np.uint64(t + (4 + dj) * TILE)]
                        if np.uint64(j0 + dj) < lines and share != 0:
                            line = plane * lines + np.uint64(j0 + dj)
                            flags[line] = True
                            _add_four(flat, line * length + k0, share, four)
            continue

        for a in range(3):
            centre, sd, size = parcels[CENTRE + a, n], parcels[SPREAD + a, n], sizes[a]
            if periodic[a]:
                centre, sd = centre % size, min(sd, UNIFORM_SD * size)
            variance = sd * sd
            if variance > WIDE:
                reach = sd * math.sqrt(2 * max(math.log(abs(mass) / negligible), 4.0))
                low, high = np.floor(centre - reach), np.ceil(centre + reach)
            else:
                for k in range(4):
                    weights[a, k] = fours[np.uint64(t + (4 * a + k) * TILE)]
                low, high = nodes[a, t] + 0.0, nodes[a, t] + 3.0
                if weights[a, 1] == 1:
                    low = high = low + 1
                    weights[a, 0] = 1.0
            if not periodic[a]:
                if low < 0:
                    spill[a, 0] = max(spill[a, 0], abs(mass))
                if high >= size:
                    spill[a, 1] = max(spill[a, 1], abs(mass))
                if variance > WIDE:
                    low, high = min(max(low, 0.0), size), max(min(high, size - 1.0), -1.0)
            firsts[a], counts[a] = int(low) - corner[a], int(high - low) + 1
            if variance > WIDE:
                # Each value of the curve is the one before times a ratio, which itself falls geometrically.
                value = normal_height(centre, variance) * math.exp(-((low - centre) ** 2) / (2 * variance))
                ratio, fall = math.exp((centre - low - 0.5) / variance), math.exp(-1 / variance)
                for k in range(counts[a]):
                    weights[a, k] = value
                    value *= ratio
                    ratio *= fall

        for di in range(counts[0]):
            i = _wrapped(firsts[0] + di, corner[0], sizes[0], periodic[0])
            if not 0 <= i < slab.shape[0]:
                continue
            for dj in range(counts[1]):
                j = _wrapped(firsts[1] + dj, corner[1], sizes[1], periodic[1])
                if not 0 <= j < slab.shape[1]:
                    continue
                touched[i, j] = True
                share, done = mass * weights[0, di] * weights[1, dj], 0
                if counts[2] <= 4 and not periodic[2]:
                    for dk in range(counts[2]):
                        if np.uint64(firsts[2] + dk) < length:
                            slab[i, j, np.uint64(firsts[2] + dk)] += share * weights[2, dk]
                    continue
                while done < counts[2]:  # one run of nodes for each turn of a periodic axis
                    start = _wrapped(firsts[2] + done, corner[2], sizes[2], periodic[2])
                    run = min(counts[2] - done, sizes[2] - corner[2] - start) if periodic[2] else counts[2]
                    for dk in range(max(-start, 0), min(run, slab.shape[2] - start)):
                        slab[i, j, np.uint64(start + dk)] += share * weights[2, np.uint64(done + dk)]
                    done += run


@jit
def _wrapped(index: int, corner: int, size: int, periodic: bool) -> int:
    return (index + corner) % size - corner if periodic else index


@jit
def deposit_rows(
    parcels: np.ndarray,
    axis: int,
    shares: np.ndarray,
    bounds: np.ndarray,
    corner: np.ndarray,
    slab: np.ndarray,
    touched: np.ndarray,
) -> None:
    """Share each parcel along `axis` by the row of `shares` whose number stands in place of its first sd."""
    node = np.zeros(3, np.int64)
    for n in range(parcels.shape[1]):
        mass, row = parcels[MASS, n], int(parcels[SPREAD, n])
        inside = True
        for a in range(3):
            node[a] = int(parcels[CENTRE + a, n]) - corner[a]
            inside = inside and (a == axis or 0 <= node[a] < slab.shape[a])
        if not inside:
            continue
        first, stop = max(bounds[row, 0] - corner[axis], 0), min(bounds[row, 1] - corner[axis], slab.shape[axis])
        i, j, k, offset = node[0], node[1], node[2], corner[axis]
        if axis == 2:
            touched[i, j] = True
            for target in range(first, stop):
                slab[i, j, np.uint64(target)] += mass * shares[row, np.uint64(target + offset)]
        else:
            for target in range(first, stop):
                i, j = (target, j) if axis == 0 else (i, target)
                touched[i, j] = True
                slab[i, j, k] += mass * shares[row, target + offset]
