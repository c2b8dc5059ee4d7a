"""The `filter` section: one class for each method."""

from typing import Annotated, Literal

from pydantic import Field

from tamis.spec.base import Count, Fraction, Number, Positive, Section, Whole
from tamis.spec.model import Names


class ParticleOptions(Section):
    particles: Count = 10_000
    """The total over all islands."""
    resampling: Literal["systematic", "stratified", "residual", "multinomial"] = "systematic"
    """How ancestors are chosen."""
    resample_below: Fraction = 0.5
    """Resample when the effective sample size falls below this share of the particles: 1 is always, 0 never."""
    jitter: Annotated[Number, Field(ge=0)] = 0.0
    """Spread given to copies after resampling, for models with little noise. Try 0.5 to 1."""


class GlobalOptions(ParticleOptions):
    method: Literal["global"] = "global"
    islands: Count | tuple[Count, Count] | None = None
    """A count, or [rows, columns] of a torus. Omitted: chosen from the size of the ensemble."""


class HierarchicalOptions(ParticleOptions):
    method: Literal["hierarchical"]
    islands: Count | tuple[Count, Count] = 16
    """A count, or [rows, columns] of a torus."""
    meta_below: Fraction = 0.5
    """Resample whole islands when their effective share falls below this."""


class AlpsOptions(ParticleOptions):
    method: Literal["alps"]
    islands: tuple[Count, Count] = (4, 4)
    """[rows, columns] of the torus, both even."""


class BlockOptions(ParticleOptions):
    method: Literal["block"]
    block_size: Count | None = None
    """States in each block of a cyclic partition."""
    offset: Whole = 0
    """The position of the state that starts the first block."""
    blocks: list[Names] | None = None
    """Lists of state names, in place of `block_size`."""


class ParallelBlockOptions(ParticleOptions):
    method: Literal["parallel_block"]
    block_size: Count | None = None
    """States in each block of a cyclic partition."""
    filters: Count = 2
    """Independent block filters that share the particles."""
    offsets: list[Whole] | None = None
    """Each filter's offset. Omitted: evenly spaced."""


class RaoBlackwellOptions(ParticleOptions):
    method: Literal["rao_blackwell"]
    linear: Names | None = None
    """States to integrate out. Omitted: found from the equations."""


class DeterministicOptions(Section):
    method: Literal["deterministic"]
    points: Count | None = None
    """Lattice points on each axis, ends included."""
    particles: Count | None = None
    """Random points, in place of a lattice."""


class GridOptions(Section):
    method: Literal["grid"]
    axes: dict[str, tuple[Number, Number, Count]] = Field(default_factory=dict)
    """[low, high, points] for each state."""
    scheme: Literal["semi_lagrangian", "upwind"] = "semi_lagrangian"
    """How probability is carried along the drift."""


class KalmanOptions(Section):
    method: Literal["kalman"]


class EnsembleOptions(Section):
    members: Annotated[Count, Field(ge=2)] = 40
    """The size of the ensemble."""
    inflation: Positive = 1.0
    """Multiplies the anomalies after each update."""


class EnkfOptions(EnsembleOptions):
    method: Literal["enkf"]


class LetkfOptions(EnsembleOptions):
    method: Literal["letkf"]
    radius: Positive = 4.0
    """Reach of an observation, in state positions."""


FilterSpec = (
    GlobalOptions
    | HierarchicalOptions
    | AlpsOptions
    | BlockOptions
    | ParallelBlockOptions
    | RaoBlackwellOptions
    | DeterministicOptions
    | GridOptions
    | KalmanOptions
    | EnkfOptions
    | LetkfOptions
)
