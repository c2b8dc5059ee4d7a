import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import norm

from tamis.errors import RunError
from tamis.filters.base import blank_series
from tamis.filters.kalman import Kalman
from tests.support.linear import condition_at_once, filtered, method_of, model_of, rows_of

WALK = {"initial": "x ~ normal(0, 2)", "transition": "x ~ normal(x, 0.5)", "observation": "y ~ normal(x, 1)"}
TIMES = np.array([0, 0.5, 0.5, 2, 2.25, 5, 5.5, 6.5])


def kalman(model):
    return method_of(Kalman, model, method="kalman")


def noisy(columns=1, rows=8):
    values = np.random.default_rng(columns).standard_normal((rows, columns))
    values[0, 0] = values[3, -1] = values[5] = np.nan
    return values


def assert_exact(model, rows, moves, sensors, tolerance=1e-9):
    method, exact = kalman(model), condition_at_once(rows.values, moves, sensors)
    record = filtered(method, rows)
    smoothed = method.smoothed(rows, record)
    assert record.log_likelihood.sum() == pytest.approx(exact.log_likelihood, abs=tolerance)
    np.testing.assert_allclose(smoothed.mean, exact.mean, atol=tolerance)
    np.testing.assert_allclose(smoothed.sd**2, exact.sd**2, atol=tolerance)
    early = condition_at_once(rows.values[:4], moves[:4], sensors[:4])
    np.testing.assert_allclose([record.mean[3], record.sd[3] ** 2], [early.mean[3], early.sd[3] ** 2], atol=tolerance)


@pytest.mark.parametrize("seed", range(6))
def test_random_systems_with_singular_covariances(seed):
    rng = np.random.default_rng(seed)
    size, columns = rng.integers(1, 5, 2)
    move, look = rng.normal(0, 0.6, (size, size)), rng.normal(size=(columns, size))
    shocks, errors = rng.normal(size=(size, max(size - 2, 1))), rng.normal(size=(columns, columns + 1))
    push, noise, error = rng.normal(size=size), shocks @ shocks.T, errors @ errors.T
    model = model_of(
        states=[f"x[{size}]"],
        observed=[f"y[{columns}]"],
        parameters={"F": move, "H": look, "Q": noise, "R": error, "c": push, "d": size},
        initial="x ~ mvnormal(c, 2 * Q)",
        transition="m[i] = c[i] + sum(F[i, j] * x[j] for j in range(d)) for i in range(d)\nx ~ mvnormal(m, Q)",
        observation=f"m[i] = sum(H[i, j] * x[j] for j in range(d)) for i in range({columns})\ny ~ mvnormal(m, R)",
    )
    moves = [(push, 0, 2 * noise)] + [(push, move, noise)] * 7
    assert_exact(model, rows_of(model, noisy(columns)), moves, [(np.zeros(columns), look, error)] * 8)


def test_sequential_statements_locals_inputs_and_uneven_times():
    model = model_of(
        states=["p", "v"],
        inputs=["u"],
        initial="p ~ normal(1, 2)\nv ~ normal(p / 2, 1)",
        transition="kick ~ normal(u, sqrt(dt))\nv = v + kick\np = p - (-v) * dt + (kick if t > 1 else sin(t))",
        observation="gain = 1 + t\ny ~ normal(gain * p - u, 1 + u**2)",
    )
    inputs = np.linspace(-1, 1, 8)
    moves = [([1, 0.5], 0, [[4, 2], [2, 2]])]
    for t, dt, u in zip(TIMES, np.diff(TIMES), inputs[1:], strict=False):
        kick = np.array([dt + (t > 1), 1])
        push = (kick * u + [np.sin(t) * (t <= 1), 0]) * (dt > 0)
        moves.append((push, [[1, dt], [0, 1]], np.outer(kick, kick) * dt))
    sensors = [(-u, [[1 + t, 0]], (1 + u**2) ** 2) for t, u in zip(TIMES, inputs, strict=True)]
    assert_exact(model, rows_of(model, noisy(), TIMES, inputs), moves, sensors)


@pytest.mark.parametrize("slope", [0, 1])
def test_counters_over_substeps(slope):
    model = model_of(
        states=["x", "total"],
        counters=["total"],
        step=0.25,
        initial="x ~ normal(0, 1)",
        transition=f"x ~ normal(0.9 * x{' + t' * slope}, 0.5)\ntotal = total + x",
        observation="y ~ normal(total, 1)",
    )
    moves, step = [([0, 0], 0, np.diag([1, 0]))], np.array([[0.9, 0], [0.9, 1]])
    for start, stop in itertools.pairwise(TIMES):
        push, move, noise = np.zeros(2), np.diag([1, stop == start]), np.zeros((2, 2))
        for t in np.arange(start, stop, 0.25):
            push, move, noise = step @ push + slope * t, step @ move, step @ noise @ step.T + 0.25
        moves.append((push, move, noise))
    assert_exact(model, rows_of(model, noisy(), TIMES), moves, [(0, [[0, 1]], 1)] * 8)


def test_an_index_from_time_wrapped_indices_and_a_sum_that_grows():
    model = model_of(
        states=["x[3]"],
        observed=["y[3]"],
        initial="x[i] ~ normal(i, 1)",
        transition="x[i] ~ normal(x[i - 1], i)",
        observation="y[j] ~ normal(x[t] + sum(x[k] + 1 for k in range(j)), 1)",
    )
    moves = [([0, 1, 2], 0, np.eye(3))] + [(np.zeros(3), np.roll(np.eye(3), 1, 0), np.diag([0, 1, 4]))] * 7
    sensors = [([0, 1, 2], np.eye(3)[t % 3] + np.tri(3, k=-1), np.eye(3)) for t in range(8)]
    assert_exact(model, rows_of(model, noisy(3)), moves, sensors)


def test_a_linear_sde_with_shared_noise():
    model = model_of(
        states=["p", "v"],
        initial="p ~ normal(0, 1)\nv = 1",
        dynamics="w = noise()\ndp/dt = v + 0.3 * w\ndv/dt = 2 - 4 * p - 0.5 * v + w + 0.5 * noise()",
        observation="y ~ normal(p, 0.5)",
    )
    drift, scale = np.array([[0, 1], [-4, -0.5]]), np.array([[0.3, 0], [1, 0.5]])
    moves = [([0, 1], 0, np.diag([1, 0]))]
    for dt in np.diff(TIMES):
        blocks = expm(np.block([[-drift, scale @ scale.T], [np.zeros((2, 2)), drift.T]]) * dt)
        move = blocks[2:, 2:].T
        moves.append((np.linalg.solve(drift, (move - np.eye(2)) @ [0, 2]), move, move @ blocks[:2, 2:]))
    assert_exact(model, rows_of(model, noisy(), TIMES), moves, [(0, [[1, 0]], 0.25)] * 8)


def test_a_stiff_sde_keeps_its_slow_mode():
    model = model_of(
        states=["x", "fast"],
        initial="x = 1\nfast = 1",
        dynamics="dx/dt = -0.001 * x\ndfast/dt = -2e9 * fast + noise()",
        observation="y ~ normal(x, 1)",
    )
    record = filtered(kalman(model), rows_of(model, [np.nan, np.nan], [0, 100]))
    np.testing.assert_allclose([record.mean[1, 0], record.sd[1, 1]], [np.exp(-0.1), 4e9**-0.5], rtol=1e-12)


def test_an_sde_whose_coefficients_vary_in_time():
    dynamics = "dx/dt = -(1 + sin(t)) * x + cos(t) + exp(-t / 4) * noise()"
    model = model_of(**WALK | {"transition": "", "dynamics": dynamics, "solver_step": 0.05})

    def slopes(t, law):
        rate = -1 - np.sin(t)
        return [rate * law[0] + np.cos(t), rate * law[1], 2 * rate * law[2] + np.exp(-t / 2)]

    spans = itertools.pairwise(TIMES)
    moves = [(0, 0, 4)] + [solve_ivp(slopes, span, [0, 1, 0], rtol=1e-11, atol=1e-13).y[:, -1] for span in spans]
    assert_exact(model, rows_of(model, noisy(), TIMES), moves, [(0, 1, 1)] * 8, 1e-6)


def test_a_diffuse_prior_gives_least_squares():
    model = model_of(states=["b[2]"], initial="b ~ normal(0, 1e12)", observation="y ~ normal(b[0] + b[1] * t, 1e-3)")
    times = np.arange(1.0, 9)
    values, design = 3 + times + 1e-3 * np.random.default_rng(0).standard_normal(8), np.c_[np.ones(8), times]
    method, rows = kalman(model), rows_of(model, values, times)
    record = filtered(method, rows)
    smoothed, sd = method.smoothed(rows, record), 1e-3 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    for mean, spread in [(record.mean[-1], record.sd[-1]), (smoothed.mean[0], smoothed.sd[0])]:
        np.testing.assert_allclose(mean, np.linalg.lstsq(design, values)[0], atol=1e-9)
        np.testing.assert_allclose(spread, sd, rtol=1e-6)


def test_a_tiny_spread_about_a_huge_mean():
    small = {"transition": "x ~ normal(x, 5e-4)", "observation": "y ~ normal(x, 1e-3)"}
    plain, far = model_of(**WALK), model_of(initial="x ~ normal(1e9, 2e-3)", **small)
    expected = filtered(kalman(plain), rows_of(plain, noisy()))
    found = filtered(kalman(far), rows_of(far, 1e9 + 1e-3 * noisy()))
    np.testing.assert_allclose(found.sd, 1e-3 * expected.sd, rtol=1e-12)
    np.testing.assert_allclose(found.mean - 1e9, 1e-3 * expected.mean, atol=1e-6)


def test_a_value_without_noise_may_repeat_but_not_differ():
    model = model_of(states=["x[2]"], initial="x ~ normal(0, 3)", observation="s = 0\ny ~ normal(x[0] + x[1] / 3, s)")
    record = filtered(kalman(model), rows_of(model, [1, 1, 1]))
    np.testing.assert_allclose(record.log_likelihood, [norm.logpdf(1, 0, 10**0.5), 0, 0])
    with pytest.raises(RunError, match=r"time 2.*'y' is 1.5.*observation, line 2"):
        filtered(kalman(model), rows_of(model, [1, 1, 1.5]))


def test_quantiles_predictions_and_marginals():
    model = model_of(**WALK)
    method, row = kalman(model), rows_of(model, [1.5])[0]
    method.predict(row)
    predicted = method.predict_observations(row)
    np.testing.assert_allclose(predicted.quantiles[:, 0], norm.ppf([0.05, 0.5, 0.95], 0, 5**0.5), atol=1e-12)
    assert predicted.pit == pytest.approx(norm.cdf(1.5, 0, 5**0.5))
    assert method.update(row) == pytest.approx(norm.logpdf(1.5, 0, 5**0.5))
    regions = method.marginals([0], 32)["densities"][0]["regions"]
    np.testing.assert_allclose(regions[1]["intervals"][0], norm.interval(0.9, 1.2, 0.8**0.5))


def test_predictions_over_a_span_are_those_of_single_steps():
    model = model_of(**WALK | {"observed": ["y[2]"], "observation": "y ~ mvnormal([x, t - x], [[1, 0.5], [0.5, 2]])"})
    rows, stepped, spanned = rows_of(model, noisy(2)), kalman(model), kalman(model)
    found = blank_series("predicted", rows.times, model.observed_names, list(spanned.levels))
    found.pit = np.zeros((8, 2))
    spanned.advance(rows, 0, 8, filtered(spanned, rows, 0, 0), lambda count: None, found)
    np.testing.assert_allclose(found.sd[0] ** 2, [5, 6])
    for position in range(8):
        stepped.predict(rows[position])
        expected = stepped.predict_observations(rows[position])
        stepped.update(rows[position])
        np.testing.assert_array_equal(found.quantiles[position], expected.quantiles)
        np.testing.assert_array_equal(found.pit[position], expected.pit)


def test_spans_single_steps_and_a_resume_have_the_same_bits():
    model = model_of(
        states=["x[3]"],
        step=0.4,
        initial="x ~ normal(0, 1)",
        dynamics="dx[i]/dt = x[i + 1] - 2 * x[i] + noise()",
        transition="x[i] ~ normal(x[i] * cos(t), exp(-t))",
        observation="y ~ normal(sum(x[k % 3] * sin(k * t) for k in range(20)), 1)",
    )
    rows = rows_of(model, noisy(), TIMES)
    whole, before, after = filtered(kalman(model), rows), kalman(model), kalman(model)
    filtered(before, rows, 0, 3)
    after.restore(before.state())
    for position in range(3, 8):
        after.predict(rows[position])
        assert after.update(rows[position]) == whole.log_likelihood[position]
        np.testing.assert_array_equal(after.estimate()[:2], [whole.mean[position], whole.sd[position]])


def test_other_parameter_values_need_only_a_new_model():
    model = model_of(**WALK | {"initial": "x ~ normal(0, s)", "parameters": {"s": 1}})
    record = filtered(kalman(replace(model, parameters={"s": np.array(3.0)})), rows_of(model, [np.nan]))
    assert record.sd[0, 0] == 3


@pytest.mark.parametrize(
    ("changes", "message", "kept"),
    [
        ({"transition": "s = 2.5 - t\nx ~ normal(x, s)"}, r"time 4.*transition, line 2.*sd of -0.5", 4),
        ({"transition": "r = sqrt(1 - t)\nx = r * x"}, r"time 3.*transition, line 1.*nan for 'r'", 3),
        ({"transition": "x = 1e120 * x", "observation": "y ~ normal(0, 1)"}, r"'x' overflows.*transition, line 1", 2),
        ({"observation": "y ~ normal(x, 1.5 - t)"}, r"time 2.*observation, line 1.*sd of -0.5", 2),
        ({"transition": "[x, z] ~ mvnormal(0, [[1, t], [t, 1]])"}, r"time 3.*line 1.*covariance", 3),
        ({"dynamics": "dx/dt = log(2 - t) * x"}, r"time 3.*dynamics, line 1", 3),
    ],
)
def test_failures_name_their_line_and_keep_the_rows_before(changes, message, kept):
    model = model_of(**WALK | changes)
    method, rows = kalman(model), rows_of(model, np.zeros(8))
    record = filtered(method, rows, 0, 0)
    with pytest.raises(RunError, match=message):
        filtered(method, rows, record=record)
    assert np.isfinite(record.mean).sum() == kept


def test_an_outlier_warns_and_angles_wrap():
    model = model_of(**WALK, angles=["x"])
    method = kalman(model)
    record = filtered(method, rows_of(model, [5, 1e6]))
    assert record.mean[0, 0] == pytest.approx(4 - 2 * np.pi)
    assert "time 1" in method.warnings()[0].message
