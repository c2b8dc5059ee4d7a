"""The explicit state of a particle filter, as plain arrays that compiled code can take.

Every island belongs to one of several independent *filters*, and in each filter every variable belongs to one
*block* with weights of its own. Only the block methods have more than one of either.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from tamis.kernels import passes
from tamis.kernels.calls import Record, new_watch
from tamis.kernels.frame import aligned_zeros, padded, table_stride
from tamis.parallel.collectives import Peers, peers_of
from tamis.parallel.islands import Torus
from tamis.parallel.world import World

# Columns of `Layout.islands`. SLOT is the first column in the tables of the rank that holds the island.
SIZE, PADDED, NUMBER, SLOT, RANK, FILTER = range(6)
# Columns of `Cloud.totals`. A particle's log-weight is its island's OFFSET plus its own.
OFFSET, SUM, SQUARES, DROPPED = range(4)
# Slots of `Cloud.status`.
SIDE, MUST_GATHER, RESAMPLINGS, BYTES, BYTE_HOPS, DROPPED_SO_FAR = range(6)


@dataclass(frozen=True)
class Layout(Record):
    islands: np.ndarray  # [islands, 6]
    first: int  # this rank holds the islands from `first` up to `last`
    last: int
    block_of: np.ndarray  # [filters, table rows]
    passes: np.ndarray
    watch: np.ndarray
    peers: Peers


@dataclass(frozen=True)
class Cloud(Record):
    tables: np.ndarray  # [2, rows, stride]; resampling copies from one side to the other
    log_weights: np.ndarray  # [blocks, stride]
    weights: np.ndarray  # [blocks, stride], 1 for the heaviest of each island
    ancestors: np.ndarray  # int32 [blocks, stride]
    totals: np.ndarray  # [islands, blocks, 4], on every rank
    shares: np.ndarray  # [islands, blocks]: each island's part of its filter's weight
    ess: np.ndarray  # [filters, blocks]
    status: np.ndarray


def new_layout(torus: Torus, particles: int, block_of: np.ndarray, world: World) -> Layout:
    bounds, islands = torus.bounds(particles), np.zeros((torus.count, 6), np.int64)
    islands[:, SIZE], islands[:, NUMBER] = np.diff(bounds), bounds[:-1]
    islands[:, PADDED] = padded(islands[:, SIZE])  # type: ignore[arg-type]
    islands[:, FILTER] = np.arange(torus.count) * len(block_of) // torus.count
    for rank in range(world.size):
        held = world.share(torus.count, rank)
        theirs = islands[held.start : held.stop]
        theirs[:, RANK], theirs[:, SLOT] = rank, np.cumsum(theirs[:, PADDED]) - theirs[:, PADDED]
    mine, blocks = world.share(torus.count), np.ascontiguousarray(block_of, np.int64)
    return Layout(islands, mine.start, mine.stop, blocks, passes.addresses(), new_watch(), peers_of(world, torus.count))


def new_cloud(layout: Layout) -> Cloud:
    (filters, rows), blocks = layout.block_of.shape, int(layout.block_of.max()) + 1
    stride, islands = table_stride(int(layout.islands[layout.first : layout.last, PADDED].sum())), len(layout.islands)
    cloud = Cloud(
        aligned_zeros((2, rows, stride)),
        aligned_zeros((blocks, stride)),
        aligned_zeros((blocks, stride)),
        aligned_zeros((blocks, stride), np.int32),
        np.zeros((islands, blocks, 4)),
        np.zeros((islands, blocks)),
        np.zeros((filters, blocks)),
        np.zeros(6, np.int64),
    )
    reset_cloud(layout, cloud)
    return cloud


def reset_cloud(layout: Layout, cloud: Cloud) -> None:
    """Equal weights, as before the first row."""
    sizes, filter_of = layout.islands[:, SIZE], layout.islands[:, FILTER]
    in_filter = np.bincount(filter_of, sizes)
    for array in (cloud.log_weights, cloud.totals, cloud.status):
        array.fill(0)
    cloud.totals[:, :, OFFSET] = -np.log(in_filter)[filter_of, None]
    cloud.ess[:] = np.inf


def local_islands(layout: Layout) -> list[tuple[int, slice]]:
    """Each island of this rank, with its columns in the tables."""
    mine = layout.islands[layout.first : layout.last].tolist()
    return [(layout.first + k, slice(each[SLOT], each[SLOT] + each[SIZE])) for k, each in enumerate(mine)]


def cloud_bytes(particles: int, islands: int, rows: int, blocks: int) -> int:
    """Both tables, a third for the particles in transit, and the weights, ancestors and offspring counts."""
    return (particles + 32 * islands) * (24 * rows + 24 * blocks) + islands * (16 * rows + 150 * blocks)


def total_traffic(cloud: Cloud, world: World) -> np.ndarray:
    """Bytes and byte-hops between islands. Each rank counts what its own islands send."""
    traffic = cloud.status[[BYTES, BYTE_HOPS]]
    world.add_integers(traffic)
    return traffic


def cloud_pieces(layout: Layout, cloud: Cloud, world: World) -> dict[str, np.ndarray]:
    pieces, status = {}, cloud.status.copy()
    for island, columns in local_islands(layout):
        pieces[f"particles {island}"] = cloud.tables[status[SIDE], :, columns]
        pieces[f"log-weights {island}"] = cloud.log_weights[:, columns]
    status[[BYTES, BYTE_HOPS]] = total_traffic(cloud, world)
    shared = {"totals": cloud.totals, "shares": cloud.shares, "ess": cloud.ess, "status": status}
    return pieces | shared if world.rank == 0 else pieces


def restore_cloud(
    layout: Layout, cloud: Cloud, world: World, pieces: Mapping[str, np.ndarray], compute_weights: Callable[[], object]
) -> None:
    cloud.status[:] = pieces["status"]
    cloud.status[[BYTES, BYTE_HOPS]] *= world.rank == 0
    for island, columns in local_islands(layout):
        cloud.tables[cloud.status[SIDE], :, columns] = pieces[f"particles {island}"]
        cloud.log_weights[:, columns] = pieces[f"log-weights {island}"]
    compute_weights()
    cloud.totals[:], cloud.shares[:], cloud.ess[:] = pieces["totals"], pieces["shares"], pieces["ess"]
