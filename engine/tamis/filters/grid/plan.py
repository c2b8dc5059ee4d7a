"""What a grid will do for a model and its axes, worked out before anything is allocated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tamis.errors import SpecError
from tamis.filters.grid.lattice import KEY, Axis, cell_count, make_axes
from tamis.filters.grid.stages import Equations, Move, Stage, counter_stages, read_dynamics, read_stages
from tamis.language.tree import Model
from tamis.language.vocabulary import DISTRIBUTIONS
from tamis.language.wholeness import whole_states
from tamis.spec.filter import GridOptions

BYTES_PER_CELL = 256  # when the density fills the grid: the slab, its nodes, their parcels and the halos
BYTES_PER_POINT = 600  # stencils and sums by plane, for each point of the longest axis
MOST_TABLE_ENTRIES = 2**25  # every rank holds its own


def read_model(model: Model) -> tuple[list[Stage], Equations, list[Stage]]:
    """Raises `Misfit`."""
    return read_stages(model, model.initial), read_dynamics(model), read_stages(model, model.transition)


@dataclass(frozen=True)
class Plan:
    axes: list[Axis]
    initial: list[Stage]
    counters: list[Stage]
    dynamics: Equations
    transition: list[Stage]
    whole: frozenset[int]  # axes whose nodes are the state's possible values, and not samples of a density
    known_at_start: frozenset[int]

    @classmethod
    def of(cls, model: Model, options: GridOptions) -> Plan:
        axes = make_axes(model, options.axes)
        initial, dynamics, transition = read_model(model)
        initial, transition = _wrapped_by(axes, initial), _wrapped_by(axes, transition)
        moves = [move for stage in (*initial, *transition) for move in stage.moves]
        for move in moves:
            _check_table(move, axes)
        random = {move.axis for stage in initial for move in stage.moves if move.law or stage.covariance}
        continuous = {move.axis for move in moves if move.law and not _counts(move)} | set(dynamics.drifts)
        continuous |= {move.axis for stage in (*initial, *transition) if stage.covariance for move in stage.moves}
        continuous -= {axis for state in whole_states(model) for axis in model.positions(state)}
        whole = frozenset(a for a, axis in enumerate(axes) if axis.whole and a not in continuous)
        for move in moves:
            if move.direct and _counts(move) and move.axis not in continuous | whole:
                name = axes[move.axis].name
                message = f"{move.place} gives {name} whole values, so its axis needs a point at each of them"
                key = f"{KEY}.{name}"
                raise SpecError("bad_axis", f"{key}: {message}, as [0, 1, 2] or [0, 100, 101] has.", key=key)
        known = frozenset(range(len(axes))) - random
        return cls(axes, initial, counter_stages(model), dynamics, transition, whole, known)

    @property
    def correlated(self) -> bool:
        shared = any(len(scales) > 1 for scales in self.dynamics.noises.values())
        return shared or any(stage.covariance for stage in (*self.initial, *self.transition))

    def memory_bytes(self) -> int:
        moves = [move for stage in (*self.initial, *self.transition) for move in stage.moves if not move.normal]
        tables = sum(table_rows(move, self.axes) * (self.axes[move.axis].points + 6) for move in moves)
        longest = max(axis.points for axis in self.axes)
        return BYTES_PER_CELL * cell_count(self.axes) + BYTES_PER_POINT * longest + 8 * tables


def table_rows(move: Move, axes: Sequence[Axis]) -> int:
    return cell_count([axes[a] for a in {a for a, _ in move.reads}])


def _counts(move: Move) -> bool:
    return move.law is not None and DISTRIBUTIONS[move.law.name].support.whole


def _check_table(move: Move, axes: list[Axis]) -> None:
    entries = 0 if move.normal else table_rows(move, axes) * axes[move.axis].points
    if entries > MOST_TABLE_ENTRIES:
        raise SpecError(
            "limit_exceeded",
            f"{KEY}: {move.place} needs a table of {entries:,} probabilities, past the limit of "
            f"{MOST_TABLE_ENTRIES:,}. Use fewer points, or draw the state directly from normal, which needs no table.",
            key=KEY,
        )


def _wrapped_by(axes: list[Axis], stages: list[Stage]) -> list[Stage]:
    """A periodic axis does the wrapping of a wrapped normal."""

    def fitted(move: Move) -> Move:
        if move.law and move.direct and move.law.name == "wrapped_normal" and axes[move.axis].periodic:
            return replace(move, law=replace(move.law, name="normal"))
        return move

    return [replace(stage, moves=[fitted(move) for move in stage.moves]) for stage in stages]
