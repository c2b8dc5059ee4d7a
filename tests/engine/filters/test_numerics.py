"""Awkward inputs, and what every particle method says about them."""

import numpy as np
import pytest

import tamis
from tests.support.particles import AR1, ar1_values, exact_ar1, run, warning

VALUES, YEARS = ar1_values(8), np.arange(1990, 1998)
METHODS = [
    {"method": "global"},
    {"method": "hierarchical"},
    {"method": "alps"},
    {"method": "block"},
    {"method": "parallel_block"},
]
every_method = pytest.mark.parametrize("options", METHODS, ids=lambda each: each["method"])


def failure(model, values=VALUES, **options):
    with pytest.raises(tamis.RunError) as caught:
        run(model, values, YEARS, **options)
    return caught.value


@every_method
def test_an_outlier_is_survived_and_named(options):
    values = VALUES.copy()
    values[3] = 1e7
    result = run(AR1, values, YEARS, **options)
    assert "1993" in warning(result, "weights_collapsed")
    assert result.log_likelihood is None or "1993" in warning(result, "weights_underflow")
    assert np.isfinite(result.estimates.mean).all() and result.mean["x"][-1] < 1


@every_method
@pytest.mark.parametrize(
    ("law", "value", "words"),
    [
        ("uniform(x - 9, x + 9)", 50, "no particle can explain y = 50"),
        ("poisson(exp(x))", 2.5, "y = 2.5 is impossible"),
        ("poisson(exp(x))", -1, "whole number"),
    ],
)
def test_an_impossible_value_stops_the_run_and_keeps_the_rows_before(options, law, value, words):
    error = failure(AR1 | {"observation": f"y ~ {law}"}, [1, 0, 2, value, 1, 1, 1, 1], **options)
    assert error.code == "impossible_value" and "1993" in error.message and words in error.message
    assert error.result.time == [1990, 1991, 1992] and np.isfinite(error.result.mean["x"]).all()
    assert error.result.log_likelihood is None


def test_the_column_at_fault_is_told_from_the_others():
    model = AR1 | {"observed": ["y[3]"], "observation": "y[j] ~ uniform(x - 9, x + 9)"}
    assert "y[1] = 70" in failure(model, np.tile([0, 70, np.nan], (8, 1))).message


@every_method
@pytest.mark.parametrize(
    ("blocks", "words"),
    [
        (
            {"transition": "a = x - 100\nx = sqrt(a)"},
            "1991, no particle is left: model.transition, line 2 (`x = sqrt(a)`): x is not a number",
        ),
        ({"transition": "x = exp(1000 + x)"}, "x overflows"),
        (
            {"transition": "x ~ normal(x, 1992.5 - t)"},
            "1994, no particle is left: model.transition, line 1 "
            "(`x ~ normal(x, 1992.5 - t)`): the sd of normal for x is -0.5",
        ),
        ({"transition": "x ~ binomial(x, 0.5)"}, "the n of binomial"),
        ({"initial": "x ~ normal(0, 1)\nx = log(-x * x)"}, "1990, no particle is left: model.initial, line 2"),
        ({"observation": "y ~ normal(x, -exp(x))"}, "the sd of normal for y"),
        ({"observation": "y ~ normal(x, 0 * x)"}, "the sd of normal for y is"),
        (
            {"dynamics": "dx/dt = 50 + x^2", "solver_step": 0.01},
            "model.dynamics, line 1 (`dx/dt = 50 + x^2`): x overflows",
        ),
    ],
    ids=range(8),
)
def test_a_model_that_fails_for_all_particles_is_located(options, blocks, words):
    error = failure(AR1 | blocks, **options)
    assert error.code == "invalid_model" and words in error.message


@every_method
def test_particles_that_fail_are_dropped_and_counted(options):
    count = 40_000
    result = run(AR1 | {"transition": "x = sqrt(x)"}, [np.nan] * 2, YEARS[:2], particles=count, **options)
    message = warning(result, "particles_dropped")
    assert message.startswith("At time 1991") and abs(int(message.split()[3].replace(",", "")) - count / 2) < 4 * 100
    # The root of a half-normal has mean 0.8222 and sd 0.3492.
    assert result.mean["x"][1] == pytest.approx(0.8222, abs=4 * 0.35 / np.sqrt(count / 2))
    assert result.log_likelihood is None or result.log_likelihood == pytest.approx(np.log(0.5), abs=0.02)


@every_method
def test_angles_are_summarised_across_the_seam(options):
    model = AR1 | {
        "angles": ["x"],
        "initial": "x ~ uniform(-pi, pi)",
        "transition": "",
        "observation": "y ~ wrapped_normal(x, 0.2)",
    }
    result = run(model, [3.1, -3.1] * 2, particles=200_000, **options)
    mean, low, high = result.mean["x"][-1], result.quantiles["0.05"]["x"][-1], result.quantiles["0.95"]["x"][-1]
    assert (abs(mean), result.sd["x"][-1]) == (pytest.approx(np.pi, abs=0.004), pytest.approx(0.1, abs=0.003))
    assert (mean - low, high - mean) == pytest.approx((0.1645, 0.1645), abs=0.008)


@every_method
def test_a_counter_covers_a_long_gap_and_survives_a_repeated_time(options):
    model = {"states": ["n"], "observed": ["y"], "counters": ["n"], "start": 0, "step": 0.1}
    model |= {"transition": "n = n + 1", "observation": "y ~ normal(n, 1)"}
    times = [0.1 + 0.2, 0.6, 0.6, 50.6, 50.65]
    assert run(model, [np.nan] * 5, times, particles=64, **options).mean["n"].tolist() == [3, 3, 3, 500, 1]


def test_rows_at_one_time_are_observations_of_one_instant():
    result = run(AR1, [1, 2, 3], [5, 5, 5], particles=100_000)
    assert (result.mean["x"][-1], result.sd["x"][-1]) == pytest.approx((1.5, 0.5), abs=0.02)


def test_one_row_and_one_particle():
    assert run(AR1, [0.5], particles=100_000).log_likelihood == pytest.approx(exact_ar1([0.5])[0][0], abs=0.006)
    alone = run(AR1, VALUES, particles=1)
    assert (alone.sd["x"] == 0).all() and (alone.quantiles["0.95"]["x"] == alone.mean["x"]).all()
    assert alone.log_likelihood == pytest.approx(-0.5 * ((VALUES - alone.mean["x"]) ** 2 + np.log(2 * np.pi)).sum())


def test_as_many_rows_as_states_and_columns():
    model = {"states": ["x[3]"], "observed": ["y[3]"], "initial": "x ~ normal(0, 1)", "transition": "x ~ normal(0, 1)"}
    values = np.arange(9).reshape(3, 3) / 8
    result = run(model | {"observation": "y ~ normal(x, 1)"}, values, particles=100_000)
    assert result.estimates.mean == pytest.approx(values / 2, abs=0.02)


@pytest.mark.parametrize(("method", "particles", "islands"), [("hierarchical", 1, 1), ("alps", 10, 4)])
def test_default_islands_give_way_to_few_particles(method, particles, islands):
    assert run(AR1, VALUES, method=method, particles=particles).summary["islands"] == islands


def test_a_grid_fails_with_the_same_codes():
    grid = {"method": "grid", "axes": {"x": [-5, 5, 51]}}
    assert failure(AR1 | {"observation": "y ~ poisson(exp(x))"}, **grid).code == "impossible_value"
    assert failure(AR1 | {"transition": "x = log(-1 - abs(x))"}, **grid).code == "invalid_model"
