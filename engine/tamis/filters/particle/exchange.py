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
    count_traffic,
    first_parent,
)
from tamis.kernels.jit import jit
from tamis.parallel.world import World


def exchange(layout: Layout, cloud: Cloud, resampler: Resampler, count: int, world: World) -> None:
    ranks = layout.islands[:, RANK]
    senders, receivers = ranks[resampler.transfers[:count, SOURCE]], ranks[resampler.transfers[:count, TARGET]]
    leaving, arriving = senders == world.rank, receivers == world.rank
    outgoing = {
        rank: pack(layout, cloud, resampler, np.flatnonzero(leaving & (receivers == rank)))
        for rank in set(receivers[leaving].tolist()) - {world.rank}
    }
    received = world.exchange(outgoing, sorted(set(senders[arriving].tolist()) - {world.rank}))
    searched = np.zeros(resampler.offspring.shape, np.int64)
    for rank, parcel in received.items():
        unpack(layout, cloud, resampler, np.flatnonzero(arriving & (senders == rank)), parcel, searched)


def compile_exchange(layout: Layout, cloud: Cloud, resampler: Resampler) -> None:
    none = np.zeros(0, np.int64)
    unpack(layout, cloud, resampler, none, pack(layout, cloud, resampler, none), resampler.offspring)


@jit
def pack(layout: Layout, cloud: Cloud, resampler: Resampler, numbers: np.ndarray) -> np.ndarray:
    """For each transfer: how many particles, the copies of each, then their values row by row."""
    islands, table, most, found = layout.islands, cloud.tables[cloud.status[SIDE]], 0, 0
    for number in numbers:
        most += resampler.transfers[number, COUNT] + 1
    # Written one place ahead and kept only if it has copies, which avoids a branch that cannot be predicted.
    parents, copies, bounds = np.empty(most, np.int32), np.empty(most, np.int32), np.empty(len(numbers) + 1, np.int64)
    bounds[0] = length = 0
    for k in range(len(numbers)):
        transfer = resampler.transfers[numbers[k]]
        slot, start, stop = islands[transfer[SOURCE], SLOT], transfer[FROM], transfer[FROM] + transfer[COUNT]
        ends = resampler.ends[transfer[BLOCK], slot : slot + islands[transfer[SOURCE], SIZE]]
        for p in range(first_parent(ends, start), first_parent(ends, stop - 1) + 1):
            end = min(ends[p], stop)
            parents[found], copies[found] = slot + p, end - start
            found, start = found + (end > start), end
        bounds[k + 1] = found
        length += 1 + (found - bounds[k]) * (1 + resampler.widths[islands[transfer[SOURCE], FILTER], transfer[BLOCK]])
        count_traffic(layout, cloud, resampler, numbers[k], found - bounds[k])
    parcel, place = np.empty(length), 0
    for k in range(len(numbers)):
        transfer, first, distinct = resampler.transfers[numbers[k]], bounds[k], bounds[k + 1] - bounds[k]
        parcel[place] = distinct
        place += 1
        for j in range(distinct):
            parcel[place + j] = copies[first + j]
        place += distinct
        for row in range(len(table)):
            if layout.block_of[islands[transfer[SOURCE], FILTER], row] == transfer[BLOCK]:
                for j in range(distinct):
                    parcel[place + j] = table[row, parents[first + j]]
                place += distinct
    return parcel


@jit
def unpack(
    layout: Layout, cloud: Cloud, resampler: Resampler, numbers: np.ndarray, parcel: np.ndarray, searched: np.ndarray
) -> None:
    """Guests take the columns of particles that had no offspring, of which an island that is short has enough."""
    islands, table, place = layout.islands, cloud.tables[cloud.status[SIDE]], 0
    for number in numbers:
        transfer, distinct = resampler.transfers[number], np.int64(parcel[place])
        block, target = transfer[BLOCK], transfer[TARGET]
        slot, columns = islands[target, SLOT], np.empty(distinct + 1, np.int64)
        ends, p, found = resampler.ends[block], searched[block, target], 0
        while found < distinct:
            columns[found] = slot + p
            found += ends[slot + p] == (ends[slot + p - 1] if p else 0)
            p += 1
        searched[block, target], filled = p, slot + transfer[TO]
        for j in range(distinct):
            for _ in range(np.int64(parcel[place + 1 + j])):
                cloud.ancestors[block, filled] = columns[j]
                filled += 1
        place += 1 + distinct
        for row in range(len(table)):
            if layout.block_of[islands[target, FILTER], row] == block:
                for j in range(distinct):
                    table[row, columns[j]] = parcel[place + j]
                place += distinct
