"""Densities of single states and of their pairs, with the smallest regions holding 50, 90 and 99%.

Each builder returns the "densities" and "pairs" of one entry of `Result.marginals`. A density's "outside" is the
probability that lies off its axes; a region that would need some of it is left out.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import combinations
from math import ceil, log, pi, sqrt
from statistics import NormalDist
from typing import Any

import numpy as np

from tamis.parallel.world import World

PROBABILITIES = (0.5, 0.9, 0.99)
WEIGHT_UNITS = 2.0**50  # whole numbers this small add exactly, in any order, even as floats
TAIL = 0.0015  # the four tails of a pair must leave room for its 99% region
GAUSSIAN_REACH = 4.5  # sds on each side of the mean


def cell_marginals(
    names: Sequence[str], axes: Sequence[np.ndarray], masses: Callable[[tuple[int, ...]], np.ndarray]
) -> dict[str, Any]:
    """From evenly spaced cell centres. `masses((a,))` and `masses((a, b))` give the probability in each cell."""
    widths = [float(axis[-1] - axis[0]) / (len(axis) - 1) for axis in axes]
    densities, pairs = [], []
    for a, (name, axis) in enumerate(zip(names, axes, strict=True)):
        densities.append({"state": name, "axis": axis, **_describe(masses((a,)), widths[a], axis)})
    for a, b in combinations(range(len(names)), 2):
        described = _describe(masses((a, b)), widths[a] * widths[b])
        pairs.append({"states": [names[a], names[b]], "axes": [axes[a], axes[b]], **described})
    return {"densities": densities, "pairs": pairs}


def sample_marginals(
    world: World,
    names: Sequence[str],
    states: Sequence[int],
    bins: int,
    chunks: Iterable[tuple[np.ndarray, np.ndarray]],
    angles: Collection[int] = (),
) -> dict[str, Any]:
    """Weighted histograms of the `states` (positions in `names`), with the same bits however the samples are spread.

    Every rank passes its own chunks of (values [len(names), n], weights [n]); all the weights add up to one.
    The states at the positions `angles` are wrapped into [-pi, pi).
    """
    kept_values, kept_units = [np.empty((len(states), 0))], [np.empty(0)]
    for table, weights in chunks:
        chosen, rounded = table[list(states), : len(weights)], np.rint(weights * WEIGHT_UNITS)
        alive = (rounded > 0) & np.isfinite(chosen).all(axis=0)
        kept_values.append(chosen[:, alive])
        kept_units.append(rounded[alive])
    values, units = np.concatenate(kept_values, axis=1), np.concatenate(kept_units)
    totals = np.array([len(units), units.sum()], np.int64)
    world.add_integers(totals)
    count, total = totals.tolist()
    if not count:
        return {"densities": [], "pairs": []}

    tail = min(max(TAIL, 1.5 / count), 0.05)  # more than one sample's share, where there are enough of them
    axes, cells = [], []
    for state, samples in zip(states, values, strict=True):
        if state in angles:
            samples = (samples + pi) % (2 * pi) - pi
        edge, width, size = _bins(world, samples, units, [int(total * tail), int(total * (1 - tail))], bins)
        axes.append(edge + width * (np.arange(size) + 0.5))
        with np.errstate(over="ignore"):
            # The first and last cells gather what lies outside.
            cells.append(np.clip(np.floor((samples - edge) / width), -1, size).astype(np.int64) + 1)

    def masses(which: tuple[int, ...]) -> np.ndarray:
        shape = [len(axes[a]) + 2 for a in which]
        flat = np.ravel_multi_index([cells[a] for a in which], shape)
        return _tally(world, flat, units, int(np.prod(shape))).reshape(shape)[(slice(1, -1),) * len(which)] / total

    return cell_marginals([names[state] for state in states], axes, masses)


def gaussian_marginals(
    names: Sequence[str], states: Sequence[int], bins: int, mean: np.ndarray, covariance: np.ndarray
) -> dict[str, Any]:
    """The marginals of a normal law over all of `names`. Regions are exact unless the law is singular."""
    mean, covariance = mean[list(states)], covariance[np.ix_(states, states)]
    sds = np.sqrt(np.maximum(np.diag(covariance), 0))
    widths = np.array([_usable(2 * GAUSSIAN_REACH * sd / bins, centre) for sd, centre in zip(sds, mean, strict=True)])
    steps = np.arange(bins) - (bins - 1) / 2
    in_cells = covariance / np.outer(widths, widths)

    def masses(which: tuple[int, ...]) -> np.ndarray:
        variances, directions = np.linalg.eigh(in_cells[np.ix_(which, which)])
        points = np.stack(np.meshgrid(*[steps] * len(which), indexing="ij"), axis=-1) @ directions
        # A law thinner than a cell would fall between the centres.
        density = np.exp(-0.5 * (points**2 / np.maximum(variances, 0.25)).sum(axis=-1))
        return density / density.sum()

    axes = [centre + width * steps for centre, width in zip(mean, widths, strict=True)]
    found = cell_marginals([names[state] for state in states], axes, masses)
    for entry, centre, sd in zip(found["densities"], mean.tolist(), sds.tolist(), strict=True):
        for region in entry["regions"]:
            z = NormalDist().inv_cdf(0.5 + region["probability"] / 2)
            region |= {"area": 2 * z * sd, "intervals": [[centre - z * sd, centre + z * sd]]}
            if sd > 0:
                region["threshold"] = NormalDist().pdf(z) / sd
    for entry, pair in zip(found["pairs"], combinations(range(len(states)), 2), strict=True):
        thinnest, widest = np.linalg.eigvalsh(in_cells[np.ix_(pair, pair)]).tolist()
        ellipse = 2 * pi * sqrt(max(thinnest * widest, 0)) * float(widths[list(pair)].prod())
        for region in entry["regions"]:
            region["area"] = -ellipse * log(1 - region["probability"])
            if thinnest >= 0.25:
                region["threshold"] = (1 - region["probability"]) / ellipse
    return found


def _describe(masses: np.ndarray, cell: float, axis: np.ndarray | None = None) -> dict[str, Any]:
    """A region is the fewest cells that hold its probability: the densest ones."""
    flat = masses.ravel()
    order = np.argsort(-flat, kind="stable")
    held = np.cumsum(flat[order])
    regions = []
    for probability in PROBABILITIES:
        last = int(np.searchsorted(held, probability - 1e-12))
        if last == len(flat):
            break
        region: dict[str, Any] = {"probability": probability, "threshold": float(flat[order[last]]) / cell}
        region["area"] = (last + 1) * cell
        if axis is not None:
            members = np.sort(order[: last + 1])
            runs = np.split(members, np.flatnonzero(np.diff(members) > 1) + 1)
            region["intervals"] = [[float(axis[run[0]] - cell / 2), float(axis[run[-1]] + cell / 2)] for run in runs]
        regions.append(region)
    return {"density": masses / cell, "regions": regions, "outside": max(round(1 - float(held[-1]), 9), 0.0)}


def _bins(
    world: World, samples: np.ndarray, units: np.ndarray, tails: list[int], bins: int
) -> tuple[float, float, int]:
    """The first edge, width and number of bins: over all the samples, but for those far beyond the two `tails`."""
    extremes = world.collect((samples.min(initial=np.inf), samples.max(initial=-np.inf), not (samples % 1).any()))
    low, high = (_select(world, samples, units, below) for below in tails)
    margin = (high - low) / 2
    low = float(max(low - margin, min(each[0] for each in extremes)))
    high = float(min(high + margin, max(each[1] for each in extremes)))
    if all(each[2] for each in extremes) and max(-low, high) < 2.0**40:
        # Counts: bins that held unequal numbers of whole values would draw a comb.
        span = int(high // 1) - ceil(low) + 1
        whole_width = ceil(span / bins)
        return ceil(low) - 0.5, whole_width, max(ceil(span / whole_width), 2)
    width = _usable((high - low) / (bins - 1), max(-low, high))
    return low / 2 + high / 2 - width * bins / 2, width, bins


def _usable(width: float, centre: float) -> float:
    """A cell width that floats can still tell apart at `centre`, even for a law without spread."""
    return max(width, 64 * float(np.spacing(abs(centre)))) if width > 1e-150 else 1e-9 * max(abs(centre), 1.0)


def _select(world: World, samples: np.ndarray, units: np.ndarray, below: int) -> float:
    """The sample at which the running weight passes `below`, found byte by byte so that no outlier costs accuracy."""
    magnitude = np.int64(2**63 - 1)
    bits = np.ascontiguousarray(samples).view(np.int64)
    keys = np.where(bits < 0, bits ^ magnitude, bits).view(np.uint64) ^ np.uint64(2**63)  # ordered as the samples are
    found = 0
    for shift in range(56, -1, -8):
        digits = (keys >> np.uint64(shift)).astype(np.uint8)
        running = np.concatenate([[0], np.cumsum(_tally(world, digits, units, 256))])
        digit = int(np.searchsorted(running, below, side="right")) - 1
        below -= int(running[digit])
        found = found << 8 | digit
        keys, units = keys[digits == digit], units[digits == digit]
    signed = np.int64(found - 2**63)
    return float((signed ^ magnitude if signed < 0 else signed).view(np.float64))


def _tally(world: World, cells: np.ndarray, units: np.ndarray, size: int) -> np.ndarray:
    counts = np.bincount(cells, units, size).astype(np.int64)
    world.add_integers(counts)
    return counts
