"""The axes of a grid, checked against the model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isfinite, prod, tau

import numpy as np

from tamis.errors import SpecError, did_you_mean
from tamis.language.tree import Model

KEY = "filter.axes"
SUGGESTED_POINTS = {1: 501, 2: 201, 3: 65}
TURN_TOLERANCE = 0.01  # so that [-3.14, 3.14] is a whole turn


@dataclass(frozen=True)
class Axis:
    """Nodes from `low` to `high`, both included. On a periodic axis they are one point, which counts as `low`."""

    name: str
    low: float
    high: float
    points: int
    angle: bool = False

    @cached_property
    def periodic(self) -> bool:
        return self.angle and abs(self.high - self.low - tau) < TURN_TOLERANCE

    @cached_property
    def cell(self) -> float:
        return tau / self.points if self.periodic else (self.high - self.low) / (self.points - 1)

    @property
    def whole(self) -> bool:
        """Whether the nodes are consecutive whole numbers."""
        return self.cell == 1 and self.low % 1 == 0

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.low + self.cell * np.arange(self.points)


def make_axes(model: Model, asked: Mapping[str, tuple[float, float, int]]) -> list[Axis]:
    """One axis for each state, in the model's order."""
    names = model.state_names
    for name in asked:
        if name not in names:
            hint = did_you_mean(name, names) or f"The states are {', '.join(names)}."
            raise SpecError("unknown_name", f"{KEY}: '{name}' is not a state. {hint}", key=f"{KEY}.{name}")
    if missing := [name for name in names if name not in asked]:
        points = SUGGESTED_POINTS[len(names)]
        example = ", ".join(f"{f'{name!r}' if '[' in name else name}: [-10, 10, {points}]" for name in names)
        raise SpecError(
            "missing_axes",
            f"{KEY}: the grid needs [low, high, points] for {' and '.join(missing)}. Write `axes: {{{example}}}`, "
            "with ends that cover every value the state may take.",
            key=KEY,
        )
    angles = {name for variable in model.angles for name in variable.elements}
    axes = [Axis(name, *asked[name], name in angles) for name in names]
    for axis in axes:
        if problem := _problem(axis):
            key = f"{KEY}.{axis.name}"
            raise SpecError("bad_axis", f"{key}: {problem} An axis is [low, high, points].", key=key)
    return axes


def cell_count(axes: Sequence[Axis]) -> int:
    return prod(axis.points for axis in axes)


def describe_point(axes: Sequence[Axis], point: np.ndarray) -> str:
    return ", ".join(f"{axis.name} = {value:.6g}" for axis, value in zip(axes, point, strict=True))


def _problem(axis: Axis) -> str | None:
    if not axis.low < axis.high:
        return f"the low end, {axis.low:g}, must be below the high end, {axis.high:g}."
    if axis.points < 2:
        return "it needs at least two points."
    if not isfinite(axis.high - axis.low):
        return "its ends are too far apart for a floating-point number."
    if axis.cell < 1000 * np.spacing(max(abs(axis.low), abs(axis.high), 1e-100)):
        return "its points are too close for floating-point numbers to tell apart."
    if axis.angle and axis.high - axis.low > tau + TURN_TOLERANCE:
        return f"{axis.name} is an angle in radians, so its axis can cover one turn at most, such as -3.1416 to 3.1416."
    return None
