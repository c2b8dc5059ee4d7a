import numpy as np
import pytest
from scipy import stats

from tests.support.grid import SCALAR, assert_close, kalman, run, sde_step

VALUES = np.sin(np.arange(12) / 2) + 0.5 * np.random.default_rng(0).standard_normal(12)
OU = SCALAR | {"initial": "x ~ normal(0, 1)", "dynamics": "dx/dt = -0.5 * x + noise()"}


@pytest.mark.parametrize(("scheme", "tolerance"), [("semi_lagrangian", 1e-3), ("upwind", 0.02)])
def test_uneven_and_equal_times_with_gaps_match_kalman(scheme, tolerance):
    times, values = np.cumsum([0, 0.5, 0, 0.1, 2, 0, 0, 0.3, 0.01, 1, 0.5, 0.5]), VALUES.copy()
    values[[0, 4, 8]] = np.nan
    exact = kalman(values, 0, 1, lambda k: sde_step(-0.5, 1.0, times[k] - times[k - 1]), 1, 0.5)
    found = run(OU, {"x": [-6, 6, 301]}, values, times, scheme=scheme)
    assert_close(found, exact, tolerance)
    bands = exact.mean + exact.sd * stats.norm.ppf([0.05, 0.5, 0.95])
    np.testing.assert_allclose(found.quantiles[..., 0], bands, atol=3 * tolerance)
    assert not found.warnings


def test_a_long_gap_gets_the_steps_it_needs():
    found = run(OU, {"x": [-6, 6, 61]}, [2, np.nan], [0, 200])
    np.testing.assert_allclose([found.mean[1, 0], found.sd[1, 0]], [0, 1], atol=0.015)


def test_a_point_between_nodes_starts_at_its_value():
    found = run(OU | {"initial": "x = 1.013"}, {"x": [-6, 6, 301]}, VALUES)
    exact = kalman(VALUES, 1.013, 0, lambda k: sde_step(-0.5, 1.0, 1), 1, 0.5)
    np.testing.assert_allclose(found.mean, exact.mean, atol=0.003)
    np.testing.assert_allclose(found.sd[1:], exact.sd[1:], atol=0.001)
    assert not found.warnings


def test_drift_may_read_time_inputs_and_the_step():
    spec = OU | {"inputs": ["u"], "dynamics": "push = u + cos(t) + dt\ndx/dt = push + 0.7 * noise()"}
    inputs = -1 + 0.3 * np.cos(np.arange(12))
    exact = kalman(VALUES, 0, 1, lambda k: (1, 0.49, inputs[k] + 1 + np.sin(k) - np.sin(k - 1)), 1, 0.5)
    assert_close(run(spec, {"x": [-7, 7, 141]}, VALUES, inputs=inputs), exact, 1e-3)


@pytest.mark.parametrize(("scheme", "tolerance"), [("semi_lagrangian", 0.003), ("upwind", 0.08)])
def test_shared_noise_in_two_dimensions(scheme, tolerance):
    spec = {
        "states": ["x", "v"],
        "observed": ["y"],
        "solver_step": 0.05,
        "initial": "[x, v] ~ mvnormal([0, 0], [[1, 0.5], [0.5, 1]])",
        "dynamics": "w = noise()\ndx/dt = v + 0.4 * w\ndv/dt = -x - 0.5 * v - 0.8 * w + 0.5 * noise()",
        "observation": "y ~ normal(x, 0.5)",
    }
    step = sde_step([[0, 1], [-1, -0.5]], [[0.4, 0], [-0.8, 0.5]], 0.2)
    exact = kalman(VALUES[:5], [0, 0], [[1, 0.5], [0.5, 1]], lambda k: step, [1, 0], 0.5)
    found = run(spec, {"x": [-5, 5, 101], "v": [-6, 6, 81]}, VALUES[:5], 0.2 * np.arange(5), scheme=scheme)
    assert_close(found, exact, tolerance)


def test_three_dimensions_with_one_sensor_missing():
    drift = [[-0.5, 1, 0], [-1, -0.5, 0.3], [0.2, 0, -1]]
    spec = {
        "states": ["x[3]"],
        "observed": ["y[3]"],
        "parameters": {"A": drift},
        "solver_step": 0.05,
        "initial": "x[i] ~ normal(0, 0.8)",
        "dynamics": "dx[i]/dt = sum(A[i, j] * x[j] for j in range(3)) + noise()",
        "observation": "y[i] ~ normal(x[i], 0.8)",
    }
    values = VALUES.reshape(4, 3).copy()
    values[2, 1] = np.nan
    exact = kalman(values, np.zeros(3), 0.64 * np.eye(3), lambda k: sde_step(drift, np.eye(3), 0.2), np.eye(3), 0.8)
    axes = {"x[0]": [-4, 4, 25], "x[1]": [-4, 4, 41], "x[2]": [-4, 4, 27]}
    found = run(spec, axes, values, 0.2 * np.arange(4))
    assert_close(found, exact, 0.005)
    pair = found.grid.marginals([2, 0], 64)["pairs"][0]
    assert pair["density"].shape == (27, 25)
    assert pair["regions"][1]["area"] == pytest.approx(-2 * np.pi * np.log(0.1) * exact.sd[-1, [0, 2]].prod(), rel=0.04)


def stationary(dynamics, axis, length, scheme="semi_lagrangian", **more):
    spec = SCALAR | {"initial": "x ~ uniform(0.5, 1)", "dynamics": dynamics, "solver_step": 0.02} | more
    found = run(spec, {"x": axis}, [np.nan], [length], start=0, scheme=scheme)
    (entry,) = found.grid.marginals([0], 64)["densities"]
    return entry["axis"], entry["density"], found


@pytest.mark.parametrize(("scheme", "tolerance"), [("semi_lagrangian", 0.002), ("upwind", 0.02)])
def test_a_double_well_reaches_its_stationary_law(scheme, tolerance):
    """The drift's divergence varies, and changes sign."""
    x, density, _ = stationary("dx/dt = x - x**3 + 1.2 * noise()", [-3.5, 3.5, 201], 14, scheme)
    exact = np.exp((x**2 - x**4 / 2) / 1.44)
    np.testing.assert_allclose(density, exact / np.trapezoid(exact, x), atol=tolerance)


def test_noise_that_depends_on_the_state_follows_ito():
    """Stratonovich's rule would give the shape 8.5."""
    x, density, found = stationary("dx/dt = 1 - x + 0.5 * sqrt(x) * noise()", [0, 5, 201], 8)
    np.testing.assert_allclose(density, stats.gamma.pdf(x, 8, scale=1 / 8), atol=0.01)
    assert not found.warnings


def test_an_angle_settles_across_the_seam():
    x, density, found = stationary("dx/dt = sin(x) + noise()", [-3.1416, 3.1416, 90], 16, angles=["x"])
    np.testing.assert_allclose(density, stats.vonmises.pdf(x, 2, np.pi), atol=0.002)
    assert abs(found.mean[0, 0]) == pytest.approx(np.pi, abs=0.01)
    bands = found.mean[0, 0] + stats.vonmises.ppf([0.05, 0.5, 0.95], 2)
    np.testing.assert_allclose(found.quantiles[0, :, 0], bands, atol=0.02)
    assert not found.warnings
