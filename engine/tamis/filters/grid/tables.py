"""Moves with any noise: for each node that the move can tell apart, the share that goes to each node of its axis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tamis.errors import RunError
from tamis.filters.grid import laws
from tamis.filters.grid.density import Shares
from tamis.filters.grid.formulas import Moment, Scope
from tamis.filters.grid.lattice import Axis
from tamis.filters.grid.plan import table_rows
from tamis.filters.grid.stages import Move
from tamis.filters.grid.stencils import LAGRANGE, ROUND_OFF, floor, wrapped, write_four
from tamis.kernels.calls import entry

BLOCK = 32  # rows are filled in fixed blocks, so that none depends on which others a rank needs
BELOW, ABOVE, FAILED = range(3)
LEAP = 4.0  # a slice this many times longer than its neighbours holds a discontinuity
HALVINGS = 30  # of such a slice, to find the discontinuity
FAR = 1e300  # cells


class Table:
    """Rows are computed when first needed, and kept until the time or the inputs that they read change."""

    def __init__(self, move: Move, axes: Sequence[Axis]) -> None:
        self._move, self._axes = move, axes
        self._read = sorted({axis for axis, _ in move.reads})
        self._timing = sorted(frozenset().union(*(formula.timing for formula in move.formulas)))
        self._made_for: list[bytes] = []
        count, points = table_rows(move, axes), axes[move.axis].points
        self._made = np.zeros(-(-count // BLOCK), bool)
        self.shares = np.zeros((count, points))
        self.bounds = np.zeros((count, 2), np.int64)
        self.losses = np.zeros((count, 3))  # BELOW, ABOVE, FAILED
        none = self.shares[:0]
        _share_out(none, none, none, False, none, self.losses[:0], np.zeros(4))  # compiles it

    def rows(self, nodes: np.ndarray) -> np.ndarray:
        rows = np.zeros(nodes.shape[1], np.int64)
        for axis in self._read:
            rows = rows * self._axes[axis].points + nodes[axis].astype(np.int64)
        return rows

    def filled(self, rows: np.ndarray, moment: Moment) -> Shares:
        """The table, with at least these rows ready for use."""
        wanted_for = [np.asarray(getattr(moment, name)).tobytes() for name in self._timing]
        if wanted_for != self._made_for:
            self._made[:], self._made_for = False, wanted_for
        blocks = rows // BLOCK
        for block in np.unique(blocks[~self._made[blocks]]).tolist():
            with np.errstate(all="ignore"):
                self._fill(slice(block * BLOCK, min((block + 1) * BLOCK, len(self.shares))), moment)
            self._made[block] = True
        return Shares(self.shares, self.bounds)

    def _fill(self, rows: slice, moment: Moment) -> None:
        law, target = self._move.law, self._axes[self._move.axis]
        assert law is not None
        rest = np.arange(rows.start, rows.stop)
        states = np.zeros((len(self._axes), len(rest), 1))
        for axis in reversed(self._read):
            rest, index = np.divmod(rest, self._axes[axis].points)
            states[axis, :, 0] = self._axes[axis].nodes[index]
        arguments = [np.broadcast_to(each(Scope(states, moment)), states.shape[1:]) for each in law.arguments]
        valid = laws.valid(law.name, arguments)
        try:
            draws, weights = laws.quadrature(law.name, [np.where(valid, each, np.nan) for each in arguments])
        except laws.TooManyValues:
            message = f"{law.place} spreads over more than {laws.MOST_VALUES:,} values, too many for a grid."
            raise RunError("limit_exceeded", f"{message} Draw from a normal law with that mean and sd.") from None
        arrivals = (self._move.value(Scope(states, moment, draws)) - target.low) / target.cell
        arrivals = np.ascontiguousarray(np.broadcast_to(arrivals, (len(states[0]), draws.shape[1])))
        shares, losses = self.shares[rows], self.losses[rows]
        shares[:], losses[:] = 0, 0
        weights = np.ascontiguousarray(np.where(valid, weights, 0.0))
        leaps = np.full(weights.shape, np.nan)
        if arrivals.shape[1] > weights.shape[1]:
            self._find_leaps(Scope(states, moment, np.broadcast_to(draws, arrivals.shape)), arrivals, leaps)
        _share_out(arrivals, weights, leaps, target.periodic, shares, losses, np.zeros(4))
        losses[~valid[:, 0], FAILED] = 1
        used = shares != 0
        first, stop = used.argmax(axis=1), target.points - used[:, ::-1].argmax(axis=1)
        self.bounds[rows] = np.column_stack([first, stop]) * used.any(axis=1, keepdims=True)

    def _find_leaps(self, scope: Scope, arrivals: np.ndarray, leaps: np.ndarray) -> None:
        """For each slice that holds a discontinuity, such as `u < p`, write the share of it that lies before."""
        lengths = np.abs(np.diff(arrivals.clip(-FAR, FAR)))
        rows, slices = np.nonzero(lengths[:, 1:-1] > LEAP * np.maximum(lengths[:, :-2], lengths[:, 2:]))
        slices, share, target = slices + 1, np.full(len(rows), 0.5), self._axes[self._move.axis]
        first, last = scope.draw[rows, slices], scope.draw[rows, slices + 1]
        start, end = arrivals[rows, slices], arrivals[rows, slices + 1]
        # A direct draw leaps only at the seam of an angle, where the draws on each side say nothing of its place.
        for halving in range(0 if self._move.direct or not len(rows) else HALVINGS):
            probe = Scope(scope.states[:, rows, 0], scope.moment, first + share * (last - first))
            found = (self._move.value(probe) - target.low) / target.cell
            share += np.where(np.abs(found - start) < np.abs(found - end), 0.25, -0.25) / 2**halving
        leaps[rows, slices] = share


@entry
def _share_out(
    arrivals: np.ndarray,
    weights: np.ndarray,
    leaps: np.ndarray,
    periodic: int,
    shares: np.ndarray,
    losses: np.ndarray,
    four: np.ndarray,
) -> None:
    """Share each weight among the nodes: from one of the `arrivals` (in cells), or evenly from between two."""
    count = weights.shape[1]
    sliced = arrivals.shape[1] > count
    for row in range(len(shares)):
        for n in range(count):
            weight, start, end = weights[row, n], arrivals[row, n], arrivals[row, n + sliced]
            if weight == 0:
                continue
            if start != start or end != end or (periodic and max(abs(start), abs(end)) > FAR):
                losses[row, FAILED] += weight
                continue
            low, high = min(max(min(start, end), -FAR), FAR), min(max(start, end, -FAR), FAR)
            before = leaps[row, n]
            if before == before:  # as at the seam of an angle: nothing lands in between
                lower = before if start < end else 1 - before
                for side in range(2):
                    point, part = (high, 1 - lower) if side else (low, lower)
                    _share_evenly(weight * part, point, point, periodic, shares[row], losses[row], four)
            else:
                _share_evenly(weight, low, high, periodic, shares[row], losses[row], four)


def _share_evenly(
    mass: float, low: float, high: float, periodic: int, shares: np.ndarray, losses: np.ndarray, four: np.ndarray
) -> None:
    """Cubic shares of a mass spread from `low` to `high`, exact because the span is cut at every node."""
    size, length = len(shares), high - low
    if periodic:
        low = min(max(wrapped(low, size), 0.0), size)
        high = low + min(length, size)
        length = high - low
    else:
        # The end nodes stand for half a cell on each side of them.
        if low < -0.5:
            losses[BELOW] += mass * min((-0.5 - low) / length, 1.0)
        if high > size - 0.5:
            losses[ABOVE] += mass * min((high - size + 0.5) / length, 1.0)
        low, high = max(low, -0.5), min(high, size - 0.5)
    while low <= high:
        node = floor(low + ROUND_OFF)
        stop = min(high, node + 1)
        f = (low + stop) / 2 - node
        write_four(four, LAGRANGE, f if f > ROUND_OFF else 0.0, (stop - low) * (stop - low) / 12)
        part = mass * (stop - low) / length if length > 0 else mass
        for k in range(4):
            target = int(node) - 1 + k
            shares[(target + size) % size if periodic else min(max(target, 0), size - 1)] += part * four[k]
        if stop == high:
            break
        low = stop
