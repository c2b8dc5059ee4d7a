"""Histograms kept as running sums of whole numbers: adding them over ranks, and finding a level in them."""

from dataclasses import dataclass

import numpy as np

from tamis.kernels.calls import Record, at
from tamis.kernels.frame import aligned_zeros
from tamis.kernels.passes import OUTER_BINS
from tamis.parallel.collectives import Peers, reduce_exactly

_GROUP = 16  # bins
_LONGEST_WHOLE = 512  # numbers; a longer message takes more time than two short ones


@dataclass(frozen=True)
class Histograms(Record):
    levels: np.ndarray
    sums: np.ndarray  # int64 [lines x levels, bins with the outer ones]
    stray: int  # more than the bins' own numbers, which ride in the weights' low bits, can add to a histogram
    message: np.ndarray
    groups: np.ndarray  # [lines, levels]: the first bin of the group that holds each level


def new_histograms(lines: int, levels: np.ndarray, particles: int, slots: int) -> Histograms:
    # Bins stay well below the Monte Carlo error, and few enough that scanning them costs little.
    width = 256 if particles < 16_384 else 1024
    message = np.zeros(lines * max(width // _GROUP, len(levels) * _GROUP), np.int64)
    sums = aligned_zeros((lines * len(levels), width), np.int64)
    return Histograms(levels, sums, slots * width, message, np.zeros((lines, len(levels)), np.int64))


def add_over_ranks(peers: Peers, histograms: Histograms, lines: int) -> None:
    """Completes at least what `locate` reads of the first lines."""
    if lines * histograms.sums.shape[1] <= _LONGEST_WHOLE:
        reduce_exactly(peers.handles, at(histograms.sums, 0), lines * histograms.sums.shape[1], False)
    else:
        _add_group_ends(peers, histograms, lines)
        _add_groups_with_levels(peers, histograms, lines)


def _add_group_ends(peers: Peers, histograms: Histograms, lines: int) -> None:
    sums, message, groups = histograms.sums, histograms.message, histograms.sums.shape[1] // _GROUP
    for line in range(lines):
        for group in range(groups):
            message[line * groups + group] = sums[line, (group + 1) * _GROUP - 1]
    reduce_exactly(peers.handles, at(message, 0), lines * groups, False)
    for line in range(lines):
        for group in range(groups):
            sums[line, (group + 1) * _GROUP - 1] = message[line * groups + group]


def _add_groups_with_levels(peers: Peers, histograms: Histograms, lines: int) -> None:
    sums, message, groups, levels = histograms.sums, histograms.message, histograms.groups, len(histograms.levels)
    for line in range(lines):
        for number in range(levels):
            groups[line, number] = _search(histograms, line, number, _GROUP)[1]
            for each in range(_GROUP - 1):
                message[(line * levels + number) * _GROUP + each] = sums[line, groups[line, number] + each]
    reduce_exactly(peers.handles, at(message, 0), lines * levels * _GROUP, False)
    for line in range(lines):
        for number in range(levels):
            for each in range(_GROUP - 1):
                sums[line, groups[line, number] + each] = message[(line * levels + number) * _GROUP + each]


def _search(histograms: Histograms, line: int, number: int, finest: int) -> tuple[int, int]:
    """The weight below a level, and its bin rounded down to a multiple of `finest`, by halving."""
    sums, stray = histograms.sums[line], histograms.stray
    total = sums[len(sums) - 1]
    wanted, chosen, step = max(min(int(histograms.levels[number] * total), total - stray), stray), 0, len(sums) // 2
    while step >= finest:
        chosen, step = chosen + step * (sums[chosen + step - 1] < wanted), step // 2
    return wanted, chosen


def locate(histograms: Histograms, line: int, number: int) -> tuple[int, float, float]:
    """The bin in which the weight reaches a level, how far into it, and its share of the weight."""
    sums, (wanted, chosen) = histograms.sums[line], _search(histograms, line, number, 1)
    width, total = len(sums), sums[len(sums) - 1]
    # The outer bins of each side count as one.
    chosen = min(max(chosen, OUTER_BINS - 1), width - OUTER_BINS)
    before = sums[chosen - 1] if chosen >= OUTER_BINS else 0
    inside = (sums[chosen] if chosen < width - OUTER_BINS else total) - before
    return chosen, (wanted - before) / inside, inside / total
