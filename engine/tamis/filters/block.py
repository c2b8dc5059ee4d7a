"""Block filters (Min, Garnier, Septier and Klein): the whole state moves together, and each block of it is
weighed by its own observations and resampled by itself.
"""

from typing import Any

import numpy as np

from tamis.errors import SpecError, did_you_mean
from tamis.filters.particle import ParticleFilter, Plan
from tamis.language.locality import observation_blocks
from tamis.language.tree import Model
from tamis.limits import limits
from tamis.parallel.islands import Torus, default_island_count
from tamis.spec.output import OutputSpec

_USUAL_BLOCK_SIZE = 5


class Block(ParticleFilter):
    collapse_advice = "Use smaller blocks or more particles."

    @classmethod
    def partitions(cls, model: Model, options: Any) -> np.ndarray:
        """[filters, states]: the block of each state."""
        if options.blocks is not None:
            return _listed_partition(model, options.blocks)[None]
        return _cyclic_partitions(model, options.block_size, [options.offset])

    @classmethod
    def complete(cls, model: Model, options: Any, output: OutputSpec) -> Any:
        if getattr(options, "blocks", None) is None:
            size = options.block_size or min(_USUAL_BLOCK_SIZE, len(model.state_names))
            options = options.model_copy(update={"block_size": size})
        elif options.block_size or options.offset:
            raise _bad_blocks("give either blocks, or block_size and offset")
        options = super().complete(model, options, output)
        for partition in np.unique(cls.partitions(model, options), axis=0):
            observation_blocks(model, partition)
        return options

    @classmethod
    def memory_bytes(cls, model: Model, options: Any, output: OutputSpec, rows: int, blocks: int = 1) -> int:
        return super().memory_bytes(model, options, output, rows, int(cls.partitions(model, options).max()) + 1)

    def plan(self) -> Plan:
        partitions = self.partitions(self.model, self.setup.options)
        terms = np.array([observation_blocks(self.model, partition) for partition in partitions])
        return Plan(self.model, block_of=partitions, term_blocks=terms)


class ParallelBlock(Block):
    """Independent block filters with shifted partitions, whose laws are mixed equally."""

    @classmethod
    def partitions(cls, model: Model, options: Any) -> np.ndarray:
        spaced = [number * options.block_size // options.filters for number in range(options.filters)]
        return _cyclic_partitions(model, options.block_size, options.offsets or spaced)

    @classmethod
    def islands(cls, model: Model, options: Any) -> Torus:
        each = default_island_count(options.particles // options.filters, len(model.state_names))
        return Torus.of(options.filters * each)

    @classmethod
    def complete(cls, model: Model, options: Any, output: OutputSpec) -> Any:
        if options.offsets is not None and len(options.offsets) != options.filters:
            if "filters" in options.model_fields_set or not options.offsets:
                message = f"filter.offsets: {options.filters} filters need as many offsets, not {len(options.offsets)}."
                raise SpecError("bad_blocks", message, key="filter.offsets")
            options = options.model_copy(update={"filters": len(options.offsets)})
        limits().enforce("islands", options.filters, "the number of filters", "filter.filters")
        limits().enforce(
            "terms", options.filters * (1000 + len(model.state_names)), "the size of all partitions", "filter.filters"
        )
        return super().complete(model, options, output)


def _cyclic_partitions(model: Model, size: int, offsets: list[int]) -> np.ndarray:
    """Where the size does not divide the states, the block before the offset is the short one."""
    states = len(model.state_names)
    return (np.arange(states) - np.array(offsets)[:, None] % states) % states // size


def _listed_partition(model: Model, blocks: list[list[str]]) -> np.ndarray:
    positions = {name: range(at, at + 1) for at, name in enumerate(model.state_names)}
    positions |= {state.name: model.positions(state) for state in model.states}
    partition = np.full(len(model.state_names), -1)
    for number, names in enumerate(blocks):
        if not names:
            raise _bad_blocks(f"block {number + 1} is empty")
        for name in names:
            if (found := positions.get(name.replace(" ", ""))) is None:
                raise _bad_blocks(f"'{name}' is not a state", did_you_mean(name, list(positions)[-2000:]))
            if (partition[found] >= 0).any():
                raise _bad_blocks(f"'{name}' is in two blocks")
            partition[found] = number
    if (partition < 0).any():
        raise _bad_blocks(f"'{model.state_names[partition.argmin()]}' is in no block")
    return partition


def _bad_blocks(cause: str, hint: str | None = None) -> SpecError:
    return SpecError("bad_blocks", f"filter.blocks: {cause}. {hint or ''}".strip(), key="filter.blocks")
