"""What a method must provide for the one loop in `loop.py`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from tamis.data.clock import Clock
from tamis.errors import Notice
from tamis.filters.rows import Row, Rows
from tamis.language.tree import Model
from tamis.parallel.world import World
from tamis.result import Series
from tamis.spec.output import OutputSpec


@dataclass(frozen=True)
class Setup:
    model: Model
    options: Any  # the method's class from `spec/filter.py`, as `Method.complete` returned it
    seed: int
    world: World
    output: OutputSpec = field(default_factory=OutputSpec)
    clock: Clock = field(default_factory=Clock)


class Estimate(NamedTuple):
    mean: np.ndarray  # [variables]
    sd: np.ndarray
    quantiles: np.ndarray  # [levels, variables]
    ess: float = np.nan
    pit: np.ndarray | None = None  # for predicted observations


@dataclass
class Trouble:
    """One kind of warning, reported once however many rows raise it."""

    message: str
    rows: int = 1


class Method(ABC):
    """A filter with explicit state. Every rank calls the same methods in the same order.

    The constructor compiles all it needs, so that the loop times filtering alone. Results, errors and
    warnings must be the same on every rank, and must not depend on how many ranks there are.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.model = setup.model
        self.world = setup.world
        self.levels = np.array(setup.output.quantiles, float)
        self.phase_seconds: dict[str, float] = defaultdict(float)
        self.troubles: dict[str, Trouble] = {}

    @classmethod
    def misfit(cls, model: Model) -> str | None:
        """Why no options would let this method filter `model`, naming the equation at fault."""
        return None

    @classmethod
    def complete(cls, model: Model, options: Any, output: OutputSpec) -> Any:
        """`options` with every default filled in. Raises `SpecError` for what cannot work. Must be quick."""
        return options

    @classmethod
    @abstractmethod
    def memory_bytes(cls, model: Model, options: Any, output: OutputSpec, rows: int) -> int:
        """Working memory over all ranks."""

    @classmethod
    def useful_ranks(cls, model: Model, options: Any, rows: Rows) -> int:
        """How many ranks would repay their start-up, which costs about a second."""
        return 1

    @classmethod
    def tuned(cls, setup: Setup, rows: Rows) -> tuple[Setup, list[Notice]]:
        """`setup` with the settings that need a look at the data, and what the user should know about them."""
        return setup, []

    def restart(self, setup: Setup) -> bool:
        """Become what `setup` would make, if it differs only in its seed and that is quicker than a new method."""
        return False

    @abstractmethod
    def predict(self, row: Row) -> None:
        """Move the state to the row's time."""

    @abstractmethod
    def update(self, row: Row) -> float:
        """Take in the row's values. Returns its share of the log-likelihood, or NaN if there is no honest one."""

    @abstractmethod
    def estimate(self) -> Estimate:
        """The law of the states now, after `predict` or after `update`. Leaves the state as it is."""

    @abstractmethod
    def predict_observations(self, row: Row) -> Estimate:
        """The law of the row's observed values, after `predict`. Leaves the state as it is."""

    @abstractmethod
    def state(self) -> dict[str, np.ndarray]:
        """This rank's pieces of the state after an `update`, under names that do not depend on the rank count."""

    @abstractmethod
    def restore(self, pieces: Mapping[str, np.ndarray]) -> None:
        """Take this rank's part from the pieces of all ranks."""

    def advance(
        self,
        rows: Rows,
        first: int,
        last: int,
        record: Series,
        done: Callable[[int], None],
        predictions: Series | None = None,
    ) -> None:
        """Filter rows `first` up to `last` into `record`, telling `done` how many rows are complete.

        A method overrides this only to run many rows in one compiled call, with the same results.
        """
        for position in range(first, last):
            row = rows[position]
            self.predict(row)
            if predictions:
                write_estimate(predictions, position, self.predict_observations(row))
            write_row(record, position, self.update(row), self.estimate())
            done(position + 1)

    def marginals(self, states: list[int], bins: int) -> dict[str, Any]:
        """Densities of the states at these positions, and of their pairs, after an `update`."""
        raise NotImplementedError

    def smoothed(self, rows: Rows, filtered: Series) -> Series:
        """Called after the last row when `output.smooth` is set; `complete` refuses that if it cannot be done."""
        raise NotImplementedError

    def figures(self) -> dict[str, Any]:
        """The method's own entries for the summary, such as `bytes_between_islands`."""
        return {}

    def review(self, record: Series) -> list[Notice]:
        """Warnings that the finished rows show."""
        return []

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        """Count the time towards `predict`, `update`, `summarise`, `resample` or `communicate`."""
        began = perf_counter()
        yield
        self.phase_seconds[phase] += perf_counter() - began

    def when(self, row: Row) -> str:
        return self.setup.clock.label(row.time)

    def warn(self, code: str, message: str) -> None:
        """Note a warning at this row. The first message of each code is kept, with a count of the rows."""
        if code in self.troubles:
            self.troubles[code].rows += 1
        else:
            self.troubles[code] = Trouble(message)

    def warnings(self) -> list[Notice]:
        return [
            Notice(code, each.message + (f" This happened at {each.rows:,} rows." if each.rows > 1 else ""))
            for code, each in self.troubles.items()
        ]


def blank_series(kind: str, times: np.ndarray, names: list[str], levels: list[float]) -> Series:
    rows, width = len(times), len(names)
    mean, sd = np.full((rows, width), np.nan), np.full((rows, width), np.nan)
    return Series(kind, np.array(times), names, mean, sd, levels, np.full((rows, len(levels), width), np.nan))


def write_estimate(record: Series, position: int, estimate: Estimate) -> None:
    record.mean[position], record.sd[position], record.quantiles[position] = estimate[:3]
    if record.ess is not None:
        record.ess[position] = estimate.ess
    if record.pit is not None:
        record.pit[position] = estimate.pit


def write_row(record: Series, position: int, log_likelihood: float, estimate: Estimate) -> None:
    assert record.log_likelihood is not None
    record.log_likelihood[position] = log_likelihood
    write_estimate(record, position, estimate)
