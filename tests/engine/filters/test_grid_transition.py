import numpy as np
import pytest
from scipy import stats

from tests.support.grid import SCALAR, assert_close, build, kalman, rows_for, run

VALUES = np.sin(np.arange(12) / 2) + 0.5 * np.random.default_rng(0).standard_normal(12)
PLANE = {"states": ["x", "v"], "observed": ["y"], "observation": "y ~ normal(x, 0.5)"}


@pytest.mark.parametrize(
    ("transition", "tolerance"),
    [
        ("x ~ normal(0.9 * x, 0.4)", 1e-8),
        ("x = 0.9 * x\nx ~ normal(x, 0.4)", 1e-4),
        ("e ~ normal(0, 1)\nshock = 0.4 * e\nx = 0.9 * x + shock", 2e-4),
    ],
)
def test_a_prior_far_wider_than_the_grid_keeps_the_exact_likelihood(transition, tolerance):
    found = run(SCALAR | {"initial": "x ~ normal(0, 1000)", "transition": transition}, {"x": [-5, 5, 201]}, VALUES)
    assert_close(found, kalman(VALUES, 0, 1e6, lambda k: (0.9, 0.16), 1, 0.5), tolerance)
    assert not found.warnings


def test_noise_far_narrower_than_a_cell_adds_its_variance():
    spec = SCALAR | {"initial": "x ~ normal(0, 1)", "transition": "x ~ normal(x + 0.3 * dt, 0.01)", "step": 0.1}
    found = run(spec, {"x": [-6, 8, 141]}, VALUES[:5])
    assert_close(found, kalman(VALUES[:5], 0, 1, lambda k: (1, 1e-3, 0.3), 1, 0.5), 0.01)
    assert not found.warnings
    # The later values turn against the drift, and pull the state into a tail that these cells cannot resolve.
    assert "At time 7" in run(spec, {"x": [-6, 8, 141]}, VALUES).warnings["grid_too_coarse"]


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("student_t(4, 0, 0.3)", stats.t(4, 0, 0.3)),
        ("cauchy(0, 0.3)", stats.cauchy(0, 0.3)),
        ("laplace(0, 0.3)", stats.laplace(0, 0.3)),
        ("uniform(-0.5, 0.7)", stats.uniform(-0.5, 1.2)),
        ("exponential(3)", stats.expon(0, 1 / 3)),
        ("gamma(0.5, 2)", stats.gamma(0.5, 0, 0.5)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("lognormal(-1, 0.5)", stats.lognorm(0.5, 0, np.exp(-1))),
        ("poisson(0.7)", stats.poisson(0.7)),
        ("binomial(3, 0.2)", stats.binom(3, 0.2)),
        ("negative_binomial(0.5, 2)", stats.nbinom(2, 0.8)),
    ],
)
def test_any_noise_matches_its_integral(text, law):
    spec = SCALAR | {"initial": "x ~ normal(0, 0.5)", "transition": f"e ~ {text}\nx = 0.8 * x + e"}
    found = run(spec, {"x": [-6, 6, 181]}, [0.9], [1], start=0)
    # Given the noise, the rest is normal: the state has variance 0.16 and the value 0.41.
    noise = law.ppf((np.arange(20_000) + 0.5) / 20_000)
    weights = stats.norm.pdf(0.9, noise, np.sqrt(0.41))
    mean = np.average(noise + 0.16 / 0.41 * (0.9 - noise), weights=weights)
    np.testing.assert_allclose([found.shares[0], found.mean[0, 0]], [np.log(weights.mean()), mean], atol=5e-4)


def test_a_table_is_made_again_when_its_input_changes():
    spec = SCALAR | {"inputs": ["u"], "initial": "x ~ normal(0, 1)", "transition": "x ~ laplace(x + u, 0.1)"}
    found = run(spec, {"x": [-9, 9, 91]}, [np.nan] * 4, inputs=[0, 1, 1, -3])
    np.testing.assert_allclose(found.mean[:, 0], [0, 1, 2, -1], atol=1e-6)
    np.testing.assert_allclose(found.sd[:, 0] ** 2, 1 + 0.02 * np.arange(4), atol=1e-4)


@pytest.mark.parametrize(
    ("transition", "matrix", "covariance"),
    [
        ("x ~ normal(x + v, 0.3)\nv ~ normal(0.5 * v, 0.2)", [[1, 1], [0, 0.5]], np.diag([0.09, 0.04])),
        ("v ~ normal(0.5 * v, 0.2)\nx = x + v", [[1, 0.5], [0, 0.5]], np.full((2, 2), 0.04)),
        (
            "a = 0.8 * x + v\nb = 0.5 * v - 0.2 * x\nx ~ normal(a, 0.3)\nv ~ normal(b, 0.2)",
            [[0.8, 1], [-0.2, 0.5]],
            np.diag([0.09, 0.04]),
        ),
        (
            "[x, v] ~ mvnormal([x + v, 0.5 * v], [[0.09, -0.04], [-0.04, 0.04]])",
            [[1, 1], [0, 0.5]],
            np.array([[0.09, -0.04], [-0.04, 0.04]]),
        ),
    ],
)
def test_two_states_match_kalman(transition, matrix, covariance):
    spec = PLANE | {"initial": "x ~ normal(0, 1)\nv ~ normal(0.1 * x, 0.3)", "transition": transition}
    exact = kalman(VALUES, [0, 0], [[1, 0.1], [0.1, 0.1]], lambda k: (matrix, covariance), [1, 0], 0.5)
    assert_close(run(spec, {"x": [-6, 6, 121], "v": [-2, 2, 61]}, VALUES), exact, 0.003)


def test_stochastic_volatility_matches_a_dense_filter():
    spec = SCALAR | {"initial": "x ~ normal(0, 1)", "transition": "x ~ normal(0.95 * x, 0.3)"}
    found = run(spec | {"observation": "y ~ normal(0, exp(x / 2))"}, {"x": [-7, 7, 71]}, VALUES)
    x = np.linspace(-8, 8, 401)
    masses, kernel = 0.04 * stats.norm.pdf(x), 0.04 * stats.norm.pdf(x[:, None], 0.95 * x, 0.3)
    for share, value in zip(found.shares, VALUES, strict=True):
        masses = masses * stats.norm.pdf(value, 0, np.exp(x / 2))
        assert share == pytest.approx(np.log(masses.sum()), abs=1e-7)
        masses = kernel @ masses / masses.sum()


def test_a_regime_is_filtered_exactly():
    chain = np.array([[0.9, 0.1], [0.3, 0.7]])
    spec = SCALAR | {"initial": "x ~ bernoulli(0.5)", "transition": "x ~ bernoulli(0.7 if x == 1 else 0.1)"}
    found, masses = run(spec, {"x": [0, 1, 2]}, VALUES), np.array([0.5, 0.5])
    for k, value in enumerate(VALUES):
        masses = masses * stats.norm.pdf(value, [0, 1], 0.5)
        np.testing.assert_allclose(
            [found.shares[k], found.mean[k, 0]], [np.log(masses.sum()), masses[1] / masses.sum()]
        )
        assert found.quantiles[k, 1, 0] == masses.argmax()
        masses = masses @ chain / masses.sum()
    assert not found.warnings


def test_a_counter_covers_the_whole_gap():
    spec = SCALAR | {"counters": ["x"], "step": 1, "transition": "new ~ poisson(2 * dt)\nx = x + new"}
    found = run(spec, {"x": [0, 60, 61]}, [np.nan] * 3, [1, 6, 6], start=0)
    np.testing.assert_allclose([found.mean[:, 0], found.sd[:, 0] ** 2], [[2, 10, 10]] * 2)


def test_a_uniform_constant_may_fill_its_axis():
    found = run(SCALAR | {"initial": "x ~ uniform(0, 1)"}, {"x": [0, 1, 101]}, [0.9])
    exact = stats.truncnorm(-1.8, 0.2, 0.9, 0.5)
    np.testing.assert_allclose([found.mean[0, 0], found.sd[0, 0]], [exact.mean(), exact.std()], atol=1e-4)
    assert found.shares[0] == pytest.approx(np.log(stats.norm.cdf(0.2) - stats.norm.cdf(-1.8)), abs=1e-4)
    assert not found.warnings


@pytest.mark.parametrize("transition", ["x ~ wrapped_normal(x + 1, 0.3)", "e ~ normal(1, 0.3)\nx = (x + e) % (2 * pi)"])
def test_a_heading_turns_through_the_seam(transition):
    spec = SCALAR | {"angles": ["x"], "initial": "x ~ normal(0, 0.4)", "transition": transition}
    found = run(spec, {"x": [0, 2 * np.pi, 100]}, [np.nan] * 9)
    np.testing.assert_allclose(np.exp(1j * found.mean[:, 0]), np.exp(1j * np.arange(9)), atol=1e-3)
    np.testing.assert_allclose(found.sd[:, 0] ** 2, 0.16 + 0.09 * np.arange(9), atol=1e-3)


def test_a_tiny_spread_about_a_huge_mean():
    spec = SCALAR | {"initial": "x ~ normal(1e9, 1)", "transition": "x ~ normal(x, 0.4)"}
    found = run(spec, {"x": [1e9 - 6, 1e9 + 6, 121]}, 1e9 + VALUES)
    assert_close(found, kalman(1e9 + VALUES, 1e9, 1, lambda k: (1, 0.16), 1, 0.5), 1e-5)


def test_observations_are_predicted():
    grid = build(SCALAR | {"initial": "x ~ normal(1, 1.2)"}, {"x": [-7, 9, 101]}, predictions=True)
    row = rows_for(grid, [2.3])[0]
    grid.predict(row)
    found, exact = grid.predict_observations(row), stats.norm(1, 1.3)
    # 65,536 draws: five standard errors of a tail quantile are 0.05.
    np.testing.assert_allclose(found.quantiles[:, 0], exact.ppf([0.05, 0.5, 0.95]), atol=0.05)
    np.testing.assert_allclose([found.mean[0], found.sd[0], found.pit[0]], [1, 1.3, exact.cdf(2.3)], atol=0.015)


def test_nothing_is_predicted_from_a_prior_that_the_grid_cuts_off():
    grid = build(SCALAR | {"initial": "x ~ normal(1, 100)"}, {"x": [-7, 9, 101]}, predictions=True)
    grid.predict(row := rows_for(grid, [2.3])[0])
    found = grid.predict_observations(row)
    assert np.isnan([found.mean, found.sd, found.pit]).all()


@pytest.mark.parametrize("transition", ["x = 1 - x if u < [0.1, 0.23][x] else x", "x = u > [0.9, 0.23][x]"])
def test_a_threshold_on_a_continuous_draw_gives_an_exact_markov_chain(transition):
    spec, axes = SCALAR | {"initial": "x ~ bernoulli(0.5)"}, {"x": [0, 1, 2]}
    found = run(spec | {"transition": f"u ~ uniform(0, 1)\n{transition}"}, axes, VALUES)
    exact = run(spec | {"transition": "x ~ bernoulli([0.1, 0.77][x])"}, axes, VALUES)
    assert_close(found, exact, 1e-8)
    assert not found.warnings and (found.quantiles == exact.quantiles).all()
