"""The ranks of one job, and every MPI call that filters make. One rank needs no MPI at all."""

from __future__ import annotations

import ctypes
import socket
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from tamis.parallel.machine import leave_shared_core, present_core

Item = TypeVar("Item")


class World:
    def __init__(self, communicator: Any = None) -> None:
        self.rank: int = communicator.Get_rank() if communicator is not None else 0
        self.size: int = communicator.Get_size() if communicator is not None else 1
        self._communicator = communicator if self.size > 1 else None

    def share(self, count: int, rank: int | None = None) -> range:
        """The consecutive items, out of `count`, that a rank holds. It may hold none."""
        rank = self.rank if rank is None else rank
        return range(-(-count * rank // self.size), -(-count * (rank + 1) // self.size))

    def start_together(self) -> None:
        """Ranks woken at once may land on one core, and would spin for each other until the system parts them."""
        if self._communicator:
            places = self.collect((host := socket.gethostname(), present_core()))
            neighbours = [rank for rank, (name, _) in enumerate(places) if name == host]
            leave_shared_core([places[rank][1] for rank in neighbours], neighbours.index(self.rank))
            self._communicator.Barrier()

    def broadcast(self, item: Item) -> Item:
        """Rank 0's `item`."""
        return self._communicator.bcast(item) if self._communicator else item

    def collect(self, item: Item) -> list[Item]:
        """Every rank's small `item`, in rank order."""
        return self._communicator.allgather(item) if self._communicator else [item]

    def fill_shares(self, table: np.ndarray) -> None:
        """Complete a contiguous table of which each rank has written its `share` of the first axis."""
        if self._communicator and table.size:
            from mpi4py import MPI

            width = table.size // len(table)
            counts = [len(self.share(len(table), rank)) * width for rank in range(self.size)]
            self._communicator.Allgatherv(MPI.IN_PLACE, [table, counts])

    def add_integers(self, counts: np.ndarray) -> None:
        """Sum over ranks, in place. Integers only: their sum does not depend on its order."""
        if counts.dtype.kind not in "iu":
            raise TypeError("a floating-point sum would depend on the number of ranks")
        if self._communicator:
            from mpi4py import MPI

            self._communicator.Allreduce(MPI.IN_PLACE, counts)

    def exchange(self, outgoing: Mapping[int, np.ndarray], senders: list[int]) -> dict[int, np.ndarray]:
        """Point to point: send a float64 array to each rank of `outgoing`; get a flat one from each of `senders`."""
        if not self._communicator:
            return {}
        from mpi4py import MPI

        parcels = {rank: np.ascontiguousarray(parcel, float) for rank, parcel in outgoing.items()}
        requests = [self._communicator.Isend(parcel, rank) for rank, parcel in parcels.items()]
        received, status = {}, MPI.Status()
        for rank in senders:
            self._communicator.Probe(rank, 0, status)
            received[rank] = np.empty(status.Get_count(MPI.DOUBLE))
            self._communicator.Recv(received[rank], rank, 0)
        MPI.Request.Waitall(requests)
        return received

    def handles(self) -> np.ndarray:
        """Addresses and handles with which `collectives.py` calls MPI from compiled code."""
        if not self._communicator:
            return np.zeros(11, np.int64)
        from mpi4py import MPI

        library = ctypes.CDLL(MPI.__file__)
        functions = (library.MPI_Allgatherv, library.MPI_Allreduce, library.MPI_Sendrecv)
        objects = (self._communicator, MPI.DOUBLE, MPI.INT64_T, MPI.SUM, MPI.MAX)
        addresses = [ctypes.cast(each, ctypes.c_void_p).value or 0 for each in functions]
        words = [*addresses, int(MPI.IN_PLACE), MPI.PROC_NULL, *(each.handle for each in objects), self.size]
        return np.array([word % 2**64 for word in words], np.uint64).view(np.int64)
