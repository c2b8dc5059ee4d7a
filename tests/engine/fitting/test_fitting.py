"""Every kind of fit against the exact likelihood."""

import numpy as np
import pytest
from scipy import signal, stats

import tamis
from tamis.fitting.diagnostics import effective_size, r_hat
from tests.support.particles import AR1, ar1_values, exact_ar1, run, warning

VALUES = ar1_values(80)
POOR_START = AR1 | {"parameters": {"rho": 0.9, "q": 300, "r": 1e-3}}
BOUNDS = {"parameters": {"q": [1e-4, 1e3], "r": [1e-4, 1e3]}}
Q, R = np.meshgrid(np.geomspace(1e-3, 10, 400), np.geomspace(0.05, 10, 400))
SURFACE = exact_ar1(VALUES, q=Q, r=R)[0].sum(0)


def exact_score(values):
    return exact_ar1(VALUES, **values)[0].sum()


@pytest.mark.parametrize(
    ("options", "kind", "shortfall"),
    [
        ({"method": "kalman"}, "direct", 0),
        ({"particles": 5000}, "if2", 0.2),
        ({"method": "alps", "particles": 5000}, "if2", 0.2),
    ],
)
def test_untuned_defaults_reach_the_maximum(options, kind, shortfall):
    result = run(POOR_START, VALUES, fit=BOUNDS, **options)
    fit = result.fit
    assert fit["method"] == kind and exact_score(fit["parameters"]) > SURFACE.max() - shortfall - 1e-6
    assert fit["log_likelihood"] == pytest.approx(
        exact_score(fit["parameters"]), abs=6 * fit["log_likelihood_se"] + 1e-8
    )
    assert result.log_likelihood == pytest.approx(fit["log_likelihood"], abs=0.5)
    assert len(fit["trace"]) == 4 and fit["trace"][0]["parameters"]["q"][0] == pytest.approx(300)


def test_parameters_on_very_different_scales_are_fitted_together():
    model = AR1 | {
        "parameters": {"a": 0.8, "q": 0.5, "r": 1, "mu": 3},
        "initial": "x ~ normal(mu, q / sqrt(1 - a^2))",
        "transition": "x ~ normal(mu + a * (x - mu), q)",
        "observation": "y ~ normal(x, r)",
    }
    exact = {"model": model, "data": {"simulate": {"steps": 150, "seed": 3}}, "filter": {"method": "kalman"}}
    bounds = {"a": [-1, 1], "q": [0, 100], "r": [1e-6, 1e6], "mu": [-1000, 1000]}
    best = tamis.run(exact | {"fit": {"parameters": bounds, "starts": 1}}, seed=1).log_likelihood
    found = tamis.run(exact | {"filter": {"particles": 1000}, "fit": {"parameters": bounds}}, seed=1, ranks=1).fit
    exact["data"]["simulate"]["parameters"] = model["parameters"]
    for start in found["starts"]:
        assert tamis.run(exact | {"model": model | {"parameters": start["parameters"]}}).log_likelihood > best - 1
    # Here the wide searches all end on the plateau at r = 0, and the one that stays near its start does not.
    few = {"filter": {"method": "rao_blackwell", "particles": 300}, "fit": {"parameters": bounds, "starts": 2}}
    assert tamis.run(exact | few, seed=1, ranks=1).fit["log_likelihood"] > best - 1


def test_a_parameter_of_the_initial_state_is_fitted():
    model = AR1 | {
        "parameters": {"x0": 0},
        "initial": "x = x0",
        "transition": "x = x + 1",
        "observation": "y ~ normal(x, 1)",
    }
    values = 37 + np.arange(25) + np.random.default_rng(0).normal(size=25)
    found = run(model, values, particles=500, fit={"parameters": {"x0": [-100, 100]}}).fit["parameters"]["x0"]
    assert found == pytest.approx(np.mean(values - np.arange(25)), abs=0.1)


def test_bounds_and_rival_peaks_are_flagged():
    assert "r sits at its upper bound of 0.2" in warning(
        run(AR1, VALUES, method="kalman", fit={"parameters": {"r": [0.01, 0.2]}}), "on_bound"
    )
    assert not run(AR1, VALUES, method="kalman", fit={"parameters": {"r": [0.01, 100]}}).warnings
    mirrored = AR1 | {"observation": "y ~ normal(r * x, 1)"}
    assert "far apart in r" in warning(
        run(mirrored, VALUES, method="kalman", fit={"parameters": {"r": [-3, 3]}}), "starts_disagree"
    )


@pytest.mark.parametrize("fit", [BOUNDS | {"starts": 3}, BOUNDS | {"method": "pmmh", "chains": 3}])
def test_a_fit_does_not_depend_on_the_ranks(fit):
    one, two = (
        run(AR1, VALUES[:9], particles=99, fit=fit | {"iterations": 10}, ranks=k).to_dict()["fit"] for k in (1, 2)
    )
    assert one | {"elapsed_s": 0} == two | {"elapsed_s": 0}


def test_pmmh_finds_the_exact_posterior():
    fit = {
        "parameters": {"q": [1e-3, 10], "r": [0.05, 10]},
        "method": "pmmh",
        "priors": "q ~ lognormal(-2, 0.5)",
        "iterations": 1200,
    }
    result = run(AR1, VALUES, particles=200, fit=fit)
    # The grid is even in the logs, and the prior of r is uniform.
    weights = np.exp(SURFACE - SURFACE.max()) * stats.lognorm(0.5, scale=np.exp(-2)).pdf(Q) * Q * R
    for name, grid in {"q": Q, "r": R}.items():
        found, mean = result.fit["posterior"][name], np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert found["ess"] > 80 and found["r_hat"] < 1.1
        assert found["mean"] == pytest.approx(mean, abs=4 * sd / np.sqrt(found["ess"]))
        assert found["sd"] == pytest.approx(sd, rel=4 / np.sqrt(found["ess"]))
        assert found["low"] < mean - sd < mean + sd < found["high"]


def test_diagnostics_of_chains_with_known_mixing():
    chains = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 20_000)))
    assert effective_size(chains) == pytest.approx(chains.size * 0.2 / 1.8, rel=0.1)
    assert r_hat(chains) < 1.002 and r_hat(chains + 2 * np.arange(4)[:, None]) > 1.5


@pytest.mark.parametrize(
    ("fit", "options", "words"),
    [
        ({"parameters": {"rh": [0, 1]}}, {}, "Did you mean 'rho'"),
        ({"parameters": {"q": [2, 1]}}, {}, "lower bound 2"),
        (BOUNDS, {"method": "block"}, "no likelihood"),
        (BOUNDS | {"priors": "q ~ normal(0, 1)"}, {}, "only `method: pmmh`"),
        (
            BOUNDS | {"method": "pmmh", "priors": "\nrho2 ~ normal(0, 1)"},
            {},
            "fit.priors, line 2.*not a fitted parameter",
        ),
    ],
)
def test_a_fit_that_cannot_work_is_refused(fit, options, words):
    with pytest.raises(tamis.SpecError, match=words):
        run(AR1, VALUES, fit=fit, **options)


def test_a_fit_with_no_likelihood_anywhere_says_why():
    with pytest.raises(tamis.RunError, match=r"no search found.*impossible"):
        run(AR1 | {"observation": "y ~ poisson(r)"}, [0.5], fit=BOUNDS)
