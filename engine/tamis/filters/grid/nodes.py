"""Compiled loops over the listed nodes of a slab, each in the order of the nodes."""

import numpy as np

from tamis.filters.grid.stencils import CENTRE, MASS, PARCEL_ROWS, SPREAD
from tamis.kernels.jit import jit

UNITS = 2.0**52  # masses in whole units add exactly, in any order


@jit
def harvest(slab: np.ndarray, touched: np.ndarray, corner: np.ndarray, negligible: float, room: np.ndarray) -> int:
    """Empty the slab into a table of masses and centres at the start of `room`, leaving out negligible nodes."""
    count = 0
    for i in range(slab.shape[0]):
        for j in range(slab.shape[1]):
            if touched[i, j]:
                for k in range(slab.shape[2]):
                    count += abs(slab[i, j, k]) > negligible
    parcels = room[: SPREAD * count].reshape(SPREAD, count)
    n = 0
    for i in range(slab.shape[0]):
        for j in range(slab.shape[1]):
            if touched[i, j]:
                touched[i, j] = False
                for k in range(slab.shape[2]):
                    if abs(slab[i, j, k]) > negligible:
                        parcels[MASS, n] = slab[i, j, k]
                        parcels[CENTRE, n] = i + corner[0]
                        parcels[CENTRE + 1, n] = j + corner[1]
                        parcels[CENTRE + 2, n] = k + corner[2]
                        n += 1
                    slab[i, j, k] = 0.0
    return count


@jit
def keep(room: np.ndarray, wanted: np.ndarray) -> int:
    """Shorten, in place, the table that `harvest` made to its `wanted` nodes."""
    kept = 0
    for row in range(SPREAD):
        for n in range(len(wanted)):
            room[np.uint64(kept)] = room[np.uint64(row * len(wanted) + n)]
            kept += wanted[n]
    return kept // SPREAD


@jit
def add_plane_moments(parcels: np.ndarray, axis: int, moments: np.ndarray) -> None:
    """Add to `moments` [plane across `axis`, 4, 4] each parcel's mass times u u', where u is (1, its centre)."""
    for n in range(parcels.shape[1]):
        plane = np.uint64(parcels[CENTRE + axis, n])
        moments[plane, 0, 0] += parcels[MASS, n]
        for a in range(1, 4):
            first = parcels[MASS, n] * parcels[a, n]
            moments[plane, a, 0] += first
            for b in range(1, a + 1):
                moments[plane, a, b] += first * parcels[b, n]


@jit
def sum_by_node(nodes: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """Write the sum of the `values` at each of the `nodes`, which are in order."""
    total = 0.0
    for n in range(len(nodes)):
        total = total + values[n] if n and nodes[n] == nodes[n - 1] else values[n]
        sums[np.uint64(nodes[n])] = total


@jit
def add_units_by_node(nodes: np.ndarray, masses: np.ndarray, units: np.ndarray) -> None:
    for n in range(len(nodes)):
        units[np.uint64(nodes[n])] += np.int64(masses[n] * UNITS + 0.5)


@jit
def find_failed(parcels: np.ndarray) -> np.ndarray:
    failed = np.zeros(parcels.shape[1], np.bool_)
    for n in range(len(failed)):
        total = 0.0
        for row in range(PARCEL_ROWS):
            total += parcels[row, n] * 0.0  # NaN, unless it is finite
        failed[n] = total != 0
    return failed
