"""A spec that has passed every check, with its data: all that a rank needs to run it."""

from __future__ import annotations

import os
import secrets
import sys
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from tamis.archive import read_archive, write_archive
from tamis.data.clock import Clock
from tamis.data.observations import Observations
from tamis.errors import DataError, Notice, SpecError, TamisError
from tamis.filters.base import Method
from tamis.filters.registry import METHODS, method_class, misfit
from tamis.fitting.problem import complete_fit, fit_work
from tamis.language.checker import check_model, model_warnings
from tamis.language.python_model import load_python_model
from tamis.language.tree import Model
from tamis.limits import limits
from tamis.parallel.machine import available_cores
from tamis.simulation import Twin, truth_spec
from tamis.spec.data import DataSpec
from tamis.spec.job import Spec
from tamis.spec.model import ModelSpec
from tamis.spec.output import OutputSpec
from tamis.timetable import data_rows, future_rows, marginal_plan

FORMAT_VERSION = 1
Registered = Mapping[str, str] | None


@dataclass(frozen=True)
class Job:
    spec: Spec  # with the defaults, the seed and the ranks filled in
    observations: Observations | None  # None when they are to be simulated
    warnings: list[Notice] = field(default_factory=list)
    memory_bytes: int = 0
    python_models: dict[str, str] | None = None  # the registered classes that the spec names
    fit_rows: int | None = None  # when rows have been appended: how many the parameters were fitted to
    # Shared by replicates, and never stored: the method that the last one is done with.
    spare_methods: list[Method] | None = field(default=None, compare=False, repr=False)

    @property
    def ranks(self) -> int:
        return self.spec.ranks or 1

    @property
    def rows(self) -> int:
        simulation = self.spec.data.simulate
        return len(self.observations.times) if self.observations else simulation.steps if simulation else 0

    @property
    def model(self) -> Model:
        return model_of(self.spec.model, self.python_models)

    def data(self) -> Observations:
        if self.observations:
            return self.observations
        twin = _twin(self.spec, self.model, self.python_models)
        seed = self.spec.seed if twin.simulation.seed is None else twin.simulation.seed
        return twin.draw(seed or 0, self.model.state_names)

    def extended(self, data: DataSpec, source: Any = None) -> Job:
        """The job with more rows after its last. Fitted parameters stay as they were."""
        if (old := self.observations) is None or data.simulate:
            raise SpecError("cannot_append", "data.simulate: rows cannot be added to simulated data.", key="data")
        new = _read(data, self.model, source, old.clock)
        if data.time is None:
            new.times = new.times + old.times[-1] + (data.frames.hop or len(new.values.T) if data.frames else 1)
        if new.times[0] < old.times[-1]:
            first, last = old.clock.label(new.times[0]), old.clock.label(old.times[-1])
            raise DataError("rows_out_of_order", f"The new rows start at {first}, before the run's last row at {last}.")
        blanks = [np.full(len(each.times), np.nan) for each in (old, new)]
        truth = {k: np.append(old.truth.get(k, blanks[0]), new.truth.get(k, blanks[1])) for k in old.truth | new.truth}
        tables = [np.concatenate([getattr(old, k), getattr(new, k)]) for k in ("times", "values", "inputs")]
        reading = old.reading | {"rows": len(tables[0]), "appended": new.reading}
        joined = Observations(tables[0], tables[1], tables[2], truth, old.clock, reading, old.warnings + new.warnings)
        job = _planned(self.spec, self.model, joined, None)
        return replace(job, python_models=self.python_models, fit_rows=self.fit_rows or len(old.times))

    def save(self, path: Path) -> None:
        content = vars(self) | {"spec": self.spec.model_dump(mode="json"), "warnings": [*map(asdict, self.warnings)]}
        del content["spare_methods"]
        if found := self.observations:
            content["observations"] = vars(found) | {
                "clock": asdict(found.clock),
                "warnings": [*map(asdict, found.warnings)],
            }
        write_archive(Path(path), "job", FORMAT_VERSION, content)

    @classmethod
    def load(cls, path: Path) -> Job:
        content = read_archive(Path(path), "job", FORMAT_VERSION)
        for part in filter(None, (content, found := content["observations"])):
            part["warnings"] = [Notice(**each) for each in part["warnings"]]
        observations = found and Observations(**found | {"clock": Clock(**found["clock"])})
        return cls(**content | {"spec": Spec.model_validate(content["spec"]), "observations": observations})


def model_of(spec: ModelSpec, python_models: Registered = None) -> Model:
    """With `python_models`, a class can only be named by its key there."""
    if spec.python is None:
        return _checked(spec.model_dump_json())
    if python_models is not None and spec.python not in python_models:
        known = f"Those registered are {', '.join(python_models)}." if python_models else "None is registered."
        message = f"model.python: this service runs only the classes that its operator has registered. {known}"
        raise SpecError("unregistered_model", message, key="model.python")
    if python_models is None and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # as `python` itself would, though the `tamis` command does not
    return load_python_model(spec, (python_models or {}).get(spec.python, spec.python))


@lru_cache(maxsize=64)
def _checked(text: str) -> Model:
    return check_model(ModelSpec.model_validate_json(text))


def prepare(spec: Spec, source: Any = None, python_models: Registered = None, cores: int | None = None) -> Job:
    """Every check that needs no compiling. `source`, a file or a frame, takes the place of the spec's own data."""
    model = model_of(spec.model, python_models)
    spec = with_method_completed(spec, model)
    is_simulated = spec.data.simulate is not None and source is None
    if is_simulated:
        twin = _twin(spec, model, python_models)
        twin.check(model)
        observations = twin.outline()
        data_rows(twin.model, twin.start, observations)
    else:
        spec = spec.model_copy(update={"data": spec.data.model_copy(update={"simulate": None})})
        observations = _read(spec.data, model, source)
    job = _planned(spec, model, observations, cores)
    names = (each.python for each in (spec.model, spec.data.simulate and spec.data.simulate.model) if each)
    used = None if python_models is None else {name: python_models[name] for name in names if name}
    return replace(job, observations=None if is_simulated else observations, python_models=used)


def with_method_completed(spec: Spec, model: Model) -> Spec:
    """Refuses a method that does not fit the model, and fills in the defaults of one that does."""
    name = spec.filter.method
    try:
        if reason := misfit(name, model):
            raise SpecError(
                "method_misfit", f"filter.method: {name} does not fit this model. {reason}", key="filter.method"
            )
        options = method_class(name).complete(model, spec.filter, spec.output)
    except SpecError as error:
        if error.code != "method_misfit":
            raise
        fitting = ", ".join(each for each in METHODS if each != name and not misfit(each, model))
        raise SpecError(
            error.code, f"{error.message.rstrip('.')}. Methods that fit: {fitting}.", key=error.problems[0].key
        ) from None
    return spec.model_copy(update={"filter": options, "fit": spec.fit and complete_fit(spec.fit, model, options)})


def _twin(spec: Spec, model: Model, python_models: Registered) -> Twin:
    assert spec.data.simulate is not None
    truth = truth_spec(spec.data.simulate, spec.model, list(model.parameters))
    try:
        return Twin(spec.data.simulate, model_of(truth, python_models), truth.start)
    except SpecError as error:
        raise SpecError(error.code, f"data.simulate: in the truth's {error.message}", key="data.simulate") from None


def _read(data: DataSpec, model: Model, source: Any, clock: Clock | None = None) -> Observations:
    from tamis.data.reader import load_observations

    return load_observations(data, model.observed_names, model.input_names, model.state_names, source, clock)


def _planned(spec: Spec, model: Model, observations: Observations, cores: int | None) -> Job:
    """The checks that depend on the rows, and the choice of a seed and of ranks."""
    output, method, clock = spec.output, method_class(spec.filter.method), observations.clock
    states, observed, figures = len(model.state_names), len(model.observed_names), 2 + len(output.quantiles)
    width = states * figures * (1 + output.smooth) + observed * (1 + output.predictions * (figures + 1))
    numbers = len(observations.times) * (width + 3)
    if output.forecast:
        numbers += len(future_rows(model, output.forecast, observations.times, clock)) * (states + observed) * figures
    if output.marginals:
        plan = marginal_plan(model, output.marginals, observations.times, clock)
        numbers += len(plan.rows) * (len(plan.states) * plan.bins) ** 2 // 2
    limits().enforce("result_bytes", 8 * numbers, "the size of the result in bytes", "output")
    rows = data_rows(model, spec.model.start, observations)
    useful = max(method.useful_ranks(model, spec.filter, rows), fit_work(spec.fit, spec.filter) if spec.fit else 1)
    ranks = spec.ranks or min(useful, cores or available_cores(), limits().ranks)
    limits().enforce("ranks", ranks, "the number of ranks", "ranks")
    memory = method.memory_bytes(model, spec.filter, output, len(rows)) + 8 * numbers * ranks
    if spec.fit:
        # Each rank runs whole filters of its own.
        largest = max(spec.fit.particles or 0, getattr(spec.filter, "particles", 0) or 0)
        options = spec.filter.model_copy(update={"particles": largest}) if spec.fit.particles else spec.filter
        memory += ranks * method.memory_bytes(model, options, OutputSpec(), len(rows))
    limits().enforce("memory_bytes", memory, "the estimated memory in bytes", "filter")
    seed = secrets.randbits(32) if spec.seed is None else spec.seed
    warnings = [*observations.warnings, *model_warnings(model, observations.times)]
    return Job(spec.model_copy(update={"seed": seed, "ranks": ranks}), observations, warnings, int(memory))


def check(spec: Spec, source: Any = None, python_models: Registered = None) -> dict[str, Any]:
    """A report for an editor. A mistake in the data or the filter still leaves the model's methods listed."""
    report: dict[str, Any] = {"valid": False, "errors": [], "warnings": [], "methods": []}
    report |= dict.fromkeys(["memory_bytes", "ranks", "rows", "reading"]) | {"states": [], "observed": [], "inputs": []}
    try:
        model = model_of(spec.model, python_models)
        reasons = {name: misfit(name, model) for name in METHODS}
        report["methods"] = [{"method": name, "fits": not reason, "reason": reason} for name, reason in reasons.items()]
        report |= {"states": model.state_names, "observed": model.observed_names, "inputs": model.input_names}
        job = prepare(spec, source, python_models)
    except TamisError as error:
        return report | {"errors": error.to_dict()["problems"]}
    report |= {"valid": True, "warnings": [*map(asdict, job.warnings)], "memory_bytes": job.memory_bytes}
    return report | {"ranks": job.ranks, "rows": job.rows, "reading": job.observations and job.observations.reading}
