"""Transfers between ranks. Only distinct particles travel, point to point, each with the count of its copies."""

import numpy as np

from tamis.filters.particle.cloud import FILTER, RANK, SIDE, SIZE, SLOT, Cloud, Layout
from tamis.filters.particle.resampling import (
    BLOCK,
    COUNT,
    FROM,
    SOURCE,
    TARGET,
    TO,
    Resampler,
    carry_forward,
    count_traffic,
    first_parent,
)
from tamis.kernels.calls import entry
from tamis.parallel.world import World

_OUT, _IN = range(2)


def exchange(layout: Layout, cloud: Cloud, resampler: Resampler, count: int, world: World) -> None:
    routes = np.zeros((2, world.size), np.int64)
    _find_routes(layout, resampler, count, world.rank, routes)
    outgoing = {}
    for rank in np.flatnonzero(routes[_OUT]).tolist():
        parents = np.empty((2, routes[_OUT, rank]), np.int32)
        outgoing[rank] = np.empty(_choose_parents(layout, cloud, resampler, count, rank, parents))
        _pack(layout, cloud, resampler, count, rank, parents, outgoing[rank])
    searched = np.zeros_like(resampler.offspring)
    for rank, parcel in world.exchange(outgoing, np.flatnonzero(routes[_IN]).tolist()).items():
        _unpack(layout, cloud, resampler, count, rank, parcel, searched, np.empty(routes[_IN, rank] + 1, np.int32))


def compile_exchange(layout: Layout, cloud: Cloud, resampler: Resampler) -> None:
    parents, parcel = np.zeros((2, 0), np.int32), np.zeros(0)
    _find_routes(layout, resampler, 0, 0, resampler.offspring)
    _choose_parents(layout, cloud, resampler, 0, 0, parents)
    _pack(layout, cloud, resampler, 0, 0, parents, parcel)
    _unpack(layout, cloud, resampler, 0, 0, parcel, resampler.offspring, parents[0])


@entry
def _find_routes(layout: Layout, resampler: Resampler, count: int, rank: int, routes: np.ndarray) -> None:
    """For each other rank: room for all that goes to it, and the longest transfer that comes from it."""
    for number in range(count):
        transfer = resampler.transfers[number]
        sender, receiver = layout.islands[transfer[SOURCE], RANK], layout.islands[transfer[TARGET], RANK]
        if sender == rank != receiver:
            routes[_OUT, receiver] += transfer[COUNT] + 2
        elif receiver == rank != sender:
            routes[_IN, sender] = max(routes[_IN, sender], transfer[COUNT])


def _links(layout: Layout, here: int, there: int, rank: int) -> bool:
    return layout.first <= here < layout.last and layout.islands[there, RANK] == rank


@entry
def _choose_parents(
    layout: Layout, cloud: Cloud, resampler: Resampler, count: int, rank: int, parents: np.ndarray
) -> int:
    """For each transfer to `rank`: how many parents, then each one's column and copies. Returns the parcel's length."""
    islands, found, length = layout.islands, 0, 0
    for number in range(count):
        transfer = resampler.transfers[number]
        if _links(layout, transfer[SOURCE], transfer[TARGET], rank):
            slot, start, stop = islands[transfer[SOURCE], SLOT], transfer[FROM], transfer[FROM] + transfer[COUNT]
            ends, head = resampler.ends[transfer[BLOCK], slot : slot + islands[transfer[SOURCE], SIZE]], found
            found += 1
            for p in range(first_parent(ends, start), first_parent(ends, stop - 1) + 1):
                # Always written and kept only if it has copies, which avoids a branch that cannot be predicted.
                end = min(ends[p], stop)
                parents[0, found], parents[1, found] = slot + p, end - start
                found, start = found + (end > start), end
            parents[0, head] = found - head - 1
            length += 1 + parents[0, head] * (1 + resampler.widths[islands[transfer[SOURCE], FILTER], transfer[BLOCK]])
            count_traffic(layout, cloud, resampler, number, parents[0, head])
    return length


@entry
def _pack(
    layout: Layout, cloud: Cloud, resampler: Resampler, count: int, rank: int, parents: np.ndarray, parcel: np.ndarray
) -> None:
    """For each transfer: how many particles, the copies of each, then their values row by row."""
    table, first, place = cloud.tables[cloud.status[SIDE]], 1, 0
    for number in range(count):
        transfer = resampler.transfers[number]
        if _links(layout, transfer[SOURCE], transfer[TARGET], rank):
            distinct = parents[0, first - 1]
            parcel[place] = distinct
            for j in range(distinct):
                parcel[place + 1 + j] = parents[1, first + j]
            place += 1 + distinct
            for row in range(len(table)):
                if layout.block_of[layout.islands[transfer[SOURCE], FILTER], row] == transfer[BLOCK]:
                    for j in range(distinct):
                        parcel[place + j] = table[row, parents[0, first + j]]
                    place += distinct
            first += distinct + 1


@entry
def _unpack(
    layout: Layout,
    cloud: Cloud,
    resampler: Resampler,
    count: int,
    rank: int,
    parcel: np.ndarray,
    searched: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Guests take the columns of particles that had no offspring, of which an island that is short has enough."""
    islands, table, place = layout.islands, cloud.tables[cloud.status[SIDE]], 0
    for number in range(count):
        transfer = resampler.transfers[number]
        if not _links(layout, transfer[TARGET], transfer[SOURCE], rank):
            continue
        block, target, distinct = transfer[BLOCK], transfer[TARGET], int(parcel[place])
        slot, ends, p, found = islands[target, SLOT], resampler.ends[block], searched[block, target], 0
        while found < distinct:
            columns[found] = slot + p
            found += ends[slot + p] == (ends[slot + p - 1] if p else 0)
            p += 1
        searched[block, target], filled = p, 0
        ancestors = cloud.ancestors[block, slot + transfer[TO] : slot + transfer[TO] + transfer[COUNT]]
        for j in range(len(ancestors)):
            ancestors[j] = 0
        for j in range(distinct):
            ancestors[filled] = columns[j]
            filled += int(parcel[place + 1 + j])
        carry_forward(layout, resampler, ancestors, columns[0])
        place += 1 + distinct
        for row in range(len(table)):
            if layout.block_of[islands[target, FILTER], row] == block:
                for j in range(distinct):
                    table[row, columns[j]] = parcel[place + j]
                place += distinct
