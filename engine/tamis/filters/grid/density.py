"""Probability on a lattice that is cut into slabs across ranks along its first axis.

Only nodes with more than a negligible mass are listed, so the work follows the density and not the size of the grid.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from math import log, prod, sqrt
from typing import NamedTuple

import numpy as np

from tamis.filters.grid import nodes, stencils
from tamis.filters.grid.lattice import Axis
from tamis.filters.grid.stencils import MASS, PARCEL_ROWS, SPREAD, WIDE
from tamis.parallel.world import World

# By the number of axes: about 16, 11 and 8 sds from the mean of a normal law. Tails cost more in more dimensions.
NEGLIGIBLE = {1: 1e-60, 2: 1e-30, 3: 1e-16}


class Fault(NamedTuple):
    """Nodes at which an equation fails: how many, their share of the probability, and the heaviest one."""

    cells: int
    share: float
    point: np.ndarray


class Shares(NamedTuple):
    shares: np.ndarray  # [rows, nodes of one axis]
    bounds: np.ndarray  # [rows, 2], outside which a row is zero


class Parcels:
    """Masses on their way: `centres` and `sds` are [axes, parcels], in cells."""

    def __init__(self, table: np.ndarray, dimensions: int) -> None:
        self.table = table
        self.masses = table[MASS]
        self.centres = table[SPREAD - dimensions : SPREAD]
        self.sds = table[PARCEL_ROWS - dimensions :]

    def empty_failed(self) -> np.ndarray:
        """Take the mass from parcels that are not finite, as must be done before a push. Returns which they were."""
        nodes.empty_failed(self.table, failed := np.zeros(len(self.masses), np.int32))
        return failed


class Density:
    """This rank's nodes. Between `settle`s, masses may be slightly negative and need not add up to one."""

    def __init__(self, axes: Sequence[Axis], world: World, timed: Callable[[str], AbstractContextManager]) -> None:
        self.axes, self.world, self._timed = axes, world, timed
        self.negligible = NEGLIGIBLE[len(axes)]
        self.lows = np.array([[axis.low] for axis in axes], float)
        self.cells = np.array([[axis.cell] for axis in axes], float)
        self.planes = world.share(axes[0].points)
        self._unused = unused = 3 - len(axes)
        sizes = np.array([1] * unused + [axis.points for axis in axes])
        periodic = np.array([0] * unused + [axis.periodic for axis in axes], np.int64)
        corner, shape = np.zeros(3, np.int64), sizes.copy()
        corner[unused], shape[unused] = self.planes.start, len(self.planes)
        self._reach = sqrt(2 * log(4 / self.negligible))  # in sds
        self._longest = int((sizes * np.where(periodic, 2 * self._reach * stencils.UNIFORM_SD, 1)).max()) + 8
        sums, touched, weights = np.zeros(shape), np.zeros(shape[:2], np.int32), np.empty((3, self._longest))
        spill = np.zeros((3, 2))
        self._slab = stencils.Slab(sums, touched, corner, sizes, periodic, np.array([self.negligible]), spill, weights)
        self.spill = spill[unused:]
        # Reused, because fresh pages cost as much as the arithmetic. Those never reached take no memory.
        self._node_room = np.empty(SPREAD * sums.size)
        self._parcel_room = np.empty(PARCEL_ROWS * sums.size)
        self._coordinate_room = np.empty(len(axes) * sums.size)
        self._hold(0)

    def _hold(self, count: int) -> None:
        self._held = self._node_room[: SPREAD * count].reshape(SPREAD, count)
        self.masses, self.nodes = self._held[MASS], self._held[SPREAD - len(self.axes) :]

    def compile(self, slanted: bool) -> None:
        """Run the kernels before there are any nodes, so that building them is not timed as filtering."""
        self.push(self.parcels())
        self.moments()
        self.total(self.masses)
        self.parcels().empty_failed()
        nodes.add_units_by_node(self.masses, self.masses, np.zeros(0, np.int64))
        nodes.keep(self._node_room, np.zeros(0, np.int32))
        if slanted:
            self.push_along(self.parcels())

    def start_at_first_node(self) -> None:
        self._hold(int(0 in self.planes))
        self._held[:], self.masses[:] = 0, 1

    def coordinates(self) -> np.ndarray:
        """[axes, nodes], good until the next call."""
        found = self._coordinate_room[: self.nodes.size].reshape(self.nodes.shape)
        return np.add(np.multiply(self.cells, self.nodes, out=found), self.lows, out=found)

    def parcels(self) -> Parcels:
        """A parcel at each node, for the caller to move, spread and push before asking for more."""
        table = self._parcel_room[: PARCEL_ROWS * len(self.masses)].reshape(PARCEL_ROWS, len(self.masses))
        table[:SPREAD], table[SPREAD:] = self._held, 0
        return Parcels(table, len(self.axes))

    def keep(self, wanted: np.ndarray) -> None:
        if not wanted.all():
            self._hold(nodes.keep(self._node_room, wanted.astype(np.int32)))

    def push(self, parcels: Parcels, positive: bool = False) -> None:
        """Replace the density by the parcels, each spread normally.

        With `positive` no share is negative, at the price of up to a quarter of a squared cell of variance.
        """
        for table in self._arrivals(parcels.table, self._normal_span):
            stencils.deposit(self._slab, table, positive)
        self._harvest()

    def push_along(self, parcels: Parcels) -> None:
        """As `push`, with each parcel spread by one noise along the vector that its sds make."""
        for table in self._arrivals(parcels.table, self._slanted_span):
            stencils.deposit_along(self._slab, table, self._longest)
        self._harvest()

    def push_rows(self, axis: int, rows: np.ndarray, look_up: Callable[[np.ndarray], Shares]) -> None:
        """Share each node along `axis` by its one of the `rows` of a table, which `look_up` fills as far as asked."""

        def span(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            first, stop = look_up(rows).bounds[rows].T
            return ((first + stop) / 2, (stop - first) / 2) if axis == 0 else (self.nodes[0], np.zeros(len(rows)))

        parcels = self.parcels()
        parcels.table[SPREAD] = rows
        for table in self._arrivals(parcels.table, span):
            shares, bounds = look_up(table[SPREAD].astype(np.int64))
            stencils.deposit_rows(self._slab, table, self._unused + axis, shares, bounds)
        self._harvest()

    def _harvest(self) -> None:
        self._hold(nodes.harvest(self._slab, self._node_room))

    def _normal_span(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parcels = Parcels(table, len(self.axes))
        return parcels.centres[0], 2 + self._reach * parcels.sds[0] * (parcels.sds[0] ** 2 > WIDE)

    def _slanted_span(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parcels = Parcels(table, len(self.axes))
        return parcels.centres[0], 3 + self._reach * np.abs(parcels.sds[0])

    def _arrivals(
        self, table: np.ndarray, span: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    ) -> Iterator[np.ndarray]:
        """The halo exchange: this rank's parcels and all others that may reach its slab, in the order of their nodes.

        `span` gives the middle and the half-width of each parcel on the first axis. It may cross many slabs.
        """
        world, axis = self.world, self.axes[0]
        if world.size == 1:
            yield table
            return
        with self._timed("communicate"):
            middles, reaches = span(table)
            outgoing = {}
            for rank in range(world.size):
                planes = world.share(axis.points, rank)
                if rank != world.rank and planes:
                    distances = middles - (planes[0] + planes[-1]) / 2
                    if axis.periodic:
                        distances = (distances + axis.points / 2) % axis.points - axis.points / 2
                    wanted = np.abs(distances) <= reaches + len(planes) / 2
                    if wanted.any():
                        outgoing[rank] = table.compress(wanted, axis=1)
            senders = [rank for rank, targets in enumerate(world.collect(list(outgoing))) if world.rank in targets]
            received = world.exchange(outgoing, senders) | {world.rank: table}
        for rank in sorted(received):
            yield received[rank].reshape(PARCEL_ROWS, received[rank].size // PARCEL_ROWS)

    def total(self, masses: np.ndarray) -> float:
        """The sum over all ranks of a number at each node, taken plane by plane."""
        sums = np.zeros(self.axes[0].points)
        nodes.sum_by_node(self.nodes[0], masses, sums)
        self.world.fill_shares(sums)
        return float(sums.sum())

    def highest(self, values: np.ndarray) -> float:
        """The greatest of every rank's `values`, NaN aside."""
        return max(self.world.collect(float(np.fmax.reduce(values, axis=None, initial=-np.inf))))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance, in cells."""
        planes = np.zeros((self.axes[0].points, 4, 4))
        nodes.add_plane_moments(self._held, self._unused, planes)
        self.world.fill_shares(planes)
        sums = planes.sum(axis=0)
        sums /= sums[0, 0] or 1
        mean, products = sums[1 + self._unused :, 0], sums[1 + self._unused :, 1 + self._unused :]
        return mean, products + products.T - np.diag(products.diagonal()) - np.outer(mean, mean)

    def ripples(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates and sizes of negative masses, which cubic shares leave where a tail is too steep."""
        negative = np.flatnonzero(self.masses < 0)
        return self.lows + self.cells * self.nodes[:, negative], -self.masses[negative]

    def settle(self) -> float:
        """Remove negative masses and scale the rest to add up to one. Returns what they added up to before."""
        total = self.total(self.masses)
        self.keep(self.masses > 0)
        if total > 0:
            self.masses /= self.total(self.masses)
        return total

    def marginal(self, which: Sequence[int], merged: Sequence[int] | None = None) -> np.ndarray:
        """The settled probability at each node of the axes `which`, or in groups of `merged` nodes on each."""
        flat = self.nodes[which[0]]
        shape: list[int] = []
        for a, group in zip(which, merged or [1] * len(which), strict=True):
            points, index = -(-self.axes[a].points // group), self.nodes[a] // group if group > 1 else self.nodes[a]
            flat = flat * points + index if shape else index
            shape.append(points)
        units = np.zeros(prod(shape), np.int64)
        nodes.add_units_by_node(flat, self.masses, units)
        self.world.add_integers(units)
        return units.reshape(shape) / units.sum()

    def sample(self, count: int) -> np.ndarray:
        """Coordinates [axes, count] of nodes at evenly spaced levels of the settled probability, on every rank."""
        units = np.rint(self.masses * nodes.UNITS)
        totals = self.world.collect(units.sum())
        running = np.cumsum(np.concatenate([[sum(totals[: self.world.rank])], units]))
        copies = np.diff(np.rint(running * (count / sum(totals)))).astype(np.int64)
        return np.concatenate(self.world.collect(np.repeat(self.coordinates(), copies, axis=1)), axis=1)

    def fault(self, failing: np.ndarray) -> Fault | None:
        """What the nodes marked `failing` on any rank amount to."""
        counts = self.world.collect(int(np.count_nonzero(failing)))
        if not any(counts):
            return None
        sizes = np.abs(self.masses)
        heaviest = (-1.0, self.lows[:, 0])
        if failing.any():
            worst = np.argmax(sizes * failing)
            heaviest = (float(sizes[worst]), self.lows[:, 0] + self.cells[:, 0] * self.nodes[:, worst])
        _, point = max(self.world.collect(heaviest), key=lambda each: each[0])
        return Fault(sum(counts), self.total(sizes * failing) / self.total(sizes), point)

    def pieces(self) -> dict[str, np.ndarray]:
        """This slab, under a name from which any later division into slabs can tell whether it needs it."""
        if not self.planes:
            return {}
        return {f"planes_{self.planes.start}_{self.planes.stop}": np.vstack([self.masses, self.nodes])}

    def restore(self, pieces: Mapping[str, np.ndarray]) -> None:
        spans = sorted(tuple(map(int, name.split("_")[1:])) for name in pieces if name.startswith("planes_"))
        parts = [np.zeros((1 + len(self.axes), 0))]
        for start, stop in spans:
            if start < self.planes.stop and stop > self.planes.start:
                part = pieces[f"planes_{start}_{stop}"]
                parts.append(part[:, (part[1] >= self.planes.start) & (part[1] < self.planes.stop)])
        saved = np.concatenate(parts, axis=1)
        self._hold(saved.shape[1])
        self._held[:] = 0
        self.masses[:], self.nodes[:] = saved[0], saved[1:]
