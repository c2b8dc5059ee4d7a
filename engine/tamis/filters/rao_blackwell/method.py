"""The particle filter, run on the rewritten model, with estimates that cover the linear states."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import ceil
from typing import Any

import numpy as np

from tamis.errors import SpecError, did_you_mean
from tamis.filters.base import Estimate, Method, Setup
from tamis.filters.marginals import sample_marginals
from tamis.filters.particle.cloud import local_islands
from tamis.filters.particle.filter import ParticleFilter, Plan
from tamis.filters.rao_blackwell.mixture import Mixtures
from tamis.filters.rao_blackwell.rewrite import Marginalised, marginalise
from tamis.filters.rows import Row, Rows
from tamis.kernels.program import Program
from tamis.language.linearity import Split, find_linear
from tamis.language.tree import Model
from tamis.result import Series
from tamis.spec.output import OutputSpec

MOST_LINEAR = 12  # the statements written out grow as its cube
_MARGINAL_DRAWS = 200_000


def _split(model: Model, names: Sequence[str] | None) -> Split:
    wanted = None
    if names is not None:
        known = {name: [at] for at, name in enumerate(model.state_names)}
        known |= {state.name: list(model.positions(state)) for state in model.states}
        for name in names:
            if name not in known:
                message = f"filter.linear: '{name}' is not a state. {did_you_mean(name, known) or ''}"
                raise SpecError("unknown_name", message.strip(), key="filter.linear")
        wanted = [at for name in names for at in known[name]]
    return find_linear(model, wanted)


def _rewritten(model: Model, names: list[str] | None) -> Marginalised:
    return _rewritten_once(model, None if names is None else tuple(names))


@lru_cache(maxsize=16)
def _rewritten_once(model: Model, names: tuple[str, ...] | None) -> Marginalised:
    split = _split(model, names)
    if (count := int(split.linear.sum())) > MOST_LINEAR:
        advice = "Use kalman, or name fewer." if split.linear.all() else "Name fewer; the rest are then sampled."
        message = f"filter.linear: {count:,} linear states are past the limit of {MOST_LINEAR}. {advice}"
        raise SpecError("limit_exceeded", message, key="filter.linear")
    return marginalise(model, split)


class RaoBlackwell(ParticleFilter):
    def __init__(self, setup: Setup) -> None:
        self.rewritten = _rewritten(setup.model, setup.options.linear)
        self.linear, self.size = self.rewritten.linear, len(setup.model.state_names)
        super().__init__(setup)
        self.mixtures = Mixtures(self)

    @classmethod
    def misfit(cls, model: Model) -> str | None:
        try:
            split = _split(model, None)
        except SpecError as error:
            return error.message
        if split.linear.all() and len(split.linear) > MOST_LINEAR:
            return f"All {len(split.linear):,} states are linear, past the limit of {MOST_LINEAR}; kalman is exact."
        return None

    @classmethod
    def complete(cls, model: Model, options: Any, output: OutputSpec) -> Any:
        linear = set(_rewritten(model, options.linear).linear.tolist())
        if output.smooth and len(linear) == len(model.state_names):
            message = "output.smooth: rao_blackwell smooths only sampled states, and all are linear. Use kalman."
            raise SpecError("cannot_smooth", message, key="output.smooth")
        names: list[str] = []
        for state in model.states:
            own = [model.state_names[at] for at in sorted(linear) if at in model.positions(state)]
            names += [state.name] if len(own) == state.size else own
        return super().complete(model, options.model_copy(update={"linear": names}), output)

    @classmethod
    def memory_bytes(cls, model: Model, options: Any, output: OutputSpec, rows: int, blocks: int = 1) -> int:
        rewritten = _rewritten(model, options.linear).model
        return super().memory_bytes(rewritten, options, output, rows) + 16 * options.particles

    @classmethod
    def useful_ranks(cls, model: Model, options: Any, rows: Rows) -> int:
        useful = super().useful_ranks(_rewritten(model, options.linear).model, options, rows)
        return min(useful, cls.islands(model, options).count)

    def plan(self) -> Plan:
        model, sampled = self.rewritten.model, np.setdiff1d(np.arange(self.size), self.linear).tolist()
        return Plan(model, self.size + len(self.linear), observing=self.rewritten.observing, jittered=sampled)

    def particle_options(self) -> Any:
        options = self.setup.options
        return options if len(self.linear) < self.size else options.model_copy(update={"jitter": 0.0})

    def readout(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole = variance[..., : self.size].copy()
        whole[..., self.linear] += mean[..., self.size :]
        return mean[..., : self.size], whole

    def advance(self, rows: Rows, first: int, last: int, *outputs: Any) -> None:
        # The compiled span knows only the quantiles of the particles' means.
        (Method if len(self.levels) else ParticleFilter).advance(self, rows, first, last, *outputs)

    def estimate(self) -> Estimate:
        estimate = super().estimate()
        if len(self.levels) and np.isfinite(estimate.sd).all():
            with self.timed("summarise"):
                estimate.quantiles[:, self.linear] = self.mixtures.quantiles(estimate)
        return estimate

    def explain(self, state: np.ndarray, row: Row, *kernels: str) -> str | None:
        """In the user's terms: their own equations are run from the particle's means."""
        if cause := Program(self.model, self.seed, ()).explain(state[: self.size], row, *kernels):
            return cause
        events = self.program.replay(state, row, kernels)
        return (
            f"{events[0].statement.place}: the law of the linear states overflows or is undefined" if events else None
        )

    def smoothed(self, rows: Rows, filtered: Series) -> Series:
        series = super().smoothed(rows, filtered)
        for table in (series.mean, series.sd, series.quantiles):
            table[..., self.linear] = np.nan  # later rows never reach the law that a particle held at the time
        names = ", ".join(self.setup.options.linear)
        self.warn("linear_not_smoothed", f"The linear states ({names}) are not smoothed. Use global to smooth them.")
        return series

    def marginals(self, states: list[int], bins: int) -> dict[str, Any]:
        names = [self.model.state_names[at] for at in states]
        angles = [k for k, at in enumerate(states) if at in self.angles]
        return sample_marginals(self.world, names, range(len(states)), bins, self._draws(states), angles)

    def _draws(self, states: list[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """These states, with the linear ones drawn from each particle's law; many times if particles are few."""
        copies, linear = ceil(_MARGINAL_DRAWS / self.options.particles), self.linear.tolist()
        for island, columns in local_islands(self.layout):
            values = np.tile(self.table[states, columns], copies)
            sources = np.random.default_rng([self.seed, island]).standard_normal((len(linear), values.shape[1]))
            for (row, column), position in self.rewritten.roots.items():
                if linear[row] in states:
                    values[states.index(linear[row])] += (
                        np.tile(self.table[position, columns], copies) * sources[column]
                    )
            yield values, np.tile(self.normalised_weights(island, columns) / copies, copies)
