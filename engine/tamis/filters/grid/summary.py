"""Means, sds, quantiles and marginal densities of a settled density."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from math import atan2, hypot, log, sqrt, tau
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from tamis.filters.base import Estimate
from tamis.filters.grid.density import Density
from tamis.filters.grid.lattice import Axis
from tamis.filters.marginals import cell_marginals

MOST_PAIR_POINTS = 512  # on each axis of a joint density; finer axes are merged


def summarise(
    axes: Sequence[Axis], masses: Sequence[np.ndarray], levels: np.ndarray, whole: Collection[int]
) -> Estimate:
    """From each axis's marginal `masses`. The axes numbered in `whole` hold counts or categories."""
    means, sds, quantiles = np.zeros(len(axes)), np.zeros(len(axes)), np.zeros((len(levels), len(axes)))
    for a, (axis, mass) in enumerate(zip(axes, masses, strict=True)):
        steps, first = np.arange(axis.points), axis.low
        middle = float((mass * steps).sum())
        means[a], sds[a] = first + axis.cell * middle, axis.cell * sqrt((mass * (steps - middle) ** 2).sum())
        if axis.angle:
            east, north = float((mass * np.cos(axis.nodes)).sum()), float((mass * np.sin(axis.nodes)).sum())
            means[a], sds[a] = atan2(north, east), sqrt(-2 * log(min(max(hypot(east, north), 1e-300), 1)) + 0.0)
            # Quantiles count from the side opposite the mean, so that a band never splits at the seam.
            if axis.periodic:
                opposite = round((means[a] - tau / 2 - axis.low) / axis.cell)
                mass, first = np.roll(mass, -opposite), axis.low + opposite * axis.cell
            else:
                first += tau * round((means[a] - first - axis.cell * middle) / tau)
        if a in whole:
            positions = np.searchsorted(np.cumsum(mass), levels - 1e-12)
        else:
            positions = _quantile_positions(mass, levels)
        quantiles[:, a] = first + axis.cell * (positions if axis.periodic else positions.clip(0, axis.points - 1))
    return Estimate(means, sds, quantiles)


def _quantile_positions(mass: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """In cells. Between the cells' edges the normal score is taken as linear, which is exact for a normal law."""
    # A node's mass is the density there, not over its cell: Euler-Maclaurin gives the difference.
    inner = np.cumsum(mass[:-1]) + np.diff(mass) / 24 * (np.minimum(mass[:-1], mass[1:]) > 0)
    below = np.maximum.accumulate(np.concatenate([[0], inner, [1]]).clip(ndtr(-8), ndtr(8)))
    cell = (np.searchsorted(below, levels) - 1).clip(0, len(mass) - 1)
    low, high = ndtri(below[cell]), ndtri(below[cell + 1])
    return cell - 0.5 + ((ndtri(levels) - low) / np.maximum(high - low, 1e-300)).clip(0, 1)


def summarise_draws(draws: np.ndarray, values: np.ndarray, levels: np.ndarray) -> Estimate:
    """Of equally weighted `draws` [columns, n], with the share below each of `values`; a tie counts as half."""
    means, sds, pit = np.full((3, len(draws)), np.nan)
    quantiles = np.full((len(levels), len(draws)), np.nan)
    for column, (each, value) in enumerate(zip(draws, values, strict=True)):
        if len(each := np.sort(each[np.isfinite(each)])):
            means[column], sds[column] = each.mean(), each.std()
            quantiles[:, column] = each[(levels * len(each)).astype(int)]
            if not np.isnan(value):
                pit[column] = (each.searchsorted(value) + each.searchsorted(value, "right")) / (2 * len(each))
    return Estimate(means, sds, quantiles, pit=pit)


def marginals(density: Density, states: Sequence[int]) -> dict[str, Any]:
    axes = [density.axes[state] for state in states]
    merged = [-(-axis.points // MOST_PAIR_POINTS) if len(states) > 1 else 1 for axis in axes]
    centres = [axis.nodes[::group] + axis.cell * (group - 1) / 2 for axis, group in zip(axes, merged, strict=True)]

    def masses(which: tuple[int, ...]) -> np.ndarray:
        return density.marginal([states[a] for a in which], [merged[a] for a in which])

    return cell_marginals([axis.name for axis in axes], centres, masses)
