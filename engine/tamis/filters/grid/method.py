"""The grid method: its checks, and what it does at each row."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import log
from typing import Any

import numpy as np

from tamis.errors import RunError, SpecError
from tamis.filters.base import Estimate, Method, Setup
from tamis.filters.grid import summary
from tamis.filters.grid.density import Density
from tamis.filters.grid.evaluator import Evaluator
from tamis.filters.grid.flow import Flow
from tamis.filters.grid.formulas import Misfit, Moment
from tamis.filters.grid.jumps import Jumps
from tamis.filters.grid.lattice import cell_count, describe_point
from tamis.filters.grid.plan import Plan, read_model
from tamis.filters.rows import SOLVER_STEPS, STEPS, Row, Rows
from tamis.language.tree import Model
from tamis.limits import limits
from tamis.spec.filter import GridOptions
from tamis.spec.output import OutputSpec

MOST_STATES = 3
PREDICTIVE_DRAWS = 2**16
MOST_PREDICTIVE_VALUES = 2**22
SIGNIFICANT = 1e-9  # a smaller share of the probability gets no warning
EDGE_HEIGHT = 1e-3  # of a marginal's peak: 3.7 sds out, for a normal law
LEAK = 0.01
NARROW = 0.55  # an sd, in cells, at which the width of a peak is about one cell
RIPPLES = 0.02  # of the probability
TAIL_MARGIN = 1e3  # masses this close to negligible are not to be trusted
UNDERFLOW = -700.0


class Grid(Method):
    """`masses` add up to one after each step. What has left the grid counts against the next value's likelihood."""

    @classmethod
    def misfit(cls, model: Model) -> str | None:
        count = sum(variable.size for variable in model.states)
        if count > MOST_STATES:
            return f"model.states has {count:,} elements, and a grid holds at most {MOST_STATES}."
        try:
            read_model(model)
        except Misfit as misfit:
            return str(misfit)
        return None

    @classmethod
    def complete(cls, model: Model, options: GridOptions, output: OutputSpec) -> GridOptions:
        if output.smooth:
            reason = "the grid keeps no past densities to smooth. Use kalman or a particle method, or turn it off."
            raise SpecError("unsupported", f"output.smooth: {reason}", key="output.smooth")
        needed = Plan.of(model, options).memory_bytes()
        limits().enforce("memory_bytes", needed, "the memory for this grid, in bytes,", "filter.axes")
        return options

    @classmethod
    def memory_bytes(cls, model: Model, options: GridOptions, output: OutputSpec, rows: int) -> int:
        return Plan.of(model, options).memory_bytes()

    @classmethod
    def useful_ranks(cls, model: Model, options: GridOptions, rows: Rows) -> int:
        # A filtered density usually fills a small part of the grid, in few slabs, so ranks repay only on large jobs.
        axes = Plan.of(model, options).axes
        passes = (rows.schedule[:, STEPS] * (rows.schedule[:, SOLVER_STEPS] if model.dynamics else 1)).sum() + len(rows)
        return max(int(min(cell_count(axes) // 2**21, cell_count(axes) * passes // 2**30, axes[0].points // 16)), 1)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        model, output = setup.model, setup.output
        self.plan = plan = Plan.of(model, setup.options)
        self.density = density = Density(plan.axes, self.world, self.timed)
        self._evaluator = Evaluator(
            model, setup.seed, bool(model.dynamics), output.predictions or bool(output.forecast)
        )
        self._flow = Flow(plan.dynamics, density, self._evaluator.trace, self._check)
        self._initial = Jumps(plan.initial, density, self._check, positive=True)
        self._counters = Jumps(plan.counters, density, self._check, positive=True)
        self._transition = Jumps(plan.transition, density, self._check)
        self._log_kept = 0.0  # of the probability that has stayed on the grid since the last value
        self._spilt = np.zeros((len(plan.axes), 2))  # [axis, end]: as `Density.spill`, over all ranks and rows
        self._moved = False
        self._ripples: tuple[np.ndarray, np.ndarray] | None = None  # from `predict` to `update`
        self._marginals: list[np.ndarray] | None = None
        self._row: Row
        self._warned_at: dict[str, int] = {}
        density.compile(slanted=plan.correlated)
        self.phase_seconds.clear()

    def predict(self, row: Row) -> None:
        self._row, self._marginals = row, None
        with self.timed("predict"):
            if row.number == 0:
                self.density.start_at_first_node()
                self._initial.run(Moment(row.start, row.dt, row.inputs))
                # A prior wider than the grid is exact if each state is cut off once and the data pull it inside.
                self._settle(watch=any(stage.covariance for stage in self.plan.initial))
            for step in range(row.steps):
                moment = Moment(row.start + step * row.dt, row.dt, row.inputs)
                if step == 0:
                    self._counters.run(moment)
                if self.model.dynamics:
                    self._solve(moment, row)
                self._transition.run(moment)
            if row.steps:
                self._moved = True
                self._settle()
            if np.isnan(row.values).all():  # a forecast has no update
                self._watch_edges()

    def _solve(self, moment: Moment, row: Row) -> None:
        if self.setup.options.scheme != "upwind":
            self._flow.semi_lagrangian(moment, row.solver_steps)
            return
        if (axis := self._flow.smeared_by_upwind(moment)) is not None:
            self.warn(
                "grid_too_coarse",
                f"{self._at()} the upwind scheme spreads {self.plan.axes[axis].name} more than the model's own noise "
                "does, so its sd is too large. Use `scheme: semi_lagrangian`, or more points in filter.axes.",
            )
        self._flow.upwind(moment, row.solver_steps)

    def _settle(self, watch: bool = True) -> None:
        density = self.density
        points, sizes = density.ripples()
        kept = min(density.settle(), 1.0)
        spill = np.max(self.world.collect(density.spill.copy()), axis=0)
        density.spill[:] = 0
        self._spilt = np.maximum(self._spilt, spill)
        axis, end = np.unravel_index(spill.argmax(), spill.shape)
        if kept < 1e3 * density.negligible:
            block = "is off the grid" if self._moved else "of model.initial is off the grid"
            raise RunError("grid_too_small", f"{self._at()} all the probability {block}, {self._past(axis, end)}")
        if watch and kept < 1 - LEAK and spill.max() > SIGNIFICANT:
            lost = f"{1 - kept:.0%} of the probability left the grid"
            self.warn("grid_too_small", f"{self._at()} {lost}, {self._past(axis, end)}")
        self._log_kept += log(kept)
        self._ripples = points, sizes / kept

    def update(self, row: Row) -> float:
        self._row, share = row, 0.0
        if not np.isnan(row.values).all():
            with self.timed("update"):
                share, self._log_kept, self._marginals = self._log_kept + self._weigh(row), 0.0, None
        with self.timed("summarise"):
            self._watch_edges()
            self._watch_width()
        self._ripples = None
        return share

    def _weigh(self, row: Row) -> float:
        density = self.density
        scores = self._evaluator.log_likelihoods(density.coordinates(), row)
        failing = ~(scores < np.inf)
        self._check(failing, lambda point: self._evaluator.explain(point, row))
        scores[failing] = -np.inf
        best = density.highest(scores)
        if best == -np.inf:
            raise RunError("impossible_value", self._impossible(row))
        faint = density.masses < TAIL_MARGIN * density.negligible
        density.masses *= np.exp(scores - best)
        evidence = density.total(density.masses)
        density.masses /= evidence
        if density.total(density.masses * faint) > 0.01 or best + log(evidence) < UNDERFLOW:
            self.warn(
                "outlier",
                f"{self._at()} the data ({self._values(row, ~np.isnan(row.values))}) lie far out in the tail of what "
                "the model expects, so the estimate and the likelihood there are rough. Check the value, or give the "
                "model more noise or heavier tails (student_t).",
            )
        self._watch_ripples(row, best + log(evidence))
        density.keep(density.masses > density.negligible)
        return best + log(evidence)

    def _impossible(self, row: Row) -> str:
        present = ~np.isnan(row.values)
        blamed = present
        for column in np.flatnonzero(present):
            alone = np.arange(len(present)) == column
            only = row._replace(values=np.where(alone, row.values, np.nan))
            if self.density.highest(self._evaluator.log_likelihoods(self.density.coordinates(), only)) == -np.inf:
                blamed = alone
                break
        return (
            f"{self._at()} no cell of the grid can explain {self._values(row, blamed)}: model.observation gives it "
            "probability zero wherever the state may be. Check the value and that its distribution allows it, or widen "
            "or refine filter.axes."
        )

    def _check(self, failing: np.ndarray, explain: Callable[[np.ndarray], str]) -> None:
        fault = self.density.fault(failing)
        if fault and fault.share > SIGNIFICANT:
            cause = f"where {describe_point(self.plan.axes, fault.point)}, {explain(fault.point).rstrip('.')}."
            if fault.share > 1 - SIGNIFICANT:
                raise RunError("invalid_model", f"{self._at()} the model fails in every cell of the grid: {cause}")
            dropped = f"{fault.cells:,} cells, with {100 * fault.share:.2g}% of the probability, were dropped"
            self.warn("cells_dropped", f"{self._at()} {dropped}: {cause}")

    def _watch_ripples(self, row: Row, log_evidence: float) -> None:
        """If the data favour places where masses came out negative, the positive ones beside them are errors too."""
        if self._ripples is None:
            return
        points, sizes = self._ripples
        with np.errstate(over="ignore"):
            weighed = sizes * np.exp(self._evaluator.log_likelihoods(points, row) - log_evidence)
        parts = np.floor(np.nan_to_num(weighed).clip(0, 1) * 2**30).astype(np.int64).sum(keepdims=True)
        self.world.add_integers(parts)
        if parts[0] > RIPPLES * 2**30:
            self.warn(
                "grid_too_coarse",
                f"{self._at()} the density falls too steeply from one cell to the next where the data point, so the "
                "estimates and the likelihood are rough. Give filter.axes more points or shorter ranges, and check "
                "that the model has enough noise to follow the data.",
            )

    def _watch_edges(self) -> None:
        for axis, masses in enumerate(self._marginal_masses()):
            for end, mass in enumerate((masses[0], masses[-1])):
                # A law may end at an edge, as a uniform one does, if nothing crosses it.
                if mass > EDGE_HEIGHT * masses.max() and self._spilt[axis, end] > self.density.negligible:
                    reached = "the density reaches the edge of the grid and is cut off"
                    self.warn("grid_edge", f"{self._at()} {reached}, {self._past(axis, end)}")
                    return

    def _watch_width(self) -> None:
        """Looks at each state's sd given the others, since a slanted ridge can be thin with wide marginals."""
        axes = self.plan.axes
        _, covariance = self.density.moments()
        sds = 1 / np.sqrt(np.linalg.inv(covariance + 1e-3 * np.eye(len(axes))).diagonal().clip(1e-300))
        if any(axis.periodic for axis in axes):
            around = summary.summarise(axes, self._marginal_masses(), np.zeros(0), ()).sd
            sds = np.minimum(sds, around / self.density.cells[:, 0])
        for a, axis in enumerate(axes):
            if sds[a] < NARROW and a not in self.plan.whole and (self._moved or a not in self.plan.known_at_start):
                self.warn(
                    "grid_too_coarse",
                    f"{self._at()} the density is narrower than a cell along {axis.name} (a cell is {axis.cell:.3g} "
                    f"wide), so the estimates and the likelihood are rough. Give filter.axes.{axis.name} more points "
                    "or a shorter range.",
                )
                return

    def warn(self, code: str, message: str) -> None:
        """A row counts once, however many of its steps meet the same trouble."""
        if self._warned_at.get(code) != self._row.number:
            self._warned_at[code] = self._row.number
            super().warn(code, message)

    def _at(self) -> str:
        return f"At time {self.when(self._row)},"

    def _past(self, number: Any, end: Any) -> str:
        axis = self.plan.axes[number]
        side, value = ("above", axis.high) if end else ("below", axis.low)
        return f"{side} {axis.name} = {value:g}. Widen filter.axes.{axis.name}."

    def _values(self, row: Row, chosen: np.ndarray) -> str:
        shown = [f"{self.model.observed_names[column]} = {row.values[column]:g}" for column in np.flatnonzero(chosen)]
        return ", ".join(shown[:5]) + (", ..." if len(shown) > 5 else "")

    def _marginal_masses(self) -> list[np.ndarray]:
        if self._marginals is None:
            self._marginals = [self.density.marginal([axis]) for axis in range(len(self.plan.axes))]
        return self._marginals

    def estimate(self) -> Estimate:
        with self.timed("summarise"):
            return summary.summarise(self.plan.axes, self._marginal_masses(), self.levels, self.plan.whole)

    def predict_observations(self, row: Row) -> Estimate:
        if row.number == 0 and self._log_kept < log(1 - LEAK):
            # The grid holds only a part of the prior, which is enough to filter with but not to predict from.
            return summary.summarise_draws(np.zeros((len(row.values), 0)), row.values, self.levels)
        with self.timed("summarise"):
            points = self.density.sample(max(min(PREDICTIVE_DRAWS, MOST_PREDICTIVE_VALUES // len(row.values)), 1024))
            return summary.summarise_draws(self._evaluator.observe(points, row), row.values, self.levels)

    def marginals(self, states: list[int], bins: int) -> dict[str, Any]:
        return summary.marginals(self.density, states)

    def state(self) -> dict[str, np.ndarray]:
        shared = {"log_kept": np.array([self._log_kept]), "spilt": self._spilt.copy(), "moved": np.array([self._moved])}
        return self.density.pieces() | (shared if self.world.rank == 0 else {})

    def restore(self, pieces: Mapping[str, np.ndarray]) -> None:
        self.density.restore(pieces)
        self._log_kept, self._moved = float(pieces["log_kept"][0]), bool(pieces["moved"][0])
        self._spilt, self._marginals = np.array(pieces["spilt"]), None
