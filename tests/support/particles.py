"""Small models with exact answers, and ways to run them."""

import numpy as np

import tamis
from tamis.filters.base import Setup
from tamis.filters.rows import Row, make_schedule
from tamis.job import prepare
from tamis.kernels.program import Program
from tamis.language.checker import check_model
from tamis.parallel.world import World
from tamis.spec.loading import build_spec
from tamis.spec.model import ModelSpec
from tamis.timetable import data_rows

AR1 = {
    "states": ["x"],
    "observed": ["y"],
    "parameters": {"rho": 0.9, "q": 0.25, "r": 1.0},
    "initial": "x ~ normal(0, 1)",
    "transition": "x ~ normal(rho * x, sqrt(q))",
    "observation": "y ~ normal(x, sqrt(r))",
}
RING = {
    "states": ["x[7]"],
    "observed": ["y[7]"],
    "initial": "x[i] ~ normal(0, 1)",
    "transition": "x[i] ~ normal(0.9 * x[i], 0.5)",
    "observation": "y[i] ~ normal(x[i], 1)",
}


def ar1_values(rows, seed=0):
    random, x, values = np.random.default_rng(seed), 0.0, []
    for _ in range(rows):
        x = 0.9 * x + 0.5 * random.standard_normal()
        values.append(x + random.standard_normal())
    return np.array(values)


def exact_ar1(values, rho=0.9, q=0.25, r=1.0):
    """Each row's log-likelihood, filtered mean and filtered sd. The parameters may be arrays."""
    mean, variance, found = 0 * (rho + q + r), 1 + 0 * (rho + q + r), []
    for row, value in enumerate(values):
        mean, variance = (rho * mean, rho**2 * variance + q) if row else (mean, variance)
        score, total = 0 * mean, variance + r
        if not np.isnan(value):
            score = -0.5 * ((value - mean) ** 2 / total + np.log(2 * np.pi * total))
            mean, variance = mean + variance / total * (value - mean), variance * r / total
        found.append((score, mean, np.sqrt(variance)))
    return np.moveaxis(np.array(found), 1, 0)


def spec_of(model, values, times=None, seed=1, **changes):
    """Keys that are not the spec's own go to the filter."""
    names = check_model(ModelSpec(**model)).observed_names if "python" not in model else ["y"]
    inline = dict(zip(names, np.reshape(values, (len(values), -1)).T.astype(float), strict=True))
    data = {"inline": inline} if times is None else {"inline": inline | {"when": times}, "time": "when"}
    top = {key: changes.pop(key) for key in ("output", "fit", "ranks") if key in changes}
    return {"model": model, "data": data, "filter": changes, "seed": seed, "ranks": 1, **top}


def run(model, values, times=None, **changes):
    return tamis.run(spec_of(model, values, times, **changes))


def warning(result, code):
    return next((each.message for each in result.warnings if each.code == code), None)


def same_bits(one, other):
    def numbers(result):
        found = result.to_dict()
        summary = {key: found["summary"][key] for key in ("log_likelihood", "bytes_between_islands", "byte_hops")}
        return [found[key] for key in ("estimates", "smoothed", "forecast", "predictions", "marginals")], summary

    return numbers(one) == numbers(other)


def model_of(**keys):
    return check_model(ModelSpec(**keys))


def row_of(model, values=None, inputs=(), start=0.0, time=1.0, number=1):
    values = np.zeros(len(model.observed_names)) if values is None else np.array(values, float)
    schedule = make_schedule(start, np.array([time]), model.step, model.solver_step)[0]
    return Row(number, schedule, np.array(inputs, float), values)


def table_of(program, states):
    table = program.new_table(states.shape[1])
    table[:, : states.shape[1]] = states
    return table


def advanced(model, states, row=None, seed=1):
    program = Program(model, seed, ())
    table = table_of(program, states)
    program.advance(table, states.shape[1], row or row_of(model))
    return table[:, : states.shape[1]]


def weighed(model, states, row):
    program, count = Program(model, 1, ()), states.shape[1]
    scores = program.new_table(count, 1)[0]
    program.weigh(table_of(program, states), count, row, scores)
    return scores[:count]


def setup_of(model, values, times=None, **changes):
    job = prepare(build_spec(spec_of(model, values, times, **changes)))
    setup = Setup(job.model, job.spec.filter, job.spec.seed, World(), job.spec.output)
    return setup, data_rows(job.model, job.spec.model.start, job.observations)
