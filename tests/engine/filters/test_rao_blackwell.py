import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from tamis.errors import RunError, SpecError
from tamis.filters.kalman import Kalman
from tamis.filters.rao_blackwell import RaoBlackwell
from tests.support.linear import condition_at_once, filtered, method_of, model_of, rows_of

TIMES = [0, 0.5, 0.5, 2, 2.25, 3]
PAIR = {"states": ["p", "v"], "initial": "p ~ normal(1, 2)\nv ~ normal(p / 2, 1)", "observation": "y ~ normal(p, 1)"}
TONE = {
    "states": ["f", "a[2]"],
    "observed": ["y[8]"],
    "initial": "f ~ uniform(0.15, 0.25)\na[k] ~ normal(0, 1)",
    "observation": "y[n] ~ normal(a[0] * cos(2*pi*f*n) + a[1] * sin(2*pi*f*n), 1)",
}
LINEAR = {
    "noise in a local": PAIR
    | {"transition": "e ~ normal(t, sqrt(dt))\nv = v + e\np = p + v * dt - e / 2\nidle ~ normal(p, 1)"},
    "swap and counter": {
        "states": ["x[2]", "total"],
        "counters": ["total"],
        "step": 0.25,
        "initial": "x ~ normal(0, 1e8)",
        "transition": "x[i] = x[i + 1]\nx[0] ~ normal(0.9 * x[0], 1)\ntotal = total + sum(x)",
        "observed": ["y[2]"],
        "observation": "y[j] ~ normal(x[j] + total * j, 1 + j)",
    },
    "singular and correlated": PAIR
    | {
        "parameters": {"Q": [[1, 2], [2, 4]]},
        "transition": "[p, v] ~ mvnormal([v, p / 2], dt * Q)",
        "observed": ["y[3]"],
        "observation": "y ~ mvnormal([p, v + 1, p - v], [[1, 0.5, 0], [0.5, 1 + t, 0.2], [0, 0.2, 1]])",
    },
    "many observations": {
        "states": ["x[3]"],
        "initial": "x[i] ~ normal(i, 2)",
        "transition": "x[i] ~ normal(x[i] - x[i - 1] / 2, i)",
        "observed": ["y[20]"],
        "observation": """
            z[n] = sum(x[k] * cos(k * n * t) + 1 for k in range(n % 4)) for n in range(20)
            y[n] ~ normal(z[n] / 2 + (x[n] if t > 2 else 0), 1 + n / 10)""",
    },
    "sde": PAIR | {"solver_step": 0.002, "dynamics": "w = noise()\ndp/dt = v + w / 3\ndv/dt = 1 - 2 * p + w + noise()"},
}


def rao_blackwell(model, particles, **options):
    return method_of(RaoBlackwell, model, method="rao_blackwell", particles=particles, **options)


def with_gaps(model, rows=6):
    values = np.random.default_rng(0).standard_normal((rows, len(model.observed_names)))
    values[3, 0] = values[4] = np.nan
    return values


@pytest.mark.parametrize("name", LINEAR)
def test_with_all_states_linear_it_is_kalman(name):
    model = model_of(**LINEAR[name])
    rows = rows_of(model, with_gaps(model), TIMES)
    exact, found = filtered(method_of(Kalman, model, method="kalman"), rows), filtered(rao_blackwell(model, 3), rows)
    for part in ("mean", "sd", "quantiles", "log_likelihood"):
        np.testing.assert_allclose(getattr(found, part), getattr(exact, part), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("memory", [1, 0])
def test_a_tone_against_quadrature(memory):
    model = model_of(**TONE, transition=f"a[k] ~ normal({'a[k]' if memory else 0}, 0.5)")
    samples, frequencies = 2 * np.pi * np.arange(8), 0.15 + 0.1 * (np.arange(60) + 0.5) / 60
    values = np.cos(0.2 * samples) + with_gaps(model)
    moves = [([0, 0], 0, np.eye(2))] + [([0, 0], memory * np.eye(2), np.eye(2) / 4)] * 5
    moves[2] = ([0, 0], np.eye(2), np.zeros((2, 2)))
    bases = (np.c_[np.cos(f * samples), np.sin(f * samples)] for f in frequencies)
    given = [condition_at_once(values, moves, [(np.zeros(8), basis, np.eye(8))] * 6) for basis in bases]
    likelihoods = np.exp([each.log_likelihood for each in given])
    means, sds = np.array([[each.mean[-1, 1], each.sd[-1, 1]] for each in given]).T
    weights = likelihoods / likelihoods.sum()

    method = rao_blackwell(model, 20_000, resample_below=0)
    record = filtered(method, rows_of(model, values, TIMES))
    error = 4 / np.sqrt(record.ess[-1])
    assert method.setup.options.linear == ["a"]
    assert record.log_likelihood.sum() == pytest.approx(np.log(likelihoods.mean()), abs=error)
    assert record.mean[-1, 0] == pytest.approx(weights @ frequencies, abs=error * record.sd[-1, 0])
    spread = np.sqrt(weights @ (sds**2 + (means - weights @ means) ** 2))
    quantiles = [brentq(lambda x, p=p: weights @ norm.cdf(x, means, sds) - p, -9, 9) for p in method.levels]
    found = [record.mean[-1, 2], record.sd[-1, 2], *record.quantiles[-1, :, 2]]
    np.testing.assert_allclose(found, [weights @ means, spread, *quantiles], atol=error * spread)

    # The independent form has no time update: it rotates nothing, so it takes no square root.
    assert ("sqrt" in repr(method.rewritten.model.transition)) == bool(memory)


@pytest.mark.parametrize("move", ["p ~ normal(p + v * dt, 0.5)", "p = p + v * dt"])
def test_a_sampled_state_may_be_driven_by_a_linear_one(move):
    model = model_of(**PAIR, transition=f"v ~ normal(v, 1)\n{move}")
    rows = rows_of(model, with_gaps(model), TIMES)
    exact = filtered(method_of(Kalman, model, method="kalman"), rows)
    found = filtered(rao_blackwell(model, 50_000, linear=["v"], resample_below=0), rows)
    error = 4 / np.sqrt(found.ess.min())
    np.testing.assert_allclose((found.mean - exact.mean) / exact.sd, 0, atol=error)
    np.testing.assert_allclose(found.sd / exact.sd, 1, atol=error)
    assert found.log_likelihood.sum() == pytest.approx(exact.log_likelihood.sum(), abs=error)


def test_quantiles_of_a_law_with_two_modes_and_predictions_from_it():
    initial = "s ~ bernoulli(0.3)\nx ~ normal(10 * s, 0.1 + s)"
    model = model_of(states=["s", "x"], initial=initial, observation="y ~ normal(x + 0 * exp(s), 2)")
    method, row = rao_blackwell(model, 10_000), rows_of(model, [np.nan])[0]
    method.predict(row)
    estimate, predicted = method.estimate(), method.predict_observations(row)
    share, quantiles = estimate.mean[0], estimate.quantiles[:, 1]
    levels = share * norm.cdf(quantiles, 10, 1.1) + (1 - share) * norm.cdf(quantiles, 0, 0.1)
    np.testing.assert_allclose(levels, method.levels, atol=1e-4)
    assert predicted.sd[0] == pytest.approx(np.hypot(estimate.sd[1], 2), rel=0.02)


def test_marginals_include_each_particles_own_spread():
    model = model_of(**PAIR)
    method = rao_blackwell(model, 5)
    record = filtered(method, rows_of(model, [0.5]))
    low, high = method.marginals([1, 0], 128)["densities"][0]["regions"][1]["intervals"][0]
    np.testing.assert_allclose([low, high], record.quantiles[0, [0, 2], 1], atol=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transition": "v = v\np ~ normal(p, 0.5 - t)"}, r"time 2.*transition, line 2.*sd of normal for p is -0.5"),
        ({"observation": "y ~ normal(p, 1.5 - t)"}, r"time 2.*observation, line 1.*sd of normal for y is -0.5"),
    ],
)
def test_failures_are_told_in_the_users_terms(changes, message):
    model = model_of(**PAIR | changes)
    with pytest.raises(RunError, match=message):
        filtered(rao_blackwell(model, 3), rows_of(model, np.zeros(4)))


def test_refusals():
    tone = model_of(**TONE)
    with pytest.raises(SpecError, match=r"filter.linear: model.initial, line 1.*uniform"):
        rao_blackwell(tone, 10, linear=["f"])
    with pytest.raises(SpecError, match=r"'aa' is not a state. Did you mean 'a'"):
        rao_blackwell(tone, 10, linear=["aa"])
    wide = model_of(states=["x[50]"], initial="x ~ normal(0, 1)", observation="y ~ normal(x[0], 1)")
    assert "kalman" in RaoBlackwell.misfit(wide)
    assert "observation" in RaoBlackwell.misfit(model_of(initial="x ~ normal(0, 1)", observation="y ~ poisson(x * x)"))
