"""Running the stages of `initial` and `transition` on a density."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from tamis.errors import RunError
from tamis.filters.grid import laws
from tamis.filters.grid.density import Density, Shares
from tamis.filters.grid.formulas import Moment, Scope
from tamis.filters.grid.stages import Move, Stage
from tamis.filters.grid.stencils import WIDE
from tamis.filters.grid.tables import FAILED, Table
from tamis.language.audit import is_covariance
from tamis.language.vocabulary import JOINT_RULES

# Told the share of each node's mass that an equation fails for, and how to explain the failure at one point.
Check = Callable[[np.ndarray, Callable[[np.ndarray], str]], None]


class Jumps:
    def __init__(self, stages: Sequence[Stage], density: Density, check: Check, positive: bool = False) -> None:
        """`positive` suits stages that put probability on a point, where cubic shares would be clipped."""
        self._stages, self._density, self._check, self._positive = stages, density, check, positive
        self._tables = [None if stage.moves[0].normal else Table(stage.moves[0], density.axes) for stage in stages]
        if any(self._tables):
            nothing = Shares(np.zeros((0, 0)), np.zeros((0, 2), np.int64))
            density.push_rows(0, np.zeros(0, np.int64), lambda rows: nothing)  # compiles it

    def run(self, moment: Moment) -> None:
        for stage, table in zip(self._stages, self._tables, strict=True):
            if table:
                self._by_table(stage.moves[0], table, moment)
            else:
                self._normally(stage, moment)

    def _by_table(self, move: Move, table: Table, moment: Moment) -> None:
        density, refusal = self._density, None
        rows = table.rows(density.nodes)
        try:
            table.filled(rows, moment)
        except RunError as error:  # perhaps on this rank alone
            refusal = error.code, error.message
        for found in density.world.collect(refusal):
            if found:
                raise RunError(*found)
        losses = table.losses[rows]
        self._check(losses[:, FAILED], lambda point: self._explain([move], point, moment))
        spilt = (np.abs(density.masses)[:, None] * losses[:, :FAILED]).max(axis=0, initial=0)
        density.spill[move.axis] = np.maximum(density.spill[move.axis], spilt)
        density.push_rows(move.axis, rows, lambda wanted: table.filled(wanted, moment))

    def _normally(self, stage: Stage, moment: Moment) -> None:
        density = self._density
        scope, parcels = Scope(density.coordinates(), moment), density.parcels()
        later = []
        for move in stage.moves:
            axis = density.axes[move.axis]
            mean, sd = (each(scope) for each in move.law.arguments) if move.law else (move.value(scope), 0.0)
            with np.errstate(all="ignore"):
                parcels.centres[move.axis] = (mean - axis.low) / axis.cell
                sd = np.where(sd >= 0, np.minimum(sd / axis.cell, 1e150), np.nan) + 0 * sd
            # One axis after another costs the sum of their widths, where all at once would cost the product.
            if len(stage.moves) > 1 and not self._positive and sd.ndim == 0 and sd * sd > WIDE:
                later.append(float(sd) * np.eye(len(density.axes))[move.axis])
            else:
                parcels.sds[move.axis] = sd
        self._check(parcels.empty_failed(), lambda point: self._explain(stage.moves, point, moment))
        density.push(parcels, self._positive and not stage.covariance)
        for direction in self._directions(stage, scope) if stage.covariance else later:
            parcels = density.parcels()
            if np.count_nonzero(direction) > 1:
                parcels.sds[:] = direction[:, None]
                density.push_along(parcels)
            else:
                parcels.sds[:] = np.abs(direction)[:, None]
                density.push(parcels)

    def _directions(self, stage: Stage, scope: Scope) -> list[np.ndarray]:
        """Independent noises, in cells, that add up to the covariance: the columns of a pivoted Cholesky factor."""
        given = np.array([[entry(scope) for entry in row] for row in stage.covariance or ()], float)
        if not is_covariance(given):
            message = f"{stage.moves[0].place} at model time {scope.moment.t:g}: {JOINT_RULES['mvnormal']}."
            raise RunError("invalid_argument", message)
        axes, cells = [move.axis for move in stage.moves], self._density.cells
        rest = np.zeros((len(cells), len(cells)))
        rest[np.ix_(axes, axes)] = given
        rest /= cells * cells.T
        directions, floor = [], 1e-12 * rest.diagonal()
        while (left := np.where(rest.diagonal() > floor, rest.diagonal(), 0)).any():
            pivot = int(left.argmax())
            directions.append(rest[pivot] / np.sqrt(left[pivot]))
            rest = rest - np.outer(directions[-1], directions[-1])
            rest[pivot] = rest[:, pivot] = 0
        return directions

    def _explain(self, moves: Sequence[Move], point: np.ndarray, moment: Moment) -> str:
        scope = Scope(point, moment)
        for move in moves:
            name = self._density.axes[move.axis].name
            if move.law and (wrong := laws.complaint(move.law.name, [float(a(scope)) for a in move.law.arguments])):
                return f"{move.law.place} cannot set {name}: {wrong}"
            if not move.law and not np.isfinite(move.value(scope)):
                break
        return f"{move.place} gives NaN or an infinity for {name}"
