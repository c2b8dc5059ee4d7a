"""Moves a wide model's arrays out of the table, a batch of particles at a time, to where each vector's lie together.

In the table every state is on a page of its own. A kernel that walked them for each vector, and again for each
statement, would spend most of its time translating addresses.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from tamis.kernels.evaluator import Evaluator
from tamis.kernels.ir import F64, Value, at_most
from tamis.kernels.storage import Storage
from tamis.language.analysis import expressions_of, targets_of, variables_in
from tamis.language.tree import Variable

_FEWEST_STATES, _SHORTEST_ARRAY = 256, 32
_BATCH = 32
_ROWS_AHEAD = 12


class Staging:
    start: Value  # the batch's first column
    stop: Value

    def __init__(self, code: Evaluator, arrays: list[Variable], table: Value, stride: Value) -> None:
        self._code, self._table, self._stride = code, table, stride
        # An odd length keeps the vectors' copies of one element from competing for the same cache set.
        self._copies = {array: code.space.reserve((array.size | 1) * _BATCH) for array in arrays}

    def storages(self, column: Value) -> dict[Variable, Storage]:
        return {array: self._copy_of(array, column) for array in self._copies}

    def _copy_of(self, array: Variable, column: Value) -> Storage:
        lanes = self._code.lanes
        return Storage(self._copies[array].at((column - self.start) * (array.size | 1)), lanes, lanes)

    def move(self, array: Variable, into_table: bool) -> None:
        function, lanes = self._code.function, self._code.lanes
        with function.loop(0, array.size) as position, function.loop(self.start, self.stop, lanes) as column:
            place = self._table.at((position + self._code.model.offsets[array]) * self._stride + column)
            place.at(_ROWS_AHEAD * self._stride).prefetch()
            if into_table:
                place.store(self._copy_of(array, column).read(position))
            else:
                self._copy_of(array, column).write(position, place.load(F64, lanes))


@contextmanager
def staged_arrays(code: Evaluator, table: Value, stride: Value, count: Value) -> Iterator[Staging | None]:
    """The loop over batches around the `advance` kernel, or nothing if the model is not that wide."""
    model = code.model
    statements = (*model.dynamics, *model.transition)
    written = {*model.counters, *(target.variable for each in statements for target in targets_of(each))}
    used = written.union(*(variables_in(read) for each in statements for read in expressions_of(each)))
    arrays = [state for state in model.states if state in used and state.size >= _SHORTEST_ARRAY]
    if sum(array.size for array in arrays) < _FEWEST_STATES:
        yield None
        return
    staging = Staging(code, arrays, table, stride)
    with code.function.loop(0, count, _BATCH) as staging.start:
        staging.stop = at_most(staging.start + _BATCH, count)
        for array in arrays:
            staging.move(array, into_table=False)
        yield staging
        for array in arrays:
            if array in written:
                staging.move(array, into_table=True)
