"""Transfers between ranks. Only distinct particles travel, point to point, each with the count of its copies."""

from tamis.filters.particle.cloud import RANK, SIDE, SIZE, SLOT, Cloud, Layout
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
    rows_of,
    settle,
)
from tamis.kernels.calls import COMMUNICATE, RESAMPLE, at, entry, lap
from tamis.parallel.collectives import swap


@entry
def carry_out_transfers(layout: Layout, cloud: Cloud, resampler: Resampler, count: int) -> None:
    """Turns the first `count` transfers into ancestors, and makes the weights equal."""
    routes, rank, ranks = resampler.routes, layout.peers.rank, resampler.routes.shape[1]
    for other in range(ranks):
        routes[0, other], routes[1, other] = 0, 0
    for number in range(count if ranks > 1 else 0):
        transfer = resampler.transfers[number]
        sender, receiver = layout.islands[transfer[SOURCE], RANK], layout.islands[transfer[TARGET], RANK]
        routes[0, receiver] += sender == rank
        routes[1, sender] += receiver == rank
        resampler.searched[transfer[BLOCK], transfer[TARGET]] = 0
    # In each round a rank deals with one other in each direction, if at all, so that one buffer serves.
    for shift in range(1, ranks):
        receiver, sender, parcel = (rank + shift) % ranks, (rank + ranks - shift) % ranks, resampler.parcel
        if routes[0, receiver] or routes[1, sender]:
            length = _pack(layout, cloud, resampler, count, receiver)
            lap(layout.watch, RESAMPLE)
            swap(layout.peers, at(parcel, 0), length, receiver, len(parcel) // 2 if routes[1, sender] else 0, sender)
            lap(layout.watch, COMMUNICATE)
            _unpack(layout, cloud, resampler, count, sender, length)
    settle(layout, cloud, resampler, count)
    lap(layout.watch, RESAMPLE)


def _links(layout: Layout, here: int, there: int, rank: int) -> bool:
    return layout.first <= here < layout.last and layout.islands[there, RANK] == rank


def _pack(layout: Layout, cloud: Cloud, resampler: Resampler, count: int, rank: int) -> int:
    """For each transfer to `rank`: how many particles, the copies of each, then their values row by row."""
    islands, table, parcel, columns = (
        layout.islands,
        cloud.tables[cloud.status[SIDE]],
        resampler.parcel,
        resampler.parents,
    )
    place = 0
    for number in range(count):
        transfer = resampler.transfers[number]
        if not _links(layout, transfer[SOURCE], transfer[TARGET], rank):
            continue
        slot, start, stop = islands[transfer[SOURCE], SLOT], transfer[FROM], transfer[FROM] + transfer[COUNT]
        ends, distinct = resampler.ends[transfer[BLOCK], slot : slot + islands[transfer[SOURCE], SIZE]], 0
        for p in range(first_parent(ends, start), first_parent(ends, stop - 1) + 1):
            # Always written and kept only if it has copies, which avoids a branch that cannot be predicted.
            end = min(ends[p], stop)
            columns[distinct], parcel[place + 1 + distinct] = slot + p, end - start
            distinct, start = distinct + (end > start), end
        count_traffic(layout, cloud, resampler, number, distinct)
        parcel[place] = distinct
        place += 1 + distinct
        rows = rows_of(layout, resampler, number)
        for row in rows:
            for j in range(distinct):
                parcel[place + j] = table[row, columns[j]]
            place += distinct
    return place


def _unpack(layout: Layout, cloud: Cloud, resampler: Resampler, count: int, rank: int, place: int) -> None:
    """Guests take the columns of particles that had no offspring, of which an island that is short has enough."""
    islands, table, parcel, columns = (
        layout.islands,
        cloud.tables[cloud.status[SIDE]],
        resampler.parcel,
        resampler.parents,
    )
    for number in range(count):
        transfer = resampler.transfers[number]
        if not _links(layout, transfer[TARGET], transfer[SOURCE], rank):
            continue
        block, target, distinct = transfer[BLOCK], transfer[TARGET], int(parcel[place])
        slot, ends, p, found = islands[target, SLOT], resampler.ends[block], resampler.searched[block, target], 0
        while found < distinct:
            columns[found] = slot + p
            found += ends[slot + p] == (ends[slot + p - 1] if p else 0)
            p += 1
        resampler.searched[block, target], filled = p, 0
        ancestors = cloud.ancestors[block, slot + transfer[TO] : slot + transfer[TO] + transfer[COUNT]]
        for j in range(len(ancestors)):
            ancestors[j] = 0
        for j in range(distinct):
            ancestors[filled] = columns[j]
            filled += int(parcel[place + 1 + j])
        carry_forward(layout, resampler, ancestors, columns[0])
        place += 1 + distinct
        rows = rows_of(layout, resampler, number)
        for row in rows:
            for j in range(distinct):
                table[row, columns[j]] = parcel[place + j]
            place += distinct
