"""The MPI calls of every row, called from lowered code. A trip through Python would cost more than they do."""

from dataclasses import dataclass

import numpy as np

from tamis.kernels.calls import Record, at, call
from tamis.parallel.world import World

# Positions in `World.handles()`.
_ALLGATHERV, _ALLREDUCE, _SENDRECV, _IN_PLACE, _NOBODY, _COMMUNICATOR, _DOUBLE, _INT64, _SUM, _MAX, _SIZE = range(11)
_TAG = 1
_LONGEST_MESSAGE = 2**31 - 1


@dataclass(frozen=True)
class Peers(Record):
    rank: int
    handles: np.ndarray
    status: np.ndarray  # room for an MPI_Status
    shares: np.ndarray  # int32 [4, ranks]: each rank's count of islands and its first, then room for both in numbers


def peers_of(world: World, islands: int) -> Peers:
    shares = np.zeros((4, world.size), np.int32)
    shares[:2] = np.transpose([(len(s), s.start) for s in (world.share(islands, r) for r in range(world.size))])
    return Peers(world.rank, world.handles(), np.zeros(8, np.int64), shares)


def share_islands(peers: Peers, address: int, width: int) -> None:
    """Complete a float64 table with `width` numbers for each island, of which this rank has written its own."""
    handles, shares = peers.handles, peers.shares
    size, double = handles[_SIZE], handles[_DOUBLE]
    if size > 1:
        for rank in range(size):
            shares[2, rank], shares[3, rank] = shares[0, rank] * width, shares[1, rank] * width
        counts, starts = at(shares, 2 * size), at(shares, 3 * size)
        arguments = (handles[_IN_PLACE], 0, double, address, counts, starts, double, handles[_COMMUNICATOR])
        call(handles[_ALLGATHERV], arguments)


def reduce_exactly(handles: np.ndarray, address: int, count: int, is_maximum: bool) -> None:
    """The sum of int64 values or the maximum of float64 ones: neither depends on the order of the ranks."""
    if handles[_SIZE] > 1:
        kind, operation = (handles[_DOUBLE], handles[_MAX]) if is_maximum else (handles[_INT64], handles[_SUM])
        call(handles[_ALLREDUCE], (handles[_IN_PLACE], address, count, kind, operation, handles[_COMMUNICATOR]))


def swap(peers: Peers, address: int, length: int, receiver: int, room: int, sender: int) -> None:
    """Send `length` float64 values, and receive up to `room` just after them. Either may be none."""
    handles, double = peers.handles, peers.handles[_DOUBLE]
    receiver, sender = receiver if length else handles[_NOBODY], sender if room else handles[_NOBODY]
    inbox, room, world = address + 8 * length, min(room, _LONGEST_MESSAGE), handles[_COMMUNICATOR]
    call(
        handles[_SENDRECV],
        (address, length, double, receiver, _TAG, inbox, room, double, sender, _TAG, world, at(peers.status, 0)),
    )
