"""Which states each observation touches."""

import numpy as np

from tamis.errors import SpecError
from tamis.language.analysis import Passes, expressions_of, loop_of, targets_of
from tamis.language.tree import Model, Role, Variable


def observation_blocks(model: Model, partition: np.ndarray) -> np.ndarray:
    """The block of each observed element, given each state's. Refuses one that depends on two blocks."""
    states = len(partition)
    # A key sorts states by block, so the least and the greatest key that a value reads tell whether it spans two.
    keys = partition * states + np.arange(states)
    none = (keys.max() + 1, -1)
    reach: dict[Variable, np.ndarray] = {state: np.tile(keys[model.positions(state)], (2, 1)) for state in model.states}
    found = np.zeros(len(model.observed_names), int)
    for statement in model.observation:
        passes = Passes.of(loop_of(statement), model.parameters)
        least, greatest = (np.full(len(passes), each) for each in none)
        for element, where in (read for each in expressions_of(statement) for read in passes.reads(each)):
            if (known := reach.get(element.variable)) is not None:
                positions = where.positions(element)
                low, high = (known[0].min(), known[1].max()) if positions is None else known[:, positions]
                np.minimum.at(least, where.outermost, low)
                np.maximum.at(greatest, where.outermost, high)
        for target in targets_of(statement):
            variable, positions = target.variable, passes.positions(target)
            assert positions is not None
            if variable.role is not Role.OBSERVED:
                reach.setdefault(variable, np.tile(np.array(none)[:, None], variable.size))[:, positions] = (
                    least,
                    greatest,
                )
                continue
            for split in np.flatnonzero((greatest >= 0) & (least // states != greatest // states))[:1]:
                one, other = (model.state_names[key % states] for key in (least[split], greatest[split]))
                message = (
                    f"{statement.place}: {variable.elements[positions[split]]} depends on {one} and on {other}, which "
                    "lie in different blocks. Choose blocks that keep them together."
                )
                raise SpecError("method_misfit", message, key="filter")
            found[model.offsets[variable] + positions] = np.maximum(greatest, 0) // states
    return found
