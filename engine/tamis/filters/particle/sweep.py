"""One row of a particle filter in compiled code, and many rows in one call.

Each island is moved, weighed and summed while it is still in cache.
"""

import math
from dataclasses import dataclass

import numpy as np

from tamis.filters.particle.cloud import (
    DROPPED,
    DROPPED_SO_FAR,
    FILTER,
    MUST_GATHER,
    NUMBER,
    OFFSET,
    PADDED,
    SIDE,
    SIZE,
    SLOT,
    SQUARES,
    SUM,
    Cloud,
    Layout,
)
from tamis.filters.particle.exchange import carry_out_transfers
from tamis.filters.particle.resampling import (
    Resampler,
    any_block_is_due,
    choose_offspring,
    islands_are_uneven,
    match_surpluses,
)
from tamis.filters.particle.shortlist import list_island
from tamis.filters.particle.summary import Summary, finish_summary, island_moments, share_sums, smallest_ess
from tamis.kernels.calls import COMMUNICATE, PREDICT, RESAMPLE, SUMMARISE, UPDATE, Record, at, call, entry, lap
from tamis.kernels.frame import INPUTS, ROW, SCHEDULE, SEED, STRIDE, TERM_ROWS, VALUES
from tamis.kernels.passes import EXPONENTIATE, GATHER

# What `run_rows` does with each row.
DO_MOVE, DO_WEIGH, DO_SUM, DO_NORMALISE, DO_RESAMPLE = 1, 2, 4, 8, 16
# Why it returns.
FINISHED, BLOCKS_DUE, ISLANDS_DUE, SOME_DROPPED, NONE_LEFT = range(5)


@dataclass(frozen=True)
class Kernels(Record):
    initial: int
    advance: int
    weigh: int
    lanes: int
    segment: int  # particles that are moved and weighed together
    frame: np.ndarray
    scratch: np.ndarray
    term_rows: np.ndarray  # [filters, observed]: the block that each observed element weighs
    witness: np.ndarray  # one living particle before it moved, for explaining a failure


@dataclass(frozen=True)
class Span(Record):
    """Rows to filter, and room for what comes of them."""

    schedule: np.ndarray
    inputs: np.ndarray
    values: np.ndarray
    first_number: int
    moments: np.ndarray  # [rows, 2, summarised]
    quantiles: np.ndarray  # [rows, levels, quantile rows]
    scores: np.ndarray  # [rows, 2]: log-likelihood and effective sample size


def _move_and_weigh(layout: Layout, cloud: Cloud, kernels: Kernels, island: int, tasks: int, source: int) -> None:
    """`source` is the address of the table to gather from, or 0."""
    table, frame = cloud.tables[cloud.status[SIDE]], kernels.frame
    rows, stride = table.shape
    first, size, number = layout.islands[island, SLOT], layout.islands[island, SIZE], layout.islands[island, FILTER]
    frame[TERM_ROWS] = at(kernels.term_rows, number * kernels.term_rows.shape[1])
    for start in range(0, size, kernels.segment):
        slot, count = first + start, min(kernels.segment, size - start)
        states, particle = at(table, slot), layout.islands[island, NUMBER] + start
        if source:
            ancestors, blocks = at(cloud.ancestors, slot), at(layout.block_of, number * rows)
            call(layout.passes[GATHER], (source, states, ancestors, blocks, rows, stride, count))
            lap(layout.watch, RESAMPLE)
        if tasks & DO_MOVE:
            # Padding decides how often a vector's rejection loop turns, so it must not depend on the rank.
            for row in range(rows):
                for column in range(slot + count, slot + count + (-count & max(kernels.lanes, 8) - 1)):
                    table[row, column] = table[row, slot + count - 1]
            if frame[ROW] == 0:
                call(kernels.initial, (at(frame, 0), states, 0, at(kernels.scratch, 0), count, particle))
            if particle == 0:
                living = 0
                while living < count - 1 and cloud.log_weights[0, living] == -np.inf:
                    living += 1
                for row in range(len(kernels.witness)):
                    kernels.witness[row] = table[row, living]
            call(kernels.advance, (at(frame, 0), states, 0, at(kernels.scratch, 0), count, particle))
            lap(layout.watch, PREDICT)
        if tasks & DO_WEIGH:
            call(
                kernels.weigh,
                (at(frame, 0), states, at(cloud.log_weights, slot), at(kernels.scratch, 0), count, particle),
            )
            lap(layout.watch, UPDATE)


def _sum_island(layout: Layout, cloud: Cloud, summary: Summary, island: int, table: int) -> bool:
    """Weights and moments. False if a NaN or an infinity got into them."""
    slot, count, totals = layout.islands[island, SLOT], layout.islands[island, PADDED], cloud.totals
    blocks, stride = cloud.weights.shape
    check = 0.0
    for block in range(blocks):
        for column in range(slot + layout.islands[island, SIZE], slot + count):
            cloud.log_weights[block, column] = -np.inf
        offset, place = totals[island, block, OFFSET], block * stride + slot
        out = at(totals, (island * blocks + block) * 4)
        call(layout.passes[EXPONENTIATE], (at(cloud.log_weights, place), at(cloud.weights, place), count, out))
        totals[island, block, OFFSET] += offset
        check += totals[island, block, SUM]
    island_moments(layout, cloud, summary, table, island)
    for column in range(summary.moments.shape[1]):
        check += summary.parts[island, column, 0] * 0.0
    return check < np.inf


def _drop_broken(layout: Layout, cloud: Cloud, island: int) -> None:
    """A particle with a NaN or an infinity loses its weight, and takes a sound one's values so as to do no harm."""
    table, log_weights = cloud.tables[cloud.status[SIDE]], cloud.log_weights
    start, size = layout.islands[island, SLOT], layout.islands[island, SIZE]
    is_broken, sound = cloud.weights[0], -1
    for column in range(start, start + layout.islands[island, PADDED]):
        is_broken[column] = 0.0
        for row in range(len(table)):
            is_broken[column] += table[row, column] * 0.0
        for block in range(len(log_weights)):
            is_broken[column] += 0.0 if log_weights[block, column] < np.inf else np.nan
        if sound < 0 and column < start + size and is_broken[column] == 0:
            sound = column
    for column in range(start, start + layout.islands[island, PADDED]):
        if is_broken[column] != 0:
            cloud.totals[island, 0, DROPPED] += column < start + size
            for row in range(len(table)):
                table[row, column] = table[row, sound] if sound >= 0 else 0.0
            for block in range(len(log_weights)):
                log_weights[block, column] = -np.inf


def _share_weights(layout: Layout, cloud: Cloud, normalise: bool) -> float:
    """Each island's share and each block's effective sample size. Returns the log of the total weight."""
    totals, (filters, blocks) = cloud.totals, cloud.ess.shape
    each, log_total = len(totals) // filters, 0.0
    for number in range(filters):
        for block in range(blocks):
            peak, total, squares = -np.inf, 0.0, 0.0
            for island in range(number * each, (number + 1) * each):
                if totals[island, block, SUM] > 0:
                    peak = max(peak, totals[island, block, OFFSET])
            if peak == -np.inf:
                return -np.inf
            for island in range(number * each, (number + 1) * each):
                factor = math.exp(min(totals[island, block, OFFSET] - peak, 0.0))
                cloud.shares[island, block] = factor * totals[island, block, SUM]
                total += cloud.shares[island, block]
                squares += factor * factor * totals[island, block, SQUARES]
            log_sum = math.log(total)
            for island in range(number * each, (number + 1) * each):
                cloud.shares[island, block] /= total
                if normalise:
                    totals[island, block, OFFSET] = (totals[island, block, OFFSET] - peak) - log_sum
            cloud.ess[number, block] = total * total / squares
            log_total += peak + log_sum
    return log_total


@entry
def run_rows(
    layout: Layout,
    cloud: Cloud,
    resampler: Resampler,
    kernels: Kernels,
    summary: Summary,
    span: Span,
    first: int,
    tasks: int,
    other_table: int,
) -> tuple[int, int]:
    """From row `first` of the span until its end or until Python is needed. Returns the row reached, and why.

    With `other_table`, that table is summarised in place of the cloud's.
    """
    frame, status = kernels.frame, cloud.status
    frame[STRIDE] = cloud.weights.shape[1]
    for position in range(first, len(span.schedule)):
        if tasks & DO_MOVE:
            if islands_are_uneven(cloud, resampler.meta_below[0]):
                return position, ISLANDS_DUE
            if any_block_is_due(cloud, resampler.below):
                if not tasks & DO_RESAMPLE:
                    return position, BLOCKS_DUE
                choose_offspring(layout, cloud, resampler, frame[SEED], False)
                carry_out_transfers(layout, cloud, resampler, match_surpluses(layout, cloud, resampler))
        frame[ROW], frame[SCHEDULE] = span.first_number + position, at(span.schedule, position * span.schedule.shape[1])
        frame[INPUTS] = at(span.inputs, position * span.inputs.shape[1])
        frame[VALUES] = at(span.values, position * span.values.shape[1])
        side_size = cloud.tables.shape[1] * cloud.tables.shape[2]
        source = at(cloud.tables, status[SIDE] * side_size) if status[MUST_GATHER] else 0
        status[SIDE] ^= status[MUST_GATHER]
        status[MUST_GATHER] = 0
        table = other_table if other_table else at(cloud.tables, status[SIDE] * side_size)
        for island in range(layout.first, layout.last):
            _move_and_weigh(layout, cloud, kernels, island, tasks, source)
            for attempt in range(2 if tasks & DO_SUM else 0):
                if _sum_island(layout, cloud, summary, island, table) or attempt or other_table:
                    break
                _drop_broken(layout, cloud, island)
            if tasks & DO_SUM:
                list_island(layout, cloud, summary.quantiles.shortlist, table, island)
            lap(layout.watch, SUMMARISE)
        if not tasks & DO_SUM:
            continue
        share_sums(layout, cloud, summary)
        lap(layout.watch, COMMUNICATE)
        span.scores[position, 0] = _share_weights(layout, cloud, tasks & DO_NORMALISE != 0)
        if span.scores[position, 0] == -np.inf:
            return position, NONE_LEFT
        span.scores[position, 1] = smallest_ess(cloud.ess)
        finish_summary(layout, cloud, summary, table)
        for column in range(span.moments.shape[2]):
            span.moments[position, 0, column] = summary.moments[0, column]
            span.moments[position, 1, column] = summary.moments[1, column]
        for level in range(summary.quantiles.found.shape[0]):
            for column in range(summary.quantiles.found.shape[1]):
                span.quantiles[position, level, column] = summary.quantiles.found[level, column]
        dropped = 0.0
        for island in range(len(cloud.totals)):
            dropped += cloud.totals[island, 0, DROPPED]
        if tasks & DO_NORMALISE and dropped > status[DROPPED_SO_FAR]:
            return position + 1, SOME_DROPPED
    return len(span.schedule), FINISHED
