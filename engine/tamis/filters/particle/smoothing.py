"""Fixed-lag smoothing: each particle carries its last few states through resampling.

A row's estimate is taken `lag` rows later. Memory does not grow with the rows, and the lag is kept short enough
that many distinct ancestors are left.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tamis.errors import Notice, RunError
from tamis.filters.base import Setup
from tamis.filters.particle.cloud import RESAMPLINGS
from tamis.filters.rows import Row, Rows
from tamis.parallel.world import World
from tamis.result import Series
from tamis.spec.output import OutputSpec

if TYPE_CHECKING:
    from tamis.filters.particle.filter import ParticleFilter

_PILOT_PARTICLES, _PILOT_ROWS, _PILOT_STATES = 2000, 300, 6
_LONGEST_LAG, _LAG_BYTES = 200, 2**30
_FEWEST_ANCESTORS = 100
_FORGOTTEN = 1e-3  # share of a state's variance that rows past the lag may still explain


class LagSmoother:
    def __init__(self, method: ParticleFilter, first_row: int) -> None:
        self.method, self.lag, self._first_row = method, method.setup.output.smooth_lag or 1, first_row
        self._seen = 0
        self._found: list[np.ndarray] = []  # for each finished row: the means, the sds, then each quantile

    def _slot(self, number: int) -> np.ndarray:
        start = self._first_row + number % self.lag * self.method.summarised
        return self.method.table[start : start + self.method.summarised]

    def _estimate(self, number: int) -> np.ndarray:
        estimate = self.method.estimate_from(self.method.summarise(self.method.summary, self._slot(number)))
        return np.vstack(estimate[:3])

    def take(self, row: Row) -> None:
        """After each update."""
        if row.number >= self.lag:
            self._found.append(self._estimate(row.number - self.lag))
        self._slot(row.number)[:] = self.method.table[: self.method.summarised]
        self._seen = row.number + 1

    def finish(self, filtered: Series) -> Series:
        found = np.array([*self._found, *map(self._estimate, range(len(self._found), self._seen))])
        figures: dict[str, Any] = {"mean": found[:, 0], "sd": found[:, 1], "quantiles": found[:, 2:]}
        return replace(filtered, kind="smoothed", ess=None, log_likelihood=None, **figures)

    def state(self) -> dict[str, np.ndarray]:
        return {"smoothed": np.array(self._found), "rows smoothed": np.array(self._seen)}

    def restore(self, pieces: Mapping[str, np.ndarray]) -> None:
        self._found, self._seen = list(pieces["smoothed"]), int(pieces["rows smoothed"])


def with_lag(kind: type[ParticleFilter], setup: Setup, rows: Rows) -> tuple[Setup, list[Notice]]:
    """The shortest lag past which the state is forgotten, unless ancestors or memory run out first."""
    particles = kind.particle_count(setup.model, setup.options)
    longest = int(np.clip(_LAG_BYTES // (24 * particles * len(setup.model.state_names)), 1, _LONGEST_LAG))
    pilot = kind(
        replace(
            setup,
            options=kind.pilot_options(setup, min(particles, _PILOT_PARTICLES)),
            world=World(),
            output=OutputSpec(quantiles=[]),
        )
    )
    memory, noise = _follow_ancestors(pilot, rows.part(0, _PILOT_ROWS), longest)
    noise *= pilot.options.particles / particles
    must_stop = (memory <= np.maximum(noise, _FORGOTTEN)) | (noise > 1 / _FEWEST_ANCESTORS)
    lag = int(must_stop.argmax()) + 1 if must_stop.any() else max(len(memory), 1)
    notices = []
    if len(memory) and memory[lag - 1] > 0.05 and lag < len(rows) - 1:
        message = (
            f"Smoothed values look {lag} rows ahead, though later rows would still tell more. More particles allow "
            "a longer lag, which output.smooth_lag can also set."
        )
        notices.append(Notice("short_lag", message))
    return replace(setup, output=setup.output.model_copy(update={"smooth_lag": lag})), notices


def _follow_ancestors(pilot: ParticleFilter, rows: Rows, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """By lag from 1: a past state's squared correlation with the present one, and 1 / the effective ancestors."""
    watched = np.flatnonzero((pilot.layout.block_of[:, : pilot.summarised] == 0).all(0))
    watched = watched[np.linspace(0, len(watched) - 1, min(len(watched), _PILOT_STATES)).astype(int)]
    longest, width = min(longest, len(rows) - 1), pilot.table.shape[1]
    past = np.zeros((longest + 1, len(watched) + 1, width))  # a ring of states, each with its particle's number
    correlations, noise, counts = np.zeros((longest + 1, len(watched))), np.zeros(longest + 1), np.zeros(longest + 1)
    for position in range(len(rows)):
        resamplings = pilot.cloud.status[RESAMPLINGS]
        try:
            pilot.predict(rows[position])
            pilot.update(rows[position])
        except RunError:
            break  # the run itself has more particles, and will report it if it fails too
        if pilot.cloud.status[RESAMPLINGS] > resamplings:
            past = np.take(past, pilot.cloud.ancestors[0], axis=2)
        past[position % len(past)] = np.vstack([pilot.table[watched], np.arange(width)])
        if position % 4 and position < len(rows) - 1:
            continue
        weights = pilot.all_weights()
        lagged = past[(position - np.arange(min(position, longest) + 1)) % len(past)]
        gaps = lagged[:, :-1] - (lagged[:, :-1] @ weights)[:, :, None]
        with np.errstate(all="ignore"):
            sds = np.sqrt(gaps**2 @ weights)
            is_spread = sds > 1e-12 * np.abs(lagged[:, :-1, 0])
            correlations[: len(lagged)] += np.where(
                is_spread & is_spread[0], gaps * gaps[0] @ weights / sds / sds[0], 0
            )
        noise[: len(lagged)] += [(np.bincount(each[-1].astype(int), weights) ** 2).sum() for each in lagged]
        counts[: len(lagged)] += 1
    known = np.flatnonzero(counts)[1:]
    noise = noise[known] / counts[known]
    # An average over few rows of few ancestors shows a correlation by chance, which is taken off.
    memory = ((correlations[known] / counts[known, None]) ** 2).max(1, initial=0) - noise / np.sqrt(counts[known])
    # An oscillating state passes through zero correlation long before it is forgotten.
    return np.maximum.accumulate(memory[::-1])[::-1], noise
