"""Where states and observations lie on the ring, and which observations reach which states.

Every array is spread evenly round one ring, as long as the longest of them. Single states beside arrays lie
nowhere, and so are reached by every observation. If there is no array, the states lie in the order declared.
"""

from dataclasses import dataclass
from math import ceil, pi

import numpy as np

from tamis.kernels.calls import Record
from tamis.language.analysis import Passes, expressions_of, loop_of, targets_of
from tamis.language.tree import Expression, JointDraw, Model, Variable

LANES = 8  # neighbouring states that are updated together, in one vector
HALF_WIDTH = 1.82  # of the taper, in radii: it then falls to about exp(-1/2) at one radius


@dataclass(frozen=True)
class Neighbours(Record):
    """For consecutive tiles of `LANES` states."""

    starts: np.ndarray  # [tiles + 1], where each tile's entries begin
    observations: np.ndarray  # [entries]
    tapers: np.ndarray  # [entries, LANES]


def gaspari_cohn(distance: np.ndarray) -> np.ndarray:
    """The fifth-order taper, for distances in half-widths."""
    inner, outer = np.minimum(distance, 1), np.clip(distance, 1, 2)
    close = 1 + inner**2 * (-5 / 3 + inner * (5 / 8 + inner * (1 / 2 - inner / 4)))
    return np.where(distance <= 1, close, (2 - outer) ** 4 * (outer**2 + 2 * outer - 1 / 2) / (12 * outer))


def ring_length(model: Model) -> int:
    longest = max(state.size for state in model.states)
    return longest if longest > 1 else len(model.states)


def state_places(model: Model) -> np.ndarray:
    """Each element's place on the ring, or NaN."""
    if len(model.states) == len(model.state_names):
        return np.arange(float(len(model.states)))
    length = ring_length(model)
    return np.hstack([np.arange(s.size) * length / s.size if s.size > 1 else np.nan for s in model.states])


def observation_places(model: Model) -> np.ndarray:
    """The centre of the states that each observed element reads; NaN if they lie all round the ring, or nowhere."""
    turn = 2 * pi / ring_length(model)
    angles = turn * state_places(model)
    # For each element: the sum of the unit vectors towards the states that it reads, and their count.
    vectors = np.nan_to_num(np.stack([np.cos(angles), np.sin(angles), np.isfinite(angles)]))
    pulls = {state: vectors[:, model.positions(state)] for state in model.states}

    def pull(expressions: list[Expression], passes: Passes) -> np.ndarray:
        total = np.zeros((3, len(passes)))
        for element, where in (read for each in expressions for read in passes.reads(each)):
            if (held := pulls.get(element.variable)) is not None:
                if (positions := where.positions(element)) is None:
                    total[2, where.outermost] = np.inf  # it may read any element
                else:
                    total += [np.bincount(where.outermost, part[positions], len(passes)) for part in held]
        return total

    def held(variable: Variable) -> np.ndarray:
        return pulls.setdefault(variable, np.zeros((3, variable.size)))

    for statement in model.observation:
        passes = Passes.of(loop_of(statement), model.parameters)
        for k, target in enumerate(targets_of(statement)):
            read = [statement.mean[k]] if isinstance(statement, JointDraw) else expressions_of(statement)
            held(target.variable)[:, passes.positions(target)] = pull(read, passes)
    east, north, count = np.hstack([held(variable) for variable in model.observed])
    return np.where(np.hypot(east, north) > 0.25 * count, np.arctan2(north, east) / turn % (2 * pi / turn), np.nan)


def entries(model: Model, radius: float) -> int:
    """About how long `Neighbours.observations` is, over all tiles."""
    places, states = observation_places(model), state_places(model)
    share = min((4 * HALF_WIDTH * radius + LANES) / ring_length(model), 1)
    each = np.isnan(places).sum() + share * np.isfinite(places).sum()
    return int(ceil(len(states) / LANES) * each + np.isnan(states).sum() * len(places))


def find_neighbours(model: Model, radius: float, tiles: range) -> Neighbours:
    length, reach = ring_length(model), 2 * HALF_WIDTH * radius
    states, places = state_places(model), observation_places(model)
    states = np.pad(states, (0, -len(states) % LANES), "edge").reshape(-1, LANES)
    everywhere = np.flatnonzero(np.isnan(places))
    order = np.argsort(places, kind="stable")[: len(places) - len(everywhere)]
    unrolled, owners = np.concatenate([places[order] + turns * length for turns in (-1, 0, 1)]), np.tile(order, 3)
    lists, tapers = [np.zeros(0, int)], [np.zeros((0, LANES))]
    for tile in tiles:
        if np.isnan(states[tile]).any():
            chosen = np.arange(len(places))
        else:
            lows, highs = np.searchsorted(unrolled, [states[tile] - reach, states[tile] + reach]).tolist()
            chosen = np.unique(np.concatenate([everywhere, *(owners[a:b] for a, b in zip(lows, highs, strict=True))]))
        apart = np.nan_to_num(np.abs(places[chosen, None] - states[tile]))
        lists.append(chosen)
        tapers.append(gaspari_cohn(np.abs(np.minimum(apart, length - apart)) / (HALF_WIDTH * radius)))
    return Neighbours(np.cumsum([len(each) for each in lists]), np.concatenate(lists), np.concatenate(tapers))
