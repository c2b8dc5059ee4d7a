"""Resampling within groups of islands: one group of all for `global`, 2x2 groups for ALPS, and so on.

It has two stages. First each island learns how many offspring it has, and numbers them: particle p's are those
from `ends[p - 1]` up to `ends[p]`. Then each island keeps as many as it has room for, and its surplus goes to
islands that are short. Every rank works out the same transfers from the island totals alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from tamis.filters.particle.cloud import (
    BYTE_HOPS,
    BYTES,
    FILTER,
    MUST_GATHER,
    OFFSET,
    RANK,
    RESAMPLINGS,
    SIZE,
    SLOT,
    SUM,
    Cloud,
    Layout,
)
from tamis.kernels.calls import Record, at, call, entry
from tamis.kernels.passes import CARRY, COPY_BITS, COUNT_COPIES

# Columns of `Resampler.transfers`: COUNT offspring of SOURCE, from its number FROM, fill TARGET from place TO.
BLOCK, SOURCE, TARGET, FROM, TO, COUNT = range(6)
KEPT = -1  # in `Resampler.offspring`: this island is not resampled


@dataclass(frozen=True)
class Resampler(Record):
    groups: np.ndarray  # [turns, groups, islands in each]; successive resamplings take the turns in order
    below: np.ndarray  # [filters]: the effective sample size under which to resample
    meta_below: np.ndarray  # one number
    is_stratified: bool
    columns: int  # of the torus
    rows_by_block: np.ndarray  # [filters, table rows]
    block_starts: np.ndarray  # [filters, blocks + 1], in `rows_by_block`
    offspring: np.ndarray  # [blocks, islands]
    ends: np.ndarray  # int32 [blocks, stride]
    transfers: np.ndarray
    carried: np.ndarray
    # For transfers between ranks.
    routes: np.ndarray  # [2, ranks]: how many go to each, and come from each
    parcel: np.ndarray  # room to send one rank's particles and to receive as many, of which little is ever touched
    parents: np.ndarray  # int32: the columns of one transfer's distinct particles
    searched: np.ndarray  # [blocks, islands]: how far each has been searched for free columns


def new_resampler(
    layout: Layout, cloud: Cloud, groups: np.ndarray, columns: int, below: float, meta_below: float, stratified: bool
) -> Resampler:
    islands, blocks = cloud.shares.shape
    particles = np.bincount(layout.islands[:, FILTER], layout.islands[:, SIZE])
    ranks, busiest = (
        layout.peers.shares.shape[1],
        int(np.bincount(layout.islands[:, RANK], layout.islands[:, SIZE]).max()),
    )
    return Resampler(
        np.ascontiguousarray(groups, np.int64),
        particles * (below if below < 1 else 2),  # round-off must not let equal weights escape "always"
        np.array([meta_below if below else 0.0]),
        stratified,
        columns,
        np.argsort(layout.block_of, axis=1, kind="stable"),
        np.array([np.bincount(row + 1, minlength=blocks + 1).cumsum() for row in layout.block_of]),
        np.zeros((blocks, islands), np.int64),
        np.zeros(cloud.ancestors.shape, np.int32),
        np.zeros((2 * islands * blocks + 1, 6), np.int64),
        np.zeros(2, np.int64),
        np.zeros((2, ranks), np.int64),
        np.empty(
            2 * (busiest * (blocks + layout.block_of.shape[1]) + 2 * islands * blocks) if ranks > 1 and below else 0
        ),
        np.zeros(layout.islands[:, SIZE].max() + 1, np.int32),
        np.zeros((blocks, islands), np.int64),
    )


def islands_are_uneven(cloud: Cloud, meta_below: float) -> bool:
    """Whether exp(entropy of the islands' weights) has fallen below this share of their number."""
    if meta_below == 0 or cloud.ess[0, 0] == np.inf:
        return False
    entropy = 0.0
    for island in range(len(cloud.shares)):
        if cloud.shares[island, 0] > 0:
            entropy -= cloud.shares[island, 0] * math.log(cloud.shares[island, 0])
    return math.exp(entropy) < meta_below * len(cloud.shares)


def any_block_is_due(cloud: Cloud, below: np.ndarray) -> bool:
    for number in range(cloud.ess.shape[0]):
        for block in range(cloud.ess.shape[1]):
            if cloud.ess[number, block] < below[number]:
                return True
    return False


def _hashed(key: int, number: int) -> int:
    """SplitMix64: counter-based, like the kernels' generator, and quicker for a single number."""
    z = key + (number + 1) * 0x9E3779B97F4A7C15
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def _offset(key: int, stratum: int) -> float:
    """Uniform below 1, with few enough bits that adding a whole position cannot round it up."""
    return (_hashed(key, stratum) >> 43) * 2.0**-21


def _points_below(position: float, key: int, is_stratified: bool) -> int:
    """How many of the points, one in each unit interval, lie below `position`."""
    stratum = int(position) if is_stratified else 0
    return int(position + _offset(key, stratum))


def _number_offspring(
    layout: Layout,
    weights: np.ndarray,
    ends: np.ndarray,
    position: float,
    scale: float,
    before: int,
    count: int,
    key: int,
    is_stratified: bool,
) -> None:
    size = len(weights)
    if is_stratified:
        for p in range(size):
            position += weights[p] * scale
            ends[p] = min(_points_below(position, key, is_stratified) - before, count)
    else:
        start = int((position + _offset(key, 0) - before) * 2.0**COPY_BITS)
        call(layout.passes[COUNT_COPIES], (at(weights, 0), at(ends, 0), size, start, count, scale))
    # What round-off leaves over goes to the last particle that has any weight.
    for back in range(size):
        ends[size - 1 - back] = count
        if weights[size - 1 - back] > 0:
            break


@entry
def choose_offspring(layout: Layout, cloud: Cloud, resampler: Resampler, seed: int, everywhere: bool) -> None:
    """Systematic or stratified offspring in each group that is due. Its islands then share its weight."""
    islands, totals = layout.islands, cloud.totals
    groups = resampler.groups[cloud.status[RESAMPLINGS] % len(resampler.groups)]
    occasion = _hashed(_hashed(seed, 0), cloud.status[RESAMPLINGS])
    for block in range(totals.shape[1]):
        for group in range(len(groups)):
            members = groups[group]
            key, number = _hashed(occasion, block * len(groups) + group), islands[members[0], FILTER]
            peak, total, particles, heavy = -np.inf, 0.0, 0, -1
            for island in members:
                resampler.offspring[block, island] = KEPT
                particles += islands[island, SIZE]
                if totals[island, block, SUM] > 0:
                    peak = max(peak, totals[island, block, OFFSET])
            if peak == -np.inf or not (everywhere or cloud.ess[number, block] < resampler.below[number]):
                continue
            for island in members:
                factor = math.exp(min(totals[island, block, OFFSET] - peak, 0.0))
                total += factor * totals[island, block, SUM]
                heavy = island if factor * totals[island, block, SUM] > 0 else heavy
            position, before = 0.0, 0
            for island in members:
                scale = math.exp(min(totals[island, block, OFFSET] - peak, 0.0)) * particles / total
                reached = position + scale * totals[island, block, SUM]
                after = min(_points_below(reached, key, resampler.is_stratified), particles)
                after = particles if island >= heavy else after
                resampler.offspring[block, island] = after - before
                if layout.first <= island < layout.last:
                    start, stop = islands[island, SLOT], islands[island, SLOT] + islands[island, SIZE]
                    weights, ends = cloud.weights[block, start:stop], resampler.ends[block, start:stop]
                    _number_offspring(
                        layout, weights, ends, position, scale, before, after - before, key, resampler.is_stratified
                    )
                totals[island, block, OFFSET] = peak + math.log(total / particles)
                position, before = reached, after


def _add(transfers: np.ndarray, count: int, transfer: tuple[int, ...]) -> int:
    row = transfers[count]
    row[BLOCK], row[SOURCE], row[TARGET], row[FROM], row[TO], row[COUNT] = transfer
    return count + (transfer[COUNT] > 0)


@entry
def match_surpluses(layout: Layout, cloud: Cloud, resampler: Resampler) -> int:
    """Fills in the transfers, and returns their number."""
    groups = resampler.groups[cloud.status[RESAMPLINGS] % len(resampler.groups)]
    islands, count = layout.islands, 0
    for block in range(len(resampler.offspring)):
        offspring = resampler.offspring[block]
        for group in range(len(groups)):
            members = groups[group]
            if offspring[members[0]] == KEPT:
                continue
            giver, given = 0, 0
            for target in members:
                filled = min(offspring[target], islands[target, SIZE])
                count = _add(resampler.transfers, count, (block, target, target, 0, 0, filled))
                while filled < islands[target, SIZE]:
                    source = members[giver]
                    start = islands[source, SIZE] + given
                    moved = min(offspring[source] - start, islands[target, SIZE] - filled)
                    if moved <= 0:
                        giver, given = giver + 1, 0
                        continue
                    count = _add(resampler.transfers, count, (block, source, target, start, filled, moved))
                    given, filled = given + moved, filled + moved
    return count


def first_parent(ends: np.ndarray, number: int) -> int:
    """The particle whose offspring include this one."""
    low, high = 0, len(ends) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ends[middle] <= number else (low, middle)
    return low


def _expand(
    layout: Layout, resampler: Resampler, ends: np.ndarray, start: int, ancestors: np.ndarray, slot: int
) -> int:
    """Marks where each parent's copies begin, fills the rest by a running maximum, and counts the parents."""
    for place in range(len(ancestors)):
        ancestors[place] = 0
    first, count = first_parent(ends, start), len(ancestors)
    for p in range(first, first_parent(ends, start + count - 1)):
        ancestors[ends[p] - start] = slot + p + 1
    return carry_forward(layout, resampler, ancestors, slot + first)


def carry_forward(layout: Layout, resampler: Resampler, marks: np.ndarray, parent: int) -> int:
    """Fills the zeros between rising marks, starting from `parent`. Returns how many values that leaves."""
    whole, carried = len(marks) // 16 * 16, resampler.carried
    carried[0] = parent
    call(layout.passes[CARRY], (at(marks, 0), whole, at(carried, 0)))
    parent, distinct = carried[0], carried[1] + 1
    for place in range(whole, len(marks)):
        distinct += marks[place] > 0
        parent = max(parent, marks[place])
        marks[place] = parent
    return distinct


def rows_of(layout: Layout, resampler: Resampler, number: int) -> np.ndarray:
    """The rows of the table that this transfer moves."""
    block, owner = resampler.transfers[number, BLOCK], layout.islands[resampler.transfers[number, SOURCE], FILTER]
    starts = resampler.block_starts[owner]
    return resampler.rows_by_block[owner, starts[block] : starts[block + 1]]


def count_traffic(layout: Layout, cloud: Cloud, resampler: Resampler, number: int, distinct: int) -> None:
    """Each distinct particle crosses once, with the count of its copies."""
    transfer, columns = resampler.transfers[number], resampler.columns
    source, target = transfer[SOURCE], transfer[TARGET]
    if source != target:
        down, across = abs(source // columns - target // columns), abs(source % columns - target % columns)
        hops = min(down, len(layout.islands) // columns - down) + min(across, columns - across)
        moved = distinct * 8 * (len(rows_of(layout, resampler, number)) + 1)
        cloud.status[BYTES] += moved
        cloud.status[BYTE_HOPS] += moved * hops


def settle(layout: Layout, cloud: Cloud, resampler: Resampler, count: int) -> None:
    """Turns the transfers within this rank into ancestors, and makes the weights equal."""
    islands = layout.islands
    for number in range(count):
        block, source, target = (
            resampler.transfers[number, BLOCK],
            resampler.transfers[number, SOURCE],
            resampler.transfers[number, TARGET],
        )
        if layout.first <= source < layout.last and islands[source, RANK] == islands[target, RANK]:
            slot, place = islands[source, SLOT], islands[target, SLOT] + resampler.transfers[number, TO]
            ends = resampler.ends[block, slot : slot + islands[source, SIZE]]
            ancestors = cloud.ancestors[block, place : place + resampler.transfers[number, COUNT]]
            count_traffic(
                layout,
                cloud,
                resampler,
                number,
                _expand(layout, resampler, ends, resampler.transfers[number, FROM], ancestors, slot),
            )
    for block in range(len(resampler.offspring)):
        for island in range(layout.first, layout.last):
            start, stop = islands[island, SLOT], islands[island, SLOT] + islands[island, SIZE]
            if resampler.offspring[block, island] == KEPT:
                for slot in range(start, stop):
                    cloud.ancestors[block, slot] = slot
            else:
                log_weights = cloud.log_weights[block, start:stop]
                for place in range(len(log_weights)):
                    log_weights[place] = 0.0
        for number in range(len(cloud.ess)):
            cloud.ess[number, block] = np.inf
    cloud.status[MUST_GATHER] = 1
    cloud.status[RESAMPLINGS] += 1
