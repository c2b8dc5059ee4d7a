"""Lowered loops over the listed nodes of a slab, each in the order of the nodes."""

import numpy as np

from tamis.filters.grid.stencils import CENTRE, MASS, PARCEL_ROWS, SPREAD, Slab
from tamis.kernels.calls import entry

UNITS = 2.0**52  # masses in whole units add exactly, in any order


@entry
def harvest(slab: Slab, room: np.ndarray) -> int:
    """Empty the slab into a table of masses and centres at the start of `room`, leaving out negligible nodes."""
    (depth, width, length), negligible, count = slab.sums.shape, slab.negligible[0], 0
    for i in range(depth):
        for j in range(width):
            for k in range(length if slab.touched[i, j] else 0):
                count += abs(slab.sums[i, j, k]) > negligible
    n = 0
    for i in range(depth):
        for j in range(width):
            for k in range(length if slab.touched[i, j] else 0):
                if abs(slab.sums[i, j, k]) > negligible:
                    room[MASS * count + n] = slab.sums[i, j, k]
                    room[CENTRE * count + n] = i + slab.corner[0]
                    room[(CENTRE + 1) * count + n] = j + slab.corner[1]
                    room[(CENTRE + 2) * count + n] = k + slab.corner[2]
                    n += 1
                slab.sums[i, j, k] = 0.0
            slab.touched[i, j] = 0
    return count


@entry
def keep(room: np.ndarray, wanted: np.ndarray) -> int:
    """Shorten, in place, the table that `harvest` made to the nodes where `wanted` is 1."""
    kept = 0
    for row in range(SPREAD):
        for n in range(len(wanted)):
            room[kept] = room[row * len(wanted) + n]
            kept += wanted[n]
    return kept // SPREAD


@entry
def add_plane_moments(parcels: np.ndarray, axis: int, moments: np.ndarray) -> None:
    """Add to `moments` [plane across `axis`, 4, 4] the lower half of each mass times u u', with u = (1, centre)."""
    for n in range(parcels.shape[1]):
        sums, mass = moments[int(parcels[CENTRE + axis, n])], parcels[MASS, n]
        x, y, z = parcels[CENTRE, n], parcels[CENTRE + 1, n], parcels[CENTRE + 2, n]
        sums[0, 0] += mass
        sums[1, 0] += mass * x
        sums[2, 0] += mass * y
        sums[3, 0] += mass * z
        sums[1, 1] += mass * x * x
        sums[2, 1] += mass * y * x
        sums[3, 1] += mass * z * x
        sums[2, 2] += mass * y * y
        sums[3, 2] += mass * z * y
        sums[3, 3] += mass * z * z


@entry
def sum_by_node(nodes: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """Write the sum of the `values` at each of the `nodes`, which are in order."""
    total = 0.0
    for n in range(len(nodes)):
        total = total + values[n] if n and nodes[n] == nodes[n - 1] else values[n]
        sums[int(nodes[n])] = total


@entry
def add_units_by_node(nodes: np.ndarray, masses: np.ndarray, units: np.ndarray) -> None:
    for n in range(len(nodes)):
        units[int(nodes[n])] += int(masses[n] * UNITS + 0.5)


@entry
def empty_failed(parcels: np.ndarray, failed: np.ndarray) -> None:
    """Zero the parcels that are not finite, and mark them in `failed`."""
    for n in range(len(failed)):
        total = 0.0
        for row in range(PARCEL_ROWS):
            total += parcels[row, n] * 0.0  # NaN, unless it is finite
        if total != 0:
            failed[n] = 1
            for row in range(PARCEL_ROWS):
                parcels[row, n] = 0.0
