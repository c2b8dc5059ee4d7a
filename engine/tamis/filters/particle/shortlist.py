"""Where few of an island's particles have any weight, a copy of just those, so that quantiles need not read the rest.

It is made while the island is in cache. Whether it is read depends on the job alone, never on the ranks.
"""

import math
from dataclasses import dataclass

import numpy as np

from tamis.filters.particle.cloud import FILTER, OFFSET, PADDED, SLOT, SQUARES, SUM, Cloud, Layout
from tamis.kernels.calls import Record, at, call
from tamis.kernels.frame import PADDING, aligned_zeros
from tamis.kernels.passes import GATHER, LIST_HEAVY

_UNEVEN = 0.1  # the effective share of an island's particles below which a list is worth trying
_NEGLECTED = 1e-5  # of the smallest tail: the most weight that lists leave out, and that skipped islands hold


@dataclass(frozen=True)
class Shortlist(Record):
    rows: np.ndarray  # of the table
    block_of: np.ndarray  # [filters, table rows]
    lengths: np.ndarray  # [this rank's islands, blocks], with padding; 0 where no list was made
    places: np.ndarray  # int32 [blocks, half an island]: where the last island's listed particles are
    copies: np.ndarray  # packed, so that only as much memory is touched as the lists need
    starts: np.ndarray  # [this rank's islands, rows + blocks + 1]: in `copies`, of values, of weights, of free room
    peaks: np.ndarray  # [blocks]: the highest log-weight so far in this island's filter
    neglected: np.ndarray  # that share of the weight, for all particles and for one
    zero: np.ndarray


def new_shortlist(layout: Layout, block_of: np.ndarray, rows: np.ndarray, tail: float) -> Shortlist:
    sizes, blocks = layout.islands[layout.first : layout.last, PADDED], block_of.max() + 1
    halves = sizes // 2 if len(rows) else 0 * sizes
    return Shortlist(
        rows,
        block_of,
        np.zeros((len(sizes), blocks), np.int64),
        np.zeros((blocks, halves.max(initial=0) + PADDING), np.int32),
        aligned_zeros((halves.sum() * (len(rows) + blocks),)),
        np.zeros((len(sizes), len(rows) + blocks + 1), np.int64),
        np.zeros(blocks),
        _NEGLECTED * tail / np.array([1, layout.islands[:, PADDED].sum()]),
        np.zeros(1, np.int64),
    )


def list_island(layout: Layout, cloud: Cloud, shortlist: Shortlist, table: int, island: int) -> None:
    """Called for a rank's islands in order. `table` is the address of a table laid out as the cloud's."""
    rows, stride, slot = shortlist.rows, cloud.weights.shape[1], layout.islands[island, SLOT]
    lengths, starts = shortlist.lengths[island - layout.first], shortlist.starts[island - layout.first]
    free = shortlist.starts[island - layout.first - 1, len(starts) - 1] if island > layout.first else 0
    listed = 0
    for block in range(len(lengths) if len(rows) else 0):
        starts[len(rows) + block] = free
        lengths[block] = _list_block(layout, cloud, shortlist, island, block, free)
        free, listed = free + lengths[block], listed + lengths[block]
    for k in range(len(rows) if listed else 0):
        block = shortlist.block_of[layout.islands[island, FILTER], rows[k]]
        source, places = table + 8 * (rows[k] * stride + slot), at(shortlist.places[block], 0)
        target, zero = at(shortlist.copies, free), at(shortlist.zero, 0)
        call(layout.passes[GATHER], (source, target, places, zero, 1, 0, lengths[block]))
        starts[k], free = free, free + lengths[block]
    starts[len(starts) - 1] = free


def _list_block(layout: Layout, cloud: Cloud, shortlist: Shortlist, island: int, block: int, start: int) -> int:
    """Fills in the places and the weights. Returns their count with its padding, or 0 if they are over half."""
    slot, count, total = layout.islands[island, SLOT], layout.islands[island, PADDED], cloud.totals[island, block, SUM]
    if island == layout.first or layout.islands[island, FILTER] != layout.islands[island - 1, FILTER]:
        shortlist.peaks[block] = -np.inf
    offset = cloud.totals[island, block, OFFSET] if total > 0 else -np.inf
    shortlist.peaks[block] = max(shortlist.peaks[block], offset)
    # With a margin for round-off, so that `is_read` is sure to agree.
    is_outweighed = math.exp(offset - shortlist.peaks[block]) < 0.5 * shortlist.neglected[1]
    if is_outweighed or not total * total < _UNEVEN * count * cloud.totals[island, block, SQUARES]:
        return 0
    weights, places = cloud.weights[block, slot : slot + count], shortlist.places[block]
    lengths, most = shortlist.lengths[island - layout.first], count // 2 // PADDING * PADDING
    least = shortlist.neglected[0] * total / count
    call(layout.passes[LIST_HEAVY], (at(weights, 0), at(places, 0), count, most, at(lengths, block), least))
    found = lengths[block]
    length = found + (-found & PADDING - 1) if found <= most else 0
    for j in range(length):
        places[j] = places[j] if j < found else 0
        shortlist.copies[start + j] = weights[places[j]] if j < found else 0.0
    return length


def is_read(cloud: Cloud, shortlist: Shortlist, island: int, block: int) -> bool:
    """Whether the island's heaviest particle matters, once every island's share is known."""
    return cloud.shares[island, block] > shortlist.neglected[1] * cloud.totals[island, block, SUM]


def weighted_values(
    layout: Layout, cloud: Cloud, shortlist: Shortlist, table: int, island: int, k: int, block: int
) -> tuple[int, int, int]:
    """The addresses of an island's values in the k-th row and of their weights, and their count."""
    starts, length = shortlist.starts[island - layout.first], shortlist.lengths[island - layout.first, block]
    if length:
        return at(shortlist.copies, starts[k]), at(shortlist.copies, starts[len(shortlist.rows) + block]), length
    slot = layout.islands[island, SLOT]
    values = table + 8 * (shortlist.rows[k] * cloud.weights.shape[1] + slot)
    return values, at(cloud.weights[block], slot), layout.islands[island, PADDED]
