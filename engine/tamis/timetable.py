"""From a spec's times to rows: the data's, the forecast's, and those whose marginals are kept."""

import numpy as np

from tamis.data.clock import Clock
from tamis.data.observations import Observations
from tamis.errors import SpecError, did_you_mean
from tamis.filters.loop import MarginalPlan
from tamis.filters.rows import Rows, make_schedule
from tamis.language.tree import Model
from tamis.limits import limits
from tamis.spec.output import Forecast, Marginals

_MOST_MARGINAL_STATES = 6


def data_rows(model: Model, start: float | str | None, observations: Observations) -> Rows:
    times, clock = observations.times, observations.clock
    begin = float(times[0]) if start is None else clock.model_time(start, "model.start")
    if begin > times[0]:
        message = f"model.start: {clock.label(begin)} is after the first row, at {clock.label(times[0])}."
        raise SpecError("bad_time", message, key="model.start")
    schedule = make_schedule(begin, times, model.step, model.solver_step)
    return Rows(schedule, np.ascontiguousarray(observations.inputs), np.ascontiguousarray(observations.values))


def future_rows(model: Model, wanted: Forecast, past: np.ndarray, clock: Clock) -> Rows:
    times = _future_times(wanted, past, clock)
    numbers = len(times) * (len(model.state_names) + len(model.observed_names) + len(model.input_names))
    limits().enforce("result_bytes", 16 * numbers, "the size of the forecast in bytes", "output.forecast")
    inputs = np.full((len(times), len(model.input_names)), np.nan)
    columns = {name: [at] for at, name in enumerate(model.input_names)}
    columns |= {variable.name: list(model.positions(variable)) for variable in model.inputs}
    for name, values in wanted.inputs.items():
        if name not in columns:
            raise _mistake("inputs", f"'{name}' is not an input. {did_you_mean(name, columns) or ''}".strip())
        if isinstance(values, list) and len(values) != len(times):
            raise _mistake("inputs", f"'{name}' has {len(values)} values for {len(times)} future rows.")
        inputs[:, columns[name]] = np.reshape(values, (-1, 1))
    for column in np.flatnonzero(np.isnan(inputs[0]))[:1]:
        raise _mistake("inputs", f"the model needs the future values of its input '{model.input_names[column]}'.")
    schedule = make_schedule(float(past[-1]), times, model.step, model.solver_step)
    return Rows(schedule, inputs, np.full((len(times), len(model.observed_names)), np.nan), len(past))


def _future_times(wanted: Forecast, past: np.ndarray, clock: Clock) -> np.ndarray:
    if bool(wanted.times) == bool(wanted.steps) or (wanted.times and wanted.interval):
        raise _mistake("steps", "give either steps (and an interval), or times.")
    if wanted.times:
        times = np.array([clock.model_time(each, "output.forecast.times") for each in wanted.times])
        if (np.diff(times, prepend=past[-1]) <= 0).any():
            raise _mistake("times", f"they must increase, starting after the last row at {clock.label(past[-1])}.")
        return times
    assert wanted.steps
    limits().enforce("rows", wanted.steps, "the number of future rows", "output.forecast.steps")
    intervals = np.diff(np.unique(past))
    interval = wanted.interval or (float(np.sort(intervals)[(len(intervals) - 1) // 2]) if len(intervals) else 1.0)
    return evenly_spaced(past[-1], interval, range(1, wanted.steps + 1), "output.forecast.interval")


def evenly_spaced(origin: float, interval: float, numbers: range, key: str) -> np.ndarray:
    with np.errstate(over="ignore"):
        times = origin + interval * np.arange(numbers.start, numbers.stop)
    if not np.isfinite(times).all() or origin + interval == origin:
        raise SpecError("bad_time", f"{key}: {interval:g} gives times that cannot be told apart or held.", key=key)
    return times


def _mistake(key: str, cause: str) -> SpecError:
    return SpecError("bad_forecast", f"output.forecast.{key}: {cause}", key=f"output.forecast.{key}")


def marginal_plan(model: Model, wanted: Marginals, times: np.ndarray, clock: Clock) -> MarginalPlan:
    key = "output.marginals.states"
    positions = {name: [at] for at, name in enumerate(model.state_names)}
    positions |= {state.name: list(model.positions(state)) for state in model.states}
    for name in wanted.states or ():
        if name not in positions:
            hint = did_you_mean(name, [state.name for state in model.states]) or ""
            raise SpecError("unknown_name", f"{key}: '{name}' is not a state. {hint}".strip(), key=key)
    named = [at for name in wanted.states or model.state_names[:3] for at in positions[name]]
    states = list(dict.fromkeys(named))
    if len(states) > _MOST_MARGINAL_STATES:
        message = f"{key}: {len(states)} states are past the limit of {_MOST_MARGINAL_STATES}. Name fewer."
        raise SpecError("limit_exceeded", message, key=key)
    if wanted.times:
        moments = np.array([clock.model_time(each, "output.marginals.times") for each in wanted.times])
        nearest = times[np.searchsorted((times[1:] + times[:-1]) / 2, moments)]
        rows = np.searchsorted(times, nearest, "right") - 1  # the last row of that instant
    else:
        rows = -(-np.arange(1, wanted.count + 1) * len(times) // wanted.count) - 1
    return MarginalPlan(sorted(set(rows.tolist())), states, wanted.bins)
