"""Drives a method over rows without the loop, and gives exact answers for linear Gaussian systems."""

from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from tamis.filters.base import Setup, blank_series
from tamis.filters.rows import Rows, make_schedule
from tamis.language.checker import check_model
from tamis.parallel.world import World
from tamis.spec.filter import FilterSpec
from tamis.spec.model import ModelSpec
from tamis.spec.output import OutputSpec


def model_of(**keys):
    return check_model(ModelSpec(**{"states": ["x"], "observed": ["y"], **keys}))


def rows_of(model, values, times=None, inputs=None, start=None):
    count = len(values)
    times = np.arange(count, dtype=float) if times is None else np.asarray(times, float)
    schedule = make_schedule(times[0] if start is None else start, times, model.step, model.solver_step)
    inputs = np.zeros((count, 0)) if inputs is None else np.reshape(inputs, (count, -1)).astype(float)
    return Rows(schedule, inputs, np.reshape(values, (count, -1)).astype(float))


def method_of(kind, model, world=None, **options):
    options = kind.complete(model, TypeAdapter(FilterSpec).validate_python(options), OutputSpec())
    return kind(Setup(model, options, 1, world or World()))


def filtered(method, rows, first=0, last=None, record=None):
    if record is None:
        record = blank_series("filtered", rows.times, method.setup.model.state_names, list(method.levels))
        record.log_likelihood, record.ess = np.full((2, len(rows)), np.nan)
    method.advance(rows, first, len(rows) if last is None else last, record, lambda count: None)
    return record


class Exact(NamedTuple):
    log_likelihood: float
    mean: np.ndarray  # [rows, states], given all the values
    sd: np.ndarray


def condition_at_once(values, moves, sensors):
    """Condition the joint law of every row's states on every value: no recursion, so nothing in common with a filter.

    `moves` holds (c, F, Q) for each row, the first being the law of the first row; `sensors` holds (b, H, R).
    """
    count, size = len(values), np.size(moves[0][0])
    links = np.eye(count * size)
    for k in range(1, count):
        links[k * size : (k + 1) * size, (k - 1) * size : k * size] = -np.asarray(moves[k][1])
    reach = np.linalg.inv(links)
    mean = reach @ np.hstack([c for c, _, _ in moves])
    covariance = reach @ block_diag(*(q for _, _, q in moves)) @ reach.T
    seen = ~np.isnan(np.ravel(values))
    loadings = block_diag(*(h for _, h, _ in sensors))[seen]
    surprise = (np.ravel(values) - np.hstack([b for b, _, _ in sensors]))[seen] - loadings @ mean
    spread = loadings @ covariance @ loadings.T + block_diag(*(r for _, _, r in sensors))[np.ix_(seen, seen)]
    gain = np.linalg.solve(spread, loadings @ covariance).T
    variances = np.maximum(np.diag(covariance - gain @ loadings @ covariance), 0)
    score = multivariate_normal(cov=spread).logpdf(surprise)
    return Exact(score, (mean + gain @ surprise).reshape(count, size), np.sqrt(variances).reshape(count, size))
