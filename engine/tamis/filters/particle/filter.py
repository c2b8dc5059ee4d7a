"""The particle filter that every island, block and rewritten-model method is a case of."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tamis.errors import Notice, SpecError
from tamis.filters.base import Estimate, Method, Setup
from tamis.filters.particle import failures, schemes, sweep
from tamis.filters.particle.cloud import (
    DROPPED,
    DROPPED_SO_FAR,
    FILTER,
    OFFSET,
    SIDE,
    SUM,
    cloud_bytes,
    cloud_pieces,
    local_islands,
    new_cloud,
    new_layout,
    reset_cloud,
    restore_cloud,
    total_traffic,
)
from tamis.filters.particle.exchange import carry_out_transfers
from tamis.filters.particle.jitter import Jitter
from tamis.filters.particle.prediction import Predictor, particle_marginals
from tamis.filters.particle.resampling import choose_offspring, match_surpluses, new_resampler
from tamis.filters.particle.smoothing import LagSmoother, with_lag
from tamis.filters.particle.summary import Summary, new_summary
from tamis.filters.particle.sweep import DO_MOVE, DO_NORMALISE, DO_RESAMPLE, DO_SUM, DO_WEIGH, Kernels, Span
from tamis.filters.rows import SOLVER_STEPS, STEPS, Row, Rows
from tamis.kernels import calls, frame
from tamis.kernels.python_program import open_program
from tamis.language.python_model import PythonModel
from tamis.language.tree import Model
from tamis.limits import limits
from tamis.parallel.islands import Torus, default_island_count
from tamis.result import Series
from tamis.spec.output import OutputSpec

_NUMBERS_PER_RANK = 1e8  # state updates that repay starting one more rank


@dataclass(frozen=True)
class Plan:
    """What to compile and report. A subclass may filter a rewritten model with states of its own."""

    model: Model
    summarised: int | None = None  # how many of its first state elements get a mean and a variance; default all
    quantile_rows: Sequence[int] | None = None  # for each of the user's state elements, the summarised row to use
    observing: Model | None = None  # the same states, with an `observation` block to draw from; default `model`
    jittered: Sequence[int] | None = None  # the summarised rows that jitter may move; default all
    block_of: np.ndarray | None = None  # [filters, state elements]
    term_blocks: np.ndarray | None = None  # [filters, observed elements]


class ParticleFilter(Method):
    """A bootstrap filter on islands, resampled over all of them.

    Subclasses override `plan` and `readout` to filter a rewritten model, and `groups` to resample otherwise.
    """

    collapse_advice = "Use more particles, or check that the model's noise is not too small for the data."

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options, states = self.particle_options(), len(self.model.state_names)
        self.options, self.design = options, self.plan()
        rows = len(self.design.model.state_names)
        self.summarised = self.design.summarised or rows
        self.torus = self.islands(self.model, setup.options)
        block_of = np.zeros((1, rows), int) if self.design.block_of is None else self.design.block_of
        self.smoother = LagSmoother(self, rows) if setup.output.smooth else None
        carried = np.tile(block_of[:, : self.summarised], self.smoother.lag if self.smoother else 0)
        self.layout = new_layout(self.torus, options.particles, np.hstack([block_of, carried]), self.world)
        self.cloud = new_cloud(self.layout)
        self.resampler = new_resampler(
            *(self.layout, self.cloud, self.groups(), self.torus.columns, options.resample_below),
            meta_below=getattr(options, "meta_below", 0),
            stratified=options.resampling == "stratified",
        )
        self.angles = [row for angle in self.design.model.angles for row in self.design.model.positions(angle)]
        self.quantile_rows = list(self.design.quantile_rows or range(states))
        summarised = block_of[:, : self.summarised]
        self.summary = new_summary(self.layout, summarised, self.angles, self.levels, self.quantile_rows)
        self.plain_summary = new_summary(self.layout, summarised, self.angles, np.zeros(0), [])
        self.jitter = Jitter(self, options.jitter) if options.jitter else None
        self.kernels = self.compile()
        self.has_likelihood = self.cloud.ess.size == 1
        self._resamples_inside = options.resampling in ("systematic", "stratified") and self.jitter is None
        self._estimate: Estimate | None = None
        self._warm_up()

    @classmethod
    def islands(cls, model: Model, options: Any) -> Torus:
        chosen = getattr(options, "islands", None)
        return Torus.of(chosen or default_island_count(cls.particle_count(model, options), len(model.state_names)))

    @classmethod
    def particle_count(cls, model: Model, options: Any) -> int:
        return int(options.particles)

    @classmethod
    def complete(cls, model: Model, options: Any, output: OutputSpec) -> Any:
        particles = cls.particle_count(model, options)
        limits().enforce("particles", particles, "the number of particles", "filter.particles")
        asked = np.prod(getattr(options, "islands", None) or 1, dtype=float)
        limits().enforce("islands", asked, "the number of islands", "filter.islands")
        if (count := cls.islands(model, options).count) > particles:
            message = f"filter.particles: {particles:,} particles cannot fill {count:,} islands or filters. Use more."
            raise SpecError("too_few_particles", message, key="filter.particles")
        return options

    @classmethod
    def memory_bytes(cls, model: Model, options: Any, output: OutputSpec, rows: int, blocks: int = 1) -> int:
        particles, states = cls.particle_count(model, options), len(model.state_names)
        islands, lag = cls.islands(model, options).count, (output.smooth_lag or 1) if output.smooth else 0
        drawn = particles * len(model.observed_names) * 8 if output.predictions or output.forecast else 0
        covariances = 8 * islands * states**2 if getattr(options, "jitter", 0) else 0
        return cloud_bytes(particles, islands, states * (1 + lag), blocks) + drawn + covariances

    @classmethod
    def useful_ranks(cls, model: Model, options: Any, rows: Rows) -> int:
        steps = rows.schedule[:, STEPS] * (rows.schedule[:, SOLVER_STEPS] if model.dynamics else 1)
        work = cls.particle_count(model, options) * len(model.state_names) * (len(rows) + steps.sum()) / 2
        return max(min(int(work / _NUMBERS_PER_RANK), cls.islands(model, options).count), 1)

    @classmethod
    def tuned(cls, setup: Setup, rows: Rows) -> tuple[Setup, list[Notice]]:
        return with_lag(cls, setup, rows) if setup.output.smooth and not setup.output.smooth_lag else (setup, [])

    @classmethod
    def pilot_options(cls, setup: Setup, particles: int) -> Any:
        """The options of a side run with this many particles, or as many as its islands need."""
        fewest = np.prod(getattr(setup.options, "islands", None) or getattr(setup.options, "filters", 1))
        return setup.options.model_copy(update={"particles": max(particles, int(fewest))})

    def particle_options(self) -> Any:
        """Options with the keys of `ParticleOptions`."""
        return self.setup.options

    def plan(self) -> Plan:
        return Plan(self.model)

    def readout(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances of the user's states from those of the summarised rows, along the last axis."""
        return mean, variance

    def groups(self) -> np.ndarray:
        """[turns, groups, islands in each]: which islands resample together."""
        return np.arange(self.torus.count).reshape(1, len(self.layout.block_of), -1)

    def explain(self, state: np.ndarray, row: Row, *kernels: str) -> str | None:
        """Why these kernels fail on a particle, in terms of the user's equations."""
        return self.program.explain(state, row, *kernels)

    def compile(self) -> Kernels:
        weigh = "weigh" if len(self.cloud.weights) == 1 else "weigh_blocks"
        self.program = program = open_program(self.design.model, self.setup.seed)
        initial, advance, weigh_address = (program.address(name) for name in ("initial", "advance", weigh))
        rows, terms = len(self.design.model.state_names), self.design.term_blocks
        terms = np.zeros((1, len(self.model.observed_names))) if terms is None else terms
        segment = frame.segment_size(rows)
        work = (program.frame, program.scratch, terms.astype(np.int64), np.zeros(rows))
        return Kernels(initial, advance, weigh_address, program.lanes, segment, *work)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self)

    @property
    def table(self) -> np.ndarray:
        return self.cloud.tables[self.cloud.status[SIDE]]

    def _warm_up(self) -> None:
        """Load or compile all that the rows will call, so that none of it counts as filtering time."""
        # The system hands out memory at its first use.
        resampling = (self.cloud.tables[1], self.cloud.ancestors, self.resampler.ends)
        for array in (self.cloud.tables[0], self.cloud.weights, *(resampling if self.options.resample_below else ())):
            array.fill(0)
        self._nothing = Rows(np.zeros((1, 5)), np.zeros((1, 0)), np.zeros((1, 0)))[0]
        self._run(self._span(self._nothing, self.summary), 1, 0)
        if not self._resamples_inside or self.resampler.meta_below[0]:
            parts = (self.layout, self.cloud, self.resampler)
            choose_offspring(*parts, 0, False)
            carry_out_transfers(*parts, match_surpluses(*parts))
        self.reset(self.setup.seed)
        if self.setup.output.predictions or self.setup.output.forecast:
            _ = self._predictor

    def reset(self, seed: int, parameters: Mapping[str, float] | None = None) -> None:
        """Back to before the first row, without compiling or allocating again."""
        reset_cloud(self.layout, self.cloud)
        self.kernels.frame[frame.SEED] = seed
        if parameters:
            self.program.set_parameters(parameters)

    def restart(self, setup: Setup) -> bool:
        # These have seeds or state of their own.
        if self.smoother or "_predictor" in vars(self) or isinstance(self.model, PythonModel):
            return False
        Method.__init__(self, setup)
        self.cloud.tables.fill(0)
        self.reset(setup.seed)
        return True

    @property
    def seed(self) -> int:
        return int(self.kernels.frame[frame.SEED])

    def _span(self, rows: Rows | Row, summary: Summary) -> Span:
        tables = (
            np.ascontiguousarray(np.atleast_2d(each), float) for each in (rows.schedule, rows.inputs, rows.values)
        )
        schedule, inputs, values = tables
        first, count = rows.first_number if isinstance(rows, Rows) else rows.number, len(schedule)
        moments, quantiles = (
            np.zeros((count, 2, summary.block_of.shape[1])),
            np.zeros((count, *summary.quantiles.found.shape)),
        )
        return Span(schedule, inputs, values, first, moments, quantiles, np.zeros((count, 2)))

    def _run(
        self, span: Span, first: int, tasks: int, summary: Summary | None = None, table: int = 0
    ) -> tuple[int, int]:
        calls.start_lap(self.layout.watch)
        tasks |= DO_RESAMPLE * self._resamples_inside
        arguments = (self.layout, self.cloud, self.resampler, self.kernels, summary or self.summary)
        return sweep.run_rows(*arguments, span, first, tasks, table)

    def _filter(self, span: Span, tasks: int, reached: Callable[[int], None] = lambda rows: None) -> None:
        position = 0
        while position < len(span.schedule):
            position, why = self._run(span, position, tasks)
            if why in (sweep.BLOCKS_DUE, sweep.ISLANDS_DUE):
                self._resample(whole_islands=why == sweep.ISLANDS_DUE)
            elif why != sweep.FINISHED:
                rows, dropped = (
                    Rows(span.schedule, span.inputs, span.values, span.first_number),
                    int(self.cloud.totals[:, 0, DROPPED].sum()),
                )
                newly, self.cloud.status[DROPPED_SO_FAR] = dropped - self.cloud.status[DROPPED_SO_FAR], dropped
                position -= why == sweep.SOME_DROPPED
                if failure := failures.judge(self, rows[position], int(newly), why == sweep.NONE_LEFT):
                    reached(position)
                    raise failure
                position += 1
        reached(position)

    def _resample(self, whole_islands: bool) -> None:
        parts, watch = (self.layout, self.cloud, self.resampler), self.layout.watch
        spreads = self.jitter.measure() if self.jitter else None
        before = self.cloud.totals[:, :, OFFSET].copy()
        choose_offspring(*parts, self.seed, whole_islands)
        if self.options.resampling in ("multinomial", "residual"):
            schemes.draw_offspring(*parts, before, self.seed, self.options.resampling == "residual", self.world)
        count = schemes.resample_islands(*parts, self.seed) if whole_islands else match_surpluses(*parts)
        carry_out_transfers(*parts, count)
        if self.jitter and spreads is not None:
            self.gather()
            self.jitter.apply(spreads)
            calls.start_lap(watch, calls.RESAMPLE)

    def gather(self) -> None:
        """Copy the ancestors now. Otherwise that happens island by island as the particles move."""
        self._run(self._span(self._nothing, self.summary), 0, 0)

    def predict(self, row: Row) -> None:
        self._estimate = None
        self._filter(self._span(row, self.summary), DO_MOVE)

    def update(self, row: Row) -> float:
        span = self._span(row, self.summary)
        self._filter(span, DO_WEIGH | DO_SUM | DO_NORMALISE)
        self._estimate = self.estimate_from(span)
        if self.smoother:
            self.smoother.take(row)
        return float(self._log_likelihoods(span)[0])

    def advance(
        self,
        rows: Rows,
        first: int,
        last: int,
        record: Series,
        done: Callable[[int], None],
        predictions: Series | None = None,
    ) -> None:
        if self.smoother or predictions:
            super().advance(rows, first, last, record, done, predictions)
            return
        span = self._span(rows.part(first, last), self.summary)

        def reached(count: int) -> None:
            assert record.ess is not None and record.log_likelihood is not None
            part = slice(first, first + count)
            mean, variance = self.readout(span.moments[:count, 0], span.moments[:count, 1])
            record.mean[part], record.sd[part], record.quantiles[part] = mean, np.sqrt(variance), span.quantiles[:count]
            record.ess[part], record.log_likelihood[part] = span.scores[:count, 1], self._log_likelihoods(span)[:count]
            done(first + count)

        self._estimate = None
        self._filter(span, DO_MOVE | DO_WEIGH | DO_SUM | DO_NORMALISE, reached)

    def _log_likelihoods(self, span: Span) -> np.ndarray:
        if not self.has_likelihood:
            return np.full(len(span.scores), np.nan)
        return np.where(np.isnan(span.values).all(1) & (np.abs(span.scores[:, 0]) < 1e-12), 0.0, span.scores[:, 0])

    def estimate_from(self, span: Span) -> Estimate:
        mean, variance = self.readout(*span.moments[0])
        return Estimate(mean, np.sqrt(variance), span.quantiles[0], span.scores[0, 1])

    def summarise(self, summary: Summary, table: np.ndarray | None = None) -> Span:
        """Of the cloud or of another table, under the weights as they are. Does not make a resampling due."""
        span, saved = self._span(self._nothing, summary), (self.cloud.ess.copy(), self.cloud.shares.copy())
        why = self._run(span, 0, DO_SUM, summary, 0 if table is None else table.ctypes.data)[1]
        if why == sweep.NONE_LEFT:
            span.moments[:] = span.quantiles[:] = np.nan
        self.cloud.ess[:], self.cloud.shares[:] = saved
        return span

    def estimate(self) -> Estimate:
        return self._estimate or self.estimate_from(self.summarise(self.summary))

    def predict_observations(self, row: Row) -> Estimate:
        return self._predictor.predict(row)

    def normalised_weights(self, island: int, columns: slice, blocks: Sequence[int] = (0,)) -> np.ndarray:
        """After an update: the weights of each filter's block in `blocks`, which add up to 1 in each filter."""
        block = blocks[self.layout.islands[island, FILTER]]
        total = self.cloud.totals[island, block, SUM]
        return self.cloud.weights[block, columns] * (self.cloud.shares[island, block] / total if total else 0.0)

    def all_weights(self) -> np.ndarray:
        """Of the first block, for every column of this rank's table. They add up to 1 over all ranks."""
        weights, filters = np.zeros(self.table.shape[1]), len(self.layout.block_of)
        for island, columns in local_islands(self.layout):
            weights[columns] = self.normalised_weights(island, columns, [0] * filters) / filters
        return weights

    def marginals(self, states: list[int], bins: int) -> dict[str, Any]:
        return particle_marginals(self, states, bins)

    def smoothed(self, rows: Rows, filtered: Series) -> Series:
        assert self.smoother is not None
        return self.smoother.finish(filtered)

    def state(self) -> dict[str, np.ndarray]:
        shared = self.smoother.state() if self.smoother and self.world.rank == 0 else {}
        return cloud_pieces(self.layout, self.cloud, self.world) | shared

    def restore(self, pieces: Mapping[str, np.ndarray]) -> None:
        restore_cloud(self.layout, self.cloud, self.world, pieces, lambda: self.summarise(self.plain_summary))
        if self.smoother:
            self.smoother.restore(pieces)

    def figures(self) -> dict[str, Any]:
        moved, hops = total_traffic(self.cloud, self.world).tolist()
        for phase, nanoseconds in zip(calls.PHASES, self.layout.watch.tolist(), strict=False):
            self.phase_seconds[phase] += nanoseconds / 1e9
        self.layout.watch[: len(calls.PHASES)] = 0
        found = {"bytes_between_islands": moved, "byte_hops": hops, "islands": self.torus.count}
        return found | ({"smooth_lag": self.smoother.lag} if self.smoother else {})

    def review(self, record: Series) -> list[Notice]:
        return failures.review(self, record)
