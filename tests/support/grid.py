"""The grid method stepped by hand, and a plain Kalman filter to hold it against."""

from types import SimpleNamespace

import numpy as np
from scipy import linalg, stats

from tamis.filters.base import Setup
from tamis.filters.grid import Grid
from tamis.filters.rows import Rows, make_schedule
from tamis.language.checker import check_model
from tamis.parallel.world import World
from tamis.spec.filter import GridOptions
from tamis.spec.model import ModelSpec
from tamis.spec.output import OutputSpec

# One model for every test that needs no other, so that they share compiled kernels.
SCALAR = {"states": ["x"], "observed": ["y"], "parameters": {"r": 0.5}, "observation": "y ~ normal(x, r)"}


def build(spec, axes, scheme="semi_lagrangian", world=None, **output):
    model, output = check_model(ModelSpec(**spec)), OutputSpec(**output)
    assert Grid.misfit(model) is None, Grid.misfit(model)
    options = Grid.complete(model, GridOptions(method="grid", axes=axes, scheme=scheme), output)
    return Grid(Setup(model, options, 1, world or World(), output))


def rows_for(grid, values, times=None, inputs=None, start=None):
    values = np.array(values, float).reshape(len(values), -1)
    times = np.arange(len(values), dtype=float) if times is None else np.array(times, float)
    schedule = make_schedule(times[0] if start is None else start, times, grid.model.step, grid.model.solver_step)
    inputs = np.zeros((len(values), 0)) if inputs is None else np.array(inputs, float).reshape(len(values), -1)
    return Rows(schedule, inputs, values)


def walk(grid, rows, positions=None):
    shares, estimates = [], []
    for position in positions or range(len(rows)):
        grid.predict(rows[position])
        shares.append(grid.update(rows[position]))
        estimates.append(grid.estimate())
    mean, sd, quantiles = (np.array([each[part] for each in estimates]) for part in range(3))
    warnings = {each.code: each.message for each in grid.warnings()}
    return SimpleNamespace(mean=mean, sd=sd, quantiles=quantiles, shares=np.array(shares), warnings=warnings, grid=grid)


def run(spec, axes, values, times=None, inputs=None, start=None, **options):
    grid = build(spec, axes, **options)
    return walk(grid, rows_for(grid, values, times, inputs, start))


def sde_step(drift, noise, length):
    """The exact transition matrix and covariance of dx = drift x dt + noise dW (Van Loan)."""
    drift, noise = np.atleast_2d(drift), np.atleast_2d(noise)
    size = len(drift)
    both = linalg.expm(np.block([[-drift, noise @ noise.T], [0 * drift, drift.T]]) * length)
    return both[size:, size:].T, both[size:, size:].T @ both[:size, size:]


def kalman(values, mean, covariance, step, observe, sd):
    """`step(k)` gives the matrix, the covariance and optionally the offset that lead to row k."""
    mean, covariance, observe = np.atleast_1d(mean) * 1.0, np.atleast_2d(covariance) * 1.0, np.atleast_2d(observe)
    means, sds, shares = [], [], np.zeros(len(values))
    for k, row in enumerate(np.array(values, float).reshape(len(values), -1)):
        if k:
            matrix, noise, *offset = step(k)
            matrix = np.atleast_2d(matrix)
            mean, covariance = matrix @ mean + sum(offset), matrix @ covariance @ matrix.T + noise
        for h, value in zip(observe, row, strict=True):
            if not np.isnan(value):
                variance = h @ covariance @ h + sd**2
                shares[k] += stats.norm.logpdf(value, h @ mean, np.sqrt(variance))
                gain = covariance @ h / variance
                mean, covariance = mean + gain * (value - h @ mean), covariance - np.outer(gain, gain) * variance
        means.append(mean)
        sds.append(np.sqrt(covariance.diagonal()))
    return SimpleNamespace(mean=np.array(means), sd=np.array(sds), shares=shares)


def assert_close(found, exact, tolerance):
    np.testing.assert_allclose(found.mean, exact.mean, atol=tolerance * exact.sd.max())
    np.testing.assert_allclose(found.sd, exact.sd, rtol=tolerance)
    np.testing.assert_allclose(found.shares, exact.shares, atol=2 * tolerance)
