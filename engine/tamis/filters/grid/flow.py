"""The Fokker-Planck equation of `dynamics`, one solver step at a time.

Both schemes move each node's mass forward along the drift and share it among the nodes where it lands. That keeps
the total, so the divergence of the drift needs no term of its own. Noise is measured where the mass is before it
spreads, which is Ito's rule.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from tamis.errors import RunError
from tamis.filters.grid.density import Density, Parcels
from tamis.filters.grid.formulas import Moment, Scope
from tamis.filters.grid.jumps import Check
from tamis.filters.grid.stages import Equations
from tamis.filters.grid.stencils import WIDE
from tamis.language.analysis import rewrite_reads
from tamis.language.tree import Derivative, Element, Expression, Model, Role, Symbol, Variable

# The most that the drift may stretch or turn the lattice in one step. The error in a variance is about a third of its
# square, and beyond it the moved nodes lie too unevenly to be shared without ripples.
MOST_STRAIN = 0.25
MOST_EXTRA_STEPS = 100_000
SETS_THE_PACE = 1e-9  # lighter nodes may cross several cells in an upwind step, which is still stable

# Coordinates after following the drift from `Moment.t` for the given time.
Tracer = Callable[[np.ndarray, Moment, float], np.ndarray]
STEP_LENGTH = Variable("step_length_", Role.INPUT)


def without_noise(model: Model) -> Model:
    """The model whose one step traces the drift. A last input stands for `dt`, since that step is a shorter one."""

    def change(part: Expression) -> Expression:
        return Element(STEP_LENGTH) if part == Symbol("dt") else part

    quiet = [replace(each, noise=()) if isinstance(each, Derivative) else each for each in model.dynamics]
    dynamics = tuple(rewrite_reads(each, change) for each in quiet)
    inputs = (*model.inputs, STEP_LENGTH)
    return replace(model, inputs=inputs, initial=(), dynamics=dynamics, transition=(), noise_count=0, counters=())


class Flow:
    def __init__(self, equations: Equations, density: Density, trace: Tracer, check: Check) -> None:
        self._equations, self._density, self._trace, self._check = equations, density, trace, check
        self._own = [next(iter(scales.items())) for scales in equations.noises.values() if len(scales) == 1]
        self._shared = [scales for scales in equations.noises.values() if len(scales) > 1]
        self._varying = any(scale.states for _, scale in self._own)

    def semi_lagrangian(self, moment: Moment, solver_steps: int) -> None:
        """RK4 and cubic shares. Half of each step's noise comes before its move, which makes the error second order."""
        density = self._density
        steps = max(solver_steps, self._steps_for(self._strain_rate(moment) * moment.dt / MOST_STRAIN, moment))
        length = moment.dt / steps
        if self._equations.noises:
            self._spread(density.parcels(), Scope(density.coordinates(), moment), length / 2, moment)
        for step in range(steps):
            before = moment._replace(t=moment.t + step * length)
            departures, parcels = density.coordinates(), density.parcels()
            arrivals = self._trace(departures, before, length)
            with np.errstate(all="ignore"):
                departures -= arrivals
                departures /= density.cells
            parcels.centres -= departures
            after = Scope(arrivals, moment._replace(t=moment.t + (step + 1) * length))
            self._spread(parcels, after, length if step < steps - 1 else length / 2, before)

    def upwind(self, moment: Moment, solver_steps: int) -> None:
        """Kushner's chain, stepped explicitly: mass leaves for the next node downwind at the rate drift / cell."""
        density, left = self._density, moment.dt
        longest = moment.dt / max(solver_steps, self._steps_for(self._strain_rate(moment) * left / MOST_STRAIN, moment))
        while left > 0:
            now = moment._replace(t=moment.t + (moment.dt - left))
            scope, parcels = Scope(density.coordinates(), now), density.parcels()
            with np.errstate(all="ignore"):
                speeds = self._drift(scope) / density.cells
                fastest = density.highest(np.abs(speeds) * (np.isfinite(speeds) & (density.masses > SETS_THE_PACE)))
                length = left / max(ceil(left / longest - 1e-6), self._steps_for(fastest * left, moment))
                parcels.centres += speeds * length
            self._spread(parcels, scope, length, now, upwind=True)
            left -= length

    def _steps_for(self, needed: float, moment: Moment) -> int:
        if needed > MOST_EXTRA_STEPS:
            place = self._equations.places[min(self._equations.places)]
            raise RunError(
                "limit_exceeded",
                f"model.{place.block} changes too fast for the grid at model time {moment.t:g}: a step of "
                f"{moment.dt:g} would take over {MOST_EXTRA_STEPS:,} solver steps. Check its rates and the unit of "
                "time, or set a shorter model.step.",
            )
        return ceil(max(needed, 1))

    def _drift(self, scope: Scope) -> np.ndarray:
        drift = np.zeros_like(scope.states)
        for axis, formula in self._equations.drifts.items():
            drift[axis] = formula(scope)
        return drift

    def _probes(self) -> np.ndarray:
        """In cells, the mean and the points one sd from it along each axis."""
        mean, covariance = self._density.moments()
        sds = np.diag(np.sqrt(np.maximum(covariance.diagonal(), 0)))
        return mean[:, None] + np.hstack([0 * sds[:, :1], sds, -sds])

    def smeared_by_upwind(self, moment: Moment) -> int | None:
        """An axis on which upwind's own diffusion, drift times cell, is more than the model's."""
        density = self._density
        scope = Scope(density.lows + density.cells * self._probes(), moment)
        excess = np.abs(self._drift(scope)) * density.cells
        with np.errstate(all="ignore"):
            for scales in self._equations.noises.values():
                for axis, scale in scales.items():
                    excess[axis] -= np.square(scale(scope))
            return next(iter(np.flatnonzero(excess.sum(axis=1) > 0).tolist()), None)

    def _strain_rate(self, moment: Moment) -> float:
        """The greatest eigenvalue, in size, of the drift's Jacobian at the probes."""
        density, probes = self._density, self._probes()
        offsets = np.eye(len(probes))[:, None, :, None] * [-0.5, 0.5]
        points = density.lows[..., None, None] + density.cells[..., None, None] * (probes[..., None, None] + offsets)
        with np.errstate(all="ignore"):
            jacobians = np.diff(self._drift(Scope(points, moment)))[..., 0] / density.cells[..., None]
        jacobians = np.where(np.isfinite(jacobians), jacobians, 0).transpose(1, 0, 2)
        return float(np.abs(np.linalg.eigvals(jacobians)).max())

    def _sds(self, scope: Scope, length: float) -> np.ndarray:
        """In cells, of the noises that drive one state each: [axes, nodes], or [axes, 1] if the same everywhere."""
        variances = np.zeros((len(scope.states), scope.states.shape[1] if self._varying else 1))
        with np.errstate(all="ignore"):
            for axis, scale in self._own:
                variances[axis] += np.square(scale(scope))
            return np.sqrt(variances * length) / self._density.cells

    def _spread(self, parcels: Parcels, scope: Scope, length: float, began: Moment, upwind: bool = False) -> None:
        """Land the parcels with `length` of noise. A wide noise gets its own pass, as widths multiply within one."""
        density, sds = self._density, self._sds(scope, length)
        wide = [axis for axis in range(len(sds)) if len(sds) > 1 and self._widest(sds[axis]) ** 2 > WIDE]
        parcels.sds[:] = sds
        parcels.sds[wide] = 0
        if upwind:
            # Upwind's own diffusion, which comes on top of the model's.
            with np.errstate(invalid="ignore"):
                fractions = parcels.centres - np.floor(parcels.centres)
                parcels.sds[:] = np.sqrt(parcels.sds**2 + fractions * (1 - fractions))
        self._checked(parcels, began, length)
        density.push(parcels, upwind)
        for axis in wide:
            parcels = density.parcels()
            parcels.sds[axis] = self._sds(Scope(density.coordinates(), scope.moment), length)[axis]
            density.push(self._checked(parcels, began, length), upwind)
        for scales in self._shared:
            parcels, here = density.parcels(), Scope(density.coordinates(), scope.moment)
            for axis, scale in scales.items():
                parcels.sds[axis] = scale(here) * (sqrt(length) / density.axes[axis].cell)
            density.push_along(self._checked(parcels, began, length))

    def _widest(self, sds: np.ndarray) -> float:
        return self._density.highest(sds) if self._varying else float(sds[0])

    def _checked(self, parcels: Parcels, moment: Moment, length: float) -> Parcels:
        self._check(parcels.empty_failed(), lambda point: self._explain(point, moment, length))
        return parcels

    def _explain(self, point: np.ndarray, moment: Moment, length: float) -> str:
        equations, later = self._equations, moment._replace(t=moment.t + length)
        noises = [each for scales in equations.noises.values() for each in scales.items()]
        formulas = [*equations.drifts.items(), *noises]
        with np.errstate(all="ignore"):
            ahead = point + length * self._drift(Scope(point, moment))
        failing = [
            axis
            for scope in (Scope(point, moment), Scope(ahead, later))
            for axis, formula in formulas
            if not np.isfinite(formula(scope))
        ]
        if not failing:
            return "the solver of model.dynamics gives NaN or overflows; a smaller solver_step may help"
        return f"{equations.places[failing[0]]} gives NaN or an infinity for {self._density.axes[failing[0]].name}"
