"""A model's compiled kernels, ready to call on tables of particles."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from tamis.filters.rows import Row
from tamis.kernels import frame, native
from tamis.kernels.frame import ParameterBlock, aligned_zeros, table_stride
from tamis.kernels.generator import lanes_for, write_kernel
from tamis.kernels.trace import IMPOSSIBLE, Event, new_log, read_log
from tamis.language.tree import Model

SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 6)
_BLOCKS_OF = {"initial": ("initial",), "advance": ("counters", "dynamics", "noise_count", "transition")}
_REPLAYS = 64


def derive_seed(seed: int, *labels: int) -> int:
    """An unrelated seed, for work that must not share random numbers with the run."""
    return int(np.random.SeedSequence([seed, *labels]).generate_state(1, np.uint64)[0] >> np.uint64(1))


@lru_cache(maxsize=64)
def _description(model: Model, kernel: str, traced: bool) -> str:
    """All of the model that shapes this kernel's code."""
    parts = [getattr(model, part) for part in _BLOCKS_OF.get(kernel, ("observation",))]
    # Notes hold statements' numbers, which count from the top of the model.
    numbering = [len(model.initial), len(model.dynamics), len(model.transition)] if traced else None
    return repr((kernel, numbering, parts, model.states, model.observed, model.inputs))


class Program:
    """A table has one row for each state and one column for each particle.

    Kernels also write the columns from `count` up to the next multiple of `lanes`. The random numbers of a
    call are set by the seed, the row's number, `first` and `count`.
    """

    fault: str | None = None  # an exception raised by a Python model

    def __init__(self, model: Model, seed: int, blocks: Sequence[str] = ("initial", "advance", "weigh")) -> None:
        self.model = model
        self.lanes = lanes_for(model, native.target().width)
        self.parameters = ParameterBlock(model)
        self.frame = np.zeros(frame.FRAME_SLOTS, np.int64)
        self.frame[[frame.PARAMETERS, frame.SEED]] = self.parameters.values.ctypes.data, seed
        self.scratch = aligned_zeros((8,))
        self._libraries: dict[tuple[str, bool], native.Library] = {}
        for name in blocks:
            self.address(name)

    def address(self, name: str, traced: bool = False) -> int:
        """Of the kernel, compiled if need be. This may replace `scratch` with a larger array."""
        if (name, traced) not in self._libraries:
            model, block = self.model, self.parameters
            content = f"{_description(model, name, traced)} {block.offsets} {block.ranks}"
            library = native.load(content, lambda module: write_kernel(module, name, model, block, traced))
            if library.notes["scratch"] > len(self.scratch):
                self.scratch = aligned_zeros((library.notes["scratch"],))
            self._libraries[name, traced] = library
        return self._libraries[name, traced].address("kernel")

    def set_parameters(self, changes: Mapping[str, float | np.ndarray]) -> None:
        self.parameters.update(changes)

    def new_table(self, count: int, rows: int | None = None) -> np.ndarray:
        return aligned_zeros((len(self.model.state_names) if rows is None else rows, table_stride(count)))

    def initial(self, table: np.ndarray, count: int, row: Row, first: int = 0) -> None:
        self._call("initial", table, count, row, None, first)

    def advance(self, table: np.ndarray, count: int, row: Row, first: int = 0) -> None:
        self._call("advance", table, count, row, None, first)

    def weigh(self, table: np.ndarray, count: int, row: Row, log_weights: np.ndarray, first: int = 0) -> None:
        """Adds the log-likelihood of the row's values."""
        self._call("weigh", table, count, row, log_weights, first)

    def observe(self, table: np.ndarray, count: int, row: Row, out: np.ndarray, first: int = 0) -> None:
        """Draws the observed values into `out`, a table as wide as `table`."""
        if len(out) != len(self.model.observed_names) or (len(out) > 1 and out.strides != table.strides):
            raise ValueError("`out` needs a row for each observed element, and the layout of `table`")
        self._call("observe", table, count, row, out, first)

    def _call(
        self,
        name: str,
        table: np.ndarray,
        count: int,
        row: Row,
        out: np.ndarray | None,
        first: int,
        traced: bool = False,
    ) -> None:
        for array in (table, table if out is None else out):
            if array.dtype != float or array.strides[-1] != 8 or array.shape[-1] < frame.padded(count, self.lanes):
                raise ValueError("a kernel needs float64 rows padded as `new_table` pads them")
        address = self.address(name, traced)
        given = [np.ascontiguousarray(each, float) for each in (row.schedule, row.inputs, row.values)]
        self.frame[frame.SCHEDULE : frame.VALUES + 1] = [each.ctypes.data for each in given]
        self.frame[frame.ROW], self.frame[frame.STRIDE] = row.number, table.strides[0] // 8
        pointers = (0 if each is None else each.ctypes.data for each in (self.frame, table, out, self.scratch))
        SIGNATURE(address)(*pointers, count, first)

    def replay(self, state: np.ndarray, row: Row, kernels: Sequence[str], attempt: int = 0) -> list[Event]:
        """Run these kernels on one particle, and give all that went wrong, in order."""
        table, log = self.new_table(1), new_log()
        table[:] = np.asarray(state)[: len(table), None]
        out = self.new_table(1, len(self.model.observed_names))
        self.frame[frame.TRACE] = log.ctypes.data
        for name in kernels:
            self._call(name, table, 1, row, out, attempt, traced=True)
        return read_log(log, list(self.model.statements()))

    def explain(self, state: np.ndarray, row: Row, *kernels: str) -> str | None:
        """The statement that gives NaN, overflows or has an invalid argument when these kernels run from `state`."""
        for attempt in range(_REPLAYS):
            if events := [each for each in self.replay(state, row, kernels, attempt) if each.about != IMPOSSIBLE]:
                return events[0].describe(self.model)
        return None
