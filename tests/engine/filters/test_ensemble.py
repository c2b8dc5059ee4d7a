import numpy as np
import pytest
from scipy import stats

from tamis.errors import RunError
from tamis.filters.ensemble import Enkf, Letkf
from tamis.filters.ensemble.neighbours import gaspari_cohn, observation_places
from tamis.filters.kalman import Kalman
from tests.support.linear import filtered, method_of, model_of, rows_of

RING = {
    "states": ["x[21]"],
    "observed": ["y[21]"],
    "initial": "x[i] ~ normal(i, 2)",
    "transition": "x[i] ~ normal(0.6 * x[i] + 0.3 * x[i + 1], 1)",
    "observation": "y[i] ~ normal(x[i], s)",
}
WALK = {"initial": "x ~ normal(5, 1)", "transition": "x ~ normal(x, 0.5)", "observation": "y ~ normal(x, 1)"}


def enkf(model, members, **options):
    return method_of(Enkf, model, method="enkf", members=members, **options)


def letkf(model, members, **options):
    return method_of(Letkf, model, method="letkf", members=members, **options)


def by_the_book(members, values, variances):
    """Hunt's transform of members that are observed directly, through the SVD of the whole stacked matrix."""
    seen, count = ~np.isnan(values) & np.isfinite(variances), members.shape[1]
    mean = members.mean(axis=1)
    anomalies, scale = members - mean[:, None], variances[seen] ** -0.5
    left, roots, right = np.linalg.svd(
        np.r_[anomalies[seen] * scale[:, None], np.eye(count) * (count - 1) ** 0.5], False
    )
    weights = right.T @ ((values - mean)[seen] * scale @ left[: seen.sum()] / roots)
    return (mean + anomalies @ weights)[:, None] + anomalies @ right.T / roots @ right * (count - 1) ** 0.5


def one_update(method, model):
    values = np.arange(21) + np.random.default_rng(0).standard_normal(21)
    values[[3, 20]] = np.nan
    row = rows_of(model, [values])[0]
    method.predict(row)
    before = method.state()["members"]
    score = method.update(row)
    return before, values, method.state()["members"], score


@pytest.mark.parametrize(("members", "sd"), [(2, 1), (10, 30), (10, 0.2), (10, 1e-5), (40, 1), (200, 1)])
def test_the_global_update_is_the_symmetric_square_root(members, sd):
    model = model_of(**RING, parameters={"s": sd})
    before, values, after, score = one_update(enkf(model, members), model)
    np.testing.assert_allclose(after, by_the_book(before, values, np.full(21, sd**2.0)), atol=1e-9)
    seen = ~np.isnan(values)
    spread, surprise = np.cov(before[seen]) + sd**2 * np.eye(19), (values - before.mean(axis=1))[seen]
    exact = -(surprise @ np.linalg.solve(spread, surprise) + np.linalg.slogdet(2 * np.pi * spread)[1]) / 2
    assert score == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(("members", "sd", "radius"), [(7, 1, 1), (10, 50, 2), (30, 0.15, 4), (10, 1e-4, 2)])
def test_the_local_update_is_that_update_with_tapered_precisions(members, sd, radius):
    model = model_of(**RING, parameters={"s": sd})
    before, values, after, score = one_update(letkf(model, members, radius=radius), model)
    for state in range(21):
        apart = np.abs((np.arange(21) - state + 10) % 21 - 10)
        with np.errstate(divide="ignore"):
            variances = sd**2 / gaspari_cohn(apart / (1.82 * radius))
        np.testing.assert_allclose(after[state], by_the_book(before, values, variances)[state], atol=1e-8)
    assert np.isnan(score)


def test_the_taper_has_its_published_values():
    np.testing.assert_allclose(gaspari_cohn(np.arange(6) / 2), [1, 263 / 384, 5 / 24, 19 / 1152, 0, 0], atol=1e-15)


def test_an_endless_radius_is_the_global_filter_and_inflation_follows_the_update():
    model = model_of(**RING, parameters={"s": 1})
    rows = rows_of(model, np.random.default_rng(0).standard_normal((5, 21)))
    local, whole = (
        filtered(each, rows) for each in (letkf(model, 12, radius=1e9, inflation=1.1), enkf(model, 12, inflation=1.1))
    )
    np.testing.assert_allclose(local.quantiles, whole.quantiles, atol=1e-8)
    np.testing.assert_allclose(whole.sd[0], 1.1 * filtered(enkf(model, 12), rows).sd[0])


def test_observations_lie_where_the_states_they_read_lie():
    model = model_of(
        states=["u[8]", "v[4]", "bias"],
        observed=["y[2]", "edge", "whole", "slow"],
        initial="u = 0\nv = 0\nbias = 0",
        observation="""
            z[j] = u[3 * j + 1] ** 2 + bias for j in range(2)
            y ~ normal(z, 1)
            edge ~ normal(u[7] + u[0], 1)
            whole ~ normal(sum(u), 1)
            slow ~ normal(v[3], 1)""",
    )
    np.testing.assert_allclose(observation_places(model), [1, 4, 7.5, np.nan, 6])


@pytest.mark.parametrize("covariance", ["R", "[[1, 0.6], [0.6, 2]]"])
def test_many_members_approach_kalman(covariance):
    model = model_of(
        states=["p", "v"],
        observed=["y[2]"],
        parameters={"R": [[1, 0.6], [0.6, 2]]},
        initial="p ~ normal(0, 1)\nv ~ normal(0, 1)",
        transition="p = p + v * dt\nv ~ normal(v, 0.5)",
        observation=f"y ~ mvnormal([p, p + v], (1 + t) * {covariance})",
    )
    values = np.random.default_rng(0).standard_normal((6, 2))
    values[0] = values[2, 0] = values[4, 1] = np.nan
    rows, members = rows_of(model, values, [0, 1, 2, 2, 3, 5]), 40_000
    exact, found = filtered(method_of(Kalman, model, method="kalman"), rows), filtered(enkf(model, members), rows)
    error = 5 / members**0.5
    for part, scale in [("mean", 1.5), ("sd", 1), ("quantiles", 2.5)]:
        assert (np.abs(getattr(found, part) - getattr(exact, part)).T / exact.sd.max(axis=1) < scale * error).all()
    np.testing.assert_allclose(found.log_likelihood, exact.log_likelihood, atol=error)


def test_each_law_gives_its_mean_and_variance():
    laws = {
        "lognormal(x, 0.5)": stats.lognorm(0.5, scale=np.exp(0.3)),
        "uniform(x, 2)": stats.uniform(0.3, 1.7),
        "student_t(5, x, 2)": stats.t(5, 0.3, 2),
        "laplace(x, 2)": stats.laplace(0.3, 2),
        "exponential(x)": stats.expon(scale=1 / 0.3),
        "gamma(2, x)": stats.gamma(2, scale=1 / 0.3),
        "beta(x, 2)": stats.beta(0.3, 2),
        "poisson(x)": stats.poisson(0.3),
        "binomial(7, x)": stats.binom(7, 0.3),
        "negative_binomial(x, 2)": stats.nbinom(2, 2 / 2.3),
        "bernoulli(x)": stats.bernoulli(0.3),
        "categorical(x, 0.5, 0.5 - x)": stats.rv_discrete(values=([0, 1, 2], [0.3, 0.5, 0.2])),
    }
    observation = "\n".join(f"y[{k}] ~ {law}" for k, law in enumerate(laws))
    model = model_of(observed=[f"y[{len(laws)}]"], initial="x = 0.3", observation=observation)
    method, row = enkf(model, 4), rows_of(model, np.full((1, len(laws)), 0.5))[0]
    method.predict(row)
    np.testing.assert_allclose(
        method.predict_observations(row)[:2], np.array([[e.mean(), e.std()] for e in laws.values()]).T
    )
    with pytest.raises(RunError, match=r"'y\[7\]' is 0.5.*line 8.*whole"):
        method.update(row)


def test_angles_across_the_seam():
    initial = "z ~ normal(pi, 0.3)\nx = atan2(sin(z), cos(z))"
    model = model_of(angles=["x"], initial=initial, observation="y ~ wrapped_normal(x, 0.1)")
    record = filtered(enkf(model, 500), rows_of(model, [3.1, -3.1] * 5))
    assert abs(record.mean[-1, 0]) == pytest.approx(np.pi, abs=0.002)
    assert record.sd[-1, 0] == pytest.approx((1 / 0.09 + 10 / 0.01) ** -0.5, rel=0.01)


def test_a_tiny_spread_about_a_huge_mean():
    model = model_of(initial="x ~ normal(1e9, 1)", observation="y ~ normal(x, 1e-3)")
    record = filtered(enkf(model, 50), rows_of(model, np.full(4, 1e9 + 0.5)))
    np.testing.assert_allclose(record.sd[:, 0], 1e-3 / np.sqrt([1, 2, 3, 4]), rtol=1e-3)
    np.testing.assert_allclose(record.mean - 1e9, 0.5, atol=2e-6)


@pytest.mark.parametrize("make", [enkf, letkf])
def test_a_resume_has_the_same_bits(make):
    model = model_of(**RING, parameters={"s": 1})
    rows = rows_of(model, np.random.default_rng(0).standard_normal((6, 21)), [0, 1, 2, 2, 3, 4])
    whole, before, after = filtered(make(model, 9), rows), make(model, 9), make(model, 9)
    filtered(before, rows, 0, 3)
    after.restore(before.state())
    np.testing.assert_array_equal(filtered(after, rows, 3).quantiles[3:], whole.quantiles[3:])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transition": "x = sqrt(x - 100)"}, r"time 1.*transition, line 1.*x is not a number"),
        ({"observation": "y ~ normal(x, 1.5 - t)"}, r"time 2.*observation, line 1.*sd of normal for y is -0.5"),
        ({"observation": "y ~ normal(x, 1 - t)"}, r"time 1.*observation, line 1.*'y' without noise"),
    ],
)
def test_failures_name_their_line(changes, message):
    model = model_of(**WALK | changes)
    with pytest.raises(RunError, match=message):
        filtered(enkf(model, 20), rows_of(model, np.full(4, 5)))


@pytest.mark.parametrize(
    "changes", [{"transition": "x = 4 + sqrt(x - 4)"}, {"observation": "y ~ normal(4 + sqrt(x - 4), 1)"}]
)
def test_members_that_fail_are_replaced(changes):
    model = model_of(**WALK | changes)
    method = enkf(model, 100)
    assert np.isfinite(filtered(method, rows_of(model, np.full(3, 5))).sd).all()
    assert "of 100 members" in method.warnings()[0].message and next(iter(changes)) in method.warnings()[0].message


def test_losing_the_truth_warns():
    model = model_of(initial="x ~ normal(0, 0.01)", observation="y ~ normal(x, 1)")
    method = enkf(model, 10)
    filtered(method, rows_of(model, np.full(30, 5)))
    assert [warning.code for warning in method.warnings()] == ["ensemble_diverged"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"observation": "y ~ cauchy(x, 1)"}, "no finite variance"),
        ({"observation": "s = exp(x)\ny ~ normal(0, s)"}, "depends on no state"),
        ({"transition": "x ~ binomial(x, 0.5)"}, "stay whole"),
        ({"transition": "n = x + 1\nx ~ binomial(n, 0.5)"}, "stay whole"),
        ({"transition": "", "observation": "z[0] = 0; z[1] = 5\ny ~ normal(z[x], 1)"}, "needs 'x' to stay whole"),
        ({"initial": "x = 0", "transition": "x ~ bernoulli(0.8 if x == 1 else 0.1)"}, "stay whole"),
    ],
)
def test_misfits(changes, reason):
    assert reason in Enkf.misfit(model_of(**WALK | changes))
    assert Enkf.misfit(model_of(**WALK)) is None
