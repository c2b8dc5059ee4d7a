import numpy as np
import pytest

from tamis.errors import RunError, SpecError
from tamis.filters.grid import Grid
from tamis.language.checker import check_model
from tamis.spec.model import ModelSpec
from tests.support.grid import SCALAR, build, run

WALK = SCALAR | {"initial": "x ~ normal(0, 1)", "transition": "x ~ normal(x, 0.3)"}
AXES = {"x": [-6, 6, 121]}
PAIR = {"states": ["x", "v"], "initial": "x ~ normal(0, 1)\nv ~ normal(0, 1)"}


def assert_says(text, *words):
    assert not [word for word in words if word not in str(text)], str(text)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"states": ["x", "z[3]"], "initial": "x = 0\nz = 0"}, ["4 elements", "at most 3"]),
        ({"transition": "j ~ bernoulli(0.1)\nx ~ normal(x, 1 + j)"}, ["transition, line 2", "2 random draws"]),
        (PAIR | {"transition": "a ~ normal(0, 1)\nx = x + a\nv = v + a"}, ["line 3", "already set x", "mvnormal"]),
        (PAIR | {"transition": "a = x\nx ~ laplace(v, 1)\nv ~ normal(a, 1)"}, ["line 3", "value that x had"]),
        (PAIR | {"transition": "[x, v] ~ mvnormal([x, v], x**2 * [[2, 1], [1, 2]])"}, ["line 1", "depends on"]),
        ({"transition": "a = x\n" + "a = a * sin(a)\n" * 40 + "x = a"}, ["transition, line", "too long"]),
    ],
)
def test_a_misfit_names_its_equation(changes, words):
    assert_says(Grid.misfit(check_model(ModelSpec(**WALK | changes))), *words)


@pytest.mark.parametrize(
    ("changes", "axes", "words"),
    [
        ({}, {}, ["filter.axes", "axes: {x: [-10, 10, 501]}"]),
        ({}, {"X": [0, 1, 5]}, ["Did you mean 'x'"]),
        ({}, {"x": [1, 0, 5]}, ["filter.axes.x", "below"]),
        ({}, {"x": [0, 1, 1]}, ["two points"]),
        ({}, {"x": [-1e308, 1e308, 5]}, ["too far apart"]),
        ({"angles": ["x"]}, {"x": [0, 360, 90]}, ["radians"]),
        (PAIR, {"x": [0, 1, 10**7], "v": [0, 1, 10**7]}, ["TAMIS_MAX_MEMORY_BYTES"]),
        ({"transition": "x ~ laplace(x, 1)"}, {"x": [0, 1, 10**4]}, ["line 1", "fewer points"]),
        ({"initial": "x ~ poisson(3)", "transition": ""}, {"x": [0, 20, 100]}, ["line 1", "whole values"]),
    ],
)
def test_axes_that_cannot_work_are_refused(changes, axes, words):
    with pytest.raises(SpecError) as refusal:
        build(WALK | changes, axes)
    assert_says(refusal.value, *words)


def test_smoothing_is_refused():
    with pytest.raises(SpecError, match="no past densities"):
        build(WALK, AXES, smooth=True)


@pytest.mark.parametrize(
    ("changes", "values", "code", "words"),
    [
        ({}, [0, 2, 4, 6, 7, 7], "grid_edge", ["time 1904", "above x = 6", "Widen filter.axes.x"]),
        ({"transition": "x ~ normal(x - 4, 1)"}, [0, -3], "grid_too_small", ["time 1901", "below x = -6"]),
        ({"parameters": {"r": 0.01}}, [0], "grid_too_coarse", ["time 1900", "along x", "more points"]),
        ({}, [0, 1e6, 0], "outlier", ["time 1901", "y = 1e+06"]),
        ({"transition": "x = sqrt(x)"}, [0, 1], "cells_dropped", ["time 1901", "cells", "transition, line 1"]),
    ],
)
def test_trouble_is_named_and_the_filter_carries_on(changes, values, code, words):
    found = run(WALK | changes, AXES, values, 1900 + np.arange(len(values)))
    assert_says(found.warnings[code], *words)
    assert np.isfinite([found.mean[:, 0], found.sd[:, 0], found.shares]).all()


def test_upwind_owns_up_to_its_diffusion():
    spec = WALK | {"transition": "", "dynamics": "dx/dt = 1 + 0.1 * noise()", "step": 0.5}
    assert not run(spec, AXES, [0, 1, 2]).warnings
    assert_says(run(spec, AXES, [0, 1, 2], scheme="upwind").warnings["grid_too_coarse"], "upwind", "at 2 rows")


def test_a_thin_slanted_ridge_is_noticed():
    spec = WALK | PAIR | {"observation": "y ~ normal(x - v, 0.02)"}
    found = run(spec, AXES | {"v": [-6, 6, 121]}, [0.0])
    assert found.sd.min() > 0.5
    assert "narrower than a cell" in found.warnings["grid_too_coarse"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"initial": "x ~ normal(100, 1)"}, ["time 1900", "model.initial", "above x = 6"]),
        ({"transition": "x = x - 1e300"}, ["time 1901", "off the grid", "below x = -6"]),
        ({"transition": "x = sqrt(x - 50)"}, ["time 1901", "transition, line 1", "NaN", "for x"]),
        ({"transition": "s = -1 - x**2\nx ~ normal(x, s)"}, ["transition, line 2", "the sd of normal is -1"]),
        ({"transition": "x ~ gamma(2, x - 50)"}, ["transition, line 1", "the rate of gamma is -50"]),
        ({"dynamics": "dx/dt = log(x - 50)"}, ["time 1901", "dynamics, line 1", "for x"]),
        ({"dynamics": "dx/dt = -1e9 * x"}, ["dynamics", "too fast"]),
        ({"observation": "y ~ normal(x, x - 50)"}, ["time 1900", "observation, line 1", "sd"]),
        ({"observed": ["z", "y"], "observation": "z ~ normal(x, 1)\ny ~ poisson(exp(x))"}, ["1901", "explain y = 2.5"]),
    ],
)
def test_a_failure_says_when_and_where(changes, words):
    values = np.repeat([[0], [2.5]], len((WALK | changes)["observed"]), axis=1)
    with pytest.raises(RunError) as failure:
        run(WALK | changes, AXES, values, [1900, 1901])
    assert_says(failure.value, *words)
