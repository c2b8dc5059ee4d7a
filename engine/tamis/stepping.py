"""`tamis.Filter`: any method, stepped by hand inside someone else's loop."""

from __future__ import annotations

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tamis.data.clock import Clock
from tamis.errors import DataError, Notice, TamisError, did_you_mean
from tamis.execution import one_blas_thread
from tamis.filters.base import Setup
from tamis.filters.registry import method_class
from tamis.filters.rows import Row, make_schedule
from tamis.job import model_of, with_method_completed
from tamis.language.tree import Variable
from tamis.library import with_class_named
from tamis.limits import limits
from tamis.parallel.joining import existing_world
from tamis.parallel.world import World
from tamis.spec.job import Spec
from tamis.spec.loading import load_spec
from tamis.spec.output import OutputSpec


@dataclass(frozen=True)
class State:
    """The law of the states at one time. Keys are element names, such as `level` or `x[0]`."""

    time: float
    mean: dict[str, float]
    sd: dict[str, float]
    quantiles: dict[str, dict[str, float]]
    ess: float | None


class Filter:
    """Call `predict` to move to a time, `update` to take in what was observed then, and `estimate` at any point.

    Of the spec, only `model`, `filter`, `output.quantiles` and `seed` are used. One `predict` and one `update` for
    each row give the same numbers as `tamis.run`. Under `mpiexec`, make the same calls on every rank.
    """

    def __init__(
        self, spec: str | Path | Mapping[str, Any] | Spec, *, overrides: Mapping[str, Any] | None = None
    ) -> None:
        loaded = load_spec(with_class_named(spec), overrides or {})
        self._model = model = model_of(loaded.model)
        output, world = OutputSpec(quantiles=loaded.output.quantiles), existing_world() or World()
        options = with_method_completed(loaded.model_copy(update={"output": output, "fit": None}), model).filter
        kind = method_class(options.method)
        limits().enforce("memory_bytes", kind.memory_bytes(model, options, output, 1), "the estimated memory", "filter")
        self.seed: int = world.broadcast(secrets.randbits(32) if loaded.seed is None else loaded.seed)
        self.log_likelihood = 0.0
        self._start = None if loaded.model.start is None else Clock().model_time(loaded.model.start, "model.start")
        self._row: Row | None = None
        self._is_updated = self._is_moved = False
        with one_blas_thread():
            self._method = kind(Setup(model, options, self.seed, world, output))

    @property
    def time(self) -> float | None:
        return self._row.time if self._row else self._start

    @property
    def warnings(self) -> list[Notice]:
        return self._method.warnings()

    def predict(self, time: float | None = None, inputs: Mapping[str, Any] | None = None) -> None:
        """Move the state to `time`: by default one unit on, or to 0 at first if the model has no `start`."""
        time = float((0 if self.time is None else self.time + 1) if time is None else time)
        now = time if self.time is None else self.time
        if not now <= time < np.inf:
            raise DataError("bad_time", f"The filter is at time {now:g}, so it cannot move to {time:g}.")
        values = self._flat(inputs or {}, self._model.inputs, self._model.input_names)
        for position in np.flatnonzero(np.isnan(values))[:1]:
            raise DataError(
                "missing_input", f"predict needs a value for the input '{self._model.input_names[position]}'."
            )
        self._move(time, values)

    def _move(self, time: float, inputs: np.ndarray) -> None:
        model, now = self._model, time if self.time is None else self.time
        schedule = make_schedule(now, np.array([time]), model.step, model.solver_step)[0]
        row = Row(
            self._row.number + 1 if self._row else 0, schedule, inputs, np.full(len(model.observed_names), np.nan)
        )
        with one_blas_thread():
            self._catch_up()
            self._row, self._is_updated, self._is_moved = row, False, False

    def update(self, values: Mapping[str, Any]) -> float:
        """Take in the values observed now; those left out, None or NaN are missing. Returns their log-likelihood."""
        observed = self._flat(values, self._model.observed, self._model.observed_names)
        if self._row is None:
            self.predict(self._start)
        elif self._is_updated:
            self._move(self._row.time, self._row.inputs)
        assert self._row is not None
        self._row = self._row._replace(values=observed)
        with one_blas_thread():
            self._catch_up()
            gain = self._method.update(self._row)
        self._is_updated = True
        self.log_likelihood += gain
        return gain

    def estimate(self) -> State:
        if self._row is None:
            raise TamisError("no_state", "There is nothing to estimate before the first predict or update.")
        with one_blas_thread():
            self._catch_up()
            found = self._method.estimate()

        def named(values: np.ndarray) -> dict[str, float]:
            return dict(zip(self._model.state_names, values.tolist(), strict=True))

        levels = self._method.setup.output.quantiles
        quantiles = {str(level): named(values) for level, values in zip(levels, found.quantiles, strict=True)}
        ess = None if np.isnan(found.ess) else float(found.ess)
        return State(self._row.time, named(found.mean), named(found.sd), quantiles, ess)

    def _catch_up(self) -> None:
        """A move waits until it is needed, so that a Python model's `initial` can see the first observation."""
        if self._row and not self._is_moved:
            self._method.predict(self._row)
            self._is_moved = True

    def _flat(self, given: Mapping[str, Any], variables: Sequence[Variable], names: list[str]) -> np.ndarray:
        places = {name: [at] for at, name in enumerate(names)} | {
            v.name: list(self._model.positions(v)) for v in variables
        }
        flat = np.full(len(names), np.nan)
        for name, value in given.items():
            if name not in places:
                raise DataError(
                    "unknown_name", f"The model has no column '{name}'. {did_you_mean(name, places) or ''}".strip()
                )
            try:
                flat[places[name]] = np.array(value, float).reshape(len(places[name]))
            except (TypeError, ValueError):
                raise DataError(
                    "not_a_number", f"'{name}' needs {len(places[name])} number(s), not {value!r}."
                ) from None
        if np.isinf(flat).any():
            raise DataError("not_a_number", f"'{names[np.isinf(flat).argmax()]}' is infinite.")
        return flat
